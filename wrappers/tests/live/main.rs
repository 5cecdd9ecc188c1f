//! Real threads on real objects, through the public interface.

mod alarms;
mod client;
mod enforced;
mod evidence;
mod faults;
mod gaps;
mod hints;
mod http;
mod independence;
mod objects;
mod origins;
mod paper;
mod probes;
mod run_certificates;
mod scripted;
mod stalls;
mod tasks;
mod undecided;

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use linmon::models::{Register, RegisterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Builder, Monitor, Monitored, Outcome, Overload, Views, Violation};

use self::scripted::{Brake, Scripted};

const BACK_ENDS: [Views; 2] = [Views::Ticket, Views::Snapshot];

/// Longer than anything here takes, so that a hang fails instead of lasting for ever.
const DEADLINE: Duration = Duration::from_secs(120);

type Cell = Monitored<Register<u64>, AtomicU64>;

/// A monitor that loses nothing.
fn blocking() -> Builder {
    Monitor::builder().overload(Overload::Block)
}

fn cell(monitor: &Monitor, name: &str) -> Cell {
    monitor.wrap(name, Register::new(0), AtomicU64::new(0))
}

fn write(cell: &Cell, value: u64) {
    cell.apply(RegisterOp::Write(value), |cell| {
        cell.store(value, SeqCst);
        Reply::Done
    });
}

fn read(cell: &Cell) {
    cell.apply(RegisterOp::Read, |cell| Reply::Value(cell.load(SeqCst)));
}

/// A read that answers `value`, whatever the cell holds.
fn misread(cell: &Cell, value: u64) {
    cell.apply(RegisterOp::Read, |_| Reply::Value(value));
}

/// Starts `op` on another thread, where it stays inside the call until it is sent its result.
fn park(cell: &Cell, op: RegisterOp<u64>) -> (Sender<Reply<u64>>, JoinHandle<()>) {
    let ((entered, inside), (release, result), cell) = (channel(), channel(), cell.clone());
    let thread = thread::spawn(move || {
        cell.apply(op, |_| {
            entered.send(()).unwrap();
            result.recv().unwrap_or(Reply::Done)
        });
    });
    inside.recv().unwrap();
    (release, thread)
}

fn churn(cell: &Cell, operations: u64) {
    for value in 1..=operations / 2 {
        write(cell, value);
        read(cell);
    }
}

/// The outcome of its first object.
fn finish(monitor: Monitor) -> Outcome {
    monitor.finish().iter().next().unwrap().1.clone()
}

fn with_alarms(builder: Builder) -> (Monitor, Receiver<Violation>) {
    let (sender, alarms) = channel();
    (
        builder
            .on_violation(move |violation| drop(sender.send(violation.clone())))
            .start()
            .unwrap(),
        alarms,
    )
}

fn metric(registry: &Registry, name: &str) -> f64 {
    let families = registry.gather();
    let family = families.iter().find(|family| family.name() == format!("linmon_{name}")).unwrap();
    family
        .get_metric()
        .iter()
        .map(|it| it.get_counter().get_value() + it.get_gauge().get_value())
        .sum()
}

#[track_caller]
fn eventually(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE, "the condition never held");
        thread::sleep(Duration::from_millis(1));
    }
}
