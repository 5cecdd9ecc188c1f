//! Clients of two registers keep to the protocol, while everything between them and the verifiers fails.
//!
//! A seed fixes the history and the faults. The verifiers are real threads, so how far they have come at
//! a kill varies from run to run, and every claim has to hold however far that is.

use std::collections::BTreeSet;
use std::ops::Range;
use std::thread;
use std::time::Duration;

use fastrand::Rng;

use super::PATIENCE;
use super::machine::{DiskFault, Files, Machine, NAME};
use crate::Verdict;
use crate::service::ingest::object::PostStatus;
use crate::service::ingest::{Attempt, Post};
use crate::service::rejection::Rejection;
use crate::service::summary::ObjectSummary;
use crate::testing::seeds_or;

const STEPS: u32 = 150;

/// The result of the planted read. Nobody writes it.
const IMPOSSIBLE: u32 = u32::MAX;

/// A fault of the service that a run puts back, to show that the simulation finds it.
#[derive(Clone, Copy, PartialEq)]
enum Bug {
    IgnoresDiskErrors,
    ForgetsRefusals,
    TrustsBackups,
}

/// Each run has some of these, so that no kind always hides another.
#[derive(Clone, Copy, PartialEq)]
enum Mishap {
    Network,
    Disk,
    Stop,
    Kill,
    PowerCut,
    Restore,
}

/// What a run's last verdict was, or which promise it broke.
type Ending = Result<Verdict, String>;

struct Call {
    process: u32,
    key: usize,
    is_write: bool,
    /// Once it has taken effect, what the register then held.
    result: Option<u32>,
    has_timed_out: bool,
}

impl Call {
    /// A write's value is the number of its process.
    fn event(&self, kind: &str) -> String {
        let Self { process, key, is_write, result, .. } = *self;
        let (f, value) = match (is_write, result) {
            (true, _) => ("write", process.to_string()),
            (false, Some(value @ 1..)) if kind == "ok" => ("read", value.to_string()),
            (false, _) => ("read", "null".into()),
        };
        format!(r#"{{"process":{process},"type":"{kind}","f":"{f}","key":{key},"value":{value}}}"#)
    }
}

#[derive(Clone, Default)]
struct Request {
    number: Option<u64>,
    open: Option<usize>,
    lines: Vec<String>,
    /// The positions of its new events in the log.
    events: Range<usize>,
}

struct Run {
    rng: Rng,
    machine: Machine,
    order: &'static str,
    mishaps: Vec<Mishap>,
    bug: Option<Bug>,

    registers: [u32; 2],
    calls: Vec<Call>,
    /// For each event so far, whether it is an invocation.
    log: Vec<bool>,
    /// The recorder's unfinished batch.
    batch: Request,
    is_in_gap: bool,
    /// Requests that have had no answer and may yet arrive. Some are already being received.
    delayed: Vec<(Request, Option<Attempt>)>,
    backup: Option<Files>,

    /// The events that the service has taken, and those of performed operations that it was offered.
    taken: BTreeSet<usize>,
    offered: BTreeSet<usize>,
    /// The position of the impossible read in the log.
    planted: Option<usize>,
    /// Whether the journal holds the history from its beginning, with no gap.
    is_unbroken: bool,
    /// Whether the impossible read was acknowledged while the history was unbroken.
    must_find: bool,
    /// Whether a violation was shown while the disk worked.
    must_remember: bool,
}

impl Run {
    fn new(seed: u64, bug: Option<Bug>) -> Self {
        use Mishap::{Disk, Kill, Network, PowerCut, Restore, Stop};
        let mut rng = Rng::with_seed(seed);
        let mut mishaps = vec![Network, Disk, Stop, Kill, PowerCut, Restore];
        mishaps.retain(|&it| rng.u8(..if matches!(it, Network | Disk) { 2 } else { 3 }) == 0);
        match bug {
            Some(Bug::IgnoresDiskErrors) => mishaps = vec![Disk, Disk, Kill],
            Some(Bug::ForgetsRefusals) => mishaps = vec![Network],
            Some(Bug::TrustsBackups) => mishaps = vec![Restore],
            None => {}
        }
        let (order, is_trimmed) = (if rng.bool() { "arrival" } else { "batches" }, rng.bool());
        let machine = Machine::new(if is_trimmed { 400 } else { 1 << 20 });
        machine.storage().hides_errors = bug == Some(Bug::IgnoresDiskErrors);
        Self {
            rng,
            machine,
            order,
            mishaps,
            bug,
            registers: [0; 2],
            calls: Vec::new(),
            log: Vec::new(),
            batch: Request { number: Some(0), ..Request::default() },
            is_in_gap: false,
            delayed: Vec::new(),
            backup: None,
            taken: BTreeSet::new(),
            offered: BTreeSet::new(),
            planted: None,
            is_unbroken: !is_trimmed,
            must_find: false,
            must_remember: false,
        }
    }

    fn finish(mut self) -> Ending {
        let plant_from = self.rng.u32(..2 * STEPS);
        for step in 1..=STEPS {
            match self.rng.u8(..60) {
                0..=2 => self.suffer()?,
                3 => self.ask()?,
                4..=6 => self.deliver_late(),
                _ => self.advance_a_call(step, step >= plant_from),
            }
        }
        self.send_batch();
        if self.mishaps.contains(&Mishap::Kill) {
            self.restart(Mishap::Kill)?;
        }
        self.machine.storage().fault = None;
        self.machine.register(self.order).unwrap();
        self.ask()?;
        let summary = self.machine.delete().unwrap();
        self.judge(&summary)?;
        let is_found = summary.verdict == Verdict::Violation;
        if self.must_find && summary.violations != 1 {
            return Err(format!("an acknowledged fault is not counted once: {summary:?}"));
        }
        if self.planted.is_some_and(|at| self.offered.contains(&at))
            && !is_found
            && summary.gaps == 0
        {
            return Err(format!("a fault is neither reported nor in a gap: {summary:?}"));
        }
        assert!(self.machine.storage().files.is_empty());
        Ok(summary.verdict)
    }

    // The clients.

    fn advance_a_call(&mut self, process: u32, may_plant: bool) {
        let (at, luck) = (self.rng.usize(..4), self.rng.u8(..12));
        let Some(call) = self.calls.get_mut(at) else {
            let (key, is_write) = (self.rng.usize(..2), self.rng.bool());
            let call = Call { process, key, is_write, result: None, has_timed_out: false };
            if self.record(call.event("invoke"), true) {
                self.calls.push(call);
            }
            return;
        };
        match call.result {
            None if call.has_timed_out && luck > 2 => {}
            None if !call.has_timed_out && call.is_write && luck < 3 => {
                let event = call.event("info");
                self.record(event, false);
                self.calls[at].has_timed_out = true;
            }
            None => {
                if call.is_write {
                    self.registers[call.key] = call.process;
                }
                call.result = Some(self.registers[call.key]);
            }
            Some(_) if call.has_timed_out => drop(self.calls.remove(at)),
            Some(_) => {
                if may_plant && !call.is_write && self.planted.is_none() {
                    (call.result, self.planted) = (Some(IMPOSSIBLE), Some(self.log.len()));
                }
                let event = call.event("ok");
                self.record(event, false);
                self.calls.remove(at);
            }
        }
    }

    /// Lists what may still take effect.
    fn restate(&self, request: Request) -> Request {
        let events = |call: &Call| {
            [Some(call.event("invoke")), call.has_timed_out.then(|| call.event("info"))]
        };
        let lines: Vec<_> = self.calls.iter().flat_map(events).flatten().collect();
        Request { open: Some(lines.len()), lines, ..request }
    }

    /// Reports an event, and says whether the client may go on.
    fn record(&mut self, event: String, is_invocation: bool) -> bool {
        let at = self.log.len();
        if self.order == "arrival" {
            if self.is_in_gap && self.rng.bool() {
                self.deliver(&self.restate(Request::default()), None);
            }
            self.log.push(is_invocation);
            let request = Request { lines: vec![event], events: at..at + 1, ..Request::default() };
            return self.send(&request, if is_invocation { 1 } else { 3 });
        }
        if self.rng.u8(..4) == 0 {
            self.send_batch();
        }
        if self.batch.events.is_empty() && (self.is_in_gap || self.rng.u8(..4) == 0) {
            self.batch = self.restate(self.batch.clone());
        }
        self.log.push(is_invocation);
        self.batch.lines.push(event);
        self.batch.events.end += 1;
        true
    }

    fn send_batch(&mut self) {
        if !self.batch.events.is_empty() {
            let (number, end) = (self.batch.number.map(|it| it + 1), self.batch.events.end);
            let next = Request { number, events: end..end, ..Request::default() };
            let batch = std::mem::replace(&mut self.batch, next);
            self.send(&batch, 3);
        }
    }

    // The network.

    /// Says whether one of at most `tries` was acknowledged.
    fn send(&mut self, request: &Request, tries: usize) -> bool {
        (0..tries).any(|_| {
            // As a client would after a 404.
            if self.machine.ingest().attempts(NAME).is_none() {
                drop(self.machine.register(self.order));
            }
            let luck = if self.mishaps.contains(&Mishap::Network) { self.rng.u8(..20) } else { 20 };
            match luck {
                // It is lost on the way.
                0 => {}
                // It is cut off, or refused before its body is read.
                1 => drop(self.begin(request)),
                2 => {
                    _ = self.deliver(&Request { lines: vec!["{".into()], ..request.clone() }, None)
                }
                // The answer is lost.
                3 => _ = self.deliver(request, None),
                4 => self.delayed.push((request.clone(), None)),
                5 => {
                    let attempt = self.begin(request);
                    self.delayed.push((request.clone(), attempt));
                }
                _ => return self.deliver(request, None),
            }
            false
        })
    }

    fn deliver_late(&mut self) {
        if !self.delayed.is_empty() {
            let (request, attempt) = self.delayed.remove(self.rng.usize(..self.delayed.len()));
            self.deliver(&request, attempt);
        }
    }

    /// The head of `request` reaches the service.
    fn begin(&mut self, request: &Request) -> Option<Attempt> {
        let attempt = self.machine.ingest().attempt(NAME, request.number)?;
        match request.number {
            Some(_) => self.offered.extend(0..request.events.end),
            None => self.offered.extend(request.events.clone().filter(|&at| !self.log[at])),
        }
        if self.bug == Some(Bug::ForgetsRefusals) {
            attempt.succeed();
            return None;
        }
        Some(attempt)
    }

    /// All of `request` reaches the service. Says whether it is acknowledged.
    fn deliver(&mut self, request: &Request, attempt: Option<Attempt>) -> bool {
        let attempt = attempt.or_else(|| self.begin(request));
        let (&Request { number, open, .. }, text) = (request, request.lines.join("\n"));
        let answer = self.machine.ingest().post(NAME, Post { text: text.as_bytes(), number, open });
        self.is_unbroken &= !matches!(answer, Err(Rejection::Conflict(_)));
        let Ok(status) = answer else { return false };
        if let Some(attempt) = attempt {
            attempt.succeed();
        }
        self.is_in_gap = status == PostStatus::Gap;
        self.is_unbroken &= number.is_none() || request.events.start <= self.taken.len();
        self.taken.extend(request.events.clone());
        self.must_find |=
            self.is_unbroken && self.planted.is_some_and(|at| request.events.contains(&at));
        true
    }

    // The machine.

    fn suffer(&mut self) -> Result<(), String> {
        use DiskFault::{Full, ReadOnly, Unconfirmed, Unmounted};
        match self.rng.choice(&self.mishaps).copied() {
            None | Some(Mishap::Network) => {}
            Some(Mishap::Disk) => {
                let fault = self.rng.choice([Full, ReadOnly, Unconfirmed, Unmounted]);
                let mut storage = self.machine.storage();
                storage.fault = fault.filter(|_| storage.fault.is_none());
            }
            Some(Mishap::Restore) if self.backup.is_none() => {
                self.backup =
                    Some(self.machine.storage().files.clone()).filter(|it| !it.is_empty());
            }
            Some(mishap) => self.restart(mishap)?,
        }
        Ok(())
    }

    fn restart(&mut self, how: Mishap) -> Result<(), String> {
        let report = if how == Mishap::Stop { self.machine.stop() } else { self.machine.kill() };
        self.check_alarm(report.verdict())?;
        self.delayed.retain(|(_, attempt)| attempt.is_none());
        let mut storage = self.machine.storage();
        match (how, self.backup.take_if(|_| how == Mishap::Restore)) {
            (Mishap::PowerCut, _) => storage.cut_power(&mut self.rng),
            (_, Some(backup)) if self.bug == Some(Bug::TrustsBackups) => storage.files = backup,
            (_, Some(backup)) => storage.restore(backup),
            _ => {}
        }
        drop(storage);
        self.is_unbroken = false;
        self.must_find &= !matches!(how, Mishap::PowerCut | Mishap::Restore);
        self.must_remember &= how != Mishap::Restore;
        self.machine.start();
        Ok(())
    }

    // The promises.

    fn check_alarm(&self, verdict: Verdict) -> Result<(), String> {
        if verdict == Verdict::Violation && self.planted.is_none() {
            return Err("a false alarm".into());
        }
        Ok(())
    }

    fn ask(&mut self) -> Result<(), String> {
        let is_receiving = self.delayed.iter().any(|(_, attempt)| attempt.is_some());
        let wait = if is_receiving { Duration::ZERO } else { PATIENCE };
        self.machine.summary(wait).map_or(Ok(()), |summary| self.judge(&summary))
    }

    fn judge(&mut self, summary: &ObjectSummary) -> Result<(), String> {
        self.check_alarm(summary.verdict)?;
        let begun = self.taken.iter().filter(|&&at| self.log[at]).count() as u64;
        let is_all_checked = self.offered.is_subset(&self.taken)
            && summary.unchecked == 0
            && summary.operations + summary.backlog == begun
            && self.planted.is_none_or(|at| !self.taken.contains(&at));
        if summary.verdict == Verdict::Linearizable && !is_all_checked {
            return Err(format!("a false pass: {summary:?}"));
        }
        let is_violated = summary.verdict == Verdict::Violation && summary.violations > 0;
        if self.must_remember && !is_violated {
            return Err(format!("a lost violation: {summary:?}"));
        }
        self.must_remember = is_violated && !self.mishaps.contains(&Mishap::Disk);
        Ok(())
    }
}

/// The endings of these seeds, in order. A run mostly waits for the verifiers, so several go at once.
fn simulate(seeds: Range<u64>, bug: Option<Bug>) -> Vec<Ending> {
    let seeds = Vec::from_iter(seeds);
    let run = |&seed: &u64| Run::new(seed, bug).finish().map_err(|it| format!("seed {seed}: {it}"));
    thread::scope(|scope| {
        let start = |seeds| scope.spawn(move || <[u64]>::iter(seeds).map(run).collect::<Vec<_>>());
        let threads: Vec<_> = seeds.chunks(seeds.len().div_ceil(8).max(1)).map(start).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

#[test]
fn no_fault_around_the_service_gives_a_wrong_verdict_or_loses_a_violation() {
    let seeds = seeds_or(300);
    let endings = simulate(0..seeds, None);
    let broken: Vec<_> = endings.iter().filter_map(|it| it.as_ref().err()).collect();
    assert!(
        broken.is_empty(),
        "{} runs, such as {:#?}",
        broken.len(),
        &broken[..broken.len().min(5)]
    );
    for verdict in [Verdict::Linearizable, Verdict::Violation, Verdict::Unknown] {
        let count = endings.iter().filter(|it| **it == Ok(verdict)).count() as u64;
        println!("{verdict}: {count}");
        assert!(count >= seeds / 100, "only {count} runs end as {verdict}");
    }
}

#[test]
fn the_simulation_finds_each_bug_that_is_put_back() {
    for (bug, symptom) in [
        (Bug::IgnoresDiskErrors, "a false alarm"),
        (Bug::ForgetsRefusals, "a false pass"),
        (Bug::TrustsBackups, "a false alarm"),
    ] {
        let mut endings = (0..200).flat_map(|at| simulate(16 * at..16 * (at + 1), Some(bug)));
        let found = endings.find_map(|it| it.err().filter(|cause| cause.contains(symptom)));
        println!("{}", found.expect(symptom));
    }
}
