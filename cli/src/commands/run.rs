use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::{ValueEnum, value_parser};
use linmon::{Monitor, Outcome, Verdict, Views};
use serde_json::json;

use crate::catalogue;
use crate::driver::{ByzantineFault, Checks, Construction, Load, Run, RunPlan};
use crate::output::{self, ExitStatus, say};

#[derive(Debug, clap::Args)]
pub(crate) struct RunArgs {
    /// An object from `linmon objects`
    name: String,
    /// Client threads
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u16).range(1..=1024))]
    threads: u16,
    /// Operations in total [default: 1000000, for a bank 10000, with --enforce 100000, or no limit with --seconds or --listen]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    ops: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "S", value_parser = crate::units::seconds)]
    seconds: Option<Duration>,
    /// Operations a second, for all threads together [default: full speed]
    #[arg(long, value_name = "N")]
    rate: Option<NonZeroU64>,
    /// Plant a bug: from this long after the start, a result is now and then replaced by an earlier one
    #[arg(long, value_name = "S", value_parser = crate::units::delay)]
    corrupt_after: Option<Duration>,
    /// Seeds the operations, but not how they interleave
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How views are taken
    #[arg(long, value_enum, default_value_t = ViewsFlag::Ticket)]
    views: ViewsFlag,
    /// What clients do when the verifier falls behind
    #[arg(long, value_enum, default_value_t = OverloadFlag::Block)]
    overload: OverloadFlag,
    /// For a Byzantine register, what its faulty processes do, with commas between
    #[arg(long, value_name = "FAULT", value_enum, value_delimiter = ',')]
    faulty: Vec<ByzantineFault>,
    /// Observe the memory of a history-independent object too, and leave quiet moments for that
    #[arg(long, conflicts_with = "nats")]
    independence: bool,
    /// Have each client verify its result before it gets it
    #[arg(long, value_name = "HOW", value_enum, conflicts_with_all = ["nats", "independence", "corrupt_after", "views", "overload"])]
    enforce: Option<Construction>,
    /// Write a certificate of the whole run to this file, for `linmon verify`
    #[arg(long, value_name = "FILE", conflicts_with_all = ["nats", "enforce", "redact"])]
    certificate: Option<PathBuf>,
    /// Serve the metrics, the verdict and the witnesses, and go on after a violation. A port alone is on loopback
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Where witnesses are written
    #[arg(long, value_name = "D", default_value = "witnesses")]
    witness_dir: PathBuf,
    /// Leave keys and values out of the witness
    #[arg(long)]
    redact: bool,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    broker: crate::nats::NatsArgs,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum ViewsFlag {
    /// An atomic counter
    Ticket,
    /// The paper's atomic snapshot
    Snapshot,
    /// Run the object bare, as a baseline. The verdict is unknown
    None,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum OverloadFlag {
    /// They wait, and nothing is lost
    Block,
    /// They go on, and what is lost is counted. After a loss the verdict is at best unknown
    Shed,
}

pub(crate) fn run(args: &RunArgs) -> Result<ExitStatus> {
    let entry = catalogue::find(&args.name)?;
    let views = match args.views {
        ViewsFlag::Ticket => Some(Views::Ticket),
        ViewsFlag::Snapshot => Some(Views::Snapshot),
        ViewsFlag::None => None,
    };
    ensure!(
        views.is_some() || args.listen.is_none(),
        "with --views none there is nothing for --listen to serve"
    );
    ensure!(
        views.is_some() || args.corrupt_after.is_none(),
        "with --views none there is nothing for --corrupt-after to change"
    );
    let nats = args.broker.nats();
    ensure!(
        views.is_some() || nats.is_none(),
        "with --views none there is nothing for --nats to ship"
    );
    ensure!(
        args.faulty.is_empty() || entry.tolerates_faults(),
        "--faulty is only for the Byzantine registers, and {} is not one",
        entry.name
    );
    ensure!(
        views.is_some() || !args.independence,
        "with --views none there is nothing for --independence to go by"
    );
    ensure!(
        !args.independence || entry.has_observer(),
        "--independence is only for binary-array-register and the history-independent objects, and {} is not one",
        entry.name
    );
    ensure!(
        views.is_some() || args.certificate.is_none(),
        "with --views none there is nothing for --certificate to hold"
    );
    let overload = match args.overload {
        OverloadFlag::Block => linmon::Overload::Block,
        OverloadFlag::Shed => linmon::Overload::Shed,
    };
    let monitor = views.map(|views| {
        let redact = args.redact;
        let builder = Monitor::builder()
            .views(views)
            .overload(overload)
            .witness_dir(&args.witness_dir)
            .redact(move |_| redact);
        let builder = args.corrupt_after.into_iter().fold(builder, linmon::Builder::corrupt_after);
        let builder = nats.into_iter().fold(builder, linmon::Builder::ship_to);
        let builder =
            args.certificate.iter().fold(builder, |it, file| it.certificate(entry.name, file));
        args.listen.iter().fold(builder, linmon::Builder::listen)
    });
    let unlimited = args.seconds.is_some() || args.listen.is_some();
    let operations = if args.enforce.is_some() { 100_000 } else { entry.default_operations() };
    let load = Load {
        operations: args.ops.or((!unlimited).then_some(operations)),
        time: args.seconds,
        seed: args.seed,
        stop_at_violation: args.listen.is_none(),
    };
    let checks = Checks { independence: args.independence, enforce: args.enforce };
    let plan =
        RunPlan { threads: args.threads, faults: &args.faulty, checks, load, rate: args.rate };

    let Run { performed, elapsed, outcome } = entry.drive(monitor, plan)?;
    let (name, seconds) = (entry.name, elapsed.as_secs_f64());
    let bare = "the object ran bare, and nothing was checked";
    let digest = outcome.as_ref().and_then(Outcome::run_digest);
    let certificate = args.certificate.as_deref().zip(digest.and_then(Result::ok));
    if args.json {
        let mut fields = match &outcome {
            Some(outcome) => output::to_json(outcome, outcome.dump()),
            None => {
                json!({ "verdict": Verdict::Unknown, "operations": 0, "unchecked": performed, "pending": 0, "reason": bare })
            }
        };
        (fields["object"], fields["performed"], fields["seconds"]) =
            (name.into(), performed.into(), seconds.into());
        fields["gaps"] = outcome.as_ref().map_or(0, Outcome::gaps).into();
        if args.independence {
            fields["observations"] = outcome.as_ref().map_or(0, Outcome::observations).into();
        }
        if let Some((file, digest)) = certificate {
            (fields["certificate"], fields["sha256"]) =
                (file.to_string_lossy().into(), digest.into());
        }
        say(fields)?;
    } else {
        say(match &outcome {
            Some(outcome) => output::describe(name, outcome, outcome.dump()),
            None => format!("{name}: unknown: {bare}"),
        })?;
        let rate = performed as f64 / seconds / 1e6;
        say(format_args!(
            "  {performed} operations in {seconds:.2} s ({rate:.2} million a second)"
        ))?;
        if let Some((file, digest)) = certificate {
            say(format_args!("  Certificate: {} (SHA-256: {digest})", output::shown(file)))?;
        }
    }
    if let Some(Err(cause)) = digest {
        bail!("the certificate is not complete: {cause}");
    }
    Ok(outcome.map_or(ExitStatus::Unknown, |outcome| outcome.verdict().into()))
}
