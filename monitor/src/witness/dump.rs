//! Witnesses, certificates and undecided windows as files.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde_json::ser::Formatter;

use super::folder::{add_file, create_private_dir};
use super::{Certificate, UndecidedWindow, Witness};
use crate::escape::visible_json;

/// How many JSON files a folder of dumps may hold, and how many bytes they may come to.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the fields are as the type says")]
pub struct DumpLimit {
    pub files: u64,
    pub bytes: u64,
}

impl Default for DumpLimit {
    fn default() -> Self {
        Self { files: 256, bytes: 64 << 20 }
    }
}

impl DumpLimit {
    /// It goes by what is there, so that a program that is restarted again and again keeps to it too.
    fn admit(self, dir: &Path, bytes: u64) -> io::Result<()> {
        let dumps = fs::read_dir(dir)?
            .flatten()
            .filter(|it| it.path().extension() == Some("json".as_ref()));
        let sizes: Vec<u64> = dumps.filter_map(|it| Some(it.metadata().ok()?.len())).collect();
        if sizes.len() as u64 >= self.files || sizes.iter().sum::<u64>() + bytes > self.bytes {
            let Self { files, bytes } = self;
            let cause = format!("the folder is at its limit of {files} dumps or {bytes} bytes");
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, cause));
        }
        Ok(())
    }
}

impl Witness {
    /// Writes it as JSON to a new file in `dir`, which is created if need be, and returns the path.
    ///
    /// The file appears whole or not at all, never replaces another, and on Unix only its owner can
    /// read it. `label` begins its name, reduced to ASCII letters, digits, `-` and `_`.
    pub fn save_in(&self, dir: &Path, label: &str) -> io::Result<PathBuf> {
        save(self, dir, label, None)
    }

    pub(crate) fn save_within(
        &self,
        dir: &Path,
        label: &str,
        limit: DumpLimit,
    ) -> io::Result<PathBuf> {
        save(self, dir, label, Some(limit))
    }
}

impl Certificate {
    /// Writes it to a new file in `dir`, as [`Witness::save_in`] does.
    pub fn save_in(&self, dir: &Path, label: &str) -> io::Result<PathBuf> {
        save(self, dir, label, None)
    }
}

impl UndecidedWindow {
    /// Writes it to a new file as [`Witness::save_in`] does, but in the folder `undecided` within `dir`.
    pub fn save_in(&self, dir: &Path, label: &str) -> io::Result<PathBuf> {
        self.save_within(dir, label, None)
    }

    /// Its folder has a `limit` of its own, so that hard windows leave room for the witness of a violation.
    pub(crate) fn save_within(
        &self,
        dir: &Path,
        label: &str,
        limit: Option<DumpLimit>,
    ) -> io::Result<PathBuf> {
        save(self, &dir.join("undecided"), label, limit)
    }
}

fn save(
    evidence: &impl serde::Serialize,
    dir: &Path,
    label: &str,
    limit: Option<DumpLimit>,
) -> io::Result<PathBuf> {
    create_private_dir(dir)?;
    let mut json = Vec::new();
    evidence.serialize(&mut serde_json::Serializer::with_formatter(&mut json, Rows::default()))?;
    json.push(b'\n');
    let json = visible_json(str::from_utf8(&json).map_err(io::Error::other)?);
    limit.map_or(Ok(()), |limit| limit.admit(dir, json.len() as u64))?;

    let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
    let stem = format!("{}-{seconds}", file_stem(label));
    add_file(dir, json.as_bytes(), |attempt| match attempt {
        1 => format!("{stem}.json"),
        _ => format!("{stem}-{attempt}.json"),
    })
}

fn file_stem(label: &str) -> String {
    let safe = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
    let stem: String = label.chars().take(64).map(safe).collect();
    match stem.trim_start_matches(['-', '_']) {
        "" => "witness".to_owned(),
        stem => stem.to_owned(),
    }
}

/// Compact JSON, but with a line for each field of the witness and each item of its lists.
#[derive(Default)]
struct Rows {
    depth: usize,
}

impl Rows {
    fn separate<W: ?Sized + Write>(out: &mut W, first: bool, indent: &str) -> io::Result<()> {
        write!(out, "{}{indent}", if first { "" } else { "," })
    }
}

impl Formatter for Rows {
    fn begin_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.depth += 1;
        out.write_all(b"{")
    }

    fn end_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.depth -= 1;
        out.write_all(if self.depth == 0 { b"\n}" } else { b"}" })
    }

    fn begin_object_key<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        Self::separate(out, first, if self.depth == 1 { "\n " } else { "" })
    }

    fn begin_array_value<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        Self::separate(out, first, if self.depth == 1 { "\n  " } else { "" })
    }
}
