//! One round: seeded threads share out a load on one object, wrapped or bare.
//!
//! A [`Harness`](super::Harness) plays many short rounds, and `linmon run` one long one.

use std::num::NonZeroU64;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};
use std::{io, thread};

use fastrand::Rng;

use super::pacer::Pacer;
use crate::{Builder, Monitor, StartError};

/// The threads take operations in batches of this many, so that all stay busy to the end.
const BATCH: u64 = 256;

/// A thread that waits for its turn looks this often whether the round is over.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);

/// What one thread does: an operation for each number of a range. No number comes twice in a round, and
/// none is zero. It takes the numbers out of the range, and leaves some only if it has crashed.
pub type Client<'a> = Box<dyn FnMut(&mut Rng, &mut Range<u64>) + Send + 'a>;

/// The client that does `operation` for each number.
pub fn client<'a, T>(mut operation: impl FnMut(&mut Rng, u64) -> T + Send + 'a) -> Client<'a> {
    Box::new(move |rng, numbers| {
        numbers.for_each(|fresh| drop(std::hint::black_box(operation(rng, fresh))))
    })
}

/// What a round does. It ends at whichever limit comes first.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// The most operations, for all threads together.
    pub operations: Option<u64>,
    /// The longest that the threads go on.
    pub time: Option<Duration>,
    /// Decides the draws for each batch, whichever thread takes it.
    pub seed: u64,
    /// Whether the first violation ends the round.
    pub stop_at_violation: bool,
}

/// A round that waits for its clients.
#[derive(Debug)]
pub struct Round {
    load: Load,
    pacer: Option<Pacer>,
    // ORDERING: this flag and the counter in `play` guard no data.
    stop: Arc<AtomicBool>,
}

impl Round {
    /// A round that is bare until it is [watched](Self::watch).
    pub fn new(load: Load) -> Self {
        Self { load, pacer: None, stop: Arc::default() }
    }

    /// Holds all threads together to `rate` operations a second. With `None` they run at full speed.
    pub fn paced(self, rate: Option<NonZeroU64>) -> Self {
        Self { pacer: rate.map(Pacer::new), ..self }
    }

    /// Starts a monitor with these settings, whose violations the round hears of.
    pub fn watch(&self, builder: Builder) -> Result<Monitor, StartError> {
        let (stop, stops) = (self.stop.clone(), self.load.stop_at_violation);
        builder.on_violation(move |_| _ = stop.fetch_or(stops, Relaxed)).start()
    }

    /// Gives each client a thread, and returns how many operations they performed.
    ///
    /// It fails if a thread cannot start. A client's panic stops the others, and goes on to the caller.
    pub fn play(self, clients: Vec<Client<'_>>) -> io::Result<u64> {
        let (Self { load, pacer, stop }, start) = (self, Instant::now());
        let (next, total) = (AtomicU64::new(0), load.operations.unwrap_or(u64::MAX));
        let salt = Rng::with_seed(load.seed).u64(..);
        let batch = pacer.as_ref().map_or(BATCH, |it| it.share(clients.len()).clamp(1, BATCH));
        let goes_on = || !stop.load(Relaxed) && load.time.is_none_or(|time| start.elapsed() < time);
        // Says whether the round is still on when the turn has come.
        let wait_for_turn = |pacer: &Pacer| {
            let due = pacer.book(batch, start.elapsed());
            while let Some(left) = due.checked_sub(start.elapsed()).filter(|_| goes_on()) {
                thread::sleep(left.min(LONGEST_SLEEP));
            }
            goes_on()
        };
        let work = |mut client: Client<'_>| {
            let mut performed = 0;
            while goes_on() {
                let done = next.fetch_add(batch, Relaxed);
                if done >= total || !pacer.as_ref().is_none_or(wait_for_turn) {
                    break;
                }
                let mut numbers = done + 1..total.min(done + batch) + 1;
                client(&mut Rng::with_seed(salt ^ done).fork(), &mut numbers);
                performed += numbers.start - (done + 1);
                if !numbers.is_empty() {
                    break;
                }
            }
            performed
        };

        // Without a common start, the first thread could finish a short round alone.
        let gate = RwLock::new(());
        thread::scope(|scope| {
            let closed = gate.write();
            let spawn = |client| {
                thread::Builder::new().spawn_scoped(scope, || {
                    drop(gate.read());
                    panic::catch_unwind(AssertUnwindSafe(|| work(client)))
                        .inspect_err(|_| stop.store(true, Relaxed))
                })
            };
            let threads: io::Result<Vec<_>> = clients.into_iter().map(spawn).collect();
            stop.fetch_or(threads.is_err(), Relaxed);
            drop(closed);
            let ends = threads?.into_iter().map(|thread| thread.join().flatten());
            Ok(ends.map(|end| end.unwrap_or_else(|panic| panic::resume_unwind(panic))).sum())
        })
    }
}
