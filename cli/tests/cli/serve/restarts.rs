//! Stopping, being killed, and going on.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use linmon::Witness;
use serde_json::json;
use tempfile::tempdir;

use super::{ARRIVAL, BATCHES, Service, eventually, serve};

fn files(dir: &Path) -> Vec<PathBuf> {
    fs::read_dir(dir).unwrap().map(|it| it.unwrap().path()).filter(|it| it.is_file()).collect()
}

fn journal(dir: &Path) -> PathBuf {
    let is_journal = |path: &PathBuf| path.extension().is_some_and(|it| it == "jsonl");
    files(&dir.join("witnesses/.streams")).into_iter().find(is_journal).unwrap()
}

#[test]
fn sigterm_drains_and_the_next_run_lists_the_witness() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", BATCHES);
    let writes = "a invoke write 1, a ok write,".repeat(10_000);
    service.post("cell/batches/0", &format!("{writes} a invoke read, a ok read 2"));
    assert!(service.stop().starts_with("cell: violation ("));

    let service = Service::start(dir.path(), "");
    assert_eq!(service.get("/v1/witnesses")[0]["object"], "cell");
    assert_eq!(
        service.post("cell/batches/0", &format!("{writes} a invoke read, a ok read 2")),
        "repeated"
    );
    assert_eq!(
        service.post("cell/batches/1", "a invoke read, a ok read 1, a invoke read, a ok read 1"),
        "accepted"
    );
    assert_eq!(service.verdict("cell"), json!(["violation", 1, 1]));
    service.send("DELETE /v1/objects/cell", "", 200);
    drop(service);
    assert_eq!(Service::start(dir.path(), "").get("/v1/objects"), json!([]));
}

#[test]
fn what_was_running_or_had_timed_out_may_take_effect_after_any_number_of_restarts() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", ARRIVAL);
    service.post("cell/events", "slow invoke write 1, lost invoke write 2, lost info write");
    // Enough to have the journal trimmed, once the verifiers have caught up.
    for _ in 0..45 {
        service.post("cell/events", &format!("a invoke write \"{}\"", "x".repeat(100_000)));
        service.post("cell/events", "a ok write");
        service.verdict("cell");
    }
    assert!(fs::metadata(journal(dir.path())).unwrap().len() < 4_000_000);
    service.stop();
    let service = Service::start(dir.path(), "");
    // Only on Linux can it tell that it was killed, and that the machine did not go down.
    if cfg!(target_os = "linux") {
        drop(service)
    } else {
        drop(service.stop())
    }

    let service = Service::start(dir.path(), "");
    service.send("PUT /v1/objects/cell", ARRIVAL, 200);
    let late =
        "a invoke write 3, a ok write, a invoke read, a ok read 1, a invoke read, a ok read 2";
    assert_eq!(service.post("cell/events", late), "accepted");
    assert_eq!(service.verdict("cell"), json!(["unknown", 2, 1]));
    service.post(
        "cell/events",
        "slow ok write, a invoke read, a ok read 2, a invoke read, a ok read 1",
    );
    assert_eq!(service.verdict("cell")[0], "violation");
}

#[test]
fn a_journal_that_may_lack_something_is_a_gap_and_one_that_is_unreadable_an_error() {
    let dir = tempdir().unwrap();
    let damages: [fn(&str) -> String; 3] = [
        |text| text.replacen("\"boot\":", "\"boot\":\"another\",\"was\":", 1),
        |text| text.replacen("{\"change\"", "\0\0\0", 1),
        |text| text.split_inclusive('\n').next().unwrap().to_owned(),
    ];
    Service::start(dir.path(), "").register("cell", ARRIVAL);
    let path = journal(dir.path());
    for damage in damages {
        fs::write(&path, damage(&fs::read_to_string(&path).unwrap())).unwrap();
        let service = Service::start(dir.path(), "");
        assert_eq!(service.post("cell/events", "a ok write"), "gap");
        assert_eq!(service.post("cell/events?open=0", ""), "accepted");
    }
    fs::write(&path, "{\"format\":99}\n").unwrap();
    let output = crate::finish(serve(dir.path(), ""));
    assert!(
        output.status == 2 && output.stderr.contains("jsonl: format 99 is not known"),
        "{output:?}"
    );
}

#[test]
fn a_successor_takes_no_events_before_it_has_the_journals() {
    let (dir, other) = (tempdir().unwrap(), tempdir().unwrap());
    let first = Service::start(dir.path(), "");
    first.register("cell", ARRIVAL);
    let mut command = serve(other.path(), "--witness-dir");
    command.arg(dir.path().join("witnesses"));
    let second = Service::spawn(other.path(), command);
    second.refuses("PUT /v1/objects/cell", ARRIVAL, 503, "another service has the witness folder");
    first.post("cell/events", "slow invoke write 1");
    first.stop();
    second.send("PUT /v1/objects/cell", ARRIVAL, 200);
    second.post("cell/events", "a invoke write 2, a ok write, a invoke read, a ok read 1");
    assert_eq!(second.verdict("cell")[0], "unknown");
}

#[test]
fn a_journal_of_format_1_opens() {
    let dir = tempdir().unwrap();
    fs::create_dir_all(dir.path().join("witnesses/.streams")).unwrap();
    fs::write(dir.path().join("witnesses/.streams/sample.jsonl"), include_str!("journal-1.jsonl"))
        .unwrap();
    let service = Service::start(dir.path(), "");
    let late =
        "a invoke write 4, a ok write, a invoke read, a ok read 2, a invoke read, a ok read 3";
    assert_eq!(service.post("cell/batches/2", late), "accepted");
    assert_eq!(service.verdict("cell"), json!(["unknown", 2, 1]));
}

#[test]
fn nothing_is_acknowledged_while_the_folder_cannot_be_used() {
    let dir = tempdir().unwrap();
    let (folder, aside) = (dir.path().join("witnesses"), dir.path().join("aside"));
    Service::start(dir.path(), "").register("cell", BATCHES);
    fs::rename(&folder, &aside).unwrap();
    fs::write(&folder, "").unwrap();

    let service = Service::start(dir.path(), "");
    service.refuses("PUT /v1/objects/cell", BATCHES, 503, "the journal cannot be written");
    service.refuses("POST /v1/objects/cell/batches/0", "", 503, "the journal cannot be written");
    assert_eq!(service.metric("journal_failures_total"), Some(3.0));
    fs::remove_file(&folder).unwrap();
    fs::rename(&aside, &folder).unwrap();
    service.send("PUT /v1/objects/cell", BATCHES, 200);
    assert_eq!(service.post("cell/batches/0", "a invoke write 1"), "accepted");
}

#[test]
fn a_journal_from_a_backup_is_a_gap_in_arrival_order() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", ARRIVAL);
    let (path, backup) = (journal(dir.path()), dir.path().join("backup"));
    fs::copy(&path, &backup).unwrap();
    service.post("cell/events", "lost invoke write 2, lost info write");
    service.stop();
    fs::rename(&backup, &path).unwrap();

    let service = Service::start(dir.path(), "");
    let late = "a invoke write 1, a ok write, a invoke read, a ok read 2";
    assert_eq!(service.post("cell/events", late), "gap");
    assert_eq!(service.verdict("cell")[0], "unknown");
}

#[test]
fn what_is_acknowledged_before_a_kill_is_checked_and_its_violation_is_permanent() {
    for (flags, dumps) in [("--max-dumps 0", 0), ("--redact", 1)] {
        let dir = tempdir().unwrap();
        let service = Service::start(dir.path(), flags);
        service.register("cell", BATCHES);
        let writes = "a invoke write 1, a ok write,".repeat(5000);
        service.post("cell/batches/0", &format!("{writes} a invoke read, a ok read 2"));
        drop(service);

        for is_killed in [true, false, true] {
            let service = Service::start(dir.path(), flags);
            assert_eq!(service.verdict("cell")[0], "violation");
            assert_eq!(service.metric(r#"violations_total{object="cell"}"#), Some(1.0));
            let witnesses = service.get("/v1/witnesses");
            let [witness] = &witnesses.as_array().unwrap()[..] else { panic!("{witnesses}") };
            service.get(&format!("/v1/witnesses/{}", witness["id"].as_str().unwrap()));
            assert!(files(&dir.path().join("witnesses")).len() <= dumps);
            if !is_killed {
                assert!(service.stop().starts_with("cell: violation ("));
            }
        }
    }
}

#[test]
fn a_witness_without_a_dump_is_served_from_memory() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--max-dumps 0");
    service.register("cell", ARRIVAL);
    service.post("cell/events", "a invoke read, a ok read 8");
    assert_eq!(service.verdict("cell")[0], "violation");
    service.get("/v1/witnesses/memory.1");
    assert_eq!(service.metric(r#"dump_failures_total{object="cell"}"#), Some(1.0));
}

#[test]
#[cfg(target_os = "linux")]
fn killed_while_it_writes_dumps_it_leaves_only_whole_ones() {
    let dir = tempdir().unwrap();
    let (folder, value) = (dir.path().join("witnesses"), "x".repeat(50_000));
    let stale = |key| {
        let event =
            |kind| json!({"process": 0, "type": kind, "f": "get", "key": key, "value": value});
        format!("{}{}", event("invoke"), event("ok"))
    };
    let batch: String = (0..20).map(stale).collect();
    for round in 0..12 {
        // Otherwise the violations of earlier rounds would be found again.
        drop(fs::remove_dir_all(folder.join(".streams")));
        let service = Service::start(dir.path(), "");
        service.register(&round.to_string(), r#"{"model":"map", "order":"batches"}"#);
        service.send(&format!("POST /v1/objects/{round}/batches/0"), &batch, 200);
        eventually(|| files(&folder).pop());
        thread::sleep(Duration::from_micros(700 * round));
        drop(service);
        for file in files(&folder) {
            assert!(Witness::from_json(&fs::read(&file).unwrap()).is_ok(), "{}", file.display());
            fs::remove_file(file).unwrap();
        }
    }
}
