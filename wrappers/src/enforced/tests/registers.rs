//! Schedule exploration of the construction from registers, with processes that stop.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use linmon_monitor::models::{Counter, CounterOp, Reply};
use linmon_monitor::{Budget, Operation, Refusal, Verdict, check};

use super::{Call, TRUSTS_OTHERS, load_and_store, spawn};
use crate::EnforcedProcess;
use crate::sync::{AtomicU64, BEFORE_STEP};

type FetchAdd = fn(&AtomicU64) -> u64;

/// Who takes part. Each process but the first does one operation, and the first does two.
#[derive(Clone, Copy)]
struct Cast {
    processes: usize,
    /// Before which of its steps the last process stops, until all the others are done.
    stop: Option<usize>,
    preemptions: usize,
}

const PAIR: Cast = Cast { processes: 2, stop: None, preemptions: 2 };

/// Runs every schedule of `cast`, and says how many had a refusal.
fn explore(fetch_add: FetchAdd, cast: Cast) -> usize {
    let refusals = Arc::new(AtomicUsize::new(0));
    let (mut model, count) = (loom::model::Builder::new(), refusals.clone());
    (model.preemption_bound, model.max_branches) = (Some(cast.preemptions), 10_000);
    model.check(move || {
        count.fetch_add(spawn(move || run(fetch_add, cast)).join().unwrap().into(), SeqCst);
    });
    refusals.load(SeqCst)
}

/// Counts the steps of this thread from now on, and calls `stop` before the one with the given number.
fn count_steps(stop: Option<(usize, Arc<loom::sync::Notify>)>) -> Arc<AtomicUsize> {
    let steps = Arc::new(AtomicUsize::new(0));
    let counter = steps.clone();
    let hook = move || {
        let step = counter.fetch_add(1, SeqCst);
        if let Some((_, others)) = stop.as_ref().filter(|(at, _)| *at == step) {
            others.wait();
        }
    };
    BEFORE_STEP.with(|it| *it.borrow_mut() = Some(Box::new(hook)));
    steps
}

fn run(fetch_add: FetchAdd, Cast { processes: n, stop, .. }: Cast) -> bool {
    let mut processes =
        EnforcedProcess::group(Counter::new(0), AtomicU64::new(0), n, Budget::default());
    // Loom does not see this clock, so it orders nothing and tells the real time.
    let clock = Arc::new(std::sync::atomic::AtomicU64::new(0));
    let operate = move |process: &mut EnforcedProcess<_, _>, stop| -> Call {
        let (op, call, steps) =
            (CounterOp::FetchAdd(1), clock.fetch_add(1, SeqCst), count_steps(stop));
        let result = process.apply(op, |it| Reply::Value(fetch_add(it)));
        assert!(steps.load(SeqCst) <= 4 * n * n + 9 * n + 3, "{steps:?} steps");
        match result {
            Ok(result) => Operation::completed(0, op, result, call, clock.fetch_add(1, SeqCst)),
            Err(Refusal::Violation(_)) => Operation::pending(0, op, call),
            Err(other) => panic!("{other}"),
        }
    };
    let (mut first, resume) = (processes.remove(0), Arc::new(loom::sync::Notify::new()));
    let start = |(mut process, number)| {
        let (operate, stop) =
            (operate.clone(), stop.filter(|_| number == n - 1).map(|at| (at, resume.clone())));
        spawn(move || operate(&mut process, stop))
    };
    let mut others: Vec<_> = processes.into_iter().zip(1..).map(start).collect();
    let mut history = vec![operate(&mut first, None), operate(&mut first, None)];
    let last = others.pop();
    history.extend(others.into_iter().map(|process| process.join().unwrap()));
    resume.notify();
    history.extend(last.map(|process| process.join().unwrap()));

    let is_refused = history.iter().any(|it| it.result().is_none());
    let outcome = check(Counter::new(0), history, Budget::default());
    assert_eq!(outcome.verdict(), Verdict::Linearizable, "a wrong result was handed out");
    assert_eq!(operate(&mut first, None).result().is_none(), is_refused, "a refusal is for ever");
    assert_eq!(first.outcome().verdict() == Verdict::Violation, is_refused);
    is_refused
}

/// Three processes, of which one stops just before or just after one of its three writes. Alone, it reads 3 registers,
/// then 6 before each write, and 6 more before the last.
fn with_a_stopped_process() -> impl Iterator<Item = Cast> {
    [9, 10, 16, 17, 29].into_iter().map(|at| Cast { processes: 3, stop: Some(at), preemptions: 1 })
}

#[test]
fn a_correct_object_is_never_refused() {
    for cast in with_a_stopped_process().chain([PAIR]) {
        assert_eq!(explore(|counter| counter.fetch_add(1, SeqCst), cast), 0);
    }
}

#[test]
fn a_broken_object_hands_out_only_correct_histories() {
    for cast in with_a_stopped_process().chain([PAIR]) {
        assert!(explore(load_and_store, cast) > 0);
    }
}

#[test]
#[should_panic(expected = "a wrong result was handed out")]
fn a_process_that_does_not_verify_its_own_return_is_caught() {
    TRUSTS_OTHERS.set(true);
    explore(load_and_store, PAIR);
}
