//! Workers and brokers that die, and batches that are lost.

use std::hash::{Hash, Hasher};

use linmon::models::{Set, SetOp};
use linmon::{Monitor, Nats, Overload};

use super::{Broker, Store, dirs, producer, settled, total, worker};
use crate::serve::{Service, eventually};

fn await_checkpoints(broker: &Broker) {
    eventually(|| (broker.unacknowledged() == Some(0)).then_some(()));
}

fn await_operations(worker: &Service<'_>, object: &str, operations: u64) {
    eventually(|| {
        (total(&[worker], "operations_recorded_total", object) >= operations).then_some(())
    });
}

#[test]
#[ignore = "needs nats-server"]
fn a_killed_worker_leaves_nothing_unchecked_and_a_later_violation_is_reported_once() {
    let (broker, [dir]) = (Broker::start(""), dirs());
    let monitor = producer(&broker).start().unwrap();
    let mut store = Store::new(&monitor, "map", 1);
    for _ in 0..3 {
        let worker = worker(dir.path(), &broker, "0/1");
        store.churn(10_000);
        eventually(|| (worker.metric("checkpoints_total")? >= 16.0).then_some(()));
        store.churn(10_000);
        await_operations(&worker, "map", store.operations - 5000);
        drop(worker);
        store.churn(2000);
    }
    let mut last = worker(dir.path(), &broker, "0/1");
    assert_eq!(settled(&[&last], "map", store.operations), ("linearizable".into(), 0));

    store.plant_violation();
    for _ in 0..2 {
        assert_eq!(settled(&[&last], "map", store.operations).0, "violation");
        assert_eq!(total(&[&last], "violations_total", "map"), 1);
        assert_eq!(last.get("/v1/witnesses").as_array().unwrap().len(), 1);
        await_checkpoints(&broker);
        drop(last);
        last = worker(dir.path(), &broker, "0/1");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn the_number_of_workers_changes_and_no_key_loses_its_state() {
    // Messages so small that a checkpoint takes several.
    let (broker, dirs) = (Broker::configured("max_payload: 100KB"), dirs::<3>());
    let nats = Nats::new(broker.url()).parts(3);
    let monitor = Monitor::builder().overload(Overload::Block).ship_to(nats).start().unwrap();
    let mut store = Store { keys: 20_000, ..Store::new(&monitor, "map", 2) };
    for count in [1, 3, 2] {
        let workers: Vec<_> = (0..count)
            .map(|at| worker(dirs[at].path(), &broker, &format!("{at}/{count}")))
            .collect();
        store.churn(30_000);
        assert_eq!(
            settled(&Vec::from_iter(&workers), "map", store.operations),
            ("linearizable".into(), 0)
        );
        workers.into_iter().for_each(|worker| drop(worker.stop()));
        // So the next workers have the states from the checkpoints.
        assert_eq!(broker.unacknowledged(), Some(0));
    }
    assert!(broker.subjects("linmon-checkpoints").iter().any(|it| it.contains("piece")));
    store.plant_violation();
    assert_eq!(
        settled(&[&worker(dirs[0].path(), &broker, "0/1")], "map", store.operations).0,
        "violation"
    );
}

#[test]
#[ignore = "needs nats-server"]
fn across_a_restart_of_the_broker_every_operation_is_counted_and_checking_resumes() {
    let (mut broker, [dir]) = (Broker::start(""), dirs());
    let worker = worker(dir.path(), &broker, "0/1");
    let nats = Nats::new(broker.url());
    let shedding = Monitor::builder().ship_to(nats.clone().buffer(100_000)).start().unwrap();
    let blocking = Monitor::builder().overload(Overload::Block).ship_to(nats).start().unwrap();
    let mut stores = [Store::new(&shedding, "shed", 3), Store::new(&blocking, "block", 4)];
    stores.iter_mut().for_each(|store| store.churn(3000));
    await_operations(&worker, "block", 1);

    broker.kill();
    // These return although the broker is down.
    stores[0].churn(300_000);
    stores[1].churn(30_000);
    broker.revive();
    await_operations(&worker, "shed", stores[0].operations);
    stores.iter_mut().for_each(|store| store.churn(3000));
    assert_ne!(settled(&[&worker], "block", stores[1].operations).0, "violation");
    let (verdict, unchecked) = settled(&[&worker], "shed", stores[0].operations);
    assert!(verdict == "unknown" && unchecked > 100_000, "{verdict}, {unchecked}");
    assert!(worker.metric(r#"gaps_total{object="shed",reason="missing"}"#) > Some(0.0));

    stores[0].plant_violation();
    assert_eq!(settled(&[&worker], "shed", stores[0].operations).0, "violation");
    assert!(shedding.finish().get("shed").unwrap().gaps() > 0);
}

#[test]
#[ignore = "needs nats-server"]
fn batches_that_expired_or_cannot_be_read_are_gaps() {
    let (broker, [dir]) = (Broker::start(""), dirs());
    let nats =
        Nats::new(broker.url()).parts(1).retention(200_000, std::time::Duration::from_secs(600));
    let monitor = Monitor::builder().overload(Overload::Block).ship_to(nats).start().unwrap();
    let mut store = Store::new(&monitor, "map", 5);
    store.churn(40_000);
    let first =
        || broker.request("$JS.API.STREAM.INFO.linmon-batches", "")["state"]["first_seq"].as_u64();
    eventually(|| (first() > Some(1)).then_some(()));

    let worker = worker(dir.path(), &broker, "0/1");
    let gaps = || worker.metric(r#"gaps_total{object="map",reason="missing"}"#).unwrap();
    let (verdict, unchecked) = settled(&[&worker], "map", store.operations);
    assert!(verdict == "unknown" && unchecked < store.operations - 1000, "{verdict}, {unchecked}");

    let before = gaps();
    for subject in [&broker.subjects("linmon-batches")[0], "linmon.batches.7.nonsense"] {
        broker.request(subject, "not a batch");
    }
    eventually(|| (worker.metric("undecodable_batches_total") == Some(2.0)).then_some(()));
    store.churn(2000);
    assert_eq!(
        (settled(&[&worker], "map", store.operations).0, gaps()),
        ("unknown".into(), before + 1.0)
    );
    store.plant_violation();
    assert_eq!(settled(&[&worker], "map", store.operations).0, "violation");
}

#[test]
#[ignore = "needs nats-server"]
fn so_is_the_loss_of_whole_parts_or_a_producer_that_fails() {
    #[derive(Clone, Debug, PartialEq, Eq, linmon::serde::Serialize)]
    #[serde(crate = "linmon::serde")]
    struct Touchy(u8);

    impl Hash for Touchy {
        fn hash<H: Hasher>(&self, _: &mut H) {
            assert_eq!(self.0, 0, "a fault for the test");
        }
    }

    let (broker, [dir]) = (Broker::start(""), dirs());
    let monitor = producer(&broker).start().unwrap();
    Store::new(&monitor, "map", 7).churn(1000);
    drop(monitor);
    let last =
        broker.request("$JS.API.STREAM.INFO.linmon-batches", "")["state"]["last_seq"].clone();
    broker.request("$JS.API.STREAM.PURGE.linmon-batches", &format!(r#"{{"seq":{last}}}"#));
    let worker = worker(dir.path(), &broker, "0/1");
    let reason = |name: &str| worker.get(&format!("/v1/objects/{name}?wait=60"))["reason"].clone();
    await_checkpoints(&broker);
    assert_eq!(reason("map"), "a part of the stream is missing");

    let nats = Nats::new(broker.url()).compare_as_serialized();
    let monitor = Monitor::builder().ship_to(nats).start().unwrap();
    let (whole, broken) =
        (monitor.wrap("whole", Set::new(), ()), monitor.wrap("broken", Set::new(), ()));
    for (name, set) in [("whole", &whole), ("broken", &broken)] {
        set.apply(SetOp::Add(Touchy(0)), |()| true);
        assert_eq!(settled(&[&worker], name, 1), ("linearizable".into(), 0));
    }
    broken.apply(SetOp::Add(Touchy(1)), |()| true);
    drop(monitor);
    await_checkpoints(&broker);
    assert_eq!([reason("whole").is_null(), reason("broken").is_null()], [true, false]);
}

#[test]
#[ignore = "needs nats-server"]
fn nothing_is_acknowledged_that_no_checkpoint_covers() {
    let (broker, [dir]) = (Broker::start(""), dirs());
    let full =
        r#"{"name":"linmon-checkpoints","subjects":["linmon.checkpoints.>"],"max_msg_size":1}"#;
    broker.request("$JS.API.STREAM.CREATE.linmon-checkpoints", full);
    let (worker, monitor) =
        (worker(dir.path(), &broker, "0/1"), producer(&broker).start().unwrap());
    Store::new(&monitor, "map", 6).churn(1000);
    drop(monitor);
    assert_eq!(settled(&[&worker], "map", 1000), ("linearizable".into(), 0));
    eventually(|| (worker.metric("nats_failures_total")? > 32.0).then_some(()));
    let stored =
        broker.request("$JS.API.STREAM.INFO.linmon-batches", "")["state"]["messages"].as_u64();
    assert_eq!(broker.unacknowledged(), stored);

    broker.request("$JS.API.STREAM.DELETE.linmon-checkpoints", "");
    await_checkpoints(&broker);
}
