//! Correct objects pass, with every operation checked.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread;

use dashmap::DashMap;
use linmon::models::{Map, MapOp, Register, RegisterOp, Reply};
use linmon::{Keyed, Reason, Verdict};

use crate::{BACK_ENDS, blocking, cell, eventually, misread, read, write};

#[test]
fn many_objects_share_a_pool_through_tiny_logs() {
    for (views, verifiers) in BACK_ENDS.into_iter().flat_map(|views| [(views, 1), (views, 3)]) {
        let monitor =
            blocking().views(views).verifier_threads(verifiers).log_capacity(16).start().unwrap();
        let (map, cell) = (monitor.wrap("map", Map::new(), DashMap::new()), cell(&monitor, "cell"));
        thread::scope(|scope| {
            for seed in 0..6 {
                let (map, cell) = (map.clone(), cell.clone());
                scope.spawn(move || {
                    let mut rng = fastrand::Rng::with_seed(seed);
                    for _ in 0..2000 {
                        let (key, value) = (format!("k{}", rng.u8(..8)), rng.u64(..));
                        match rng.u8(..3) {
                            0 => map.apply(MapOp::Get(key.clone()), |map| {
                                map.get(&key).map(|it| *it).into()
                            }),
                            1 => map.apply(MapOp::Insert(key.clone(), value), |map| {
                                map.insert(key, value).into()
                            }),
                            _ => map.apply(MapOp::Remove(key.clone()), |map| {
                                map.remove(&key).map(|it| it.1).into()
                            }),
                        };
                        if rng.bool() { read(&cell) } else { write(&cell, value) }
                    }
                });
            }
        });
        let report = monitor.finish();
        assert_eq!(report.verdict(), Verdict::Linearizable, "{report}");
        assert!(
            report.iter().map(|(_, it)| (it.checked(), it.unchecked())).eq([(12_000, 0); 2]),
            "{report}"
        );
    }
}

/// A release store can wait in the processor's store buffer while later loads run. If a view could
/// overtake it, this correct register would raise an alarm, on x86 too.
#[test]
fn a_store_does_not_slip_past_its_view() {
    let monitor = blocking().start().unwrap();
    let cell = monitor.wrap("cell", Register::new(0), AtomicU64::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            for n in 1..=200_000 {
                cell.apply(RegisterOp::Write(n), |cell| {
                    cell.store(n, Release);
                    Reply::Done
                });
            }
        });
        for _ in 0..200_000 {
            cell.apply(RegisterOp::Read, |cell| Reply::Value(cell.load(Acquire)));
        }
    });
    let report = monitor.finish();
    assert_eq!(report.verdict(), Verdict::Linearizable, "{report}");
}

#[test]
fn threads_that_come_and_go_reuse_one_process() {
    for views in BACK_ENDS {
        let monitor = blocking().views(views).start().unwrap();
        let cell = cell(&monitor, "cell");
        for value in 0..100 {
            thread::scope(|scope| drop(scope.spawn(|| write(&cell, value))));
        }
        misread(&cell, 0);
        let report = monitor.finish();
        let witness = serde_json::to_value(report.get("cell").unwrap().witness()).unwrap();
        let operations = witness["context"].as_array().unwrap();
        assert_eq!(operations.len(), 101);
        assert!(operations.iter().all(|operation| operation["process"] == 0));
    }
}

#[test]
fn a_call_may_use_the_same_object_again() {
    for views in BACK_ENDS {
        let monitor = blocking().views(views).log_capacity(2).start().unwrap();
        let cell = cell(&monitor, "cell");
        cell.apply(RegisterOp::Read, |_| {
            (1..10).for_each(|value| write(&cell, value));
            Reply::Value(5)
        });
        let report = monitor.finish();
        assert_eq!(report.verdict(), Verdict::Linearizable, "{report}");
    }
}

#[test]
fn a_violation_on_one_key_leaves_the_others_checked() {
    let monitor = blocking().verifier_threads(2).start().unwrap();
    let cells = monitor.wrap("cells", Keyed::new(Register::new(0)), ());
    cells.apply((0, RegisterOp::Read), |()| Reply::Value(1));
    for key in (0..10).cycle().take(100) {
        cells.apply((key, RegisterOp::Read), |()| Reply::Value(0));
    }
    let report = monitor.finish();
    let outcome = report.get("cells").unwrap();
    assert_eq!(
        (outcome.verdict(), outcome.checked(), outcome.unchecked()),
        (Verdict::Violation, 91, 10)
    );
}

#[test]
fn logs_let_go_of_what_is_settled() {
    let monitor = blocking().start().unwrap();
    let value = Arc::new(7);
    let cell = monitor.wrap("cell", Register::new(value.clone()), ());
    for _ in 0..50_000 {
        cell.apply(RegisterOp::Read, |()| Reply::Value(value.clone()));
    }
    eventually(|| Arc::strong_count(&value) < 1000);
    drop(cell);
    eventually(|| Arc::strong_count(&value) == 1);
    assert_eq!(monitor.finish().get("cell").unwrap().checked(), 50_000);
}

#[test]
fn an_unused_object_does_not_pass_and_a_taken_name_is_numbered() {
    let monitor = blocking().start().unwrap();
    let (_unused, used) = (cell(&monitor, "cell"), cell(&monitor, "cell"));
    assert_eq!(used.name(), "cell#2");
    read(&used);
    let report = monitor.finish();
    assert_eq!(report.get("cell").unwrap().reason(), Some(Reason::NoOperations));
    assert_eq!(report.get("cell#2").unwrap().verdict(), Verdict::Linearizable);
    assert_eq!(report.verdict(), Verdict::Unknown);
}
