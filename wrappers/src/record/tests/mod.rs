//! Schedule exploration of the recorder and the reader, with loom.
//!
//! The wrapped "object" is a row of relaxed flags: each operation raises its own and returns the
//! ones it sees. Nothing but the recorder orders those accesses, so if the rebuilt history says that
//! `a` precedes `b` and `b` did not see the flag of `a`, the precedence is not real. Loom also
//! reports any data race on the logs. It cannot see inside arc-swap, which a mutex stands in for.

mod gaps;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use linmon_monitor::runtime::{Event, EventSource, Fate, ReadStatus, VerifierWaker};
use linmon_monitor::{Operation, Overload};
use loom::thread;

use super::control::Control;
use super::fault::PlantedFault;
use super::recording::Recording;
use super::{LogReader, RecordSettings, Recorder, View, Views};
use crate::sync::{AtomicBool, LAST_PROCESS};

/// The flags that an operation saw.
type Flags = Vec<bool>;

#[derive(Clone, Copy)]
struct Scenario {
    views: Views,
    /// How many operations each client thread runs.
    clients: &'static [usize],
    /// Whether each client starts with a process of its own. Otherwise they race to create them.
    settled: bool,
    /// How the reader reads while the clients run, if it does: patiently or not.
    live: Option<bool>,
    capacity: usize,
    preemptions: usize,
    fault: Option<PlantedFault>,
}

const TICKET: Scenario = Scenario {
    views: Views::Ticket,
    clients: &[2, 1],
    settled: false,
    live: None,
    capacity: 8,
    preemptions: 2,
    fault: None,
};
const SNAPSHOT: Scenario = Scenario { views: Views::Snapshot, ..TICKET };
const THREE_SNAPSHOTS: Scenario = Scenario { clients: &[1, 1, 1], settled: true, ..SNAPSHOT };

impl Scenario {
    fn explore(self) {
        let mut model = loom::model::Builder::new();
        (model.preemption_bound, model.max_branches) = (Some(self.preemptions), 10_000);
        model.check(move || self.run());
    }

    fn run(self) {
        let total = self.clients.iter().sum();
        let (views, capacity) = (self.views, self.capacity);
        let settings = RecordSettings {
            views,
            capacity,
            overload: Overload::Block,
            sample: 1.0,
            processors: 2,
        };
        let mut recording = Recording::new(Control::new(settings, VerifierWaker::default()), None);
        recording.control.announcer.fault = self.fault;
        if self.settled {
            (0..self.clients.len()).for_each(|index| recording.add_process(index));
        }
        let (recorder, mut reader) = Recorder::with_reader(recording);
        let flags: Vec<_> = (0..total).map(|_| AtomicBool::new(false)).collect();
        let object = Arc::new((recorder, flags));

        let mut ids = 0..total;
        let clients: Vec<_> = (0..self.clients.len())
            .map(|client| {
                let (object, ids): (_, Vec<_>) =
                    (object.clone(), ids.by_ref().take(self.clients[client]).collect());
                thread::spawn(move || {
                    LAST_PROCESS.with(|hint| hint.set(client));
                    ids.into_iter().map(|id| operate(&object.0, &object.1, id)).collect::<Vec<_>>()
                })
            })
            .collect();

        let mut history = Rebuilt::default();
        if let Some(patient) = self.live {
            history.read(&mut reader, patient);
            // Clients whose logs are too small need the reader to go on.
            while self.capacity <= total && history.operations.len() < total {
                thread::yield_now();
                history.read(&mut reader, patient);
            }
        }
        let views: Vec<_> = clients.into_iter().flat_map(|client| client.join().unwrap()).collect();
        assert_remark_7_1(&views);
        assert_eq!(history.read(&mut reader, true), ReadStatus::Drained);
        assert_eq!((history.operations.len(), reader.horizon()), (total, total as u64));
        history.assert_faithful(&views, self.live != Some(false));
    }
}

fn operate(recorder: &Recorder<usize, Flags>, flags: &[AtomicBool], id: usize) -> View {
    recorder.apply_with_view(id, || raise(flags, id)).1.unwrap()
}

fn raise(flags: &[AtomicBool], id: usize) -> Flags {
    flags[id].store(true, Relaxed);
    flags.iter().map(|flag| flag.load(Relaxed)).collect()
}

fn assert_remark_7_1(views: &[View]) {
    let within = |a: &View, b: &View| views.iter().all(|x| !a.contains(x.own) || b.contains(x.own));
    for a in views {
        assert!(a.contains(a.own), "self-inclusion fails for {a:?}");
        for b in views.iter().filter(|b| b.own != a.own) {
            assert!(within(a, b) || within(b, a), "views are not nested: {a:?} and {b:?}");
            let mutual = a.contains(b.own) && b.contains(a.own);
            assert!(a.own.process != b.own.process || !mutual, "a process overlaps itself");
        }
    }
}

#[derive(Default)]
struct Rebuilt {
    operations: Vec<Operation<usize, Flags>>,
    /// The positions of the open ones.
    open: HashMap<u64, usize>,
    /// The stretches of time in which operations may be missing.
    gaps: Vec<(u64, u64)>,
    horizon: u64,
}

impl Rebuilt {
    fn read(&mut self, reader: &mut LogReader<usize, Flags>, patient: bool) -> ReadStatus {
        let reading = reader.read(usize::MAX, patient, &mut |event| match event {
            Event::Whole(operation) => self.push(operation),
            Event::Opened(number, operation) => {
                assert_eq!(self.open.insert(number, self.operations.len()), None);
                self.push(operation);
            }
            Event::Closed(number, fate, _) => {
                let open = &mut self.operations[self.open.remove(&number).unwrap()];
                if let Fate::Returned(flags, time) = fate {
                    *open = Operation::completed(0, *open.op(), flags, open.call_time(), time);
                }
            }
            Event::Gap(time, _) => self.gaps.push((time, u64::MAX)),
            Event::Resume(time) => self.gaps.last_mut().unwrap().1 = time,
        });
        self.horizon = reader.horizon();
        reading
    }

    fn push(&mut self, operation: Operation<usize, Flags>) {
        assert!(operation.call_time() >= self.horizon, "a call comes behind the horizon");
        self.horizon = operation.call_time();
        self.operations.push(operation);
    }

    /// Every precedence is real. If `exact`, they are also all those that the views give.
    fn assert_faithful(&self, views: &[View], exact: bool) {
        for a in &self.operations {
            assert!(a.call_time() <= a.return_time().unwrap());
            for b in &self.operations {
                let precedes = a.return_time().unwrap() < b.call_time();
                assert!(!precedes || b.result().unwrap()[*a.op()], "a precedence is not real");
                let by_views = !views[*a.op()].contains(views[*b.op()].own);
                assert!(if exact { precedes == by_views } else { !precedes || by_views });
            }
        }
    }
}

#[test]
fn tickets_give_nested_views_and_real_precedences() {
    TICKET.explore();
    Scenario { clients: &[1, 1, 1], settled: true, ..TICKET }.explore();
}

#[test]
fn snapshots_give_nested_views_and_real_precedences() {
    THREE_SNAPSHOTS.explore();
}

/// Three announcements during one scan make the scanner borrow.
#[test]
fn snapshots_survive_helping_and_new_processes() {
    Scenario { clients: &[3, 1], ..SNAPSHOT }.explore();
}

#[test]
fn tickets_can_be_read_while_clients_run_or_stop_anywhere() {
    for patient in [true, false] {
        Scenario { live: Some(patient), clients: &[1, 1], ..TICKET }.explore();
    }
}

#[test]
fn snapshots_can_be_read_while_clients_run_or_stop_anywhere() {
    for patient in [true, false] {
        Scenario { live: Some(patient), clients: &[1, 1], settled: true, ..SNAPSHOT }.explore();
    }
}

#[test]
fn a_full_log_is_reused_without_a_race() {
    // The log is the same for both, and a snapshot has many more steps to preempt.
    for scenario in [TICKET, Scenario { preemptions: 1, ..SNAPSHOT }] {
        Scenario { live: Some(false), clients: &[3], settled: true, capacity: 2, ..scenario }
            .explore();
    }
}

#[test]
#[should_panic(expected = "views are not nested")]
fn a_single_collect_is_caught() {
    Scenario { fault: Some(PlantedFault::SingleCollect), ..THREE_SNAPSHOTS }.explore();
}

#[test]
#[should_panic(expected = "a precedence is not real")]
fn a_view_that_does_not_release_is_caught() {
    Scenario { fault: Some(PlantedFault::PlainLoad), ..TICKET }.explore();
}
