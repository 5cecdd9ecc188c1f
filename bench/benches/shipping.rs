//! What it costs to check on other machines, beside checking in the program. It needs `nats-server`, and Linux.
//!
//! Two clients run on a DashMap or a SegQueue under `Block`. Times are the processor time of the monitor's own
//! threads, so they leave out the clients and the broker, and do not depend on who has to wait for a core.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::thread::{scope, sleep};
use std::time::Duration;

use crossbeam_queue::SegQueue;
use dashmap::DashMap;
use fastrand::Rng;
use linmon::models::{Map, Queue};
use linmon::prometheus::Registry;
use linmon::{Builder, Monitor, Nats, Overload, Verdict, Worker};
use linmon_bench::{Spread, metric, processor_time};

const OPERATIONS: u64 = 4_000_000;
const ROUNDS: usize = 5;

struct Broker(Child);

impl Drop for Broker {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

fn clients(operate: impl Fn(&mut Rng, u64) + Sync) {
    let client = |seed| {
        let rng = &mut Rng::with_seed(seed);
        (0..OPERATIONS / 2).for_each(|number| operate(rng, 2 * number + seed));
    };
    scope(|scope| drop([0, 1].map(|seed| scope.spawn(move || client(seed)))));
}

fn map(monitor: &Monitor) {
    let map = monitor.wrap("it", Map::new(), DashMap::<u64, u64>::new());
    clients(|rng, fresh| match (rng.u8(..4), rng.u64(..1024)) {
        (0, key) => _ = map.insert(key, fresh),
        (1, key) => _ = map.remove(&key),
        (_, key) => _ = map.get(&key),
    });
}

fn queue(monitor: &Monitor) {
    let queue = monitor.wrap("it", Queue::distinct(), SegQueue::new());
    clients(|rng, fresh| if rng.bool() { queue.push(fresh) } else { _ = queue.pop() });
}

/// Nanoseconds and shipped bytes per operation, until `counter` has them all.
fn measure(builder: Builder, load: fn(&Monitor), counter: &str) -> (f64, f64) {
    let registry = Registry::new();
    let monitor =
        builder.overload(Overload::Block).verifier_threads(1).registry(&registry).start().unwrap();
    load(&monitor);
    while metric(&registry, counter) < OPERATIONS as f64 {
        assert_eq!(metric(&registry, "operations_unchecked_total"), 0.0);
        sleep(Duration::from_millis(5));
    }
    let time = processor_time();
    assert_ne!(monitor.finish().verdict(), Verdict::Violation);
    (time / OPERATIONS as f64, metric(&registry, "shipped_bytes_total") / OPERATIONS as f64)
}

fn main() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    let (dir, mut command) = (tempfile::tempdir().unwrap(), Command::new("nats-server"));
    command
        .args(["-js", "-a", "127.0.0.1", "-p", &port, "-sd"])
        .arg(dir.path())
        .stderr(Stdio::null());
    let _broker = Broker(command.spawn().expect("nats-server has to be on the PATH"));
    let mut names = 0..;
    let mut nats = || {
        let nats =
            Nats::new(format!("127.0.0.1:{port}")).name(format!("run{}", names.next().unwrap()));
        nats.retention(128 << 20, Duration::from_secs(600)).when_reachable()
    };
    let typed =
        |nats| Worker::new(nats).model(Map::<u64, u64>::new()).model(Queue::<u64>::distinct());

    for (name, load) in [("DashMap, 1024 keys", map as fn(&Monitor)), ("SegQueue", queue)] {
        let mut samples = [(); 5].map(|()| Vec::new());
        for _ in 0..ROUNDS {
            samples[0].push(measure(Monitor::builder(), load, "operations_verified_total").0);
            for (at, worker) in [(3, typed as fn(_) -> _), (4, Worker::new)] {
                let nats = nats();
                let (time, bytes) = measure(
                    Monitor::builder().ship_to(nats.clone()),
                    load,
                    "operations_shipped_total",
                );
                samples[1].push(time);
                samples[2].push(bytes);
                let worker = Monitor::builder().worker(worker(nats));
                samples[at].push(measure(worker, |_| (), "operations_verified_total").0);
            }
        }
        let [embedded, producer, bytes, typed, untyped] = samples.map(Spread::of);
        println!(
            "{name}: {bytes} bytes per operation. Nanoseconds, and the rate beside the first:"
        );
        for (who, time) in [
            ("checking in the program", embedded),
            ("shipping", producer),
            ("a worker with the types", typed),
            ("a worker without them", untyped),
        ] {
            println!("  {who:<26}{time:>26}{:>8.2}", embedded.median / time.median);
        }
    }
}
