//! History independence, checked on an object of one's own.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use linmon::IndependenceKind::{self, Perfect, Quiescent, StateQuiescent};
use linmon::models::{RegisterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{
    Budget, Ending, MemoryObserver, Monitor, NotObservable, Reason, Verdict, Verification, Witness,
};
use serde_json::{Value as Json, json};

use crate::{BACK_ENDS, Cell, blocking, cell, finish, metric, park, read, write};

/// A cell, its observer, and a second word of its memory, which a test can soil.
fn observed(monitor: &Monitor, kind: IndependenceKind) -> (Cell, MemoryObserver, Arc<AtomicU64>) {
    let (cell, scratch) = (cell(monitor, "cell"), Arc::new(AtomicU64::new(0)));
    let seen = scratch.clone();
    let memory = move |cell: &AtomicU64| [cell.load(SeqCst), seen.load(SeqCst)];
    let observer = monitor.observe_memory(&cell, kind, memory).unwrap();
    (cell, observer, scratch)
}

#[test]
fn an_observation_during_an_operation_counts_as_the_guarantee_says() {
    let during = [
        (RegisterOp::Read, Reply::Value(0), [true, true, false]),
        (RegisterOp::Write(0), Reply::Done, [true, false, false]),
        (RegisterOp::Write(1), Reply::Done, [false, false, false]),
    ];
    for (views, (op, result, counts)) in
        BACK_ENDS.into_iter().flat_map(|it| during.clone().map(|case| (it, case)))
    {
        for (kind, counts) in [Perfect, StateQuiescent, Quiescent].into_iter().zip(counts) {
            let monitor = blocking().views(views).start().unwrap();
            let (cell, observer, scratch) = observed(&monitor, kind);
            observer.observe();
            let (release, client) = park(&cell, op.clone());
            scratch.store(1, SeqCst);
            observer.observe();
            release.send(result).unwrap();
            client.join().unwrap();
            let outcome = finish(monitor);
            let found = (outcome.observations(), outcome.witness().is_some_and(Witness::is_leak));
            assert_eq!(found, (1 + u64::from(counts), counts), "{views:?} {kind:?} {op:?}");
        }
    }
}

#[test]
fn a_leak_has_metrics_and_a_witness_that_holds_only_as_it_is() {
    let registry = Registry::new();
    let monitor = blocking().registry(&registry).start().unwrap();
    let (cell, observer, scratch) = observed(&monitor, Quiescent);
    for (value, trace) in [(1, 0), (2, 0), (1, 2)] {
        write(&cell, value);
        scratch.store(trace, SeqCst);
        observer.observe();
    }
    let witness = finish(monitor).witness().unwrap().clone();
    let metrics = ["observations_total", "independence_violations_total", "violations_total"];
    assert_eq!(metrics.map(|name| metric(&registry, name)), [3.0, 1.0, 1.0]);
    assert!(
        witness
            .to_string()
            .starts_with("In the state 1 the memory was [1,0] at one time, and [1,2]")
    );
    assert!(!format!("{}", witness.clone().redacted().timeline()).contains("[1,2]"));

    let verify = |change: &dyn Fn(&mut Vec<Json>)| {
        let mut stored = json!(witness);
        change(stored["operations"].as_array_mut().unwrap());
        Witness::from_json(stored.to_string().as_bytes())
            .unwrap()
            .verify(Budget::default())
            .unwrap()
    };
    assert!(matches!(verify(&|_| ()), Verification::Confirmed(_)));
    // The last two are the third write and the third observation.
    let [write, observation] = [2, 1].map(|back| witness.operation_count() - back);
    assert_eq!(verify(&|all| all[observation]["output"] = json!([1, 0])), Verification::Refuted);
    assert_eq!(verify(&|all| all[write]["input"] = json!(3)), Verification::Refuted);
    assert_eq!(verify(&|all| all[write]["return"] = json!(99)), Verification::Refuted);
}

#[test]
fn after_a_gap_observations_count_once_the_state_is_known() {
    let monitor = blocking().start().unwrap();
    let (cell, observer, _) = observed(&monitor, Quiescent);
    observer.observe();
    monitor.set_enabled(false);
    write(&cell, 1);
    observer.observe();
    monitor.set_enabled(true);
    observer.observe();
    (0..2).for_each(|_| read(&cell));
    observer.observe();
    let outcome = finish(monitor);
    assert_eq!((outcome.observations(), outcome.reason()), (2, Some(Reason::Off)));
}

#[test]
fn a_call_that_fails_or_is_lost_is_still_an_operation_under_way() {
    for ending in [Ending::Failed, Ending::Over, Ending::Pending] {
        let monitor = blocking().start().unwrap();
        let (cell, observer, scratch) = observed(&monitor, Quiescent);
        observer.observe();
        let attempt = |_: &_| (scratch.store(1, SeqCst), observer.observe());
        cell.observe(RegisterOp::Write(0), attempt, |_| ending);
        let outcome = finish(monitor);
        assert!(outcome.observations() == 1 && outcome.witness().is_none(), "{outcome}");
    }
}

#[test]
fn without_an_observation_there_is_no_pass() {
    let monitor = blocking().start().unwrap();
    let (cell, ..) = observed(&monitor, Perfect);
    write(&cell, 1);
    let again = |monitor: &Monitor| monitor.observe_memory(&cell, Perfect, |_| ()).unwrap_err();
    assert_eq!(again(&monitor), NotObservable::InUse);
    assert_eq!(again(&blocking().start().unwrap()), NotObservable::NotCheckedHere);
    let outcome = finish(monitor);
    assert_eq!(
        (outcome.verdict(), outcome.reason()),
        (Verdict::Unknown, Some(Reason::NoObservations))
    );
}
