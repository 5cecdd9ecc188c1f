//! Why a harness did not pass.

use std::any::Any;
use std::ffi::OsString;
use std::path::PathBuf;
use std::str::FromStr;
use std::{env, fmt, io};

use linmon_monitor::runtime::RunningOperation;

use super::plan::RoundPlan;
use crate::{Outcome, Report, StartError, Verdict, Witness};

/// The environment variables that override the seed, and the round to repeat.
pub(super) const SEED_VARIABLE: &str = "LINMON_SEED";
pub(super) const ROUND_VARIABLE: &str = "LINMON_ROUND";

/// Why a harness did not pass, and how to run it again.
///
/// `Debug` prints what `Display` does, so that `unwrap` and `?` in a test show the timeline.
pub struct Failure {
    pub(super) seed: u64,
    /// The round that failed, or `None` if the failure is of no one round.
    pub(super) plan: Option<RoundPlan>,
    pub(super) cause: Box<FailureCause>,
    pub(super) mode: Mode,
}

/// How the round that failed was played.
#[derive(Debug)]
pub(super) enum Mode {
    Once,
    Repeated {
        failures: u32,
        tries: u32,
    },
    /// Under shuttle. So many operations were `drawn`, and shrinking has `kept` these for each thread.
    #[cfg(feature = "shuttle")]
    Explored {
        drawn: u64,
        kept: Vec<Vec<String>>,
    },
}

#[derive(Debug, thiserror::Error)]
pub(super) enum FailureCause {
    /// The objects that are not linearizable.
    #[error("{}", explain(.0))]
    Verdict(Vec<Finding>),
    #[error("{0}")]
    Stuck(Stuck),
    #[error("a panic: {0}")]
    Panic(String),
    #[error("{0} must be a whole number, not {1:?}")]
    Variable(&'static str, OsString),
    #[error(transparent)]
    Monitor(#[from] StartError),
    #[error("cannot start the client threads: {0}")]
    Threads(#[from] io::Error),
    #[cfg(feature = "shuttle")]
    #[error(
        "unknown: shuttle could not switch threads inside any operation, so none overlapped. \
         The object has to use the types of `shuttle::sync` in place of those of `std::sync`"
    )]
    NothingToExplore,
}

/// The outcome of an object that is not linearizable.
#[derive(Debug)]
pub(super) struct Finding {
    pub(super) name: String,
    pub(super) outcome: Outcome,
    /// Where the witness was written, or why that failed.
    pub(super) dump: Option<io::Result<PathBuf>>,
}

/// Clients that cannot finish their operations.
#[derive(Debug)]
pub(super) struct Stuck {
    pub(super) summary: String,
    pub(super) running: Vec<RunningOperation>,
    /// What was found in the operations before.
    pub(super) violations: Vec<Finding>,
}

impl Failure {
    /// The seed that draws the same operations and pauses again. Under shuttle it gives this same failure.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The number of the round that failed, counted from 1.
    pub fn round(&self) -> Option<u32> {
        self.plan.map(|plan| plan.number)
    }

    /// For a [repeated round](super::Harness::repeat_round), how often it failed and how often it was played.
    pub fn frequency(&self) -> Option<(u32, u32)> {
        let Mode::Repeated { failures, tries } = self.mode else { return None };
        Some((failures, tries))
    }

    /// The shrunk witness, if there was a violation.
    pub fn witness(&self) -> Option<&Witness> {
        match &*self.cause {
            FailureCause::Verdict(findings)
            | FailureCause::Stuck(Stuck { violations: findings, .. }) => {
                findings.iter().find_map(|finding| finding.outcome.witness())
            }
            _ => None,
        }
    }

    /// A failure that is of no one round.
    pub(super) fn new(seed: u64, cause: FailureCause) -> Self {
        Self { seed, plan: None, cause: Box::new(cause), mode: Mode::Once }
    }

    pub(super) fn of_round(seed: u64, plan: RoundPlan, cause: FailureCause) -> Self {
        Self { plan: Some(plan), ..Self::new(seed, cause) }
    }
}

impl FailureCause {
    /// Whether it is a verdict, and no violation.
    pub(super) fn is_unknown(&self) -> bool {
        matches!(self, Self::Verdict(findings) if findings.iter().all(|it| it.outcome.witness().is_none()))
    }
}

/// The number in the environment variable `name`, if that is set.
pub(super) fn variable<T: FromStr>(name: &'static str) -> Result<Option<T>, FailureCause> {
    let parse = |text: OsString| {
        text.to_string_lossy().trim().parse().map_err(|_| FailureCause::Variable(name, text))
    };
    env::var_os(name).filter(|text| !text.is_empty()).map(parse).transpose()
}

pub(super) fn panic_message(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
    text.unwrap_or("it had no message").to_owned()
}

impl Finding {
    /// The objects of `report` whose verdict `is_wanted`.
    pub(super) fn all(report: &Report, is_wanted: fn(Verdict) -> bool) -> Vec<Self> {
        let finding = |(name, outcome): (&str, &Outcome)| Self {
            name: name.to_owned(),
            outcome: outcome.clone(),
            dump: outcome.dump().map(|path| Ok(path.to_owned())),
        };
        report.iter().filter(|(_, outcome)| is_wanted(outcome.verdict())).map(finding).collect()
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, outcome, dump } = self;
        let Some(witness) = outcome.witness() else { return write!(f, "{name}: {outcome}") };
        f.write_str(witness.timeline().to_string().trim_end())?;
        match dump {
            Some(Ok(path)) => write!(f, "\nWitness: {}", path.display()),
            Some(Err(cause)) => write!(f, "\nThe witness could not be written: {cause}"),
            None => Ok(()),
        }
    }
}

fn explain(findings: &[Finding]) -> String {
    let described =
        findings.iter().map(Finding::to_string).reduce(|all, next| all + "\n\n" + &next);
    described.unwrap_or_else(|| "unknown: nothing was wrapped".to_owned())
}

impl fmt::Display for Stuck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.summary)?;
        if self.running.is_empty() {
            write!(
                f,
                "\n  No recorded operation is running, so the cause is in the code around them."
            )?;
        }
        self.running.iter().try_for_each(|operation| write!(f, "\n  {operation}"))?;
        self.violations.iter().try_for_each(|violation| write!(f, "\n\n{violation}"))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, plan, cause, mode } = self;
        let Some(RoundPlan { number, threads, .. }) = plan else { return write!(f, "{cause}") };
        let plural = if *threads == 1 { "" } else { "s" };
        write!(f, "round {number} failed, with {threads} thread{plural}")?;
        match mode {
            Mode::Once => {}
            Mode::Repeated { failures, tries } => write!(f, ", in {failures} of {tries} tries")?,
            #[cfg(feature = "shuttle")]
            Mode::Explored { drawn, kept } => {
                let count = kept.iter().map(Vec::len).sum::<usize>();
                writeln!(f, ", and was shrunk to {count} of its {drawn} operations\n")?;
                for (process, requests) in kept.iter().enumerate() {
                    writeln!(f, "  process {process}: {}", requests.join(", "))?;
                }
                writeln!(f, "\n{cause}\n")?;
                return write!(
                    f,
                    "To replay it exactly: {SEED_VARIABLE}={seed}, or `.seed({seed})`."
                );
            }
        }
        writeln!(f, "\n\n{cause}\n")?;
        writeln!(
            f,
            "To draw the same operations again: {SEED_VARIABLE}={seed}, or `.seed({seed})`."
        )?;
        write!(
            f,
            "To repeat this round until it fails: {ROUND_VARIABLE}={number} as well, or `.repeat_round({number})`."
        )
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failure {}
