//! Whole files, from bytes to verdicts.

mod bad_input;
mod budgets;
mod caches;
mod formats;
mod origins;
mod readings;
#[cfg(feature = "formats")]
mod shapes;
mod workloads;

use std::io::{self, Cursor, Read};

use serde_json::Value as Json;

use crate::{Budget, FileCheck, FileError, Outcome, Verification, Witness};

fn model(name: &str) -> FileCheck {
    FileCheck::new(name).unwrap()
}

/// Checks `bytes` as a regular file.
fn as_file(check: &FileCheck, bytes: impl AsRef<[u8]>) -> Result<Outcome, FileError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    check.check_path(&file)
}

/// Gives a byte at a time, so that every parser meets the end of its text at every position.
struct Trickle(Cursor<Vec<u8>>);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(&mut buffer[..1])
    }
}

/// Checks `bytes` as a file and as a trickle, which have to agree.
#[track_caller]
fn both_ways(check: &FileCheck, bytes: impl AsRef<[u8]>) -> Result<Outcome, FileError> {
    let summary = |result: &Result<Outcome, FileError>| {
        result.as_ref().map(ToString::to_string).map_err(FileError::line)
    };
    let whole = as_file(check, &bytes);
    let trickled = check.check_reader(Trickle(Cursor::new(bytes.as_ref().to_vec())));
    assert_eq!(summary(&whole), summary(&trickled), "{}", String::from_utf8_lossy(bytes.as_ref()));
    whole
}

/// The witness as JSON, once it has been read back and confirmed.
#[track_caller]
fn confirmed(outcome: &Outcome) -> Json {
    let json = serde_json::to_vec(outcome.witness().expect("a violation")).unwrap();
    let verification = Witness::from_json(&json).unwrap().verify(Budget::default()).unwrap();
    assert!(matches!(verification, Verification::Confirmed(_)), "{verification:?}");
    serde_json::from_slice(&json).unwrap()
}

/// A line of JSON.
fn event(process: impl std::fmt::Display, kind: &str, f: &str, value: &str) -> String {
    format!("{{\"process\":{process},\"type\":\"{kind}\",\"f\":\"{f}\",\"value\":{value}}}\n")
}

/// The two events of an operation of process 0 that succeeds.
fn operation(f: &str, input: &str, output: &str) -> String {
    event(0, "invoke", f, input) + &event(0, "ok", f, output)
}
