//! Why a harness did not pass.

use std::any::Any;
use std::ffi::OsString;
use std::{fmt, io};

use super::plan::RoundPlan;
use crate::{Outcome, Report, StartError, Verdict, Witness};

/// The environment variable that overrides the seed.
pub(super) const SEED_VARIABLE: &str = "LINMON_SEED";

/// Why a [`Harness`](super::Harness) did not pass, and how to run it again.
///
/// `Debug` prints what `Display` does, so that `unwrap` and `?` in a test show the timeline.
pub struct Failure {
    pub(super) seed: u64,
    /// The round that failed, or `None` if no round began.
    pub(super) plan: Option<RoundPlan>,
    pub(super) cause: FailureCause,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum FailureCause {
    #[error("{}", explain(.0))]
    Verdict(Report),
    #[error("a panic: {0}")]
    Panic(String),
    #[error("{SEED_VARIABLE} must be a whole number, not {0:?}")]
    Seed(OsString),
    #[error(transparent)]
    Monitor(#[from] StartError),
    #[error("cannot start the client threads: {0}")]
    Threads(#[from] io::Error),
}

impl Failure {
    /// The seed that draws the same operations and pauses again.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The shrunk witness, if the failure is a violation.
    pub fn witness(&self) -> Option<&Witness> {
        let FailureCause::Verdict(report) = &self.cause else { return None };
        report.iter().find_map(|(_, outcome)| outcome.witness())
    }
}

impl FailureCause {
    pub(super) fn of_panic(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        Self::Panic(text.unwrap_or("it had no message").to_owned())
    }
}

fn explain(report: &Report) -> String {
    let describe = |(name, outcome): (&str, &Outcome)| match (outcome.witness(), outcome.dump()) {
        (Some(witness), Some(dump)) => format!("{}Witness: {}", witness.timeline(), dump.display()),
        (Some(witness), None) => witness.timeline().to_string().trim_end().to_owned(),
        (None, _) => format!("{name}: {outcome}"),
    };
    let failed = report.iter().filter(|(_, outcome)| outcome.verdict() != Verdict::Linearizable);
    let described = failed.map(describe).reduce(|all, next| all + "\n\n" + &next);
    described.unwrap_or_else(|| "unknown: nothing was wrapped".to_owned())
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, plan, cause } = self;
        let Some(RoundPlan { number, threads, .. }) = plan else { return write!(f, "{cause}") };
        let plural = if *threads == 1 { "" } else { "s" };
        writeln!(f, "round {number} failed, with {threads} thread{plural}\n\n{cause}\n")?;
        write!(f, "To draw the same operations again: {SEED_VARIABLE}={seed}, or `.seed({seed})`.")
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failure {}
