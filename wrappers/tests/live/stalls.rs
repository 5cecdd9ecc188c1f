//! Clients that stop, panic or outlive the monitor.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use linmon::models::{RegisterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Reason, Verdict};

use crate::{
    BACK_ENDS, DEADLINE, Scripted, blocking, cell, churn, eventually, metric, misread, park, read,
    with_alarms,
};

#[test]
fn a_parked_thread_stops_neither_the_others_nor_a_later_alarm() {
    for views in BACK_ENDS {
        let (monitor, alarms) = with_alarms(blocking().views(views).log_capacity(64));
        let cell = cell(&monitor, "cell");
        let _parked = park(&cell, RegisterOp::Write(u64::MAX));
        churn(&cell, 20_000);
        misread(&cell, 3);
        let violation = alarms.recv_timeout(DEADLINE).unwrap();
        assert!(violation.witness().to_string().contains("returned 3"));
        assert_eq!(monitor.finish().verdict(), Verdict::Violation);
        assert!(alarms.try_recv().is_err(), "one violation, one alarm");
    }
}

#[test]
fn a_parked_write_may_be_seen_and_is_pending_at_the_end() {
    for views in BACK_ENDS {
        let monitor = blocking().views(views).start().unwrap();
        let cell = cell(&monitor, "cell");
        let _parked = park(&cell, RegisterOp::Write(77));
        churn(&cell, 10);
        misread(&cell, 77);
        let report = monitor.finish();
        let outcome = report.get("cell").unwrap();
        assert_eq!(
            (outcome.verdict(), outcome.checked(), outcome.pending()),
            (Verdict::Linearizable, 12, 1)
        );
    }
}

#[test]
fn the_result_of_a_long_stalled_operation_is_still_checked() {
    for views in BACK_ENDS {
        for (result, verdict) in [(4000, Verdict::Linearizable), (5001, Verdict::Violation)] {
            let registry = Registry::new();
            let monitor = blocking().views(views).registry(&registry).start().unwrap();
            let cell = cell(&monitor, "cell");
            let (release, thread) = park(&cell, RegisterOp::Read);
            churn(&cell, 10_000);
            eventually(|| metric(&registry, "operations_verified_total") >= 10_000.0);
            release.send(Reply::Value(result)).unwrap();
            thread.join().unwrap();
            assert_eq!(monitor.finish().verdict(), verdict);
        }
    }
}

#[test]
fn a_result_that_outwaits_a_million_operations_is_unchecked_and_no_alarm() {
    let monitor = blocking().start().unwrap();
    let cell = cell(&monitor, "cell");
    let (release, thread) = park(&cell, RegisterOp::Read);
    churn(&cell, 1_100_000);
    release.send(Reply::Value(5)).unwrap();
    thread.join().unwrap();
    let report = monitor.finish();
    let outcome = report.get("cell").unwrap();
    assert_eq!((outcome.reason(), outcome.unchecked()), (Some(Reason::LateResult), 1));
}

#[test]
fn a_call_that_panics_may_or_may_not_have_taken_effect() {
    for (views, effective) in
        BACK_ENDS.into_iter().flat_map(|views| [(views, true), (views, false)])
    {
        let monitor = blocking().views(views).start().unwrap();
        let cell = cell(&monitor, "cell");
        let panics = || {
            cell.apply(RegisterOp::Write(9), |cell| {
                cell.store(if effective { 9 } else { 0 }, SeqCst);
                panic!("the object has a bug of another kind")
            })
        };
        assert!(catch_unwind(AssertUnwindSafe(panics)).is_err());
        read(&cell);
        let report = monitor.finish();
        let outcome = report.get("cell").unwrap();
        assert_eq!((outcome.verdict(), outcome.pending()), (Verdict::Linearizable, 1));
    }
}

#[test]
fn a_model_that_panics_blocks_nobody_and_gives_unknown() {
    let monitor = blocking().log_capacity(16).start().unwrap();
    let object =
        monitor.wrap("fragile", Scripted::new(|op| assert_ne!(*op, RegisterOp::Write(10))), ());
    (0..1000).for_each(|value| _ = object.apply(RegisterOp::Write(value), |()| Reply::Done));
    let report = monitor.finish();
    let outcome = report.get("fragile").unwrap();
    assert_eq!(
        (outcome.reason(), outcome.checked(), outcome.unchecked()),
        (Some(Reason::Panic), 10, 990)
    );
}

#[test]
fn clients_may_outlive_the_monitor() {
    for views in BACK_ENDS.into_iter().cycle().take(20) {
        let registry = Registry::new();
        let monitor = blocking().views(views).log_capacity(64).registry(&registry).start().unwrap();
        let (cell, stop) = (cell(&monitor, "cell"), AtomicBool::new(false));
        let report = thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    while !stop.load(SeqCst) {
                        churn(&cell, 100);
                    }
                });
            }
            eventually(|| metric(&registry, "operations_verified_total") > 500.0);
            let report = monitor.finish();
            churn(&cell, 1000);
            stop.store(true, SeqCst);
            report
        });
        assert_eq!(report.verdict(), Verdict::Linearizable, "{report}");
        assert_eq!(cell.apply_with_view(RegisterOp::Read, |_| Reply::Value(0)).1, None);
    }
}
