//! What the benchmarks share: taking turns, and summing up.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;
use std::{fmt, fs, thread};

use prometheus::Registry;

/// The median and the quartiles of some measurements.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    /// The lower quartile.
    pub low: f64,
    /// The median.
    pub median: f64,
    /// The upper quartile.
    pub high: f64,
}

impl Spread {
    /// That of `samples`, of which there is at least one.
    pub fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        let [low, median, high] = [1, 2, 3].map(|quartile| samples[quartile * samples.len() / 4]);
        Self { low, median, high }
    }

    /// Each of the three changed by `change`, which keeps their order.
    #[must_use]
    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        Self { low: change(self.low), median: change(self.median), high: change(self.high) }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:.1} ({:.1} to {:.1})", self.median, self.low, self.high))
    }
}

/// Runs each contender `rounds` times, in turns, so that they share the machine's noise.
pub fn compare<const N: usize>(
    rounds: usize,
    mut contenders: [&mut dyn FnMut() -> f64; N],
) -> [Spread; N] {
    let mut samples = [(); N].map(|()| Vec::new());
    for _ in 0..rounds {
        contenders.iter_mut().zip(&mut samples).for_each(|(run, samples)| samples.push(run()));
    }
    samples.map(Spread::of)
}

/// The milliseconds that `work` takes on `input`, which is made before the clock starts.
pub fn milliseconds<I, T>(input: I, work: impl FnOnce(I) -> T) -> f64 {
    let start = Instant::now();
    let output = black_box(work(black_box(input)));
    let elapsed = start.elapsed();
    drop(output);
    elapsed.as_secs_f64() * 1e3
}

/// Nanoseconds per operation of the slowest of some threads that start together. Each has one of
/// `locals` to itself, and calls `operate` with the numbers below `operations`.
pub fn together<L: Send, T>(
    locals: &mut [L],
    operations: usize,
    operate: impl Fn(&mut L, usize) -> T + Sync,
) -> f64 {
    let waiting = AtomicUsize::new(locals.len());
    let work = |local: &mut L| {
        waiting.fetch_sub(1, SeqCst);
        while waiting.load(SeqCst) > 0 {
            spin_loop();
        }
        let start = Instant::now();
        for number in 0..operations {
            black_box(operate(local, number));
        }
        start.elapsed().as_secs_f64() * 1e9 / operations as f64
    };
    thread::scope(|scope| {
        let threads: Vec<_> = locals.iter_mut().map(|local| scope.spawn(|| work(local))).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().expect("no operation panics"))
            .fold(0.0, f64::max)
    })
}

/// The nanoseconds that the threads of the running monitors have had. It needs Linux.
pub fn processor_time() -> f64 {
    let time = |task: fs::DirEntry| {
        let read = |name| fs::read_to_string(task.path().join(name)).ok();
        read("comm").filter(|name| name.starts_with("linmon-"))?;
        read("schedstat")?.split(' ').next()?.parse::<f64>().ok()
    };
    let tasks = fs::read_dir("/proc/self/task").expect("this is Linux");
    tasks.flatten().filter_map(time).sum()
}

/// The counter `linmon_NAME`, summed over the objects.
pub fn metric(registry: &Registry, name: &str) -> f64 {
    let families = registry.gather();
    let family = families.iter().filter(|family| family.name() == format!("linmon_{name}"));
    family.flat_map(|it| it.get_metric()).map(|it| it.get_counter().get_value()).sum()
}

/// Runs the parts that the arguments name, or all.
pub fn run_parts(parts: &[(&str, fn())]) {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    for (name, run) in parts {
        if wanted.is_empty() || wanted.iter().any(|it| it == name) {
            run();
        }
    }
}
