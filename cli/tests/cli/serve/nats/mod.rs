//! Producers and workers on a real NATS server: `cargo test --test cli -- --ignored nats::`.

mod access;
mod broker;
mod cluster;
mod faults;
mod streams;

use std::collections::HashMap;
use std::path::Path;

use fastrand::Rng;
use linmon::models::{Map, MapOp, Reply};
use linmon::{Builder, Model, Monitor, Monitored, Nats, Overload, Verdict, Worker};
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use self::broker::Broker;
use super::{Service, eventually};
use crate::linmon;

fn dirs<const N: usize>() -> [TempDir; N] {
    [(); N].map(|()| tempdir().unwrap())
}

fn worker<'a>(dir: &'a Path, broker: &Broker, shard: &str) -> Service<'a> {
    Service::start(dir, &format!("--nats {} --shard {shard}", broker.url()))
}

fn producer(broker: &Broker) -> Builder {
    Monitor::builder().overload(Overload::Block).ship_to(Nats::new(broker.url()))
}

#[track_caller]
fn await_ready(worker: &Service<'_>) {
    let is_ready = || worker.try_send("GET /readyz", "").unwrap().0 == 200;
    eventually(|| (is_ready() && worker.metric("worker_failing") == Some(0.0)).then_some(()));
}

/// Waits until the worker gives `cause` for not being ready.
#[track_caller]
fn await_failure(worker: &Service<'_>, cause: &str) {
    eventually(|| {
        let (status, answer) = worker.try_send("GET /readyz", "").unwrap();
        (status == 503 && answer["error"].as_str()?.contains(cause)).then_some(())
    });
    assert_eq!(worker.metric("worker_failing"), Some(1.0));
}

/// The sum of a metric of an object over the workers.
fn total(workers: &[&Service<'_>], name: &str, object: &str) -> u64 {
    let metric = format!("{name}{{object=\"{object}\"}}");
    workers.iter().filter_map(|worker| worker.metric(&metric)).sum::<f64>() as u64
}

/// Waits until the workers have accounted for so many operations. Gives the gravest of their verdicts, and
/// how many are unchecked.
#[track_caller]
fn settled(workers: &[&Service<'_>], object: &str, operations: u64) -> (String, u64) {
    let sum = |name| total(workers, &format!("operations_{name}_total"), object);
    eventually(|| (sum("verified") + sum("unchecked") >= operations).then_some(()));
    let verdict = |worker: &&Service<'_>| {
        let (_, answer) =
            worker.try_send(&format!("GET /v1/objects/{object}?wait=60"), "").unwrap();
        answer["verdict"].as_str().map(str::to_owned)
    };
    // Their names happen to sort by gravity.
    let verdict = workers.iter().filter_map(verdict).max().unwrap();
    assert_eq!((sum("verified") + sum("unchecked"), sum("recorded")), (operations, operations));
    (verdict, sum("unchecked"))
}

/// A map whose types no worker has, with seeded operations that overlap.
struct Store {
    log: Monitored<Map<String, Option<u32>>, ()>,
    values: HashMap<String, Option<u32>>,
    rng: Rng,
    keys: u32,
    /// One write in so many is lost.
    loses: Option<u32>,
    operations: u64,
}

impl Store {
    fn new(monitor: &Monitor, name: &str, seed: u64) -> Self {
        let (log, rng) = (monitor.wrap(name, Map::new(), ()), Rng::with_seed(seed));
        Self { log, values: HashMap::new(), rng, keys: 100, loses: None, operations: 0 }
    }

    fn churn(&mut self, operations: u64) {
        let end = self.operations + operations;
        while self.operations < end {
            self.step((end - self.operations).min(3));
        }
    }

    /// One operation, with up to `most` less one inside it.
    fn step(&mut self, most: u64) {
        let (key, value) =
            (format!("key {}", self.rng.u32(..self.keys)), self.rng.u32(..).checked_sub(1 << 30));
        let op = if self.rng.bool() {
            MapOp::Get(key.clone())
        } else {
            MapOp::Insert(key.clone(), value)
        };
        self.operations += 1;
        self.log.clone().apply(op.clone(), |()| {
            if most > 1 && self.rng.bool() {
                self.step(most - 1);
            }
            let is_lost = self.loses.is_some_and(|period| self.rng.u32(..period) == 0);
            match op {
                MapOp::Insert(..) if !is_lost => self.values.insert(key, value).into(),
                _ => self.values.get(&key).copied().into(),
            }
        });
    }

    /// Reads a key as if it had never been written.
    fn plant_violation(&mut self) {
        self.log.apply(MapOp::Get(self.values.keys().min().unwrap().clone()), |()| Reply::Empty);
        self.operations += 1;
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_stock_worker_checks_an_auditable_object_of_your_own() {
    use linmon::models::{Auditable, AuditableOp, AuditableReply};

    let (broker, [dir]) = (Broker::start(""), dirs());
    let worker = worker(dir.path(), &broker, "0/1");
    let monitor = producer(&broker).start().unwrap();
    for (name, listed) in [("honest", 1), ("lying", 0)] {
        let clock = monitor.wrap(name, Auditable::clock(2), ());
        clock.apply(AuditableOp::Update(1, 5), |()| AuditableReply::Done);
        clock.apply(AuditableOp::Read(1), |()| AuditableReply::Value(vec![0, 5]));
        clock.apply(AuditableOp::Audit, |()| AuditableReply::Reads(vec![(listed, vec![0, 5])]));
    }
    drop(monitor);
    assert_eq!(settled(&[&worker], "honest", 3).0, "linearizable");
    assert_eq!(settled(&[&worker], "lying", 3).0, "violation");
}

#[test]
#[ignore = "needs nats-server"]
fn two_workers_have_the_verdicts_of_the_embedded_pool() {
    let (broker, [a, b]) = (Broker::start(""), dirs());
    let workers = [&worker(a.path(), &broker, "0/2"), &worker(b.path(), &broker, "1/2")];
    let record = |builder: Builder| {
        let monitor = builder.start().unwrap();
        for seed in 0..12 {
            let loses = (seed % 3 > 0).then_some(2000);
            Store { loses, ..Store::new(&monitor, &format!("map{seed}"), seed) }.churn(4000);
        }
        monitor.finish()
    };
    let (embedded, shipped) =
        (record(Monitor::builder().overload(Overload::Block)), record(producer(&broker)));
    for ((name, outcome), (_, shipped)) in embedded.iter().zip(shipped.iter()) {
        assert_eq!((shipped.verdict(), shipped.shipped()), (Verdict::Unknown, 4000));
        assert_eq!(settled(&workers, name, 4000).0, outcome.verdict().to_string(), "{name}");
        assert!(workers.iter().all(|it| total(&[it], "operations_recorded_total", name) > 0));
    }
    let count =
        |verdict| embedded.iter().filter(|(_, outcome)| outcome.verdict() == verdict).count();
    assert!(count(Verdict::Linearizable) >= 4 && count(Verdict::Violation) >= 4, "{embedded}");

    let id = workers[0].get("/v1/witnesses")[0]["id"].clone();
    assert_eq!(
        linmon(a.path(), &format!("verify witnesses/{}.json", id.as_str().unwrap())).status,
        0
    );
}

#[test]
#[ignore = "needs nats-server"]
fn every_object_of_the_catalogue_can_be_shipped_and_a_second_run_is_a_new_incarnation() {
    let (broker, [dir]) = (Broker::start(""), dirs());
    let worker = worker(dir.path(), &broker, "0/1");
    let run = |name: &str, operations: u64| {
        let output = linmon(
            dir.path(),
            &format!("run {name} --threads 3 --ops {operations} --json --nats {}", broker.url()),
        );
        let line: &Value = &output.lines()[0];
        assert_eq!((output.status, &line["shipped"]), (3, &line["unchecked"]), "{output:?}");
        line["shipped"].as_u64().unwrap()
    };
    for entry in linmon(dir.path(), "objects --json")
        .lines()
        .iter()
        .filter(|it| it["expect"] == "linearizable")
    {
        let name = entry["name"].as_str().unwrap();
        let operations = run(name, if name == "signed-register" { 30 } else { 300 });
        let (verdict, unchecked) = settled(&[&worker], name, operations);
        // How much of this crowd a busy machine checks within the time budget varies.
        let is_excused = name == "contended-bank" && verdict == "unknown";
        assert!(is_excused || (verdict == "linearizable" && unchecked == 0), "{name}: {verdict}");
    }
    assert_eq!(
        settled(&[&worker], "dashmap", 300 + run("dashmap", 20_000)),
        ("linearizable".into(), 0)
    );
    let mut operations = 0;
    eventually(|| {
        operations += run("hasty-exchanger", 2000);
        (settled(&[&worker], "hasty-exchanger", operations).0 == "violation").then_some(())
    });
}

#[test]
#[ignore = "needs nats-server"]
fn a_model_of_your_own_needs_a_worker_of_your_own() {
    struct Tickets;

    impl Model for Tickets {
        type State = u64;
        type Op = ();
        type Ret = u64;

        fn initial(&self) -> u64 {
            0
        }

        fn step(&self, next: &mut u64, (): &()) -> u64 {
            std::mem::replace(next, *next + 1)
        }
    }

    let (broker, [dir]) = (Broker::start(""), dirs());
    let ship = |name: &str, tickets: [u64; 3]| {
        let monitor = producer(&broker).start().unwrap();
        let log = monitor.wrap(name, Tickets, ());
        tickets.into_iter().for_each(|ticket| _ = log.apply((), |()| ticket));
    };
    ship("early", [0, 1, 1]);
    let stock = worker(dir.path(), &broker, "0/1");
    assert_eq!(settled(&[&stock], "early", 3), ("unknown".into(), 3));
    assert_eq!(
        stock.get("/v1/objects/early?wait=60")["reason"],
        json!("the worker does not have this model, or its types")
    );
    stock.stop();

    ship("right", [0, 1, 2]);
    ship("wrong", [0, 1, 1]);
    let monitor = Monitor::builder()
        .worker(Worker::new(Nats::new(broker.url())).model(Tickets))
        .start()
        .unwrap();
    eventually(|| (broker.unacknowledged() == Some(0)).then_some(()));
    let report = monitor.finish();
    let verdicts = ["early", "right", "wrong"].map(|name| report.get(name).unwrap().verdict());
    assert_eq!(verdicts, [Verdict::Unknown, Verdict::Linearizable, Verdict::Violation]);
}
