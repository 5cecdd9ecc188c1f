//! Where the operations of a witness came from.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, SystemTime};

use linmon::models::{Queue, QueueOp, RegisterOp, Reply};
use linmon::{Builder, Monitor};
use serde_json::{Value, json};

use crate::{BACK_ENDS, Cell, blocking, cell, finish, misread};

/// The origins of the operations in the witness of the monitor's first object.
fn origins(monitor: Monitor) -> Vec<Value> {
    let witness = json!(finish(monitor).witness().unwrap());
    let operations = witness["operations"].as_array().unwrap();
    assert!(operations.iter().all(|it| it["process"].as_u64().unwrap() < 8), "{witness}");
    operations.iter().map(|it| it["origin"].clone()).collect()
}

/// The origin of a wrong read, which `run` gets to make.
fn origin_of(builder: Builder, run: impl FnOnce(&Cell)) -> Value {
    let monitor = builder.start().unwrap();
    run(&cell(&monitor, "cell"));
    origins(monitor).remove(0)
}

#[track_caller]
fn assert_site(origin: &Value, line: u32) {
    assert!(
        origin["site"].as_str().unwrap().starts_with(&format!("{}:{line}:", file!())),
        "{origin}"
    );
}

fn millisecond_of_day(moment: SystemTime) -> f64 {
    (moment.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs_f64() % 86_400.0) * 1e3
}

#[test]
fn a_call_has_its_site_its_thread_and_its_time_of_day() {
    for views in BACK_ENDS {
        let mut expected = None;
        let origin = origin_of(blocking().views(views), |cell| {
            let client = || {
                thread::sleep(Duration::from_millis(20));
                let before = SystemTime::now();
                let (_, line) = (cell.apply(RegisterOp::Read, |_| Reply::Value(7)), line!());
                expected = Some((line, thread::current().id(), before, SystemTime::now()));
            };
            let named = thread::Builder::new().name("teller".into());
            thread::scope(|scope| drop(named.spawn_scoped(scope, client).unwrap()));
        });
        let (line, thread, before, after) = expected.unwrap();
        assert_site(&origin, line);
        assert_eq!(format!("ThreadId({})", origin["thread"]), format!("{thread:?}"));
        assert_eq!(origin["thread_name"], "teller");

        let clock = origin["time"].as_str().unwrap()[11..].trim_end_matches('Z').split(':');
        let time = 1e3 * clock.fold(0.0, |sum, part| 60.0 * sum + part.parse::<f64>().unwrap());
        let within = origin["within_ms"].as_f64().unwrap();
        let is_near_midnight = time < within + 6e5 || time > 864e5 - within - 6e5;
        let range = millisecond_of_day(before) - within..=millisecond_of_day(after) + within;
        assert!(is_near_midnight || range.contains(&time), "{origin} is not in {range:?}");
    }
}

#[test]
fn a_future_has_its_site_and_its_task() {
    let (runtime, mut expected) = (tokio::runtime::Runtime::new().unwrap(), None);
    let origin = origin_of(blocking(), |cell| {
        let (cell, seven) = (cell.clone(), |_: &_| async { Reply::Value(7) });
        let task = runtime.spawn(async move {
            let (read, line) = (cell.apply_async(RegisterOp::Read, seven), line!());
            read.await;
            line
        });
        expected = Some((task.id(), runtime.block_on(task).unwrap()));
    });
    let (task, line) = expected.unwrap();
    assert_site(&origin, line);
    assert_eq!(origin["task"].to_string(), task.to_string());
}

#[test]
fn an_operation_keeps_its_site_however_many_other_callers_come_after_it() {
    let counted = std::sync::atomic::AtomicU32::new(0);
    let number = move || Some(counted.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    let monitor = blocking().label_with(move || number().map(|it| it.to_string())).start().unwrap();
    let queue = monitor.wrap("queue", Queue::new(), ());
    let (_, line) = (queue.apply(QueueOp::Enqueue(0), |()| Reply::Done), line!());
    (1..10_000).for_each(|item| _ = queue.apply(QueueOp::Enqueue(item), |()| Reply::Done));
    queue.apply(QueueOp::Dequeue, |()| Reply::Value(9999));
    let origins = origins(monitor);
    assert_site(&origins[0], line);
    assert_eq!([&origins[0]["label"], &origins[origins.len() - 1]["label"]], ["0", "10000"]);
}

#[test]
fn a_label_is_cut_short_and_cannot_harm_the_call() {
    let long = origin_of(blocking().label_with(|| Some("é".repeat(1000))), |it| misread(it, 7));
    assert_eq!(long["label"], "é".repeat(126) + "...");
    let panicked = origin_of(blocking().label_with(|| panic!("a bug")), |it| misread(it, 7));
    assert!(panicked["label"].is_null() && panicked["site"].is_string());

    let itself = Arc::new(std::sync::OnceLock::new());
    let known = itself.clone();
    let reads = move || known.get().map(crate::read).map(|()| "outer".to_owned());
    let recursive = origin_of(blocking().label_with(reads), |cell| {
        misread(itself.get_or_init(|| cell.clone()), 7);
    });
    assert_eq!(recursive["label"], "outer");
}

#[test]
fn spans_are_labelled_as_a_log_has_them() {
    let within_spans = |cell: &Cell| {
        let _request = tracing::info_span!("request", id = 17).entered();
        tracing::info_span!("lookup").in_scope(|| misread(cell, 7));
    };
    let logger = || tracing_subscriber::fmt().with_test_writer();
    let label = || origin_of(blocking().label_with_spans(), within_spans)["label"].take();
    assert_eq!(
        tracing::subscriber::with_default(logger().finish(), label),
        "request{id=17}:lookup"
    );
    let json = tracing::subscriber::with_default(logger().json().finish(), label);
    assert_eq!(json, r#"request{"id":17}:lookup"#);
}

#[test]
fn redaction_leaves_only_numbers_times_and_the_site() {
    let builder = blocking().label_with(|| Some("secret".into())).redact(|_| true);
    let origin = origin_of(builder, |cell| misread(cell, 7));
    let names = Vec::from_iter(origin.as_object().unwrap().keys());
    assert_eq!(names, ["site", "thread", "time", "within_ms"]);
}

#[test]
fn origins_can_be_switched_off_and_a_certificate_has_none() {
    assert_eq!(origin_of(blocking().without_origins(), |cell| misread(cell, 7)), Value::Null);

    let monitor = blocking().start().unwrap();
    let cell = cell(&monitor, "cell");
    crate::write(&cell, 1);
    let operation = &json!(cell.certificate().unwrap())["operations"][0];
    assert_eq!([&operation["process"], &operation["origin"]], [&json!(0), &Value::Null]);
}
