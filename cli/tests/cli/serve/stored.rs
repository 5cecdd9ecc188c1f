//! Journals and settings of format 1, which between them have every field.
//!
//! A failure here means that what an earlier release has written would be misread. Never edit a sample.

use std::fs;
use std::path::Path;

use tempfile::tempdir;

use super::{Service, serve};
use crate::finish;

/// On the key `k`, `slow` is still putting 2, `lost` has timed out putting 3, and `done` has put 4.
const PENDING: &str = include_str!("../samples/journal-1-pending.jsonl");

/// Batches 0 and 2 were empty, and batch 1 is missing.
const GAP: &str = include_str!("../samples/journal-1-gap.jsonl");

const SETTINGS: &str = include_str!("../samples/settings-1.toml");

fn restarted<'a>(dir: &'a Path, journal: &str) -> Service<'a> {
    fs::create_dir_all(dir.join("witnesses/.streams")).unwrap();
    fs::write(dir.join("witnesses/.streams/sample.jsonl"), journal).unwrap();
    Service::start(dir, "")
}

/// Posts a script of [events](super::events) on the key `k`, and gives the status.
fn post_to_table(service: &Service, script: &str) -> serde_json::Value {
    let events = super::events(script).replace('{', r#"{"key":"k","#);
    service.send("POST /v1/objects/table/events", &events, 200)["status"].clone()
}

#[track_caller]
fn assert_knows_what_may_take_effect(journal: &str) {
    let dir = tempdir().unwrap();
    let service = restarted(dir.path(), journal);
    let registration = r#"{"model":"map", "order":"arrival", "initial":{"k":1}}"#;
    service.send("PUT /v1/objects/table", registration, 200);
    let late =
        "a invoke put 5, a ok put, a invoke get, a ok get 2, slow ok put, a invoke get, a ok get 3";
    assert_eq!(post_to_table(&service, late), "accepted");
    assert_eq!(service.verdict("table")[0], "unknown");
    post_to_table(&service, "done invoke get, done ok get 4");
    assert_eq!(service.verdict("table")[0], "violation");
}

#[test]
fn a_journal_of_format_1_tells_open_pending_and_completed_operations_apart() {
    assert_knows_what_may_take_effect(PENDING);
}

#[test]
#[cfg(target_os = "linux")]
fn an_unsealed_journal_of_format_1_is_whole_if_the_machine_has_not_restarted() {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap();
    let journal = PENDING.replace("0a0b0c0d-0000-4000-8000-000000000000", boot.trim());
    assert_knows_what_may_take_effect(&journal.replace("\"sealed\"\n", ""));
}

#[test]
fn a_journal_of_format_1_that_forgot_its_pending_operations_gives_a_gap() {
    let dir = tempdir().unwrap();
    let journal = PENDING.replace("\"sealed\"", "{\"change\":{\"forgets\":true}}\n\"sealed\"");
    assert_eq!(post_to_table(&restarted(dir.path(), &journal), ""), "gap");
}

#[test]
fn a_journal_of_format_1_keeps_its_batch_numbers_and_its_gap() {
    let dir = tempdir().unwrap();
    let service = restarted(dir.path(), GAP);
    let registration =
        r#"{"model":"queue", "order":"batches", "start":"unknown", "distinct":true}"#;
    service.send("PUT /v1/objects/line", registration, 200);
    service.refuses("POST /v1/objects/line/batches/1", "", 409, "the next batch is 3");
    assert_eq!(service.post("line/batches/3", ""), "gap");
}

#[test]
fn every_setting_of_format_1_is_still_a_key_and_a_variable() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("linmon.toml"), SETTINGS).unwrap();
    // The token is read once the whole file is accepted, and before any socket is opened.
    let output = finish(serve(dir.path(), "--config linmon.toml"));
    assert!(output.stderr.starts_with("error: cannot read the token in token"), "{output:?}");

    let help = finish(serve(dir.path(), "--help")).stdout;
    for (key, _) in SETTINGS.lines().skip(1).filter_map(|line| line.split_once(" = ")) {
        let variable = format!("LINMON_{}", key.to_uppercase().replace('-', "_"));
        assert!(["=", "]"].iter().any(|end| help.contains(&format!("{variable}{end}"))), "{key}");
    }
}
