//! Bytes to text.

use std::io::Read;

/// The text of a file in UTF-8, or in UTF-16 with a byte-order mark.
pub(super) fn decode(bytes: &[u8]) -> Result<String, String> {
    let mut text = String::new();
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    let read = decoder.utf8_passthru(true).strip_bom(true).build(bytes).read_to_string(&mut text);
    read.map(|_| text).map_err(|_| "the file is not UTF-8 or UTF-16 text".to_owned())
}
