//! `verify` and `show` as a program of the user's offers them.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::claim::{Evidence, EvidenceError, Verification};
use super::report::{self, Judge, Status};
use super::run::{RunCertificate, RunVerification};
use crate::budget::Budget;
use crate::dynamic::UserModel;
use crate::escape::visible;

const USAGE: &str = "the commands are `verify FILE` and `show FILE [--html OUT]`";

/// The commands `verify` and `show` of `linmon`, for a program that has models of its own.
///
/// The `linmon` binary does not have your models, so it cannot confirm their witnesses. This is a whole program that can, for
/// example as `examples/linmon.rs`:
///
/// ```no_run
/// # use linmon_monitor as linmon;
/// # use linmon::models::Mutex as Account;
/// fn main() -> std::process::ExitCode {
///     linmon::Commands::new().model(Account).run()
/// }
/// ```
///
/// Then `cargo run --example linmon verify FILE` and `cargo run --example linmon show FILE --html OUT` print what `linmon`
/// prints, with the same exit statuses.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Commands {
    models: Vec<UserModel>,
}

impl Commands {
    /// The commands with the built-in models alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a model, for the files that have its [name](UserModel::name). For an object with keys, it is the model of one key.
    pub fn model(mut self, model: impl Into<UserModel>) -> Self {
        self.models.push(model.into());
        self
    }

    /// Runs the command in the program's arguments, and gives its exit status.
    pub fn run(&self) -> ExitCode {
        self.run_with(std::env::args_os().skip(1))
    }

    /// As [`run`](Self::run), with arguments such as `["verify", "witness.json"]`, for a program that has other commands too.
    pub fn run_with(&self, arguments: impl IntoIterator<Item: Into<OsString>>) -> ExitCode {
        let arguments = Vec::from_iter(arguments.into_iter().map(|it| PathBuf::from(it.into())));
        // The exit status has the answer even if nobody reads the text.
        let status = match self.answer(&arguments) {
            Ok((status, text)) => (status as u8, writeln!(io::stdout(), "{text}")).0,
            Err(error) => (report::UNREADABLE, writeln!(io::stderr(), "error: {error}")).0,
        };
        ExitCode::from(status)
    }

    fn answer(&self, arguments: &[PathBuf]) -> Result<(Status, String), EvidenceError> {
        let is = |argument: &Path, word: &str| argument.as_os_str() == word;
        let (file, out) = match arguments {
            [verify, file] if is(verify, "verify") => {
                return report::verify(self, file, Budget::default());
            }
            [show, file] if is(show, "show") => (file, None),
            [show, file, flag, out] | [show, flag, out, file]
                if is(show, "show") && is(flag, "--html") =>
            {
                (file, Some(out.as_path()))
            }
            _ => return Err(EvidenceError(USAGE.into())),
        };
        Ok((Status::Confirmed, report::show(self, (file, &report::read(file)?), out)?))
    }

    fn find(&self, name: &str) -> Option<&UserModel> {
        self.models.iter().rfind(|model| model.name() == name)
    }
}

impl Judge for Commands {
    fn verify(&self, evidence: &Evidence, budget: Budget) -> Result<Verification, EvidenceError> {
        match self.find(evidence.model()) {
            Some(model) => model.verify(evidence, budget),
            None => evidence.verify(budget),
        }
    }

    fn verify_run(
        &self,
        certificate: &RunCertificate,
        budget: Budget,
    ) -> Result<RunVerification, EvidenceError> {
        match self.find(certificate.model()) {
            Some(model) => model.verify_run(certificate, budget),
            None => certificate.verify(budget),
        }
    }

    fn advice(&self) -> String {
        let names = Vec::from_iter(self.models.iter().map(|model| visible(model.name())));
        let names = if names.is_empty() { "no model of its own".into() } else { names.join(", ") };
        format!("This program has {names}. Add the model with `Commands::model`.")
    }
}
