use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use linmon::escape::visible;
use linmon::{Budget, Evidence, RunCertificate, RunVerification, Verification};

use crate::output::{ExitStatus, say};

#[derive(Debug, clap::Args)]
pub(crate) struct VerifyArgs {
    /// A witness, a certificate or an undecided window
    file: PathBuf,
    /// Give up after this many seconds
    #[arg(long, value_name = "S", default_value = "300", value_parser = crate::units::seconds)]
    timeout: Duration,
}

/// Reads `file`, and checks it against any model that the command knows.
pub(super) fn load(file: &Path, time: Duration) -> Result<(Evidence, Verification)> {
    let load = || -> Result<_> {
        let evidence = Evidence::from_json(&std::fs::read(file)?)?;
        let verification = crate::catalogue::verify(&evidence, Budget::default().time(time))?;
        Ok((evidence, verification))
    };
    load().with_context(|| file.display().to_string())
}

/// The status, and a line that says what was found.
pub(super) fn describe(evidence: &Evidence, verification: &Verification) -> (ExitStatus, String) {
    if let Evidence::UndecidedWindow(window) = evidence {
        let line =
            format!("undecided: this is an undecided window, which claims nothing\n  {window}");
        return (ExitStatus::Unknown, line);
    }
    let listed = |is_checkpoint| {
        if is_checkpoint { "the checkpoint that it gives" } else { "the start that it gives" }
    };
    let (count, start) = match evidence {
        Evidence::Witness(it) if it.starts_from_any_state() => (it.operation_count(), "any state"),
        Evidence::Witness(it) => (it.operation_count(), listed(it.starts_from_checkpoint())),
        Evidence::Certificate(it) => (it.operation_count(), listed(it.starts_from_checkpoint())),
        _ => (0, listed(false)),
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
            (ExitStatus::Yes, line)
        }
        Verification::Refuted if matches!(evidence, Evidence::Witness(it) if it.is_leak()) => {
            let line = "not confirmed: its observations are not of different memory in one known state, at promised moments";
            (ExitStatus::No, line.into())
        }
        Verification::Confirmed(_) => {
            (ExitStatus::Yes, format!("confirmed: no {fits}, from {start}"))
        }
        Verification::Valid => {
            (ExitStatus::Yes, format!("confirmed: the certificate's {fits}, from {start}"))
        }
        Verification::Refuted => (ExitStatus::No, format!("not confirmed: some {fits}")),
        Verification::Invalid(flaw) => {
            (ExitStatus::No, format!("not confirmed: in the certificate, {}", visible(flaw)))
        }
        Verification::Undecided(reason) => (ExitStatus::Unknown, format!("undecided: {reason}")),
        Verification::Redacted => (
            ExitStatus::Unknown,
            "undecided: the witness is redacted, so it has no values to check".into(),
        ),
        _ => (ExitStatus::Unknown, format!("undecided: the model {model} is not built in")),
    }
}

/// So many gaps of a run are named, and the rest only counted.
const MOST_NAMED_GAPS: usize = 20;

fn verify_run(certificate: &RunCertificate, time: Duration) -> Result<ExitStatus> {
    let RunVerification { verification, outcome, gaps, digest, .. } =
        crate::catalogue::verify_run(certificate, Budget::default().time(time))?;
    let model = visible(certificate.model());
    let (status, line) = match verification {
        Verification::Valid => (
            ExitStatus::Yes,
            format!(
                "confirmed: the whole run fits the model {model}, from the start that it gives: {outcome}"
            ),
        ),
        Verification::Invalid(flaw) => {
            (ExitStatus::No, format!("not confirmed: in the certificate, {}", visible(&flaw)))
        }
        Verification::Undecided(reason) if outcome.reason() != Some(reason) => {
            (ExitStatus::Unknown, format!("undecided: {reason}"))
        }
        Verification::Undecided(_) => {
            (ExitStatus::Unknown, format!("undecided: the run is {outcome}"))
        }
        _ => (ExitStatus::Unknown, format!("undecided: the model {model} is not built in")),
    };
    say(line)?;
    for gap in gaps.iter().take(MOST_NAMED_GAPS) {
        say(format_args!("  {gap}"))?;
    }
    if let Some(more @ 1..) = outcome.gaps().checked_sub(MOST_NAMED_GAPS as u64) {
        say(format_args!("  and {more} more"))?;
    }
    if let Some(digest) = digest {
        say(format_args!("  SHA-256: {digest}"))?;
    }
    Ok(status)
}

pub(crate) fn run(args: &VerifyArgs) -> Result<ExitStatus> {
    let name = || args.file.display().to_string();
    if let Some(certificate) = RunCertificate::open(&args.file).with_context(name)? {
        return verify_run(&certificate, args.timeout).with_context(name);
    }
    let (evidence, verification) = load(&args.file, args.timeout)?;
    let (status, line) = describe(&evidence, &verification);
    match verification {
        Verification::Confirmed(witness) => say(format_args!("{line}\n  {witness}"))?,
        _ => say(line)?,
    }
    Ok(status)
}
