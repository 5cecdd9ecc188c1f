//! Things that go wrong around the monitor. None may harm the program or raise an alarm, and each shows.

use std::fs::{self, File};
use std::io::{Read, Seek};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use linmon::models::{Map, MapOp, RegisterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Budget, Keyed, Monitor, Reason, Verdict};

use crate::{
    Brake, DEADLINE, Scripted, blocking, cell, churn, eventually, finish, metric, misread, park,
    with_alarms, write,
};

/// What is logged by this thread, and by the monitors that it starts.
struct Log(Arc<File>, #[expect(dead_code, reason = "a guard")] tracing::subscriber::DefaultGuard);

impl Log {
    fn capture() -> Self {
        let file = Arc::new(tempfile::tempfile().unwrap());
        Self(
            file.clone(),
            tracing::subscriber::set_default(tracing_subscriber::fmt().with_writer(file).finish()),
        )
    }

    #[track_caller]
    fn assert_has(&self, message: &str) {
        let (mut file, mut text) = (&*self.0, String::new());
        file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
        assert!(text.contains(message), "{text}");
    }
}

/// A panic payload that gets past any `catch_unwind`, by panicking again whenever it is dropped.
struct Unstoppable;

impl Drop for Unstoppable {
    fn drop(&mut self) {
        std::panic::resume_unwind(Box::new(Self));
    }
}

#[test]
fn a_verifier_thread_that_dies_is_replaced() {
    let (log, registry) = (Log::capture(), Registry::new());
    let (monitor, alarms) =
        with_alarms(blocking().verifier_threads(1).log_capacity(16).registry(&registry));
    let deadly = monitor.wrap(
        "deadly",
        Scripted::new(|_| std::panic::resume_unwind(Box::new(Unstoppable))),
        (),
    );
    eventually(|| {
        deadly.apply(RegisterOp::Write(1), |()| Reply::Done);
        metric(&registry, "unresumable") == 1.0
    });
    eventually(|| metric(&registry, "verifier_restarts_total") >= 3.0);

    let cell = cell(&monitor, "cell");
    churn(&cell, 1000);
    misread(&cell, 0);
    assert_eq!(alarms.recv_timeout(DEADLINE).unwrap().object(), "cell");
    let report = monitor.finish();
    assert_eq!(report.get("deadly").unwrap().reason(), Some(Reason::Panic));
    // A write that is seen while it runs is judged without the model, and then there is a loss more.
    assert!(metric(&registry, "giveups_total") >= 3.0);
    log.assert_has("a verifier thread died");
}

/// Before the checker is lost, one write has timed out and another is still running. Either may show after the loss.
#[test]
fn a_verifier_that_dies_or_hangs_loses_a_window_and_not_its_keys() {
    const FATAL: RegisterOp<u64> = RegisterOp::Write(13);
    let lose = |hangs: bool, last_read: u64| {
        let (registry, brake, has_struck) =
            (Registry::new(), Brake::applied(), AtomicBool::new(false));
        let budget =
            Budget::default().time(Duration::from_millis(if hangs { 500 } else { 10_000 }));
        let monitor =
            blocking().verifier_threads(1).budget(budget).registry(&registry).start().unwrap();
        let hold = brake.clone();
        let model = Scripted::new(move |op| match *op == FATAL && !has_struck.swap(true, SeqCst) {
            true if hangs => hold.wait(),
            true => std::panic::resume_unwind(Box::new(Unstoppable)),
            false => {}
        });
        let object = monitor.wrap("object", model, ());
        let read = |value| object.apply(RegisterOp::Read, |()| Reply::Value(value));
        assert!(object.try_apply(RegisterOp::Write(7), |()| Err(())).is_err());
        object.apply(RegisterOp::Write(8), |()| {
            object.apply(FATAL, |()| Reply::Done);
            eventually(|| metric(&registry, "verifier_restarts_total") == 1.0);
            [13; 40].into_iter().chain([8]).for_each(|value| _ = read(value));
            Reply::Done
        });
        [8, 8, last_read].into_iter().for_each(|value| _ = read(value));
        // The hung thread is still in the model.
        let outcome = finish(monitor);
        brake.release();
        assert!(
            outcome.checked() >= 40 && outcome.checked() + outcome.unchecked() == 47,
            "{outcome}"
        );
        (outcome.verdict(), outcome.reason())
    };
    assert_eq!(lose(false, 7), (Verdict::Unknown, Some(Reason::Panic)));
    assert_eq!(lose(false, 6), (Verdict::Violation, None));
    assert_eq!(lose(true, 7), (Verdict::Unknown, Some(Reason::Time)));
}

#[test]
fn finishing_with_a_deadline_does_not_wait_for_a_model_that_hangs() {
    let (registry, brake) = (Registry::new(), Brake::applied());
    let budget = Budget::default().time(DEADLINE);
    let monitor = blocking().budget(budget).log_capacity(16).registry(&registry).start().unwrap();
    let (hung, broken) = (monitor.wrap("hung", brake.model(), ()), cell(&monitor, "broken"));
    hung.apply(RegisterOp::Write(1), |()| Reply::Done);
    misread(&broken, 1);
    eventually(|| metric(&registry, "violations_total") == 1.0);

    let report = monitor.finish_within(Duration::from_millis(50));
    let outcome = report.get("hung").unwrap();
    assert_eq!((outcome.reason(), outcome.unchecked()), (Some(Reason::Stopped), 1));
    assert_eq!(report.verdict(), Verdict::Violation);
    (0..100).for_each(|value| _ = hung.apply(RegisterOp::Write(value), |()| Reply::Done));
    brake.release();

    let monitor = blocking().start().unwrap();
    churn(&cell(&monitor, "cell"), 10);
    assert_eq!(monitor.finish_within(DEADLINE).verdict(), Verdict::Linearizable);
}

#[test]
fn a_hard_object_does_not_starve_the_others() {
    let (registry, brake) = (Registry::new(), Brake::applied());
    let (monitor, alarms) =
        with_alarms(blocking().verifier_threads(1).log_capacity(16).registry(&registry));
    let hard = monitor.wrap("hard", brake.model(), ());
    hard.apply(RegisterOp::Write(1), |()| Reply::Done);
    eventually(|| metric(&registry, "verifier_threads") >= 2.0);

    let cell = cell(&monitor, "cell");
    churn(&cell, 1000);
    misread(&cell, 0);
    assert_eq!(alarms.recv_timeout(DEADLINE).unwrap().object(), "cell");
    brake.release();
    eventually(|| metric(&registry, "verifier_threads") == 1.0);
    assert_eq!(monitor.finish().get("hard").unwrap().verdict(), Verdict::Linearizable);
}

#[test]
fn a_key_that_spent_the_budget_is_checked_again() {
    let (registry, is_slow) = (Registry::new(), Arc::new(AtomicBool::new(true)));
    let budget = Budget::default().time(Duration::from_millis(200));
    let (monitor, alarms) = with_alarms(Monitor::builder().budget(budget).registry(&registry));
    let once = move |_: &_| {
        std::thread::sleep(Duration::from_millis(300 * u64::from(is_slow.swap(false, SeqCst))))
    };
    let object = monitor.wrap("once slow", Scripted::new(once), ());
    let set = || object.apply(RegisterOp::Write(1), |()| Reply::Done);
    eventually(|| (set(), metric(&registry, "giveups_total")).1 > 0.0);
    eventually(|| {
        set();
        object.apply(RegisterOp::Read, |()| Reply::Value(2));
        alarms.try_recv().is_ok()
    });
}

/// Its log fills up on the very thread that would have to empty it.
#[test]
fn a_model_that_uses_a_wrapped_object_does_not_wait_for_itself() {
    let monitor = blocking().verifier_threads(1).log_capacity(2).start().unwrap();
    let (inner, is_done) = (cell(&monitor, "inner"), Arc::new(AtomicBool::new(false)));
    let done = is_done.clone();
    let model = Scripted::new(move |_| (churn(&inner, 10_000), done.store(true, SeqCst)).1);
    monitor.wrap("outer", model, ()).apply(RegisterOp::Write(1), |()| Reply::Done);
    eventually(|| is_done.load(SeqCst));
    assert_eq!(monitor.finish().get("inner").unwrap().reason(), Some(Reason::Shed));
}

#[test]
fn a_violation_on_one_key_leaves_the_others_checked_and_dumps_are_capped() {
    for (files, bytes, dumps) in [(3, u64::MAX, 3), (100, 1, 0), (100, u64::MAX, 64)] {
        let (log, dir, registry) = (Log::capture(), tempfile::tempdir().unwrap(), Registry::new());
        let monitor = blocking()
            .witness_dir(dir.path())
            .dump_limit(files, bytes)
            .registry(&registry)
            .start()
            .unwrap();
        let table = monitor.wrap("table", Map::<u64, u64>::new(), ());
        (0..70).for_each(|key| _ = table.apply(MapOp::Get(key), |()| Reply::Value(1)));
        (70..100).for_each(|key| _ = table.apply(MapOp::Get(key), |()| Reply::Empty));
        assert_eq!(finish(monitor).unchecked(), 0);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), dumps);
        assert_eq!(metric(&registry, "violations_total"), 70.0);
        assert_eq!(metric(&registry, "dump_failures_total"), 70.0 - dumps as f64);
        log.assert_has("dump_error");
    }
}

#[test]
fn a_callback_that_hangs_or_panics_loses_no_violation() {
    let (log, registry, brake) = (Log::capture(), Registry::new(), Brake::applied());
    let hold = brake.clone();
    let callback = move |_: &_| {
        hold.wait();
        std::panic::resume_unwind(Box::new(()))
    };
    let monitor = blocking().registry(&registry).on_violation(callback).start().unwrap();
    let table = monitor.wrap("table", Map::<u64, u64>::new(), ());
    (0..1100).for_each(|key| _ = table.apply(MapOp::Get(key), |()| Reply::Value(1)));
    eventually(|| metric(&registry, "operations_verified_total") == 1100.0);
    brake.release();
    drop(monitor);
    let (panics, undumped) =
        (metric(&registry, "callback_panics_total"), metric(&registry, "dump_failures_total"));
    assert!(undumped > 0.0 && panics > 1000.0);
    assert_eq!((metric(&registry, "violations_total"), panics + undumped), (1100.0, 1100.0));
    log.assert_has("the violation callback panicked");
}

#[test]
fn a_model_that_panics_on_one_key_leaves_the_others_checked() {
    let (log, registry) = (Log::capture(), Registry::new());
    let monitor = blocking().registry(&registry).start().unwrap();
    let model = Scripted::new(|op| assert_ne!(*op, RegisterOp::Write(13)));
    let table = monitor.wrap("table", Keyed::new(model), ());
    (0..20_u64).for_each(|key| _ = table.apply((key, RegisterOp::Write(key)), |()| Reply::Done));
    let outcome = finish(monitor);
    assert_eq!((outcome.reason(), outcome.checked()), (Some(Reason::Panic), 19));
    assert_eq!(metric(&registry, "giveups_total"), 1.0);
    log.assert_has("the model panicked");
}

#[test]
fn a_stalled_client_shows_and_so_does_stopping_while_it_runs() {
    let (log, registry) = (Log::capture(), Registry::new());
    let monitor = Monitor::builder().registry(&registry).start().unwrap();
    let cell = cell(&monitor, "cell");
    let _parked = park(&cell, RegisterOp::Read);
    eventually(|| metric(&registry, "oldest_open_operation_seconds") > 5.1);
    assert_eq!(metric(&registry, "open_operations"), 1.0);
    drop(monitor);
    write(&cell, 1);
    assert_eq!(metric(&registry, "recording"), 0.0);
    log.assert_has("an operation has stalled");
    log.assert_has("the monitor stopped while clients were running");
}

#[test]
fn a_call_without_a_result_shows() {
    let (log, registry) = (Log::capture(), Registry::new());
    let monitor = blocking().registry(&registry).start().unwrap();
    assert!(cell(&monitor, "cell").try_apply(RegisterOp::Read, |_: &AtomicU64| Err(())).is_err());
    drop(monitor);
    assert_eq!(metric(&registry, "operations_pending_total"), 1.0);
    log.assert_has("may or may not have taken effect");
}

#[test]
#[cfg(feature = "http")]
fn a_port_in_use_can_be_waited_for() {
    let (log, registry) = (Log::capture(), Registry::new());
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let monitor = blocking().listen_when_free(address).registry(&registry).start().unwrap();
    churn(&cell(&monitor, "cell"), 10);
    assert!(monitor.local_addr().is_none() && metric(&registry, "listen_failures_total") > 0.0);
    drop(taken);
    eventually(|| monitor.local_addr() == Some(address));
    assert!(crate::http::get(address, "/healthz").starts_with("HTTP/1.1 200"));
    assert_eq!(finish(monitor).verdict(), Verdict::Linearizable);
    log.assert_has("cannot listen");
}
