//! The harness that explores schedules with shuttle.

mod execution;
mod scheduler;
mod shrink;

use std::fmt;
use std::mem::discriminant;
use std::path::PathBuf;
use std::sync::Arc;

use fastrand::Rng;
use linmon_monitor::runtime::RunningOperation;
use shuttle::future::block_on;

use self::execution::{Script, Subject};
use self::shrink::shrink;
use super::failure::{Failure, FailureCause, Mode, SEED_VARIABLE, variable};
use super::plan::RoundPlan;
use crate::{Budget, Operation, Spec};

/// Shrinking tries at least so many schedules on each smaller script.
const LEAST_TRIES: u32 = 50;

/// As [`Harness`](super::Harness), but shuttle schedules the threads. So a failure is shrunk to the few operations that it needs,
/// and its seed replays it exactly.
///
/// The object has to be built on the types of `shuttle::sync` and `shuttle::thread`, and to have no other source of chance, such
/// as a clock or the order of a `HashMap`. Shuttle takes every atomic access to be sequentially consistent.
///
/// ```
/// use linmon::harness::ShuttleHarness;
/// use linmon::models::{Counter, CounterOp, Reply};
/// use linmon::shuttle::sync::atomic::{AtomicI64, Ordering::SeqCst};
///
/// let failure = ShuttleHarness::new(
///     || (Counter::new(0), AtomicI64::new(0)),
///     |_, _| CounterOp::FetchAdd(1),
///     |count, _| {
///         let found = count.load(SeqCst);
///         count.store(found + 1, SeqCst);
///         Reply::Value(found)
///     },
/// )
/// .try_run()
/// .unwrap_err();
/// assert_eq!(failure.witness().unwrap().operation_count(), 2);
/// ```
#[must_use = "nothing is tested before `run`"]
pub struct ShuttleHarness<S: Spec> {
    subject: Arc<Subject<S>>,
    draw: Box<Draw<S::Op>>,
    rounds: u32,
    operations: u64,
    threads: usize,
    seed: u64,
    budget: Budget,
    witness_dir: Option<PathBuf>,
}

type Draw<O> = dyn Fn(&mut Rng, u64) -> O;

impl<S: Spec<Op: Clone>> ShuttleHarness<S> {
    /// A harness with the closures of [`Harness::new`](super::Harness::new). `make` and `perform` run under shuttle.
    pub fn new<T: Send + Sync + 'static>(
        make: impl Fn() -> (S, T) + Send + Sync + 'static,
        draw: impl Fn(&mut Rng, u64) -> S::Op + 'static,
        perform: impl Fn(&T, S::Op) -> S::Ret + Send + Sync + 'static,
    ) -> Self {
        let perform = Arc::new(perform);
        Self {
            subject: Subject::new(move || {
                let ((spec, object), perform) = (make(), perform.clone());
                (spec, Arc::new(move |op| perform(&object, op)))
            }),
            draw: Box::new(draw),
            rounds: 2000,
            operations: 12,
            threads: 3,
            seed: Rng::new().u32(..).into(),
            budget: Budget::default(),
            witness_dir: None,
        }
    }

    /// As [`new`](Self::new), for an object whose operations are futures. They run on shuttle's executor.
    pub fn new_async<T: Send + Sync + 'static>(
        make: impl AsyncFn() -> (S, T) + Send + Sync + 'static,
        draw: impl Fn(&mut Rng, u64) -> S::Op + 'static,
        perform: impl AsyncFn(&T, S::Op) -> S::Ret + Send + Sync + 'static,
    ) -> Self {
        Self::new(move || block_on(make()), draw, move |object, op| block_on(perform(object, op)))
    }

    /// Sets the number of rounds, which is at least one. Each has new operations and a new schedule. The default is 2000.
    pub fn rounds(self, rounds: u32) -> Self {
        Self { rounds: rounds.max(1), ..self }
    }

    /// Sets how many operations the threads of a round do together. The default is 12.
    pub fn operations(self, operations: u64) -> Self {
        Self { operations, ..self }
    }

    /// Sets the most threads that a round has. The default is 3.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Sets the seed, which is otherwise random. The environment variable `LINMON_SEED` overrides it.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the time and memory for checking one round.
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    /// Writes the witness of a violation to a file in `dir` too.
    pub fn witness_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { witness_dir: Some(dir.into()), ..self }
    }

    /// Plays the rounds.
    ///
    /// # Panics
    ///
    /// With the [`Failure`], unless every round finishes and is linearizable.
    #[track_caller]
    pub fn run(self) {
        if let Err(failure) = self.try_run() {
            panic!("{failure}");
        }
    }

    /// Plays the rounds until one fails, and returns how many operations were checked.
    pub fn try_run(self) -> Result<u64, Failure> {
        let seed = variable(SEED_VARIABLE).map_err(|cause| Failure::new(self.seed, cause))?;
        let seed = seed.unwrap_or(self.seed);
        let plans =
            RoundPlan::all(seed, self.threads).take_while(|plan| plan.number <= self.rounds);
        let checked = plans.map(|plan| self.play(seed, plan)).sum::<Result<_, _>>()?;
        if self.threads > 1 && !self.subject.is_explorable() {
            return Err(Failure::new(seed, FailureCause::NothingToExplore));
        }
        Ok(checked)
    }

    fn play(&self, seed: u64, plan: RoundPlan) -> Result<u64, Failure> {
        let mut rng = Rng::with_seed(plan.seed);
        let mut script = vec![Vec::new(); plan.threads];
        for fresh in 1..=self.operations {
            script[rng.usize(..plan.threads)].push((self.draw)(&mut rng, fresh));
        }
        let mut execute =
            |script: &Script<_>| self.subject.execute(script, rng.u64(..), self.budget);
        let cause = match execute(&script) {
            Ok(checked) => return Ok(checked),
            Err(cause) => cause,
        };

        // A failure that took many rounds to find needs many schedules to be found again.
        let tries = if cause.is_unknown() { 0 } else { plan.number.max(LEAST_TRIES) };
        let kind = discriminant(&cause);
        let is_alike = |other: &FailureCause| discriminant(other) == kind && !other.is_unknown();
        let fails =
            |script: &Script<_>| (0..tries).find_map(|_| execute(script).err().filter(is_alike));
        let (script, mut cause) = shrink(script, cause, fails);
        self.save_witness(&mut cause);
        let request = |op| RunningOperation::new::<S>(Operation::pending(0, op, 0)).request();
        let kept = script.into_iter().map(|ops| ops.into_iter().map(request).collect()).collect();
        Err(Failure {
            mode: Mode::Explored { drawn: self.operations, kept },
            ..Failure::of_round(seed, plan, cause)
        })
    }

    fn save_witness(&self, cause: &mut FailureCause) {
        if let (FailureCause::Verdict(findings), Some(dir)) = (cause, &self.witness_dir) {
            for finding in findings {
                finding.dump = finding.outcome.witness().map(|it| it.save_in(dir, &finding.name));
            }
        }
    }
}

impl<S: Spec> fmt::Debug for ShuttleHarness<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShuttleHarness").field("seed", &self.seed).finish_non_exhaustive()
    }
}
