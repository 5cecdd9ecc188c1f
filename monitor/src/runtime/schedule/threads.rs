//! The verifier threads, and the supervisor that keeps enough of them at work.
//!
//! A thread that dies is replaced. A turn can last as long as the time budget, or for ever if a model
//! does not return, so while every thread is caught in one, the supervisor hires one more.

use std::cell::Cell;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use crate::model::guarded;
use crate::runtime::schedule::jobs::{JobList, Turn};
use crate::runtime::{Health, lock, spawn};

const SHORTEST_SLEEP: Duration = Duration::from_micros(50);
const LONGEST_SLEEP: Duration = Duration::from_millis(5);

/// A thread that has found nothing to do for this long *dozes*, and sleeps longer still.
const DOZE_AFTER: Duration = Duration::from_millis(250);
const DOZING_SLEEP: Duration = Duration::from_millis(16);

/// How often the supervisor looks. A thread that it finds in the same turn twice is caught.
const PATROL: Duration = Duration::from_millis(20);

/// How often it looks while all threads doze.
const NIGHT_PATROL: Duration = Duration::from_millis(200);

/// How many threads are hired beyond those asked for, at most.
const MOST_RELIEF: usize = 8;

thread_local! {
    static IS_VERIFIER: Cell<bool> = const { Cell::new(false) };
}

/// Whether this is a verifier thread, of any pool. It gets into a wrapped object if a model or a
/// value's destructor uses one, and must not wait there for itself.
pub fn is_verifier() -> bool {
    IS_VERIFIER.get()
}

/// Cuts the sleep of the verifier threads short.
#[derive(Clone, Debug, Default)]
pub struct VerifierWaker(Arc<Mutex<Vec<Thread>>>);

impl VerifierWaker {
    /// It never waits: if somebody else has the list, they are ringing too, or starting a thread.
    pub fn wake(&self) {
        self.0.try_lock().iter().flat_map(|threads| threads.iter()).for_each(Thread::unpark);
    }
}

// ORDERING: these flags and counters guard no data.
#[derive(Default)]
struct Seat {
    /// It counts the beginnings and ends of turns, and so is odd during one.
    beat: AtomicU64,
    is_dozing: AtomicBool,
    is_dismissed: AtomicBool,
}

struct Member {
    seat: Arc<Seat>,
    thread: JoinHandle<()>,
    last_beat: u64,
}

pub(crate) struct VerifierThreads {
    jobs: Arc<JobList>,
    waker: VerifierWaker,
    health: Arc<Health>,
    size: usize,
    members: Vec<Member>,
}

impl VerifierThreads {
    /// Starts `size` verifiers, and gives their supervisor. That ends when the jobs is drained.
    pub(crate) fn start(
        size: usize,
        jobs: Arc<JobList>,
        waker: VerifierWaker,
        health: Arc<Health>,
    ) -> io::Result<JoinHandle<()>> {
        let (ready, started) = std::sync::mpsc::channel();
        let mut crew = Self { jobs, waker, health, size, members: Vec::new() };
        let supervisor = spawn("linmon-supervise", move || {
            let hired = (0..size).try_for_each(|_| crew.hire());
            if hired.is_err() {
                crew.jobs.drain();
            }
            drop(ready.send(hired));
            crew.supervise();
        })?;
        started.recv().map_err(io::Error::other)?.map(|()| supervisor)
    }

    fn hire(&mut self) -> io::Result<()> {
        let (seat, jobs, health) = (Arc::<Seat>::default(), self.jobs.clone(), self.health.clone());
        let (own, supervisor) = (seat.clone(), thread::current());
        let thread = spawn("linmon-verify", move || {
            work(&jobs, &own, &health, &supervisor);
            supervisor.unpark();
        })?;
        self.members.push(Member { seat, thread, last_beat: 0 });
        self.publish();
        Ok(())
    }

    fn publish(&self) {
        *lock(&self.waker.0) = self.members.iter().map(|it| it.thread.thread().clone()).collect();
        self.health.threads.store(self.members.len() as u64, Relaxed);
    }

    fn supervise(&mut self) {
        let mut patrolled = Instant::now();
        while !self.jobs.is_drained() {
            let dozes = |seat: &Seat| {
                seat.is_dozing.load(Relaxed) && seat.beat.load(Relaxed).is_multiple_of(2)
            };
            let is_night = self.members.iter().all(|member| dozes(&member.seat));
            thread::park_timeout(if is_night { NIGHT_PATROL } else { PATROL });
            if patrolled.elapsed() >= PATROL {
                self.patrol();
                patrolled = Instant::now();
            }
        }
        self.members.iter().for_each(|member| member.thread.thread().unpark());
        self.see_off(|_| true);
    }

    fn patrol(&mut self) {
        self.see_off(|member| member.thread.is_finished());
        let mut free = Vec::new();
        for Member { seat, last_beat, .. } in &mut self.members {
            let beat = seat.beat.load(Relaxed);
            if std::mem::replace(last_beat, beat) != beat || beat.is_multiple_of(2) {
                free.extend((!seat.is_dismissed.load(Relaxed)).then(|| seat.clone()));
            }
        }
        let count = self.members.len();
        let needs_relief = free.is_empty() && count < self.jobs.len().min(self.size + MOST_RELIEF);
        if count < self.size || needs_relief {
            // If the system has no thread to give, the next patrol tries again.
            drop(self.hire());
        } else if let [_, .., spare] = &free[..]
            && self.members.iter().filter(|it| !it.seat.is_dismissed.load(Relaxed)).count()
                > self.size
        {
            spare.is_dismissed.store(true, Relaxed);
        }
    }

    /// Joins the threads that `leave`.
    fn see_off(&mut self, leaves: impl Fn(&Member) -> bool) {
        let leaving: Vec<_> = self.members.extract_if(.., |member| leaves(member)).collect();
        if !leaving.is_empty() {
            self.publish();
        }
        // A payload that got this far is likely to panic again when it is dropped.
        for _ in leaving.into_iter().filter_map(|it| it.thread.join().err().map(std::mem::forget)) {
            self.health.restarts.fetch_add(1, Relaxed);
            guarded(|| tracing::warn!("a verifier thread died, and another takes its place"));
        }
    }
}

/// Goes round the jobs until there are no more. Clients rarely signal new work, since that costs them
/// a system call: a thread that finds none sleeps, for longer each time.
fn work(jobs: &JobList, seat: &Seat, health: &Health, supervisor: &Thread) {
    IS_VERIFIER.set(true);
    let (mut slots, mut sleep, mut round) = (Vec::new(), SHORTEST_SLEEP, Turn::Idle);
    let mut worked = Instant::now();
    while !jobs.is_drained() && !seat.is_dismissed.load(Relaxed) {
        jobs.copy_slots(&mut slots);
        let (start, is_alone) = (Instant::now(), round == Turn::Deferred);
        let give_turn = |slot| {
            seat.beat.fetch_add(1, Relaxed);
            let turn = jobs.give_turn(slot, is_alone);
            seat.beat.fetch_add(1, Relaxed);
            // A feeder's turn comes before those of its shards, which can be long.
            if turn != Turn::Idle && seat.is_dozing.swap(false, Relaxed) {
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
        seat.is_dozing.store(is_dozing, Relaxed);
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
