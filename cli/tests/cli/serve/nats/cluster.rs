//! Three servers with replicated streams.

use std::net::TcpListener;

use linmon::{Monitor, Nats, Overload};
use serde_json::json;

use super::{Broker, Store, await_ready, dirs, settled, total, worker};
use crate::serve::eventually;

/// A node is named after its index.
fn node(index: usize, route: &str) -> Broker {
    Broker::start(&format!(
        "-n {index} --cluster_name test --cluster nats://127.0.0.1:-1 --routes nats://{route}"
    ))
}

/// Creates a stream with a replica on each node, and gives the index of its leader.
fn replicate(node: &Broker, kind: &str) -> usize {
    let (name, subjects) = (format!("linmon-{kind}"), [format!("linmon.{kind}.>")]);
    let config = json!({"name": name, "subjects": subjects, "num_replicas": 3}).to_string();
    eventually(|| {
        node.try_request(&format!("$JS.API.STREAM.CREATE.{name}"), &config);
        let info = node.try_request(&format!("$JS.API.STREAM.INFO.{name}"), "")?;
        info["cluster"]["leader"].as_str()?.parse().ok()
    })
}

#[test]
#[ignore = "needs nats-server"]
fn a_follower_that_pauses_makes_no_worker_skip_a_batch() {
    // JetStream wants a route on every node, and the first has no peer yet.
    let nobody = TcpListener::bind("127.0.0.1:0").unwrap();
    let first = node(0, &nobody.local_addr().unwrap().to_string());
    let route = eventually(|| first.logged("route connections on "));
    let nodes = [first, node(1, &route), node(2, &route)];
    replicate(&nodes[0], "checkpoints");
    let at = replicate(&nodes[0], "batches");
    let (leader, follower, [dir]) = (&nodes[at], &nodes[(at + 1) % 3], dirs());

    let worker = worker(dir.path(), leader, "0/1");
    await_ready(&worker);
    // Every partition has a part, so the follower is bound to lead the consumer of one.
    let nats = Nats::new(leader.url()).parts(64).when_reachable();
    let monitor = Monitor::builder().overload(Overload::Block).ship_to(nats).start().unwrap();
    let mut store = Store { keys: 1000, ..Store::new(&monitor, "map", 8) };
    for _ in 0..3 {
        follower.signal("STOP");
        store.churn(2000);
        // Pulls run out meanwhile, and the worker asks how far the stream has got.
        std::thread::sleep(std::time::Duration::from_millis(1200));
        follower.signal("CONT");
        assert_eq!(settled(&[&worker], "map", store.operations), ("linearizable".into(), 0));
    }
    drop(monitor);
    eventually(|| (total(&[&worker], "recording", "map") == 0).then_some(()));
    assert_eq!(worker.metric("stream_losses_total"), Some(0.0));
}
