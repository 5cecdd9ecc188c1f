//! The verifier threads, and the supervisor that keeps enough of them at work.
//!
//! A thread that dies is replaced. A turn can last as long as the time budget, or for ever if a model
//! does not return, so while every thread is stuck in a turn, the supervisor starts one more. A thread that
//! is stuck for far longer than the budget is left behind, and its job is taken over.

use std::cell::Cell;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use super::jobs::{JobList, JobSlot, Turn};
use crate::model::guarded;
use crate::runtime::status::health::Health;
use crate::runtime::sync::{lock, spawn};

const SHORTEST_SLEEP: Duration = Duration::from_micros(50);
const LONGEST_SLEEP: Duration = Duration::from_millis(5);

/// A thread that has found nothing to do for this long *dozes*, and sleeps longer still.
const DOZE_AFTER: Duration = Duration::from_millis(250);
const DOZING_SLEEP: Duration = Duration::from_millis(16);

/// How often the supervisor inspects the threads. A thread that is found in the same turn twice is stuck.
const INSPECTION: Duration = Duration::from_millis(20);

/// How often the supervisor inspects the threads while all of them doze.
const DOZING_INSPECTION: Duration = Duration::from_millis(200);

/// How many threads are started beyond the number asked for, at most.
const MOST_EXTRA_THREADS: usize = 8;

thread_local! {
    static IS_VERIFIER: Cell<bool> = const { Cell::new(false) };
}

/// Whether this is a verifier thread, of any pool. A verifier gets into a wrapped object if a model or a
/// value's destructor uses one, and must not wait there for itself.
pub fn is_verifier() -> bool {
    IS_VERIFIER.get()
}

/// Cuts the sleep of the verifier threads short.
#[derive(Clone, Debug, Default)]
pub struct VerifierWaker(Arc<Mutex<Vec<Thread>>>);

impl VerifierWaker {
    /// Wakes every verifier. This never waits: a thread that has the list is waking them too, or starting one.
    pub fn wake(&self) {
        if let Ok(threads) = self.0.try_lock() {
            threads.iter().for_each(Thread::unpark);
        }
    }
}

// ORDERING: these flags and counters guard no data.
#[derive(Default)]
struct ThreadState {
    /// Counts the beginnings and ends of turns, and so is odd during one.
    heartbeat: AtomicU64,
    /// The id of the slot that has the current turn, or had the last.
    slot: AtomicUsize,
    is_dozing: AtomicBool,
    is_dismissed: AtomicBool,
}

struct VerifierThread {
    state: Arc<ThreadState>,
    thread: JoinHandle<()>,
    last_heartbeat: u64,
    /// How many inspections have found it in its current turn. Unlike a clock, this stands still while the process does.
    inspections: u32,
}

pub(crate) struct VerifierThreads {
    jobs: Arc<JobList>,
    waker: VerifierWaker,
    health: Arc<Health>,
    size: usize,
    /// A turn that lasts longer than this is taken to hang.
    longest_turn: Duration,
    threads: Vec<VerifierThread>,
}

impl VerifierThreads {
    /// Starts `size` verifiers, and gives their supervisor, which ends when the job list is drained.
    pub(crate) fn start(
        size: usize,
        time_budget: Duration,
        jobs: Arc<JobList>,
        waker: VerifierWaker,
        health: Arc<Health>,
    ) -> io::Result<JoinHandle<()>> {
        let (ready, started) = std::sync::mpsc::channel();
        let longest_turn = time_budget.saturating_mul(2).saturating_add(Duration::from_secs(1));
        let mut verifiers = Self { jobs, waker, health, size, longest_turn, threads: Vec::new() };
        let supervisor = spawn("linmon-supervise", move || {
            let started_all = (0..size).try_for_each(|_| verifiers.start_thread());
            if started_all.is_err() {
                verifiers.jobs.drain();
            }
            drop(ready.send(started_all));
            verifiers.supervise();
        })?;
        started.recv().map_err(io::Error::other)?.map(|()| supervisor)
    }

    fn start_thread(&mut self) -> io::Result<()> {
        let (state, jobs, health) =
            (Arc::<ThreadState>::default(), self.jobs.clone(), self.health.clone());
        let (own, supervisor) = (state.clone(), thread::current());
        let thread = spawn("linmon-verify", move || {
            work(&jobs, &own, &health, &supervisor);
            supervisor.unpark();
        })?;
        self.threads.push(VerifierThread { state, thread, last_heartbeat: 0, inspections: 0 });
        self.publish_threads();
        Ok(())
    }

    fn publish_threads(&self) {
        *lock(&self.waker.0) = self.threads.iter().map(|it| it.thread.thread().clone()).collect();
        self.health.threads.store(self.threads.len() as u64, Relaxed);
    }

    fn supervise(&mut self) {
        let mut inspected = Instant::now();
        while !self.jobs.is_drained() {
            let dozes = |state: &ThreadState| {
                state.is_dozing.load(Relaxed) && state.heartbeat.load(Relaxed).is_multiple_of(2)
            };
            let all_doze = self.threads.iter().all(|verifier| dozes(&verifier.state));
            thread::park_timeout(if all_doze { DOZING_INSPECTION } else { INSPECTION });
            if inspected.elapsed() >= INSPECTION {
                self.inspect();
                inspected = Instant::now();
            }
        }
        self.threads.iter().for_each(|verifier| verifier.thread.thread().unpark());
        self.join_where(|_| true);
    }

    fn inspect(&mut self) {
        self.join_where(|verifier| verifier.thread.is_finished());
        let mut free = Vec::new();
        for VerifierThread { state, last_heartbeat, inspections, .. } in &mut self.threads {
            let heartbeat = state.heartbeat.load(Relaxed);
            let has_moved = std::mem::replace(last_heartbeat, heartbeat) != heartbeat;
            let is_stuck = !has_moved && !heartbeat.is_multiple_of(2);
            *inspections = if is_stuck { inspections.saturating_add(1) } else { 0 };
            if !is_stuck && !state.is_dismissed.load(Relaxed) {
                free.push(state.clone());
            }
        }
        self.leave_hung_threads_behind();
        let count = self.threads.len();
        let needs_extra =
            free.is_empty() && count < self.jobs.len().min(self.size + MOST_EXTRA_THREADS);
        if count < self.size || needs_extra {
            // If the system has no thread to give, the next inspection tries again.
            drop(self.start_thread());
        } else if let [_, .., spare] = &free[..]
            && self.threads.iter().filter(|it| !it.state.is_dismissed.load(Relaxed)).count()
                > self.size
        {
            spare.is_dismissed.store(true, Relaxed);
        }
    }

    /// No thread can be stopped from outside. One that comes back after all finds that it is dismissed.
    fn leave_hung_threads_behind(&mut self) {
        let is_replaced = |verifier: &mut VerifierThread| {
            INSPECTION * verifier.inspections > self.longest_turn
                && self.jobs.replace(verifier.state.slot.load(Relaxed))
        };
        for verifier in Vec::from_iter(self.threads.extract_if(.., is_replaced)) {
            verifier.state.is_dismissed.store(true, Relaxed);
            self.publish_threads();
            self.health.restarts.fetch_add(1, Relaxed);
            guarded(|| tracing::warn!("a verifier thread hangs, and another takes its place"));
        }
    }

    /// Joins the threads for which `leaves` holds.
    fn join_where(&mut self, leaves: impl Fn(&VerifierThread) -> bool) {
        let leaving: Vec<_> = self.threads.extract_if(.., |verifier| leaves(verifier)).collect();
        if !leaving.is_empty() {
            self.publish_threads();
        }
        for verifier in leaving {
            let Err(payload) = verifier.thread.join() else { continue };
            // A payload that got this far is likely to panic again when it is dropped.
            std::mem::forget(payload);
            self.health.restarts.fetch_add(1, Relaxed);
            guarded(|| tracing::warn!("a verifier thread died, and another takes its place"));
        }
    }
}

/// Goes round the jobs until there are no more. Clients rarely signal new work, since that costs them
/// a system call: a thread that finds none sleeps, for longer each time.
fn work(jobs: &JobList, state: &ThreadState, health: &Health, supervisor: &Thread) {
    IS_VERIFIER.set(true);
    let (mut slots, mut sleep, mut round) = (Vec::new(), SHORTEST_SLEEP, Turn::Idle);
    let mut worked = Instant::now();
    while !jobs.is_drained() && !state.is_dismissed.load(Relaxed) {
        jobs.copy_slots(&mut slots);
        let (start, is_alone) = (Instant::now(), round == Turn::Deferred);
        let give_turn = |slot: &Arc<JobSlot>| {
            state.slot.store(slot.id(), Relaxed);
            state.heartbeat.fetch_add(1, Relaxed);
            let turn = jobs.give_turn(slot, is_alone);
            state.heartbeat.fetch_add(1, Relaxed);
            // A feeder's turn comes before those of its shards, which can be long.
            if turn != Turn::Idle && state.is_dozing.swap(false, Relaxed) {
                supervisor.unpark();
            }
            turn
        };
        round = slots.iter().map(give_turn).max().unwrap_or(Turn::Idle);
        health.busy_nanos.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        if round != Turn::Idle {
            worked = Instant::now();
        }
        let is_dozing = start.saturating_duration_since(worked) > DOZE_AFTER && !jobs.is_draining();
        state.is_dozing.store(is_dozing, Relaxed);
        sleep = match round {
            Turn::Idle if is_dozing => DOZING_SLEEP,
            Turn::Idle => LONGEST_SLEEP.min(2 * sleep),
            _ => SHORTEST_SLEEP,
        };
        // Reading right behind the clients would take their cache lines away at every step.
        if matches!(round, Turn::Idle | Turn::CaughtUp) {
            thread::park_timeout(sleep);
        }
    }
}
