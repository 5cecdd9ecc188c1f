//! How much of its throughput an object keeps when one verifier checks every operation.
//!
//! The bare object runs the same seeded operations with nothing between them. The wrapped one is timed
//! until its verdict is in.

use std::hint::black_box;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use crossbeam_queue::SegQueue;
use crossbeam_utils::CachePadded;
use dashmap::DashMap;
use fastrand::Rng;
use linmon::models::{Counter, CounterOp, Map, Queue, Reply};
use linmon::{Builder, Monitor, Monitored, Overload, Spec, Verdict};
use linmon_bench::{compare, processor_time, together};

const ROUNDS: usize = 21;

/// Gives each client a generator, and each operation a number that no other has.
fn drive(clients: usize, operations: usize, operate: impl Fn(&mut Rng, u64) + Sync) {
    let local = |client| CachePadded::new((client, Rng::with_seed(client as u64)));
    let mut locals: Vec<_> = (0..clients).map(local).collect();
    together(&mut locals, operations / clients, |local, number| {
        let fresh = number * clients + local.0;
        operate(&mut local.1, fresh as u64);
    });
}

fn row<S: Spec, T: Default + Send + Sync>(
    (name, clients, operations): (&str, usize, usize),
    spec: fn() -> S,
    bare: impl Fn(&T, &mut Rng, u64) + Sync,
    wrapped: impl Fn(&Monitored<S, T>, &mut Rng, u64) + Sync,
) {
    let each = |start: Instant| start.elapsed().as_secs_f64() * 1e9 / operations as f64;
    let mut run_bare = || {
        let (object, start) = (T::default(), Instant::now());
        drive(clients, operations, |rng, fresh| bare(&object, rng, fresh));
        each(start)
    };
    let mut verifier = Vec::new();
    let mut run_wrapped = || {
        let builder = Monitor::builder().overload(Overload::Block).verifier_threads(1);
        let monitor = builder.start().unwrap();
        let (object, start) = (monitor.wrap(name, spec(), T::default()), Instant::now());
        drive(clients, operations, |rng, fresh| wrapped(&object, rng, fresh));
        verifier.push(processor_time() / operations as f64);
        let (report, time) = (monitor.finish(), each(start));
        assert_eq!(report.verdict(), Verdict::Linearizable, "{report}");
        assert_eq!(report.get(name).unwrap().checked(), operations as u64);
        time
    };
    let [bare, wrapped] = compare(ROUNDS, [&mut run_bare, &mut run_wrapped]);
    println!(
        "{name}, {clients} client(s), ns per operation: bare {bare}, wrapped {wrapped}, \
         the verifier's {}: keeps {:.1}%",
        linmon_bench::Spread::of(verifier),
        100.0 * bare.median / wrapped.median
    );
}

/// Half gets, a quarter inserts and a quarter removals, over 1024 keys.
pub(crate) fn map() {
    macro_rules! operate {
        () => {
            |map, rng, fresh| match (rng.u8(..4), rng.u64(..1024)) {
                (0, key) => _ = black_box(map.insert(key, fresh)),
                (1, key) => _ = black_box(map.remove(&key)),
                (_, key) => _ = black_box(map.get(&key).map(|value| *value)),
            }
        };
    }
    for clients in [1, 2] {
        let shape = ("DashMap", clients, 1 << 21);
        row::<_, DashMap<u64, u64>>(shape, Map::<u64, u64>::new, operate!(), operate!());
    }
}

/// What origins add to the whole path, for the work of [`map`] with one client.
pub(crate) fn origins() {
    const OPERATIONS: usize = 1 << 20;
    let run = |builder: Builder| {
        let monitor = builder.overload(Overload::Block).verifier_threads(1).start().unwrap();
        let (map, start) = (monitor.wrap("map", Map::new(), DashMap::new()), Instant::now());
        drive(1, OPERATIONS, |rng, fresh| match (rng.u8(..4), rng.u64(..1024)) {
            (0, key) => _ = black_box(map.insert(key, fresh)),
            (1, key) => _ = black_box(map.remove(&key)),
            (_, key) => _ = black_box(map.get(&key).map(|value| *value)),
        });
        assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
        start.elapsed().as_secs_f64() * 1e9 / OPERATIONS as f64
    };
    let [with, without] = compare(
        ROUNDS,
        [&mut || run(Monitor::builder()), &mut || run(Monitor::builder().without_origins())],
    );
    let ratio = with.median / without.median;
    println!("DashMap, ns per operation: with origins {with}, without {without}: {ratio:.2} times");
}

/// Pushes and pops with equal chance.
pub(crate) fn queue() {
    macro_rules! operate {
        () => {
            |queue, rng, fresh| {
                if rng.bool() { queue.push(fresh) } else { _ = black_box(queue.pop()) }
            }
        };
    }
    for clients in [1, 2] {
        let shape = ("SegQueue", clients, 1 << 21);
        row::<_, SegQueue<u64>>(shape, Queue::<u64>::new, operate!(), operate!());
    }
}

/// A counter that computes for a microsecond before it adds.
pub(crate) fn slow() {
    // One copy of the loop serves both sides, so that its place in memory cannot favour either.
    #[inline(never)]
    fn compute(steps: u64) -> u64 {
        (0..black_box(steps)).fold(steps, |it, step| it.wrapping_mul(it).rotate_left(7) ^ step)
    }
    let [probe] = compare(ROUNDS, [&mut || together(&mut [()], 1000, |(), _| compute(1000))]);
    let steps = (1e6 / probe.median) as u64;
    let add = |counter: &AtomicI64| {
        black_box(compute(steps));
        counter.fetch_add(1, SeqCst)
    };
    row(
        ("A slow counter", 1, 1 << 17),
        Counter::default,
        |counter, _, _| _ = black_box(add(counter)),
        |counter, _, _| _ = counter.apply(CounterOp::FetchAdd(1), |it| Reply::Value(add(it))),
    );
}
