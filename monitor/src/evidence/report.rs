//! What `verify` and `show` say of a file. The `linmon` command and [`Commands`](super::Commands) share this.

use std::fmt::Display;
use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::claim::{Claim, Evidence, EvidenceError, Verification};
use super::run::{RunCertificate, RunVerification};
use crate::budget::Budget;
use crate::dynamic::UserModel;
use crate::escape::visible;

/// How long a witness may take to check before it is shown as it is.
const PATIENCE: Duration = Duration::from_secs(10);

/// So many gaps of a run are named, and the rest only counted.
const MOST_NAMED_GAPS: usize = 20;

/// The exit status after an error.
pub(super) const UNREADABLE: u8 = 2;

/// The answer of `verify`, with its exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the variants are the words that are printed")]
pub enum Status {
    Confirmed = 0,
    NotConfirmed = 1,
    Undecided = 3,
}

/// The models that a command has.
pub trait Judge {
    /// Checks `evidence` against the model that suits it.
    fn verify(&self, evidence: &Evidence, budget: Budget) -> Result<Verification, EvidenceError>;

    /// The same for the certificate of a whole run.
    fn verify_run(
        &self,
        certificate: &RunCertificate,
        budget: Budget,
    ) -> Result<RunVerification, EvidenceError>;

    /// What to do about a model in Rust that it does not have.
    fn advice(&self) -> String {
        "A program that has the model can verify and show this file. All that its `main` needs is\n  \
         `linmon::Commands::new().model(YourModel).run()`; then run it with `verify FILE` or `show FILE`."
            .into()
    }
}

impl Judge for UserModel {
    fn verify(&self, evidence: &Evidence, budget: Budget) -> Result<Verification, EvidenceError> {
        self.verify(evidence, budget)
    }

    fn verify_run(
        &self,
        certificate: &RunCertificate,
        budget: Budget,
    ) -> Result<RunVerification, EvidenceError> {
        self.verify_run(certificate, budget)
    }
}

fn in_file<E: Display>(file: &Path) -> impl Fn(E) -> EvidenceError {
    move |cause| EvidenceError(format!("{}: {cause}", file.display()))
}

/// The witness, the certificate or the undecided window in `file`.
pub fn read(file: &Path) -> Result<Evidence, EvidenceError> {
    Evidence::from_json(&fs::read(file).map_err(in_file(file))?).map_err(in_file(file))
}

/// Checks `file`, and gives the answer with the lines to print.
pub fn verify(
    judge: &dyn Judge,
    file: &Path,
    budget: Budget,
) -> Result<(Status, String), EvidenceError> {
    if let Some(certificate) = RunCertificate::open(file).map_err(in_file(file))? {
        let found = judge.verify_run(&certificate, budget).map_err(in_file(file))?;
        return Ok(describe_run(judge, &visible(certificate.model()), found));
    }
    let evidence = read(file)?;
    let verification = judge.verify(&evidence, budget).map_err(in_file(file))?;
    let (status, line) = describe(judge, &evidence, &verification);
    Ok(match verification {
        Verification::Confirmed(witness) => (status, format!("{line}\n  {witness}")),
        _ => (status, line),
    })
}

/// Explains the `evidence` in `file`, and writes its page to `out`. Gives the lines to print.
pub fn show(
    judge: &dyn Judge,
    (file, evidence): (&Path, &Evidence),
    out: Option<&Path>,
) -> Result<String, EvidenceError> {
    let claimed = match evidence {
        Evidence::Witness(witness) => witness,
        Evidence::UndecidedWindow(window) if out.is_none() => {
            return Ok(window.timeline().to_string());
        }
        Evidence::UndecidedWindow(_) => {
            return Err(EvidenceError(
                "--html is for witnesses, and this is an undecided window".into(),
            ));
        }
        Evidence::Certificate(_) => {
            return Err(in_file(file)(
                "not a witness, but a certificate; `linmon verify` checks those",
            ));
        }
    };
    let verification =
        judge.verify(evidence, Budget::default().time(PATIENCE)).map_err(in_file(file))?;
    let (witness, warning) = match &verification {
        Verification::Confirmed(witness) => (&**witness, ""),
        Verification::Refuted => {
            (claimed, "This witness is wrong, and what follows is only what it claims.\n\n")
        }
        _ => (claimed, ""),
    };
    let (_, checked) = describe(judge, evidence, &verification);
    let mut text = format!(
        "{warning}{}\nChecked again, {}.",
        witness.timeline(),
        checked.trim_end_matches('.')
    );
    if let Some(out) = out {
        text += &format!("\n{}", save_page(out, ("witness", &[file.to_owned()]), &witness.page())?);
    }
    Ok(text)
}

/// Writes `page` to `out`, unless that is one of the `inputs`, which hold `what`. Gives the line to print.
pub fn save_page(
    out: &Path,
    (what, inputs): (&str, &[PathBuf]),
    page: &dyn Display,
) -> Result<String, EvidenceError> {
    let mut inputs = inputs.iter().filter_map(|file| fs::canonicalize(file).ok());
    if fs::canonicalize(out).is_ok_and(|out| inputs.any(|file| file == out)) {
        return Err(EvidenceError(format!("the page would replace the {what} {}", out.display())));
    }
    // A page holds the same values as a dump, so a new one is as private.
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.write(true).create(true).truncate(true).open(out);
    file.and_then(|mut file| file.write_all(page.to_string().as_bytes()))
        .map_err(|error| EvidenceError(format!("cannot write {}: {error}", out.display())))?;
    Ok(format!("Page: {}", visible(&out.to_string_lossy())))
}

/// The status, and a line that says what was found.
fn describe(
    judge: &dyn Judge,
    evidence: &Evidence,
    verification: &Verification,
) -> (Status, String) {
    if let Evidence::UndecidedWindow(window) = evidence {
        let line =
            format!("undecided: this is an undecided window, which claims nothing\n  {window}");
        return (Status::Undecided, line);
    }
    let listed = |is_checkpoint| {
        if is_checkpoint { "the checkpoint that it gives" } else { "the start that it gives" }
    };
    let (count, start) = match evidence {
        Evidence::Witness(it) if it.starts_from_any_state() => (it.operation_count(), "any state"),
        Evidence::Witness(it) => (it.operation_count(), listed(it.starts_from_checkpoint())),
        Evidence::Certificate(it) => (it.operation_count(), listed(it.starts_from_checkpoint())),
        Evidence::UndecidedWindow(_) => (0, listed(false)),
    };
    let model = visible(evidence.model());
    let fits = format!(
        "order of its {count} operation{} fits the model {model}",
        if count == 1 { "" } else { "s" }
    );
    match verification {
        Verification::Confirmed(witness) if witness.is_leak() => {
            let line = format!(
                "confirmed: one state of the model {model} has two memories, from the checkpoints that it gives"
            );
            (Status::Confirmed, line)
        }
        Verification::Refuted if matches!(evidence, Evidence::Witness(it) if it.is_leak()) => {
            let line = "not confirmed: its observations are not of different memory in one known state, at promised moments";
            (Status::NotConfirmed, line.into())
        }
        Verification::Confirmed(_) => {
            (Status::Confirmed, format!("confirmed: no {fits}, from {start}"))
        }
        Verification::Valid => {
            (Status::Confirmed, format!("confirmed: the certificate's {fits}, from {start}"))
        }
        Verification::Refuted => (Status::NotConfirmed, format!("not confirmed: some {fits}")),
        Verification::Invalid(flaw) => {
            (Status::NotConfirmed, format!("not confirmed: in the certificate, {}", visible(flaw)))
        }
        Verification::Undecided(reason) => (Status::Undecided, format!("undecided: {reason}")),
        Verification::Redacted => (
            Status::Undecided,
            "undecided: the witness is redacted, so it has no values to check".into(),
        ),
        Verification::ModelFailed(failure) => (Status::Undecided, format!("undecided: {failure}")),
        Verification::OtherModelText(by_this_text) => {
            let digest = visible(evidence.model_sha256().unwrap_or_default());
            let line = format!(
                "undecided: it was judged by another text of the model {model}, whose SHA-256 is {digest}\n  \
                 By the text that is given, {}",
                describe(judge, evidence, by_this_text).1
            );
            (Status::Undecided, line)
        }
        Verification::UnknownModel if let Some(digest) = evidence.model_sha256() => {
            let line = format!(
                "undecided: the model {model} is a script\n  Give it with --model {model}.lua. The SHA-256 of its text is {}",
                visible(digest)
            );
            (Status::Undecided, line)
        }
        Verification::UnknownModel => unknown_model(judge, &model),
    }
}

fn unknown_model(judge: &dyn Judge, model: &str) -> (Status, String) {
    (
        Status::Undecided,
        format!("undecided: the model {model} is not built in\n  {}", judge.advice()),
    )
}

fn describe_run(judge: &dyn Judge, model: &str, found: RunVerification) -> (Status, String) {
    let RunVerification { verification, outcome, gaps, digest } = found;
    let (status, line) = match verification {
        Verification::Valid => (
            Status::Confirmed,
            format!(
                "confirmed: the whole run fits the model {model}, from the start that it gives: {outcome}"
            ),
        ),
        Verification::Invalid(flaw) => {
            (Status::NotConfirmed, format!("not confirmed: in the certificate, {}", visible(&flaw)))
        }
        Verification::Undecided(reason) if outcome.reason() != Some(reason) => {
            (Status::Undecided, format!("undecided: {reason}"))
        }
        Verification::Undecided(_) => {
            (Status::Undecided, format!("undecided: the run is {outcome}"))
        }
        Verification::ModelFailed(failure) => (Status::Undecided, format!("undecided: {failure}")),
        _ => unknown_model(judge, model),
    };
    let mut lines = vec![line];
    lines.extend(gaps.iter().take(MOST_NAMED_GAPS).map(ToString::to_string));
    if let Some(more @ 1..) = outcome.gaps().checked_sub(MOST_NAMED_GAPS as u64) {
        lines.push(format!("and {more} more"));
    }
    lines.extend(digest.map(|digest| format!("SHA-256: {digest}")));
    (status, lines.join("\n  "))
}
