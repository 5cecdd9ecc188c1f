use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use linmon::{Monitor, Overload};

use crate::catalogue;
use crate::driver::{Checks, Load, RunPlan};
use crate::output::{self, ExitStatus, say};

#[derive(Debug, clap::Args)]
pub(crate) struct DemoArgs {
    /// Where witnesses are written
    #[arg(long, value_name = "D", default_value = "witnesses")]
    witness_dir: PathBuf,
}

pub(crate) fn run(args: &DemoArgs) -> Result<ExitStatus> {
    let load = Load { operations: None, time: None, seed: 0, stop_at_violation: true };
    let stops = [
        (
            catalogue::find("dashmap")?,
            Load { operations: Some(1_000_000), ..load },
            "1. A correct object. Four threads get, insert and remove on a DashMap, while a verifier\n   \
             checks that every result fits some one-at-a-time order of the operations.",
            "",
        ),
        (
            catalogue::find("crossbeam-skipmap")?,
            Load { time: Some(Duration::from_secs(30)), ..load },
            "\n2. A real bug. Four threads put and get one key of crossbeam-skiplist 0.1.3's SkipMap,\n   \
             exactly as published. Nothing is ever removed, so `get` must always find the key.",
            "\nSkipMap::insert takes the old entry out before it puts the new one in, and a `get` in\n\
             between finds nothing (crossbeam issue 1023).",
        ),
    ];

    let mut status = ExitStatus::Yes;
    for (entry, load, introduction, moral) in stops {
        say(format_args!("{introduction}\n"))?;
        let monitor = Monitor::builder().overload(Overload::Block).witness_dir(&args.witness_dir);
        let plan = RunPlan { threads: 4, faults: &[], checks: Checks::default(), load, rate: None };
        let outcome = entry.drive(Some(monitor), plan)?.outcome.unwrap_or_default();
        say(output::describe(entry.name, &outcome, outcome.dump()))?;
        if outcome.verdict() != entry.expect {
            say(format_args!("  That is not the expected verdict, which is: {}.", entry.expect))?;
            status = ExitStatus::No;
        } else if outcome.witness().is_some() {
            say(moral)?;
            let dump = outcome.dump().ok_or_else(|| {
                anyhow::anyhow!("cannot write the witness to {}", args.witness_dir.display())
            })?;
            say(format_args!(
                "To see its timeline and check it again: linmon show {}",
                output::shown(dump)
            ))?;
        }
    }
    Ok(status)
}
