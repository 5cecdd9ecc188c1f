use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use linmon::{Budget, Verification, Witness};

use crate::output::{Status, printable, say};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A witness, as written by the monitor
    file: PathBuf,
    /// Give up after this many seconds
    #[arg(long, value_name = "S", default_value = "300", value_parser = super::seconds)]
    timeout: Duration,
}

pub(crate) fn run(args: &Args) -> Result<Status> {
    let verify = || -> Result<_> {
        let witness = Witness::from_json(&std::fs::read(&args.file)?)?;
        Ok((
            linmon_objects::watched::verify(&witness, Budget::default().time(args.timeout))?,
            witness,
        ))
    };
    let (verification, witness) = verify().with_context(|| args.file.display().to_string())?;
    let (model, count) = (printable(witness.model()), witness.operation_count());
    let (status, text) = match verification {
        Verification::Confirmed(witness) => {
            let start = if witness.starts_from_checkpoint() {
                ", from the checkpoint that it gives"
            } else {
                ""
            };
            (
                Status::Yes,
                format!(
                    "confirmed: no order of its {count} operations fits the model {model}{start}\n  {witness}"
                ),
            )
        }
        Verification::Refuted => (
            Status::No,
            format!("not confirmed: some order of its {count} operations fits the model {model}"),
        ),
        Verification::Undecided(reason) => (Status::Unknown, format!("undecided: {reason}")),
        _ => (Status::Unknown, format!("undecided: the model {model} is not built in")),
    };
    say(text)?;
    Ok(status)
}
