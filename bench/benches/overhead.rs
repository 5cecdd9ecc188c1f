//! What recording adds to an operation, beside two other ways to record a history.
//!
//! The operation only hands back a number, so that all cost and all contention is the recorder's.
//! Every recorder keeps the request, the result and the two
//! ends of each operation in memory that it has used before. The logs are emptied between rounds,
//! off the clock.

use std::hint::black_box;
use std::sync::Mutex;
use std::time::Instant;

use crossbeam_utils::CachePadded;
use linmon::Views;
use linmon::models::{CounterOp, Reply};
use linmon::record::{RecordSettings, Recorder};
use linmon_bench::{compare, together};
use linmon_monitor::runtime::{EventSource, ReadStatus, VerifierWaker};

const OPERATIONS: usize = 1 << 16;
const ROUNDS: usize = 101;
const OP: CounterOp = CounterOp::FetchAdd(1);

fn call() -> Reply<i64> {
    Reply::Value(black_box(7))
}

/// Nanoseconds per operation, with a thread for each of `locals`.
fn round<L: Send>(locals: &mut [L], operate: impl Fn(&mut L) -> Reply<i64> + Sync) -> f64 {
    together(locals, OPERATIONS, |local, _| operate(local))
}

fn bare(threads: usize) -> impl FnMut() -> f64 {
    move || round(&mut vec![(); threads], |()| call())
}

/// One log for all threads, which gets a call and a return for each operation.
fn mutex_log(threads: usize) -> impl FnMut() -> f64 {
    let log = Mutex::new(Vec::new());
    move || {
        log.lock().unwrap().clear();
        round(&mut Vec::from_iter(0..threads), |&mut thread| {
            log.lock().unwrap().push((thread, Ok(OP)));
            let result = call();
            log.lock().unwrap().push((thread, Err(result)));
            result
        })
    }
}

/// A log for each thread, with no fence: cheaper than it would have to be to be sound.
fn two_clock_reads(threads: usize) -> impl FnMut() -> f64 {
    let mut logs = vec![CachePadded::new(Vec::new()); threads];
    move || {
        logs.iter_mut().for_each(|log| log.clear());
        round(&mut logs, |log| {
            let called = Instant::now();
            let result = call();
            log.push((OP, called, result, Instant::now()));
            result
        })
    }
}

fn adapter(views: Views, has_origins: bool, threads: usize) -> impl FnMut() -> f64 {
    let new = if has_origins { Recorder::new } else { Recorder::without_origins };
    let (recorder, mut reader) = new(
        RecordSettings { views, capacity: 2 * OPERATIONS * threads, ..RecordSettings::default() },
        VerifierWaker::default(),
    );
    move || {
        let time = round(&mut vec![(); threads], |()| recorder.apply(OP, call));
        let mut recorded = 0;
        assert_eq!(reader.read(usize::MAX, true, &mut |_| recorded += 1), ReadStatus::Drained);
        assert_eq!(recorded, threads * OPERATIONS);
        time
    }
}

fn main() {
    println!("Nanoseconds added per operation: median (quartiles) of {ROUNDS} rounds");
    for threads in [1, 2] {
        let [bare, others @ ..] = compare(
            ROUNDS,
            [
                &mut bare(threads),
                &mut mutex_log(threads),
                &mut two_clock_reads(threads),
                &mut adapter(Views::Ticket, true, threads),
                &mut adapter(Views::Ticket, false, threads),
                &mut adapter(Views::Snapshot, true, threads),
            ],
        );
        println!("\n{threads} thread(s); the bare object takes {bare}");
        let added = others.map(|spread| spread.map(|time| time - bare.median));
        for (name, spread) in
            ["mutex-guarded log", "two clock reads", "ticket", "ticket, no origins", "snapshot"]
                .iter()
                .zip(added)
        {
            println!("  {name:<18} {spread}");
        }
        let [mutex, clock, ticket, no_origins, _] = added.map(|spread| spread.median);
        println!("  ticket / clock {:.2}, ticket / mutex {:.2}", ticket / clock, ticket / mutex);
        println!("  with origins / without {:.2}", ticket / no_origins);
    }
}
