//! Windows that are too hard for the budget, and keys that are checked again after a violation.

use std::fs;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;

use linmon::models::{Counter, CounterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Budget, Evidence, Monitor, Monitored, Overload, Reason, Verdict, Witness};

use crate::{blocking, cell, eventually, finish, metric, misread, with_alarms, write};

type Total = Monitored<Counter<i64>, AtomicI64>;

fn read(total: &Total, error: i64) {
    total.apply(CounterOp::Read, |total| Reply::Value(total.load(SeqCst) + error));
}

/// Runs `adds` adds at once, around a read that sees those of the amounts that `rng` picks. To find which they were
/// is to solve a subset sum.
fn crowd(total: &Total, adds: u32, rng: &mut fastrand::Rng) {
    let (amount, is_early) = (rng.i64(-(1 << 50)..1 << 50), rng.bool());
    total.apply(CounterOp::Add(amount), |count| {
        count.fetch_add(amount * i64::from(is_early), SeqCst);
        if adds > 1 {
            crowd(total, adds - 1, rng)
        } else {
            read(total, 0)
        }
        count.fetch_add(amount * i64::from(!is_early), SeqCst);
        Reply::Done
    });
}

#[test]
fn a_hard_window_is_counted_and_dumped_without_an_alarm_and_checking_goes_on() {
    for (overload, has_bug) in [(Overload::Block, false), (Overload::Shed, true)] {
        let (dir, registry) = (tempfile::tempdir().unwrap(), Registry::new());
        let builder = Monitor::builder().overload(overload).registry(&registry);
        let builder = builder.budget(Budget::default().memory(128 << 10)).witness_dir(dir.path());
        let (monitor, alarms) = with_alarms(builder.redact(move |_| has_bug));
        let total = monitor.wrap("total", Counter::new(0), AtomicI64::new(0));
        assert_eq!(metric(&registry, "undecided_windows_total"), 0.0);
        crowd(&total, 32, &mut fastrand::Rng::with_seed(0));
        eventually(|| metric(&registry, "undecided_windows_total") == 1.0);
        (0..100).for_each(|_| read(&total, 0));
        read(&total, has_bug.into());

        let outcome = finish(monitor);
        assert_eq!(outcome.verdict(), if has_bug { Verdict::Violation } else { Verdict::Unknown });
        assert_eq!(outcome.reason(), (!has_bug).then_some(Reason::Memory));
        assert!(outcome.checked() >= 99 && outcome.undecided_windows() == 1, "{outcome}");
        assert_eq!(alarms.try_iter().count(), usize::from(has_bug));

        let dump = fs::read_dir(dir.path().join("undecided")).unwrap().next().unwrap().unwrap();
        let json = fs::read_to_string(dump.path()).unwrap();
        let Ok(Evidence::UndecidedWindow(window)) = Evidence::from_json(json.as_bytes()) else {
            panic!("not a window: {json}");
        };
        assert_eq!(Some(&window), outcome.first_undecided());
        let with_input = window.operation_count() - json.matches(r#""input":null"#).count();
        assert!(window.operation_count() > 1 && (with_input == 0) == has_bug, "{json}");
        assert!(Witness::from_json(json.as_bytes()).is_err());
    }
}

#[test]
fn with_rechecking_the_count_shows_whether_a_fault_goes_on_and_dumps_stay_capped() {
    let (dir, registry) = (tempfile::tempdir().unwrap(), Registry::new());
    let builder =
        blocking().recheck_after_violation().witness_dir(dir.path()).dump_limit(2, u64::MAX);
    let monitor = builder.registry(&registry).start().unwrap();
    let cell = cell(&monitor, "cell");
    for faults in 1..=3 {
        write(&cell, faults);
        misread(&cell, 0);
        eventually(|| metric(&registry, "violations_total") == faults as f64);
    }
    (0..100).for_each(|value| write(&cell, value));
    let outcome = finish(monitor);
    assert!(outcome.verdict() == Verdict::Violation && outcome.checked() >= 99, "{outcome}");
    assert_eq!(metric(&registry, "violations_total"), 3.0);
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 2);
}
