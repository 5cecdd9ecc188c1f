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
//! The threads are real. A seed fixes the operations and the pauses, but not how they interleave, so
//! a race may show in another round the next time, or need more rounds.

mod corruptor;
mod failure;
mod pacer;
mod plan;
#[doc(hidden)]
pub mod round;

use std::panic::{self, AssertUnwindSafe};
use std::path::PathBuf;
use std::sync::Arc;
use std::{env, fmt};

/// The generator that operations are drawn with.
pub use fastrand::Rng;

pub(crate) use self::corruptor::Corruptor;
pub use self::failure::Failure;
use self::failure::{FailureCause, SEED_VARIABLE};
use self::plan::RoundPlan;
use self::round::{Load, Round, client};
use crate::{Budget, Monitor, Overload, Spec, Verdict};

/// Does one operation on the object of a round.
type Act<'a> = Box<dyn Fn(&mut Rng, u64) + Sync + 'a>;

/// Runs rounds of operations on new objects, with varied thread counts and pauses, and checks them all.
#[must_use = "nothing is tested before `run`"]
pub struct Harness<'a> {
    set_up: Box<dyn Fn(&Monitor) -> Act<'a> + 'a>,
    rounds: u32,
    operations: u64,
    threads: usize,
    seed: u64,
    budget: Option<Budget>,
    witness_dir: Option<PathBuf>,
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
        Self::wrapped(wrap, move |object, rng, fresh| {
            let op = draw(rng, fresh);
            object.apply(op.clone(), |object| perform(object, op));
        })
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
        let seed = match env::var_os(SEED_VARIABLE).filter(|text| !text.is_empty()) {
            Some(text) => text.to_string_lossy().trim().parse().map_err(|_| Failure {
                seed: self.seed,
                plan: None,
                cause: FailureCause::Seed(text),
            })?,
            None => self.seed,
        };
        let play = |plan| {
            panic::catch_unwind(AssertUnwindSafe(|| self.play(plan)))
                .unwrap_or_else(|panic| Err(FailureCause::of_panic(panic)))
                .map_err(|cause| Failure { seed, plan: Some(plan), cause })
        };
        RoundPlan::all(seed, self.threads)
            .take_while(|plan| plan.number <= self.rounds)
            .map(play)
            .sum()
    }

    fn play(&self, plan: RoundPlan) -> Result<u64, FailureCause> {
        let mut builder = Monitor::builder().overload(Overload::Block);
        if let Some(budget) = self.budget {
            builder = builder.budget(budget);
        }
        if let Some(dir) = &self.witness_dir {
            builder = builder.witness_dir(dir);
        }
        let operations = Some(self.operations);
        let load = Load { operations, time: None, seed: plan.seed, stop_at_violation: true };
        let round = Round::new(load);
        let monitor = round.watch(builder)?;

        let act = &(self.set_up)(&monitor);
        let pausing = move |rng: &mut Rng, fresh| {
            plan.pause(rng);
            act(rng, fresh);
        };
        round.play((0..plan.threads).map(|_| client(pausing)).collect())?;
        let report = monitor.finish();
        match report.verdict() {
            Verdict::Linearizable => Ok(report.iter().map(|(_, outcome)| outcome.checked()).sum()),
            Verdict::Violation | Verdict::Unknown => Err(FailureCause::Verdict(report)),
        }
    }
}

impl fmt::Debug for Harness<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Harness").field("seed", &self.seed).finish_non_exhaustive()
    }
}
