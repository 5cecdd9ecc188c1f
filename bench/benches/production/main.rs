//! What it takes to leave a monitor on: soundness under constant shedding, flat memory, and what clients
//! pay when the verifier is running, stopped or switched off.
//!
//! An argument picks one part: `shedding`, `memory`, `cancelled` or `cost`.

mod cost;
mod growth;
#[path = "../checker/memory.rs"]
mod memory;
mod shedding;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use fastrand::Rng;
use linmon_bench::run_parts;

/// Shares the numbers of `range` out among `threads` threads, which call `operate` with each.
fn share(threads: usize, range: std::ops::Range<u64>, operate: impl Fn(&mut Rng, u64) + Sync) {
    let next = AtomicU64::new(range.start);
    let work = || {
        while let from = next.fetch_add(256, Relaxed)
            && from < range.end
        {
            let mut rng = Rng::with_seed(from).fork();
            (from..range.end.min(from + 256)).for_each(|fresh| operate(&mut rng, fresh));
        }
    };
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
}

fn main() {
    run_parts(&[
        ("shedding", shedding::run),
        ("memory", growth::run),
        ("cancelled", growth::run_with_cancellations),
        ("cost", cost::run),
    ]);
}
