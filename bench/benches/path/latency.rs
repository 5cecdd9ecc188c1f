//! How soon a violation shows, and what waiting for one costs. The monitor has its default settings.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crossbeam_queue::SegQueue;
use dashmap::DashMap;
use fastrand::Rng;
use linmon::Monitor;
use linmon::models::{Map, MapOp, Queue, QueueOp, Reply};
use linmon::prometheus::Registry;
use linmon_bench::{Spread, metric, processor_time};

const ROUNDS: usize = 51;

/// The client does `burst` operations, reads the metric, sleeps for 100 µs, and begins again. Soon after
/// `lead` milliseconds it gets a wrong result from `fail`. This gives the milliseconds until it sees that counted.
fn delay<T>(
    (burst, lead): (usize, u64),
    wrap: impl Fn(&Monitor) -> T,
    operate: impl Fn(&T, &mut Rng),
    fail: impl Fn(&T),
) -> Spread {
    let rng = &mut Rng::with_seed(0);
    let round = |_| {
        let registry = Registry::new();
        let monitor = Monitor::builder().registry(&registry).start().unwrap();
        let (object, lead) =
            (wrap(&monitor), Duration::from_micros(1000 * lead + rng.u64(..20_000)));
        let mut step = || {
            (0..burst).for_each(|_| operate(&object, rng));
            sleep(Duration::from_micros(100));
            metric(&registry, "violations_total")
        };
        let start = Instant::now();
        while start.elapsed() < lead {
            assert_eq!(step(), 0.0);
        }
        let start = Instant::now();
        fail(&object);
        // It can be missed in a gap, if the verifier loses its core for long enough.
        while step() == 0.0 && start.elapsed() < Duration::from_secs(1) {}
        start.elapsed().as_secs_f64() * 1e3
    };
    Spread::of((0..ROUNDS).map(round).collect())
}

pub(crate) fn run() {
    println!("Milliseconds from a wrong result to the metric:");
    for load @ (burst, _) in [(0, 300), (10, 20), (200, 20)] {
        let map = delay(
            load,
            |monitor| monitor.wrap("map", Map::new(), DashMap::new()),
            |map, rng| _ = map.insert(rng.u64(..1024), rng.u64(1..)),
            |map| _ = map.apply(MapOp::Get(0), |_| Reply::Value(0)),
        );
        let queue = delay(
            load,
            |monitor| monitor.wrap("queue", Queue::new(), SegQueue::new()),
            |queue, rng| if rng.bool() { queue.push(rng.u64(1..)) } else { _ = queue.pop() },
            |queue| _ = queue.apply(QueueOp::Dequeue, |_| Reply::Value(0)),
        );
        println!("  bursts of {burst:>3}: DashMap {map}, SegQueue {queue}");
    }
}

pub(crate) fn idle() {
    for objects in [1, 100] {
        let monitor = Monitor::builder().listen(0).start().unwrap();
        let wrap = |_| monitor.wrap("map", Map::new(), DashMap::new());
        let maps: Vec<_> = (0..objects).map(wrap).collect();
        maps.iter().for_each(|map| _ = map.insert(0, 0));
        let second = |_| {
            let (before, start) = (processor_time(), Instant::now());
            sleep(Duration::from_secs(1));
            (processor_time() - before) / start.elapsed().as_nanos() as f64
        };
        let share = Spread::of((0..5).map(second).collect());
        println!("Idle, with {objects} object(s): {:.2}% of a core", 100.0 * share.median);
    }
}
