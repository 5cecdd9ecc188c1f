//! The events in the log. This sets the global subscriber, so it needs a process of its own.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use linmon::models::{Map, MapOp, Reply};
use linmon::{Model, Monitor, Overload};
use serde_json::Value;

#[test]
fn events() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("log");
    tracing_subscriber::fmt().json().with_writer(Arc::new(File::create(&path).unwrap())).init();
    let log = File::open(path).unwrap();
    let new_lines = || io::read_to_string(&log).unwrap();
    a_violation_is_one_error_event_without_keys_or_values(dir.path(), &new_lines);
    a_model_without_a_way_back_is_one_warning_before_anything_is_shed(&new_lines);
}

fn a_model_without_a_way_back_is_one_warning_before_anything_is_shed(
    new_lines: &dyn Fn() -> String,
) {
    struct Echo;

    impl Model for Echo {
        type State = ();
        type Op = u8;
        type Ret = u8;

        fn initial(&self) {}

        fn step(&self, (): &mut (), op: &u8) -> u8 {
            *op
        }
    }

    for overload in [Overload::Block, Overload::Shed] {
        let monitor = Monitor::builder().overload(overload).start().unwrap();
        let echo = monitor.wrap(&format!("{overload:?}"), Echo, ());
        (0..3).for_each(|op| _ = echo.apply(op, |()| op));
    }
    let event: Value = serde_json::from_str(&new_lines()).expect("exactly one event");
    assert_eq!([&event["level"], &event["fields"]["object"]], ["WARN", "Shed"]);
    assert!(event["fields"]["message"].as_str().unwrap().contains("fn resume("));
}

fn a_violation_is_one_error_event_without_keys_or_values(
    dir: &Path,
    new_lines: &dyn Fn() -> String,
) {
    let builder = Monitor::builder().label_with(|| Some("secret label".into()));
    let monitor = builder.witness_dir(dir).start().unwrap();
    let map = monitor.wrap("sessions", Map::new(), ());
    map.apply(MapOp::Put("secret key", "secret value"), |()| Reply::Done);
    for _ in 0..5 {
        map.apply(MapOp::Get("secret key"), |()| Reply::Empty);
    }
    let report = monitor.finish();

    let log = new_lines();
    let event: Value = serde_json::from_str(&log).expect("exactly one event");
    assert_eq!(event["level"], "ERROR");
    assert_eq!(event["fields"]["object"], "sessions");
    assert_eq!(event["fields"]["model"], "map");
    assert_eq!(
        event["fields"]["witness"].as_str(),
        report.get("sessions").unwrap().dump().unwrap().to_str()
    );
    let said = |name: &str| event["fields"][name].as_str().unwrap();
    assert!(said("site").starts_with(file!()) && said("called_at").ends_with('Z'), "{log}");
    assert!(event["fields"]["thread"].is_u64(), "{log}");
    assert!(!log.contains("secret"), "{log}");
}
