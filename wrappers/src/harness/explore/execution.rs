//! One execution under shuttle: given operations on a new object, in the schedule of a seed.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use shuttle::{Config, FailurePersistence, MaxSteps, Runner, thread};

use super::scheduler::{End, MOST_STEPS, SeededScheduler};
use crate::harness::failure::{FailureCause, Finding, Stuck, panic_message};
use crate::history::{Client, History};
use crate::{Budget, Spec, Verdict};

/// The operations of each thread.
pub(super) type Script<O> = Vec<Vec<O>>;

/// Does an operation on the object of an execution.
pub(super) type Perform<S> = Arc<dyn Fn(<S as Spec>::Op) -> <S as Spec>::Ret + Send + Sync>;

/// The object under test.
pub(super) struct Subject<S: Spec> {
    /// Gives a model and a new object. It has to be called under shuttle.
    make: Box<dyn Fn() -> (S, Perform<S>) + Send + Sync>,
    /// Whether any operation has come to a point at which shuttle can switch threads.
    // ORDERING: all of shuttle's threads run on one real thread.
    is_explorable: AtomicBool,
}

/// What an execution leaves behind, however it ends.
struct Trace<S: Spec> {
    spec: Mutex<Option<S>>,
    history: History<S::Op, S::Ret>,
    end: Arc<OnceLock<End>>,
}

impl<S: Spec<Op: Clone>> Subject<S> {
    pub(super) fn new(make: impl Fn() -> (S, Perform<S>) + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self { make: Box::new(make), is_explorable: AtomicBool::new(false) })
    }

    pub(super) fn is_explorable(&self) -> bool {
        self.is_explorable.load(Relaxed)
    }

    /// Runs and checks `script`, and gives how many operations were checked.
    pub(super) fn execute(
        self: &Arc<Self>,
        script: &Script<S::Op>,
        seed: u64,
        budget: Budget,
    ) -> Result<u64, FailureCause> {
        let trace =
            Trace { spec: Mutex::new(None), history: History::real_time(), end: Arc::default() };
        let trace = Arc::new(trace);
        let mut config = Config::new();
        (config.failure_persistence, config.max_steps) = (FailurePersistence::None, MaxSteps::None);
        let runner = Runner::new(SeededScheduler::new(seed, trace.end.clone()), config);
        let (subject, script, shared) = (self.clone(), script.clone(), trace.clone());
        // The main thread is never unwound, so it must not keep what the test owns.
        let test = Mutex::new(Some(move || subject.test(&script, &shared)));
        let main = move || {
            let test = test.lock().unwrap_or_else(PoisonError::into_inner).take();
            drop(test.map(thread::spawn));
            loop {
                thread::yield_now();
            }
        };
        panic::catch_unwind(AssertUnwindSafe(|| runner.run(main)))
            .map_err(|panic| FailureCause::Panic(panic_message(&*panic)))?;
        trace.judge(budget)
    }

    fn test(self: &Arc<Self>, script: &Script<S::Op>, trace: &Trace<S>) {
        let (spec, perform) = (self.make)();
        *trace.spec.lock().unwrap_or_else(PoisonError::into_inner) = Some(spec);
        let spawn = |ops: &Vec<S::Op>| {
            let client = trace.history.client("");
            let (subject, perform, ops) = (self.clone(), perform.clone(), ops.clone());
            thread::spawn(move || subject.act(client, &perform, ops))
        };
        let threads: Vec<_> = script.iter().map(spawn).collect();
        threads.into_iter().for_each(|thread| drop(thread.join()));
        drop(perform);
        trace.end.get_or_init(|| End::Finished);
    }

    fn act(&self, mut client: Client<S::Op, S::Ret>, perform: &Perform<S>, ops: Vec<S::Op>) {
        for op in ops {
            // Without a scheduling point here, each call would follow the last return at once, and overlap all that ran between
            // the two operations. That would excuse a stale result.
            thread::sleep(Duration::ZERO);
            let switches = shuttle::current::context_switches();
            client.apply_without_site(op.clone(), || perform(op));
            self.is_explorable.fetch_or(shuttle::current::context_switches() > switches, Relaxed);
        }
    }
}

impl<S: Spec<Op: Clone>> Trace<S> {
    fn judge(&self, budget: Budget) -> Result<u64, FailureCause> {
        let spec = self.spec.lock().unwrap_or_else(PoisonError::into_inner).take();
        let summary = match (spec.map(|spec| self.history.check(spec, budget)), self.end.get()) {
            (Some(outcome), Some(End::Finished)) if outcome.verdict() == Verdict::Linearizable => {
                return Ok(outcome.checked());
            }
            (Some(outcome), end) if outcome.witness().is_some() || end == Some(&End::Finished) => {
                let name = "object".to_owned();
                return Err(FailureCause::Verdict(vec![Finding { name, outcome, dump: None }]));
            }
            (_, Some(End::Livelock)) => {
                format!("a livelock: the threads did not finish in {MOST_STEPS} steps")
            }
            _ => "a deadlock: every thread is blocked".to_owned(),
        };
        let running = self.history.running::<S>();
        Err(FailureCause::Stuck(Stuck { summary, running, violations: Vec::new() }))
    }
}
