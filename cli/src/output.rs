//! Results on standard output, errors on standard error, and the exit status.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use linmon::escape::{visible, visible_json};
use linmon::{Outcome, Verdict};
use serde_json::{Value, json};

pub(crate) const BY_VERDICT: &str =
    "Exit status: 0 linearizable, 1 violation, 2 bad input or usage, 3 unknown.";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ExitStatus {
    Yes = 0,
    No = 1,
    BadInput = 2,
    Unknown = 3,
}

impl From<Verdict> for ExitStatus {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Linearizable => Self::Yes,
            Verdict::Violation => Self::No,
            Verdict::Unknown => Self::Unknown,
        }
    }
}

/// Prints a line. A reader that has gone away, as `head` does, is no error.
pub(crate) fn say(line: impl Display) -> Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

pub(crate) fn say_json(value: &Value) -> Result<()> {
    say(visible_json(&value.to_string()))
}

pub(crate) fn complain(error: &anyhow::Error) {
    // There is nowhere left to report a failure of this.
    let _ = writeln!(io::stderr(), "error: {}", visible(&format!("{error:#}")));
}

pub(crate) fn shown(path: &Path) -> String {
    visible(&path.to_string_lossy()).into_owned()
}

/// An outcome in words, under the name of what was checked.
pub(crate) fn describe(name: &str, outcome: &Outcome, dump: Option<&Path>) -> String {
    entry(name, &outcome.to_string(), dump)
}

/// The form of an outcome for a log, which must not have the keys and values that explain a violation.
pub(crate) fn describe_without_values(name: &str, outcome: &Outcome) -> String {
    entry(name, outcome.to_string().lines().next().unwrap_or_default(), outcome.dump())
}

fn entry(name: &str, outcome: &str, dump: Option<&Path>) -> String {
    let dump = dump.map(|path| format!("\n  Witness: {}", shown(path)));
    format!("{}: {outcome}{}", visible(name), dump.unwrap_or_default())
}

/// The fields that `--json` prints for every outcome.
pub(crate) fn to_json(outcome: &Outcome, dump: Option<&Path>) -> Value {
    let mut fields = json!({
        "verdict": outcome.verdict(),
        "operations": outcome.checked(),
        "unchecked": outcome.unchecked(),
        "pending": outcome.pending(),
    });
    if outcome.pending() > 0 {
        fields["used_pending"] = outcome.used_pending().into();
    }
    if outcome.concluded() > 0 {
        fields["concluded"] = outcome.concluded().into();
    }
    if outcome.shipped() > 0 {
        fields["shipped"] = outcome.shipped().into();
    }
    if outcome.undecided_windows() > 0 {
        fields["undecided_windows"] = outcome.undecided_windows().into();
    }
    if !outcome.warnings().is_empty() {
        fields["warnings"] = outcome.warnings().into();
    }
    let optional = [
        ("reason", outcome.reason_in_words()),
        ("explanation", outcome.witness().map(ToString::to_string)),
        ("witness", dump.map(|path| path.to_string_lossy().into_owned())),
    ];
    for (name, value) in optional {
        if let Some(value) = value {
            fields[name] = value.into();
        }
    }
    fields
}
