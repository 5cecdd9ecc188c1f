//! Streams that an operator has set up, edited or restored.

use std::fs;
use std::process::Command;

use linmon::models::{Set, SetOp};
use linmon::{Monitor, Nats, Overload};
use serde_json::{Value, json};

use super::{Broker, Store, await_failure, await_ready, dirs, settled, worker};
use crate::serve::eventually;

/// `verb` is `CREATE` or `UPDATE`.
fn configure(broker: &Broker, verb: &str, kind: &str, mut config: Value) {
    config["name"] = format!("linmon-{kind}").into();
    config["subjects"] = json!([format!("linmon.{kind}.>")]);
    let answer =
        broker.request(&format!("$JS.API.STREAM.{verb}.linmon-{kind}"), &config.to_string());
    assert!(answer["error"].is_null(), "{answer}");
}

/// Runs a program with one object, which has a part in every partition.
fn run(broker: &Broker, object: &str, operations: u64) {
    let nats = Nats::new(broker.url()).parts(64);
    let monitor = Monitor::builder().overload(Overload::Block).ship_to(nats).start().unwrap();
    Store { keys: 1000, ..Store::new(&monitor, object, 9) }.churn(operations);
}

#[test]
#[ignore = "needs nats-server"]
fn after_a_restore_the_batches_with_old_sequence_numbers_are_read() {
    let (mut broker, [dir, backup]) = (Broker::start(""), dirs());
    let (stream, backup) = (broker.folder_of("linmon-batches"), backup.path().join("stream"));
    run(&broker, "old", 10);
    broker.kill();
    assert!(Command::new("cp").arg("-a").args([&stream, &backup]).status().unwrap().success());
    broker.revive();
    run(&broker, "erased", 20);
    let first = worker(dir.path(), &broker, "0/1");
    assert_eq!(settled(&[&first], "erased", 20), ("linearizable".into(), 0));
    first.stop();

    broker.kill();
    fs::remove_dir_all(&stream).unwrap();
    fs::rename(&backup, &stream).unwrap();
    broker.revive();
    run(&broker, "new", 2000);
    let second = worker(dir.path(), &broker, "0/1");
    await_ready(&second);
    // Nobody knows what else the broker has forgotten.
    assert_eq!(settled(&[&second], "new", 2000), ("unknown".into(), 0));
    assert_eq!(settled(&[&second], "old", 10).1, 0);
    assert!(second.metric("stream_losses_total") > Some(0.0));
}

#[test]
#[ignore = "needs nats-server"]
fn an_edit_of_the_stream_and_a_restart_are_no_gap() {
    let (mut broker, [dir]) = (Broker::start(""), dirs());
    let worker = worker(dir.path(), &broker, "0/1");
    run(&broker, "map", 500);
    settled(&[&worker], "map", 500);
    configure(&broker, "UPDATE", "batches", json!({"max_bytes": 1 << 29}));
    broker.kill();
    await_failure(&worker, "there is no connection");
    broker.revive();
    await_ready(&worker);
    run(&broker, "map", 500);
    assert_eq!(settled(&[&worker], "map", 1000), ("linearizable".into(), 0));
}

#[test]
#[ignore = "needs nats-server"]
fn a_batch_that_is_too_large_is_a_gap_and_holds_up_no_client() {
    let (broker, [dir]) = (Broker::start(""), dirs());
    configure(&broker, "CREATE", "batches", json!({"max_msg_size": 4000}));
    let worker = worker(dir.path(), &broker, "0/1");
    let nats = Nats::new(broker.url()).parts(1).buffer(10_000);
    let monitor = Monitor::builder().overload(Overload::Block).ship_to(nats).start().unwrap();
    let mut store = Store::new(&monitor, "map", 10);
    // The batches shrink until they fit.
    eventually(|| {
        store.churn(20_000);
        let (_, unchecked) = settled(&[&worker], "map", store.operations);
        (unchecked < store.operations / 2).then_some(())
    });

    // No later batch shows that this one is missing.
    let log = monitor.wrap("large", Set::new(), ());
    log.apply(SetOp::Add("x".repeat(5000)), |()| true);
    assert_eq!(settled(&[&worker], "large", 1), ("unknown".into(), 1));
    assert_eq!(monitor.finish().get("large").unwrap().shipped(), 0);
    assert_eq!(worker.metric("undecodable_batches_total"), Some(0.0));
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_leaves_a_stream_with_other_retention_alone_and_says_why() {
    for retention in ["interest", "workqueue"] {
        let (broker, [dir]) = (Broker::start(""), dirs());
        configure(&broker, "CREATE", "batches", json!({"retention": retention}));
        let worker = worker(dir.path(), &broker, "0/1");
        await_failure(&worker, &format!("linmon-batches has `{retention}` retention"));
        assert_eq!(broker.request("$JS.API.CONSUMER.LIST.linmon-batches", "")["total"], 0);

        broker.request("$JS.API.STREAM.DELETE.linmon-batches", "");
        await_ready(&worker);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_without_room_for_checkpoints_is_not_ready() {
    let (broker, [dir]) = (Broker::configured("jetstream { max_file_store: 1500MB }"), dirs());
    let worker = worker(dir.path(), &broker, "0/1");
    await_failure(&worker, "insufficient storage");

    configure(&broker, "CREATE", "checkpoints", json!({"max_msg_size": 1}));
    await_failure(&worker, "cannot store a checkpoint");
    await_failure(&worker, "message size exceeds maximum");
    configure(&broker, "UPDATE", "checkpoints", json!({}));
    await_ready(&worker);
}
