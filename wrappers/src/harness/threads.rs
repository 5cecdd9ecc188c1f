//! Plays a round of a harness on real threads, while the calling thread interrupts them and watches for one that is stuck.

use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{process, thread};

use fastrand::Rng;

use super::failure::{Failure, FailureCause, Finding, Stuck, panic_message};
use super::interrupter::Interrupter;
use super::loan::lend;
use super::plan::RoundPlan;
use super::round::{Client, Round};
use super::watchdog::{Progress, Watchdog};
use crate::{Monitor, Report, Verdict};

/// Does one operation on the object of a round.
pub(super) type Act<'a> = dyn Fn(&mut Rng, u64) + Sync + 'a;

/// The clients of one round, and what they share with the thread that watches them.
pub(super) struct Clients {
    plan: RoundPlan,
    limit: Duration,
    progress: Vec<Progress>,
    interrupter: Option<Interrupter>,
    /// The message of the first panic, which may be what the other clients are stuck on.
    panic: OnceLock<String>,
    // ORDERING: the flag guards no data.
    is_given_up: AtomicBool,
}

impl Clients {
    /// `limit` is the longest that one operation may take.
    pub(super) fn new(plan: RoundPlan, operations: u64, limit: Duration) -> Self {
        Self {
            plan,
            limit,
            progress: (0..plan.threads).map(|_| Progress::default()).collect(),
            interrupter: plan.interrupts().then(|| Interrupter::new(operations)),
            panic: OnceLock::new(),
            is_given_up: AtomicBool::new(false),
        }
    }

    /// Plays `round`. If a client is stuck, its thread and the object are left behind.
    pub(super) fn play_detached(
        self,
        round: Round,
        monitor: Monitor,
        act: Box<Act<'static>>,
    ) -> Result<Report, FailureCause> {
        let (clients, (sender, end)) = (Arc::new(self), mpsc::channel());
        let (shared, (owner, loan)) = (clients.clone(), lend(act));
        let player =
            thread::Builder::new().spawn(move || drop(sender.send(shared.play(round, &*loan))))?;
        let Some(played) = clients.watch(&end, &monitor) else {
            return Err(clients.give_up(monitor));
        };
        drop(player.join());
        let report = clients.conclude(played, monitor);
        drop(owner);
        report
    }

    /// Plays `round` on an object that may borrow from the caller's stack. No thread may outlive that, so if a client is
    /// stuck this prints the `failure` and ends the process.
    pub(super) fn play_scoped(
        self,
        round: Round,
        monitor: Monitor,
        act: &Act<'_>,
        failure: impl FnOnce(FailureCause) -> Failure,
    ) -> Result<Report, FailureCause> {
        let (sender, end) = mpsc::channel();
        let clients = &self;
        thread::scope(|scope| {
            thread::Builder::new()
                .spawn_scoped(scope, move || drop(sender.send(clients.play(round, act))))?;
            let Some(played) = self.watch(&end, &monitor) else {
                let (failure, test) = (failure(self.give_up(monitor)), thread::current());
                // Unlike `eprintln!`, this is not captured by the test runner, whose buffer would be lost.
                let _ = writeln!(
                    io::stderr(),
                    "{}: {failure}\n\nThis ends the process. With `.time_limit(..)`, only the test would fail.",
                    test.name().unwrap_or("linmon's harness"),
                );
                process::exit(101);
            };
            self.conclude(played, monitor)
        })
    }

    fn play(&self, round: Round, act: &Act<'_>) -> io::Result<u64> {
        round.play(self.progress.iter().map(|progress| self.client(progress, act)).collect())
    }

    fn client<'a>(&'a self, progress: &'a Progress, act: &'a Act<'_>) -> Client<'a> {
        Box::new(move |rng, numbers| {
            while self.panic.get().is_none()
                && !self.is_given_up.load(Relaxed)
                && let Some(fresh) = numbers.next()
            {
                self.plan.pause(rng);
                if let Some(interrupter) = &self.interrupter {
                    interrupter.wait_for_turn();
                }
                progress.advance();
                if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(|| act(rng, fresh))) {
                    self.panic.get_or_init(|| panic_message(&*panic));
                }
                progress.advance();
            }
        })
    }

    /// Waits for the `end` of the round, and gives `None` if a client is stuck.
    fn watch(&self, end: &Receiver<io::Result<u64>>, monitor: &Monitor) -> Option<io::Result<u64>> {
        let mut watchdog = Watchdog::new(&self.progress, self.limit);
        while !watchdog.has_expired(|| monitor.has_a_full_log()) {
            let wait = match self.interrupter.as_ref().filter(|it| it.is_active()) {
                Some(interrupter) => {
                    interrupter.interrupt();
                    Duration::ZERO
                }
                None => watchdog.period,
            };
            match end.recv_timeout(wait) {
                Ok(played) => return Some(played),
                Err(RecvTimeoutError::Timeout) => {}
                Err(lost) => return Some(Err(io::Error::other(lost))),
            }
        }
        None
    }

    fn conclude(&self, played: io::Result<u64>, monitor: Monitor) -> Result<Report, FailureCause> {
        played?;
        match self.panic.get() {
            Some(message) => Err(FailureCause::Panic(message.clone())),
            None => Ok(monitor.finish()),
        }
    }

    fn give_up(&self, monitor: Monitor) -> FailureCause {
        self.is_given_up.store(true, Relaxed);
        let report = monitor.finish();
        let running = report.iter().flat_map(|(_, outcome)| outcome.running()).cloned().collect();
        let mut summary = format!("an operation has not returned for {:?}", self.limit);
        if let Some(message) = self.panic.get() {
            summary += &format!(", after a panic: {message}");
        }
        let violations = Finding::all(&report, |verdict| verdict == Verdict::Violation);
        FailureCause::Stuck(Stuck { summary, running, violations })
    }
}
