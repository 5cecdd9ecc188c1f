//! Seeded schedule exploration of the shipped algorithms, judged by the monitor.
//!
//! Every access to a base object calls [`step`]. There shuttle may switch to another process, and the
//! process may pause for long or stop for good. All processes run on one thread, so the views that the
//! monitor takes are exact. It cannot see weak-memory effects; the base objects are all `SeqCst`.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use fastrand::Rng;
use linmon::{Budget, Monitor, Overload, Report, Verdict, Verification};
use shuttle::scheduler::RandomScheduler;

use crate::steps::{crash, until_crash};

/// A variation of an algorithm. All but the first two are wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// Readers sign with the instruction of the other kind of processor.
    OtherInstruction,
    FourSequenceNumbers,
    ReaderDoesNotPublish,
    AuditSkipsASlot,
    ReaderHoldsNothing,
    FreesWhatOneHasSeen,
    ReusedPad,
    MaxGivesUp,
    OwnVersionOnly,
    LostWrite,
    ShortWindow,
    HelpIsIgnored,
    AnonymousTuple,
    WritersDoNotAudit,
    ProveDoesNotFinishAppend,
    SingleCollect,
    NoDownwardScan,
    MaxWritesSmaller,
    FlagsSwapped,
    TestThenSet,
    SingleAttempt,
    NoRelease,
    NoEscape,
    NoValidation,
    TrustsPeers,
    ExitReturnsOld,
    ForgetsLastRead,
    NoIdentity,
    SkipsVerification,
    DoesNotForward,
}

/// What a reader's fetch-xor returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Observation {
    pub(crate) reader: usize,
    pub(crate) sequence: u64,
    pub(crate) bits: u64,
}

#[derive(Clone, Copy, Default)]
struct ProcessState {
    is_scheduled: bool,
    steps: usize,
    /// How many steps it takes before it stops for good.
    stops_after: Option<usize>,
}

struct World {
    rng: Rng,
    fault: Option<Fault>,
    running: ProcessState,
    observations: Vec<Observation>,
}

thread_local! {
    static WORLD: RefCell<World> = RefCell::new(World::new(0, None));
}

impl World {
    fn new(seed: u64, fault: Option<Fault>) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            fault,
            running: ProcessState::default(),
            observations: Vec::new(),
        }
    }
}

/// Starts this thread's test afresh.
pub(crate) fn reset(seed: u64, fault: Option<Fault>) {
    WORLD.set(World::new(seed, fault));
}

pub(crate) fn is_injected(fault: Fault) -> bool {
    WORLD.with_borrow(|world| world.fault == Some(fault))
}

/// Makes keys follow from the seed.
pub(crate) fn reseed(key: &mut [u8]) {
    WORLD.with_borrow_mut(|world| world.rng.fill(key));
}

pub(crate) fn observe(reader: usize, sequence: u64, bits: u64) {
    WORLD.with_borrow_mut(|world| world.observations.push(Observation { reader, sequence, bits }));
}

pub(crate) fn observations() -> Vec<Observation> {
    WORLD.with_borrow(|world| world.observations.clone())
}

/// A number below `bound` that follows from the seed.
pub(crate) fn pick(bound: usize) -> usize {
    WORLD.with_borrow_mut(|world| world.rng.usize(..bound))
}

/// In a scheduled process, a random choice in place of `choice`.
pub(crate) fn vary(choice: bool) -> bool {
    if WORLD.with_borrow(|world| world.running.is_scheduled) { pick(2) == 0 } else { choice }
}

/// Makes the running process stop after so many more steps, or never.
pub(crate) fn stop_in(steps: Option<usize>) {
    WORLD.with_borrow_mut(|World { running, .. }| {
        running.stops_after = steps.map(|steps| running.steps + steps);
    });
}

pub(crate) fn step() {
    if WORLD.with_borrow(|world| world.running.stops_after == Some(world.running.steps)) {
        crash();
    }
    pause();
    WORLD.with_borrow_mut(|world| world.running.steps += 1);
}

/// Lets the other processes run, and counts no step.
pub(crate) fn pause() {
    let process = WORLD.with_borrow(|world| world.running);
    if process.is_scheduled {
        let turns = [0, 0, 0, 0, 1, 1, 1, 1, 1, 40][pick(10)];
        (0..turns).for_each(|_| shuttle::thread::yield_now());
    }
    WORLD.with_borrow_mut(|world| world.running = process);
}

/// Runs `operation`, and fails if it takes more than `bound` steps.
#[track_caller]
pub(crate) fn within<T>(bound: usize, operation: impl FnOnce() -> T) -> T {
    let steps = || WORLD.with_borrow(|world| world.running.steps);
    let (before, result) = (steps(), operation());
    assert!(steps() - before <= bound, "{} steps, where the bound is {bound}", steps() - before);
    result
}

fn run(process: ProcessState, body: impl FnOnce()) {
    WORLD.with_borrow_mut(|world| world.running = process);
    until_crash(body);
    WORLD.with_borrow_mut(|world| world.running = ProcessState::default());
}

pub(crate) type Body = Box<dyn FnOnce() + Send>;

/// A process that does `operation` with `handle` a few times.
pub(crate) fn repeat<H: Send + 'static>(
    mut handle: H,
    operation: impl Fn(&mut H) + Send + 'static,
) -> Body {
    let times = 1 + pick(4);
    Box::new(move || (0..times).for_each(|_| operation(&mut handle)))
}

/// Makes a watched object under the given name, and gives its processes.
pub(crate) type Scenario = fn(&Monitor, &str) -> Vec<Body>;

/// Runs `scenario` under many schedules, or until a violation. Each object is named for its seed.
fn explore(scenario: Scenario, fault: Option<Fault>, seeds: usize, at_the_end: fn()) -> Report {
    let found = Arc::new(AtomicBool::new(false));
    let alarm = found.clone();
    let monitor = Monitor::builder()
        .overload(Overload::Block)
        .log_capacity(32)
        .on_violation(move |_| alarm.store(true, SeqCst));
    let (monitor, next_seed) = (Arc::new(monitor.start().unwrap()), AtomicU64::new(0));
    let shared = monitor.clone();
    let mut config = shuttle::Config::new();
    config.stack_size = 1 << 19;
    shuttle::Runner::new(RandomScheduler::new_from_seed(0, seeds), config).run(move || {
        if found.load(SeqCst) {
            return;
        }
        let seed = next_seed.fetch_add(1, SeqCst);
        reset(seed, fault);
        let spawn = |body: Body| {
            let stops_after = (pick(5) == 0).then(|| pick(24));
            shuttle::thread::spawn(move || {
                run(ProcessState { is_scheduled: true, steps: 0, stops_after }, body)
            })
        };
        let processes: Vec<_> =
            scenario(&shared, &format!("seed {seed}")).into_iter().map(spawn).collect();
        for process in processes {
            process.join().unwrap();
        }
        at_the_end();
    });
    Arc::into_inner(monitor).unwrap().finish()
}

/// Every schedule is linearizable, and passes `at_the_end`. `LINMON_SEEDS` says how many to try.
pub(crate) fn assert_correct(scenario: Scenario, variation: Option<Fault>, at_the_end: fn()) {
    let seeds = std::env::var("LINMON_SEEDS").map_or(1000, |seeds| seeds.parse().unwrap());
    let report = explore(scenario, variation, seeds, at_the_end);
    assert_eq!(
        report.iter().count(),
        seeds,
        "{:?}",
        report.iter().find(|(_, it)| it.witness().is_some())
    );
    assert!(report.iter().any(|(_, outcome)| outcome.pending() > 0), "no process stopped");
    for (name, outcome) in report.iter() {
        assert_eq!(outcome.verdict(), Verdict::Linearizable, "{name}: {outcome}");
    }
}

/// Some schedule is a violation, and its witness is confirmed after it has been stored.
pub(crate) fn assert_caught(scenario: Scenario, fault: Option<Fault>) {
    let report = explore(scenario, fault, 20_000, || ());
    let witness =
        report.iter().find_map(|(_, outcome)| outcome.witness()).expect("no violation was found");
    let stored = linmon::Evidence::from_json(&serde_json::to_vec(witness).unwrap()).unwrap();
    let verification = crate::watched::verify(&stored, Budget::default());
    assert!(
        matches!(verification, Ok(Verification::Confirmed(_))),
        "{verification:?} for {witness:?}"
    );
}
