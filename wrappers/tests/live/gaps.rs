//! Shedding, the off switch, sampling, and objects that have contents when they are wrapped.

use std::collections::{HashMap, VecDeque};
use std::hash::{Hash, Hasher};
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use linmon::models::{Map, MapOp, Queue, QueueOp, Register, RegisterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Ending, Keyed, Monitor, Monitored, Reason, StartState, Verdict};

use crate::{
    BACK_ENDS, Brake, Scripted, blocking, cell, churn, eventually, finish, metric, misread, park,
    read, with_alarms, write,
};

type Table = Monitored<Map<u64, u64>, Mutex<HashMap<u64, u64>>>;

fn insert(table: &Table, key: u64, value: u64) {
    table.apply(MapOp::Insert(key, value), |it| it.lock().unwrap().insert(key, value).into());
}

fn get(table: &Table, key: u64) {
    table.apply(MapOp::Get(key), |it| it.lock().unwrap().get(&key).copied().into());
}

#[test]
fn clients_outrun_a_stopped_verifier_and_checking_resumes_by_itself() {
    for views in BACK_ENDS {
        let (registry, brake) = (Registry::new(), Brake::applied());
        let (monitor, alarms) =
            with_alarms(Monitor::builder().views(views).log_capacity(64).registry(&registry));
        let object = monitor.wrap("slow", brake.model(), ());
        let set = |value| object.apply(RegisterOp::Write(value), |()| Reply::Done);
        (0..50_000).for_each(|value| _ = set(value));
        assert!(metric(&registry, "backlog_operations") < 10_000.0);

        brake.release();
        eventually(|| {
            set(1);
            object.apply(RegisterOp::Read, |()| Reply::Value(2));
            alarms.try_recv().is_ok()
        });
        let outcome = finish(monitor);
        assert!(outcome.gaps() > 0 && outcome.unchecked() > 40_000, "{outcome}");
        assert_eq!(metric(&registry, "gaps_total"), outcome.gaps() as f64);
        assert_eq!(
            metric(&registry, "operations_recorded_total"),
            (outcome.checked() + outcome.unchecked()) as f64
        );
    }
}

#[test]
fn a_flood_of_timeouts_behind_a_stopped_verifier_is_bounded_and_reported() {
    let (registry, brake) = (Registry::new(), Brake::applied());
    let monitor = Monitor::builder().registry(&registry).start().unwrap();
    let object = monitor.wrap("slow", brake.model(), ());
    (0..50_000).for_each(|value| _ = object.apply(RegisterOp::Write(value), |()| Reply::Done));
    eventually(|| {
        (0..10_000).for_each(|_| _ = object.try_apply(RegisterOp::Read, |()| Err(())));
        metric(&registry, "unresumable") == 1.0
    });
    assert!(metric(&registry, "backlog_operations") < 100_000.0);
    brake.release();
    assert_eq!(finish(monitor).reason(), Some(Reason::Unresumable));
}

/// Runs `operate` on four threads until there have been many gaps, with checking in between.
fn shed_constantly(registry: &Registry, operate: impl Fn(&mut fastrand::Rng, u64) + Sync) -> u64 {
    let (next, stop) = (AtomicU64::new(0), AtomicBool::new(false));
    thread::scope(|scope| {
        for mut rng in (0..4).map(fastrand::Rng::with_seed) {
            let (next, stop, operate) = (&next, &stop, &operate);
            scope.spawn(move || {
                while !stop.load(SeqCst) {
                    operate(&mut rng, next.fetch_add(1, SeqCst));
                    if rng.u8(..) == 0 {
                        thread::yield_now();
                    }
                }
            });
        }
        let wait = || {
            eventually(|| {
                metric(registry, "gaps_total") > 50.0
                    && metric(registry, "operations_verified_total") > 500.0
            })
        };
        let waited = std::panic::catch_unwind(std::panic::AssertUnwindSafe(wait));
        stop.store(true, SeqCst);
        waited.unwrap();
    });
    next.into_inner()
}

#[test]
fn constant_shedding_gives_no_alarm_and_counts_every_operation() {
    for (views, is_queue) in BACK_ENDS.into_iter().flat_map(|views| [(views, true), (views, false)])
    {
        let registry = Registry::new();
        let monitor = Monitor::builder()
            .views(views)
            .log_capacity(32)
            .verifier_threads(2)
            .registry(&registry)
            .start()
            .unwrap();
        let performed = if is_queue {
            let queue = monitor.wrap("queue", Queue::distinct(), Mutex::new(VecDeque::new()));
            shed_constantly(&registry, |rng, fresh| {
                match rng.bool() {
                    true => {
                        queue.apply(QueueOp::Dequeue, |it| it.lock().unwrap().pop_front().into())
                    }
                    false => queue.apply(QueueOp::Enqueue(fresh), |it| {
                        it.lock().unwrap().push_back(fresh);
                        Reply::Done
                    }),
                };
            })
        } else {
            let table = monitor.wrap("table", Map::new(), Mutex::default());
            shed_constantly(&registry, |rng, fresh| match rng.bool() {
                true => get(&table, rng.u64(..3)),
                false => insert(&table, rng.u64(..3), fresh),
            })
        };
        let outcome = finish(monitor);
        assert_eq!(
            (outcome.reason(), outcome.checked() + outcome.unchecked()),
            (Some(Reason::Shed), performed)
        );
    }
}

#[test]
fn nothing_is_checked_while_off_and_a_bug_after_that_is_caught() {
    for (stale, verdict) in [(7, Verdict::Unknown), (6, Verdict::Violation)] {
        let registry = Registry::new();
        let monitor = blocking().registry(&registry).start().unwrap();
        monitor.set_enabled(false);
        let cell = cell(&monitor, "cell");
        churn(&cell, 10_000);
        misread(&cell, 99);
        assert_eq!(metric(&registry, "recording"), 0.0);
        cell.set_enabled(true);
        eventually(|| {
            write(&cell, 7);
            metric(&registry, "operations_verified_total") > 0.0
        });
        assert_eq!(metric(&registry, "recording"), 1.0);
        misread(&cell, stale);
        let outcome = finish(monitor);
        assert_eq!((outcome.verdict(), outcome.gaps()), (verdict, 1));
        assert_eq!(outcome.reason(), (verdict == Verdict::Unknown).then_some(Reason::Off));
        assert!(outcome.unchecked() > 10_001 && outcome.coverage() < 0.5);
    }
}

#[test]
fn a_switch_that_no_operation_meets_costs_no_pass() {
    let monitor = blocking().start().unwrap();
    let cell = cell(&monitor, "cell");
    write(&cell, 1);
    [false, true].into_iter().for_each(|is_enabled| monitor.set_enabled(is_enabled));
    read(&cell);
    assert_eq!(finish(monitor).verdict(), Verdict::Linearizable);
}

/// The write begins while recording is off, and is seen long after it has resumed.
#[test]
fn an_unrecorded_write_that_stalls_or_times_out_may_still_take_effect() {
    for (views, stalls) in BACK_ENDS.into_iter().flat_map(|views| [(views, true), (views, false)]) {
        for (seen, verdict) in [(u64::MAX, Verdict::Unknown), (u64::MAX - 1, Verdict::Violation)] {
            let registry = Registry::new();
            let monitor = blocking().views(views).registry(&registry).start().unwrap();
            let (cell, late) = (cell(&monitor, "cell"), RegisterOp::Write(u64::MAX));
            monitor.set_enabled(false);
            let _parked = stalls.then(|| park(&cell, late.clone()));
            if !stalls {
                assert_eq!(cell.try_apply(late, |_| Err("timed out")), Err("timed out"));
            }
            monitor.set_enabled(true);
            eventually(|| {
                churn(&cell, 100);
                metric(&registry, "operations_verified_total") > 0.0
            });
            misread(&cell, seen);
            assert_eq!(finish(monitor).verdict(), verdict);
        }
    }
}

#[test]
fn a_call_that_fails_is_marked_as_either() {
    for (ending, verdict) in
        [(Ending::Pending, Verdict::Linearizable), (Ending::Failed, Verdict::Violation)]
    {
        let monitor = blocking().start().unwrap();
        let cell = cell(&monitor, "cell");
        cell.observe(RegisterOp::Write(5), |cell| cell.store(5, SeqCst), |()| ending);
        read(&cell);
        let outcome = finish(monitor);
        assert_eq!((outcome.verdict(), outcome.checked()), (verdict, 2));
    }
}

#[test]
fn a_model_without_a_way_back_is_named_in_the_metrics_and_the_report() {
    let registry = Registry::new();
    let monitor = blocking().registry(&registry).start().unwrap();
    let object = monitor.wrap("opaque", Scripted::opaque(), ());
    assert_eq!(metric(&registry, "unresumable"), 0.0);
    for is_enabled in [true, false, true] {
        object.set_enabled(is_enabled);
        object.apply(RegisterOp::Write(1), |()| Reply::Done);
    }
    let outcome = finish(monitor);
    assert_eq!(
        (outcome.reason(), outcome.checked(), outcome.unchecked()),
        (Some(Reason::Unresumable), 1, 2)
    );
    assert_eq!(metric(&registry, "unresumable"), 1.0);
}

#[test]
fn a_sample_of_the_keys_is_checked_whole() {
    let monitor = blocking().sample_keys(0.25).start().unwrap();
    let [correct, forgetful]: [Table; 2] =
        ["correct", "forgetful"].map(|name| monitor.wrap(name, Map::new(), Mutex::default()));
    for key in 0..4000 {
        insert(&correct, key, key);
        get(&correct, key);
    }
    for key in 0..100 {
        forgetful.apply(MapOp::Put(key, 1), |_| Reply::Done);
        get(&forgetful, key);
    }
    churn(&cell(&monitor, "keyless"), 10);

    let report = monitor.finish();
    let correct = report.get("correct").unwrap();
    assert_eq!(
        (correct.reason(), correct.checked() + correct.unchecked()),
        (Some(Reason::Sampled), 8000)
    );
    assert!((0.15..0.35).contains(&correct.coverage()), "{correct}");
    assert_eq!(report.get("forgetful").unwrap().verdict(), Verdict::Violation);
    assert_eq!(report.get("keyless").unwrap().verdict(), Verdict::Linearizable);
}

#[test]
fn an_object_can_start_from_a_given_state_or_an_unknown_one() {
    let starts = || -> [(StartState<Map<u64, u64>>, _); 4] {
        [
            (StartState::after([MapOp::Put(1, 10)]), Verdict::Linearizable),
            (StartState::given(|&key| (key == 1).then_some(10)), Verdict::Linearizable),
            (StartState::unknown(), Verdict::Unknown),
            (StartState::default(), Verdict::Violation),
        ]
    };
    for is_broken in [false, true] {
        for (start, verdict) in starts() {
            let monitor = blocking().start().unwrap();
            let table =
                monitor.wrap_from("table", Map::new(), start, Mutex::new(HashMap::from([(1, 10)])));
            [1, 2, 1].into_iter().for_each(|key| get(&table, key));
            if is_broken {
                table.apply(MapOp::Get(1), |_| Reply::Empty);
            }
            let outcome = finish(monitor);
            assert_eq!(outcome.verdict(), if is_broken { Verdict::Violation } else { verdict });
            assert!(
                outcome
                    .reason()
                    .is_none_or(|it| it == Reason::UnknownStart && outcome.checked() == 1)
            );
        }
    }
}

#[test]
fn a_start_state_that_panics_gives_unknown() {
    let monitor = blocking().start().unwrap();
    let start = StartState::given(|()| panic!("a start state with a bug"));
    write(&monitor.wrap_from("cell", Register::new(0), start, AtomicU64::new(0)), 1);
    assert_eq!(finish(monitor).reason(), Some(Reason::Panic));
}

/// A few thousand keys would spend this budget if they stayed.
#[test]
fn keys_that_are_back_at_their_initial_value_take_no_memory() {
    for (start, unchecked) in [(StartState::default(), 0), (StartState::unknown(), 60_000)] {
        let registry = Registry::new();
        let monitor = blocking()
            .budget(linmon::Budget::default().memory(2 << 20))
            .registry(&registry)
            .start()
            .unwrap();
        let table: Table = monitor.wrap_from("table", Map::new(), start, Mutex::default());
        for key in 0..60_000 {
            insert(&table, key, key);
            table.apply(MapOp::Remove(key), |it| it.lock().unwrap().remove(&key).into());
        }
        let outcome = finish(monitor);
        assert!((unchecked..=unchecked * 101 / 100).contains(&outcome.unchecked()), "{outcome}");
        assert_eq!(metric(&registry, "giveups_total"), 0.0);
    }
}

/// The keys take turns, so none comes twice in a window on all of them. The bug shows only in two reads of one key.
#[test]
fn under_overload_some_of_many_keys_are_followed_whole() {
    /// A key that costs the verifier more than a whole operation costs the client.
    #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
    struct Costly(u64);

    impl Hash for Costly {
        fn hash<H: Hasher>(&self, hasher: &mut H) {
            let (is_slow, start) =
                (thread::current().name() == Some("linmon-verify"), Instant::now());
            while is_slow && start.elapsed() < Duration::from_micros(10) {}
            self.0.hash(hasher);
        }
    }

    let (monitor, alarms) = with_alarms(Monitor::builder().log_capacity(1024));
    let table = monitor.wrap_from("table", Keyed::new(Register::new(0)), StartState::unknown(), ());
    let next = AtomicU64::new(0);
    eventually(|| {
        for _ in 0..1 << 14 {
            let fresh = next.fetch_add(1, SeqCst);
            table.apply((Costly(fresh % (1 << 14)), RegisterOp::Read), |()| Reply::Value(fresh));
        }
        alarms.try_recv().is_ok()
    });
    assert_eq!(finish(monitor).verdict(), Verdict::Violation);
}
