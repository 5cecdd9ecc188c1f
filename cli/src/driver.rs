//! Seeded threads that drive one object, wrapped or bare.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use linmon::{Builder, Monitor, Outcome};

/// What one thread does: an operation for each number of a range. No number comes twice in a run, and
/// none is zero. It takes the numbers out of the range, and leaves some only if it has crashed.
pub(crate) type Client = Box<dyn FnMut(&mut Rng, &mut Range<u64>) + Send>;

/// The client that does `operation` for each number.
pub(crate) fn client<T>(mut operation: impl FnMut(&mut Rng, u64) -> T + Send + 'static) -> Client {
    Box::new(move |rng, numbers| {
        numbers.for_each(|fresh| drop(std::hint::black_box(operation(rng, fresh))))
    })
}

/// `client`, with seeded pauses before one in `period` of its accesses to shared memory.
pub(crate) fn pausing(mut client: Client, period: u32) -> Client {
    Box::new(move |rng, numbers| {
        let mut dice = rng.fork();
        let pause = move || {
            if dice.u32(..period) == 0 {
                thread::sleep(Duration::from_micros(dice.u64(..200)));
            }
        };
        linmon_objects::steps::with_hook(pause, || client(rng, numbers));
    })
}

/// Makes all clients but the first few give up their processor between batches.
///
/// A thread that is preempted inside an operation leaves it open for milliseconds. For some models the
/// search doubles with each such operation, and a dozen of them spend its budget.
pub(crate) fn courteous(clients: impl IntoIterator<Item = Client>) -> Vec<Client> {
    let yielding = |(at, mut client): (usize, Client)| -> Client {
        Box::new(move |rng, numbers| {
            client(rng, numbers);
            if at >= 4 {
                thread::yield_now();
            }
        })
    };
    clients.into_iter().enumerate().map(yielding).collect()
}

/// What a faulty process of a Byzantine register does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Fault {
    /// The writer stops for good between two steps
    Crash,
    /// A reader claims to have seen later writes than it has
    Lie,
    /// A reader says again what it said earlier
    Replay,
    /// A reader takes back what it said
    Withdraw,
    /// A reader makes up a value
    Forge,
    /// The writer lies and forges. The verdict is unknown
    MaliciousWriter,
}

/// What an object is set up with.
#[derive(Clone, Copy)]
pub(crate) struct Stage<'a> {
    pub(crate) name: &'a str,
    /// `None` for a bare run.
    pub(crate) monitor: Option<&'a Monitor>,
    pub(crate) threads: usize,
    pub(crate) seed: u64,
    pub(crate) faults: &'a [Fault],
}

/// Makes a new object, and a client of it for each thread, or for each of its processes.
pub(crate) type Cast = fn(Stage<'_>) -> Result<Vec<Client>>;

/// How long and how hard to drive. It ends at whichever limit comes first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Load<'a> {
    pub(crate) threads: u16,
    pub(crate) operations: Option<u64>,
    pub(crate) time: Option<Duration>,
    pub(crate) seed: u64,
    pub(crate) stop_at_violation: bool,
    pub(crate) faults: &'a [Fault],
}

#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) performed: u64,
    /// Until the last operation was checked.
    pub(crate) elapsed: Duration,
    /// `None` for a bare run.
    pub(crate) outcome: Option<Outcome>,
}

/// Drives a new object under a monitor with these settings, or bare.
pub(crate) fn drive(
    name: &str,
    cast: Cast,
    monitor: Option<Builder>,
    load: Load<'_>,
) -> Result<Run> {
    // ORDERING: here and below, the flag and the counter guard no data.
    let stop = Arc::new(AtomicBool::new(false));
    let alarm = stop.clone();
    let stops = load.stop_at_violation;
    let on_violation = move |_: &_| _ = alarm.fetch_or(stops, Relaxed);
    let monitor = monitor
        .map(|builder| builder.overload(linmon::Overload::Block).on_violation(on_violation).start())
        .transpose()?;
    let clients = cast(Stage {
        name,
        monitor: monitor.as_ref(),
        threads: load.threads.into(),
        seed: load.seed,
        faults: load.faults,
    })
    .with_context(|| format!("cannot set up {name} for {} threads", load.threads))?;
    if let Some(address) = monitor.as_ref().and_then(Monitor::local_addr) {
        tracing::info!("serving http://{address}/metrics");
    }
    let start = Instant::now();
    let performed = spread(clients, load, &stop)?;
    let outcome = monitor.and_then(|monitor| monitor.finish().get(name).cloned());
    Ok(Run { performed, elapsed: start.elapsed(), outcome })
}

/// The threads take operations in batches of this many, so that all stay busy to the end.
const BATCH: u64 = 256;

/// Shares the load out among the clients, and returns how many operations they performed.
fn spread(clients: Vec<Client>, load: Load<'_>, stop: &AtomicBool) -> Result<u64> {
    let (next, total, start) =
        (AtomicU64::new(0), load.operations.unwrap_or(u64::MAX), Instant::now());
    let skipped = AtomicU64::new(0);
    let work = |mut client: Client, mut rng: Rng| {
        while !stop.load(Relaxed) && load.time.is_none_or(|time| start.elapsed() < time) {
            let done = next.fetch_add(BATCH, Relaxed);
            if done >= total {
                break;
            }
            let mut numbers = done + 1..total.min(done + BATCH) + 1;
            client(&mut rng, &mut numbers);
            if !numbers.is_empty() {
                skipped.fetch_add(numbers.end - numbers.start, Relaxed);
                break;
            }
        }
    };
    let mut seeds = Rng::with_seed(load.seed);
    thread::scope(|scope| {
        clients.into_iter().try_for_each(|client| {
            let rng = seeds.fork();
            let spawned = thread::Builder::new().spawn_scoped(scope, || work(client, rng));
            spawned.map(drop).inspect_err(|_| stop.store(true, Relaxed))
        })
    })
    .context("cannot start the client threads")?;
    Ok(next.into_inner().min(total) - skipped.into_inner())
}
