//! Puts one object of the catalogue, wrapped or bare, through a round of the harness.

use std::num::NonZeroU64;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use linmon::harness::round::{self, Round};
pub(crate) use linmon::harness::round::{Load, client};
use linmon::{Builder, Monitor, Outcome};

pub(crate) type Client = round::Client<'static>;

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
pub(crate) fn yielding(clients: impl IntoIterator<Item = Client>) -> Vec<Client> {
    let wrap = |(at, mut client): (usize, Client)| -> Client {
        Box::new(move |rng, numbers| {
            client(rng, numbers);
            if at >= 4 {
                thread::yield_now();
            }
        })
    };
    clients.into_iter().enumerate().map(wrap).collect()
}

/// What a faulty process of a Byzantine register does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum ByzantineFault {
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
pub(crate) struct RunSetup<'a> {
    pub(crate) name: &'a str,
    /// `None` for a bare run.
    pub(crate) monitor: Option<&'a Monitor>,
    pub(crate) threads: usize,
    pub(crate) seed: u64,
    pub(crate) faults: &'a [ByzantineFault],
    pub(crate) checks: Checks,
}

/// What is asked of an object besides plain monitoring.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Checks {
    /// Whether its memory is observed.
    pub(crate) independence: bool,
    /// How it is self-enforced, if it is.
    pub(crate) enforce: Option<Construction>,
}

/// How the clients of a self-enforced object share their history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Construction {
    /// One compare-and-swap journal. It is lock-free
    Journal,
    /// The paper's snapshot of read/write registers. It is wait-free
    Registers,
}

/// Makes a new object, and a client of it for each thread, or for each of its processes.
pub(crate) type MakeClients = fn(RunSetup<'_>) -> Result<Vec<Client>>;

/// Who drives the object, and for how long.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RunPlan<'a> {
    pub(crate) threads: u16,
    pub(crate) faults: &'a [ByzantineFault],
    pub(crate) checks: Checks,
    pub(crate) load: Load,
    /// Operations a second, for all threads together. `None` is full speed.
    pub(crate) rate: Option<NonZeroU64>,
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
    make_clients: MakeClients,
    monitor: Option<Builder>,
    RunPlan { threads, faults, checks, load, rate }: RunPlan<'_>,
) -> Result<Run> {
    let round = Round::new(load).paced(rate);
    let monitor = monitor.map(|builder| round.watch(builder)).transpose()?;
    let setup = RunSetup {
        name,
        monitor: monitor.as_ref(),
        threads: threads.into(),
        seed: load.seed,
        faults,
        checks,
    };
    let clients = make_clients(setup)
        .with_context(|| format!("cannot set up {name} for {threads} threads"))?;
    if let Some(address) = monitor.as_ref().and_then(Monitor::local_addr) {
        tracing::info!("serving http://{address}/metrics");
    }
    let start = Instant::now();
    let performed = round.play(clients).context("cannot start the client threads")?;
    let outcome = monitor.and_then(|monitor| monitor.finish().get(name).cloned());
    Ok(Run { performed, elapsed: start.elapsed(), outcome })
}
