//! Files in gzip or zstd, which are known by their first bytes.

use std::io::{self, Cursor, Read};

/// The beginnings of files that cannot be read, and what to do about each.
const OTHERS: [(&[u8], &str); 5] = [
    (b"\xfd7zX", "the file is compressed with xz; unpack it, or use gzip or zstd"),
    (b"BZh9", "the file is compressed with bzip2; unpack it, or use gzip or zstd"),
    (b"\x04\x22\x4d\x18", "the file is compressed with lz4; unpack it, or use gzip or zstd"),
    (b"PK\x03\x04", "the file is a zip archive or a workbook; unpack it, or save it as CSV"),
    (b"JEPSEN\0", "the file is Jepsen's binary store; check the history.edn beside it"),
];

/// The contents of `source`. A decoder keeps within `memory`.
pub(super) fn decompressed<'a>(
    mut source: impl Read + 'a,
    memory: usize,
) -> io::Result<Box<dyn Read + 'a>> {
    let mut start = Vec::new();
    source.by_ref().take(7).read_to_end(&mut start)?;
    if let Some((_, advice)) = OTHERS.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(io::Error::other(*advice));
    }
    let format = match start[..] {
        [0x1f, 0x8b, ..] => Format::Gzip,
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Format::Zstd,
        _ => return Ok(Box::new(Cursor::new(start).chain(source))),
    };
    decoders::open(format, Cursor::new(start).chain(source), memory)
}

#[derive(Clone, Copy)]
enum Format {
    Gzip,
    Zstd,
}

#[cfg(not(feature = "formats"))]
mod decoders {
    use std::io::{self, Read};

    pub(super) fn open<'a>(
        _: super::Format,
        _: impl Read,
        _: usize,
    ) -> io::Result<Box<dyn Read + 'a>> {
        Err(io::Error::other("the file is compressed, and reading it takes the feature `formats`"))
    }
}

#[cfg(feature = "formats")]
mod decoders {
    use std::io::{self, BufRead, BufReader, ErrorKind, Read};

    use flate2::read::MultiGzDecoder;
    use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
    use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

    use super::Format;

    /// The window that `zstd` uses at most, short of `--long` and `--ultra`. It is allowed under any budget.
    const USUAL_WINDOW: usize = 8 << 20;

    pub(super) fn open<'a>(
        format: Format,
        source: impl Read + 'a,
        memory: usize,
    ) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match format {
            Format::Gzip => Box::new(Named("gzip", MultiGzDecoder::new(source))),
            Format::Zstd => {
                let mut frame = FrameDecoder::new();
                frame.set_max_window_size((memory / 4).max(USUAL_WINDOW) as u64);
                Box::new(Named(
                    "zstd",
                    ZstdFrames { source: BufReader::new(source), frame, is_open: false },
                ))
            }
        })
    }

    /// A decoder whose errors name its format.
    struct Named<R>(&'static str, R);

    impl<R: Read> Read for Named<R> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.1.read(buffer).map_err(|error| match error.kind() {
                ErrorKind::Interrupted => error,
                _ => {
                    io::Error::other(format!("the {} data is cut off or damaged: {error}", self.0))
                }
            })
        }
    }

    /// Any number of frames, one after the other.
    struct ZstdFrames<R> {
        source: R,
        frame: FrameDecoder,
        is_open: bool,
    }

    impl<R: BufRead> Read for ZstdFrames<R> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let Self { source, frame, is_open } = self;
            while !*is_open || frame.can_collect() == 0 {
                if *is_open && !frame.is_finished() {
                    frame
                        .decode_blocks(&mut *source, BlockDecodingStrategy::UptoBlocks(1))
                        .map_err(io::Error::other)?;
                } else if std::mem::take(is_open) {
                    if frame
                        .get_checksum_from_data()
                        .is_some_and(|sum| Some(sum) != frame.get_calculated_checksum())
                    {
                        return Err(io::Error::other("its checksum is wrong"));
                    }
                } else if source.fill_buf()?.is_empty() {
                    return Ok(0);
                } else {
                    *is_open = begin_frame(frame, source)?;
                }
            }
            frame.read(buffer)
        }
    }

    /// Reads a header, and says whether its frame has contents.
    fn begin_frame(frame: &mut FrameDecoder, source: &mut impl Read) -> io::Result<bool> {
        match frame.reset(&mut *source) {
            Ok(()) => Ok(true),
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                let skipped = io::copy(&mut source.take(length.into()), &mut io::sink())?;
                if skipped == u64::from(length) {
                    Ok(false)
                } else {
                    Err(ErrorKind::UnexpectedEof.into())
                }
            }
            Err(FrameDecoderError::WindowSizeTooBig { .. }) => {
                Err(io::Error::other("or else its window needs more than a quarter of --memory"))
            }
            Err(error) => Err(io::Error::other(error)),
        }
    }
}
