//! Stress tests with a linearizability check, for `#[test]`.
//!
//! ```
//! use std::sync::Mutex;
//!
//! use linmon::harness::Harness;
//! use linmon::models::{Register, RegisterOp::*, Reply};
//!
//! Harness::new(
//!     || (Register::new(0), Mutex::new(0)),
//!     |rng, fresh| if rng.bool() { Write(fresh) } else { Read },
//!     |cell, op| match (op, cell.lock().unwrap()) {
//!         (Read, value) => Reply::Value(*value),
//!         (Write(new), mut value) => { *value = new; Reply::Done }
//!     },
//! )
//! .run();
//! ```
//!
//! # Limits
//!
//! The threads of a [`Harness`] are real. A seed fixes the operations and the pauses, but not how they interleave, so
//! a race may need [several tries](Harness::repeat_round) to show again. With the feature `shuttle`, a `ShuttleHarness` replays
//! exactly.

mod corruptor;
#[cfg(feature = "shuttle")]
mod explore;
mod failure;
mod futures;
mod interrupter;
mod loan;
mod pacer;
mod plan;
#[doc(hidden)]
pub mod round;
mod threads;
mod watchdog;

use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// The generator that operations are drawn with.
pub use fastrand::Rng;

pub(crate) use self::corruptor::Corruptor;
#[cfg(feature = "shuttle")]
pub use self::explore::ShuttleHarness;
pub use self::failure::Failure;
use self::failure::{
    FailureCause, Finding, Mode, ROUND_VARIABLE, SEED_VARIABLE, panic_message, variable,
};
use self::plan::RoundPlan;
use self::round::{Load, Round};
use self::threads::{Act, Clients};
use crate::{Budget, Monitor, Overload, Spec, Verdict};

const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(60);

/// A repeated round is played until it has failed so often, or has been tried so often.
const ENOUGH_FAILURES: u32 = 10;
const MOST_TRIES: u32 = 1000;

/// Makes the object of a round.
type SetUp<'a> = dyn Fn(&Monitor) -> Box<Act<'a>> + 'a;

/// The identity, which exists only if `'a` is `'static`.
type Detach<'a> = fn(Box<Act<'a>>) -> Box<Act<'static>>;

/// Runs rounds of operations on new objects, with varied thread counts and pauses, and checks them all.
#[must_use = "nothing is tested before `run`"]
pub struct Harness<'a> {
    set_up: Box<SetUp<'a>>,
    rounds: u32,
    operations: u64,
    threads: usize,
    seed: u64,
    budget: Option<Budget>,
    witness_dir: Option<PathBuf>,
    /// Whether the user's code records the operations, so that their call sites say something.
    has_origins: bool,
    repeated_round: Option<u32>,
    time_limit: Duration,
    /// Present if the object is known to borrow nothing, so that stuck threads can be left behind.
    detach: Option<Detach<'a>>,
}

impl<'a> Harness<'a> {
    /// A harness for any object.
    ///
    /// - `make` gives a model and a new object in its initial state.
    /// - `draw` picks an operation. Its second argument is a number that comes only once in a round and
    ///   is never zero: use it for values, since distinct ones are the fastest to check.
    /// - `perform` does the operation, and answers as the model would.
    pub fn new<S: Spec<Op: Clone>, T: Send + Sync + 'a>(
        make: impl Fn() -> (S, T) + 'a,
        draw: impl Fn(&mut Rng, u64) -> S::Op + Send + Sync + 'a,
        perform: impl Fn(&T, S::Op) -> S::Ret + Send + Sync + 'a,
    ) -> Self {
        let wrap = move |monitor: &Monitor| {
            let (spec, object) = make();
            monitor.wrap("object", spec, object)
        };
        let harness = Self::wrapped(wrap, move |object, rng, fresh| {
            let op = draw(rng, fresh);
            object.apply(op.clone(), |object| perform(object, op));
        });
        Self { has_origins: false, ..harness }
    }

    /// A harness for an object that records its own operations, such as a [ready wrapper](crate::ready).
    ///
    /// `wrap` puts a new one under the monitor. `act` draws an operation, as for [`new`](Self::new),
    /// and does it.
    pub fn wrapped<W: Sync + 'a>(
        wrap: impl Fn(&Monitor) -> W + 'a,
        act: impl Fn(&W, &mut Rng, u64) + Send + Sync + 'a,
    ) -> Self {
        let act = Arc::new(act);
        Self {
            set_up: Box::new(move |monitor| {
                let (object, act) = (wrap(monitor), act.clone());
                Box::new(move |rng, fresh| act(&object, rng, fresh))
            }),
            rounds: 20,
            operations: 5000,
            threads: 4,
            seed: Rng::new().u32(..).into(),
            budget: None,
            witness_dir: None,
            has_origins: true,
            repeated_round: None,
            time_limit: DEFAULT_TIME_LIMIT,
            detach: None,
        }
    }

    /// Sets the number of rounds, which is at least one. The default is 20.
    pub fn rounds(self, rounds: u32) -> Self {
        Self { rounds: rounds.max(1), ..self }
    }

    /// Sets how many operations the threads of a round do together. The default is 5000.
    pub fn operations(self, operations: u64) -> Self {
        Self { operations, ..self }
    }

    /// Sets the most threads that a round has. The default is 4.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Sets the seed, which is otherwise random. The environment variable `LINMON_SEED` overrides it.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Plays only this round of the seed, again and again, until it has failed 10 times or has been tried 1000 times. The
    /// [`Failure`] is the first one, and says how often the round failed. The environment variable `LINMON_ROUND` overrides it.
    pub fn repeat_round(self, round: u32) -> Self {
        Self { repeated_round: Some(round), ..self }
    }

    /// See [`Builder::budget`](crate::Builder::budget).
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget: Some(budget), ..self }
    }

    /// Writes the witness of a violation to a file in `dir` too.
    pub fn witness_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { witness_dir: Some(dir.into()), ..self }
    }

    /// Plays the rounds.
    ///
    /// # Panics
    ///
    /// With the [`Failure`], unless every round is linearizable. An unknown verdict is no pass.
    #[track_caller]
    pub fn run(self) {
        if let Err(failure) = self.try_run() {
            panic!("{failure}");
        }
    }

    /// Plays the rounds until one fails, and returns how many operations were checked.
    pub fn try_run(self) -> Result<u64, Failure> {
        let unreadable = |cause| Failure::new(self.seed, cause);
        let seed = variable(SEED_VARIABLE).map_err(unreadable)?.unwrap_or(self.seed);
        let mut plans = RoundPlan::all(seed, self.threads);
        let repeated = variable(ROUND_VARIABLE).map_err(unreadable)?.or(self.repeated_round);
        if let Some(plan) = repeated.and_then(|round| plans.find(|plan| plan.number >= round)) {
            return self.repeat(seed, plan);
        }
        let plans = plans.take_while(|plan| plan.number <= self.rounds);
        plans.map(|plan| self.play(seed, plan, self.witness_dir.as_deref())).sum()
    }

    fn repeat(&self, seed: u64, plan: RoundPlan) -> Result<u64, Failure> {
        let (mut checked, mut first, mut failures, mut tries) = (0, None, 0, 0);
        while tries < MOST_TRIES && failures < ENOUGH_FAILURES {
            tries += 1;
            match self.play(seed, plan, self.witness_dir.as_deref().filter(|_| first.is_none())) {
                Ok(operations) => checked += operations,
                Err(failure) => {
                    // These failures take long, or leave threads behind.
                    let is_last = failure.cause.is_unknown()
                        || matches!(*failure.cause, FailureCause::Stuck(_));
                    failures += 1;
                    first.get_or_insert(failure);
                    if is_last {
                        break;
                    }
                }
            }
        }
        first.map_or(Ok(checked), |first| {
            Err(Failure { mode: Mode::Repeated { failures, tries }, ..first })
        })
    }

    fn play(&self, seed: u64, plan: RoundPlan, witness_dir: Option<&Path>) -> Result<u64, Failure> {
        let failure = |cause| Failure::of_round(seed, plan, cause);
        let play = || {
            let mut builder = Monitor::builder().overload(Overload::Block);
            if !self.has_origins {
                builder = builder.without_origins();
            }
            if let Some(budget) = self.budget {
                builder = builder.budget(budget);
            }
            if let Some(dir) = witness_dir {
                builder = builder.witness_dir(dir);
            }
            let operations = Some(self.operations);
            let round = Round::new(Load {
                operations,
                time: None,
                seed: plan.seed,
                stop_at_violation: true,
            });
            let monitor = round.watch(builder)?;
            let (act, clients) =
                ((self.set_up)(&monitor), Clients::new(plan, self.operations, self.time_limit));
            match self.detach {
                Some(detach) => clients.play_detached(round, monitor, detach(act)),
                None => clients.play_scoped(round, monitor, &act, failure),
            }
        };
        let report = panic::catch_unwind(AssertUnwindSafe(play))
            .unwrap_or_else(|panic| Err(FailureCause::Panic(panic_message(&*panic))))
            .map_err(failure)?;
        if report.verdict() != Verdict::Linearizable {
            let findings = Finding::all(&report, |verdict| verdict != Verdict::Linearizable);
            return Err(failure(FailureCause::Verdict(findings)));
        }
        Ok(report.iter().map(|(_, outcome)| outcome.checked()).sum())
    }
}

impl Harness<'static> {
    /// Fails the round, and says who is stuck in which operation, once an operation has run for `limit`. The threads that are
    /// stuck and the object are left behind, which is why the closures may borrow nothing.
    ///
    /// Without this, the limit is one minute, and the harness then prints the same report and ends the process.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: limit, detach: Some(|act| act), ..self }
    }
}

impl fmt::Debug for Harness<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Harness").field("seed", &self.seed).finish_non_exhaustive()
    }
}
