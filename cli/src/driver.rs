//! Seeded threads that drive one object, wrapped or bare.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use linmon::{Builder, Outcome, Spec};

/// An object, its specification, and a mix of operations.
pub(crate) trait Workload: Default + Send + Sync {
    type Spec: Spec<Op: Clone>;

    fn spec() -> Self::Spec;

    /// The next operation. No other draw of the run gets the same `fresh`, which is never zero.
    fn draw(rng: &mut Rng, fresh: u64) -> Op<Self>;

    fn perform(&self, op: Op<Self>) -> Ret<Self>;
}

pub(crate) type Op<W> = <<W as Workload>::Spec as Spec>::Op;
pub(crate) type Ret<W> = <<W as Workload>::Spec as Spec>::Ret;

/// How long and how hard to drive. It ends at whichever limit comes first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    pub(crate) threads: u16,
    pub(crate) operations: Option<u64>,
    pub(crate) time: Option<Duration>,
    pub(crate) seed: u64,
    pub(crate) stop_at_violation: bool,
}

#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) performed: u64,
    /// Until the last operation was checked.
    pub(crate) elapsed: Duration,
    /// `None` for a bare run.
    pub(crate) outcome: Option<Outcome>,
}

/// Drives a new `W` under a monitor with these settings, or bare.
pub(crate) fn drive<W: Workload>(name: &str, monitor: Option<Builder>, load: Load) -> Result<Run> {
    let stop = Arc::new(AtomicBool::new(false));
    let Some(builder) = monitor else {
        let (object, start) = (W::default(), Instant::now());
        let performed = spread::<W>(load, &stop, |op| object.perform(op))?;
        return Ok(Run { performed, elapsed: start.elapsed(), outcome: None });
    };
    let monitor = {
        let stop = stop.clone();
        // ORDERING: here and below, the flag and the counter guard no data.
        builder
            .on_violation(move |_| {
                if load.stop_at_violation {
                    stop.store(true, Relaxed);
                }
            })
            .start()?
    };
    let object = monitor.wrap(name, W::spec(), W::default());
    if let Some(address) = monitor.local_addr() {
        tracing::info!("serving http://{address}/metrics");
    }
    let start = Instant::now();
    let performed = spread::<W>(load, &stop, |op| object.apply(op.clone(), |it| it.perform(op)))?;
    let outcome = monitor.finish().get(name).cloned();
    Ok(Run { performed, elapsed: start.elapsed(), outcome })
}

/// The threads take operations in batches of this many, so that all stay busy to the end.
const BATCH: u64 = 256;

/// Shares the load out among threads, and returns how many operations they performed.
fn spread<W: Workload>(
    load: Load,
    stop: &AtomicBool,
    apply: impl Fn(Op<W>) -> Ret<W> + Sync,
) -> Result<u64> {
    let (next, total, start) =
        (AtomicU64::new(0), load.operations.unwrap_or(u64::MAX), Instant::now());
    let client = |mut rng: Rng| {
        while !stop.load(Relaxed) && load.time.is_none_or(|time| start.elapsed() < time) {
            let first = next.fetch_add(BATCH, Relaxed);
            if first >= total {
                break;
            }
            for number in first..total.min(first + BATCH) {
                std::hint::black_box(apply(W::draw(&mut rng, number + 1)));
            }
        }
    };
    let mut seeds = Rng::with_seed(load.seed);
    thread::scope(|scope| {
        (0..load.threads).try_for_each(|_| {
            let rng = seeds.fork();
            let spawned = thread::Builder::new().spawn_scoped(scope, || client(rng));
            spawned.map(drop).inspect_err(|_| stop.store(true, Relaxed))
        })
    })
    .context("cannot start the client threads")?;
    Ok(next.into_inner().min(total))
}
