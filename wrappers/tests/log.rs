//! The log event of a violation. It sets the global subscriber, so it needs a process of its own.

use std::fs::{self, File};
use std::sync::Arc;

use linmon::Monitor;
use linmon::models::{Map, MapOp, Reply};
use serde_json::Value;

#[test]
fn a_violation_is_one_error_event_without_keys_or_values() {
    let dir = tempfile::tempdir().unwrap();
    let monitor = Monitor::builder().witness_dir(dir.path()).start().unwrap();
    let log = dir.path().join("log");
    tracing_subscriber::fmt().json().with_writer(Arc::new(File::create(&log).unwrap())).init();

    let map = monitor.wrap("sessions", Map::new(), ());
    map.apply(MapOp::Put("secret key", "secret value"), |()| Reply::Done);
    for _ in 0..5 {
        map.apply(MapOp::Get("secret key"), |()| Reply::Empty);
    }
    let report = monitor.finish();

    let log = fs::read_to_string(log).unwrap();
    let event: Value = serde_json::from_str(&log).expect("exactly one event");
    assert_eq!(event["level"], "ERROR");
    assert_eq!(event["fields"]["object"], "sessions");
    assert_eq!(event["fields"]["model"], "map");
    assert_eq!(
        event["fields"]["witness"].as_str(),
        report.get("sessions").unwrap().dump().unwrap().to_str()
    );
    assert!(!log.contains("secret"), "{log}");
}
