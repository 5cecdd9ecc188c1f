//! Schedule exploration of the journal.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use linmon_monitor::models::{Counter, CounterOp, Reply};
use linmon_monitor::{Budget, Operation, Refusal, Verdict, check};

use super::{Call, TRUSTS_OTHERS, load_and_store, spawn};
use crate::Enforced;
use crate::sync::AtomicU64;

/// Runs one `fetch_add` on each of three threads, under every schedule with up to two preemptions.
/// Returns how many schedules had a refusal.
fn explore(fetch_add: fn(&AtomicU64) -> u64) -> usize {
    let refusals = Arc::new(Mutex::new(0));
    let (mut model, count) = (loom::model::Builder::new(), refusals.clone());
    model.preemption_bound = Some(2);
    model.check(move || {
        let count = count.clone();
        spawn(move || *count.lock().unwrap() += usize::from(run(fetch_add))).join().unwrap();
    });
    *refusals.lock().unwrap()
}

fn run(fetch_add: fn(&AtomicU64) -> u64) -> bool {
    let counter = Enforced::new(Counter::new(0), AtomicU64::new(0), Budget::default());
    // Loom does not see this clock, so it orders nothing and tells the real time.
    let clock = Arc::new(std::sync::atomic::AtomicU64::new(0));
    let operate = {
        let counter = counter.clone();
        move || -> Call {
            let (op, call) = (CounterOp::FetchAdd(1), clock.fetch_add(1, SeqCst));
            match counter.apply(op, |it| Reply::Value(fetch_add(it))) {
                Ok(result) => Operation::completed(0, op, result, call, clock.fetch_add(1, SeqCst)),
                Err(Refusal::Violation(_)) => Operation::pending(0, op, call),
                Err(other) => panic!("{other}"),
            }
        }
    };
    let others = [spawn(operate.clone()), spawn(operate.clone())];
    let mut history = vec![operate()];
    history.extend(others.map(|client| client.join().unwrap()));

    let is_refused = history.iter().any(|it| it.result().is_none());
    let outcome = check(Counter::new(0), history, Budget::default());
    assert_eq!(outcome.verdict(), Verdict::Linearizable, "a wrong result was handed out");
    assert_eq!(operate().result().is_none(), is_refused, "a refusal is for ever");
    assert_eq!(counter.outcome().verdict() == Verdict::Violation, is_refused);
    is_refused
}

#[test]
fn a_correct_object_is_never_refused() {
    assert_eq!(explore(|counter| counter.fetch_add(1, SeqCst)), 0);
}

#[test]
fn a_broken_object_hands_out_only_correct_histories() {
    assert!(explore(load_and_store) > 0);
}

#[test]
#[should_panic(expected = "a wrong result was handed out")]
fn a_client_that_does_not_verify_its_own_return_is_caught() {
    TRUSTS_OTHERS.set(true);
    explore(load_and_store);
}
