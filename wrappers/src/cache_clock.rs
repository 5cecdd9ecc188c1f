//! The readings by which a live cache is held to its times to live and its clears.

use std::ops::Deref;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use crate::models::{Cache, CacheReply, Lifetime, Lookup};
use crate::{Data, Monitored};

/// Takes the readings for the operations of one [`Cache`]. Times are in nanoseconds. Every method is wait-free.
///
/// ```
/// use std::collections::HashMap;
/// use std::sync::Mutex;
///
/// use linmon::models::{Cache, CacheOp};
/// use linmon::{CacheClock, Monitor, Verdict};
///
/// let (monitor, clock) = (Monitor::builder().start()?, CacheClock::new());
/// let ages = monitor.wrap("ages", Cache::new(), Mutex::new(HashMap::new()));
/// ages.apply(CacheOp::Put("ada", 36), |ages| {
///     ages.lock().unwrap().insert("ada", 36);
///     clock.stored(None)
/// });
/// ages.begin_clear(&clock).finish(); // the bug: it clears nothing
/// ages.apply(CacheOp::Get("ada", clock.lookup()), |ages| ages.lock().unwrap().get("ada").copied().into());
/// assert_eq!(monitor.finish().verdict(), Verdict::Violation);
/// # Ok::<(), linmon::StartError>(())
/// ```
#[derive(Debug)]
pub struct CacheClock {
    start: Instant,
    /// The number of the latest clear that has been called.
    called: AtomicU64,
    /// The highest number of a clear that has returned.
    returned: AtomicU64,
}

impl CacheClock {
    /// A clock for one cache. All users of that cache have to share it.
    pub fn new() -> Self {
        Self { start: Instant::now(), called: AtomicU64::new(0), returned: AtomicU64::new(0) }
    }

    /// The readings for a get that is yet to be called.
    pub fn lookup(&self) -> Lookup {
        Lookup { now: nanoseconds(self.start.elapsed()), cleared: self.returned.load(SeqCst) }
    }

    /// The result of a put that has just returned, and whose value lives for `time_to_live` at most.
    pub fn stored<V>(&self, time_to_live: Option<Duration>) -> CacheReply<V> {
        let expires =
            time_to_live.map(|time| nanoseconds(self.start.elapsed().saturating_add(time)));
        // Adding zero, unlike a load, cannot overtake the put's stores. So a clear with a higher number sees the value.
        CacheReply::Stored(Lifetime { expires, stamp: Some(self.called.fetch_add(0, SeqCst)) })
    }
}

impl Default for CacheClock {
    fn default() -> Self {
        Self::new()
    }
}

fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

impl<K: Data, V: Data, T> Monitored<Cache<K, V>, T> {
    /// Gives the object, to be cleared. The clear need not be atomic, and may be async.
    pub fn begin_clear<'a>(&'a self, clock: &'a CacheClock) -> Clearing<'a, T> {
        Clearing { object: self.unrecorded(), clock, number: clock.called.fetch_add(1, SeqCst) + 1 }
    }
}

/// A cache that is being cleared. If this is dropped unfinished, as after an error, the clear may have left any value.
#[derive(Debug)]
#[must_use = "the clear is not checked unless it is finished"]
pub struct Clearing<'a, T> {
    object: &'a T,
    clock: &'a CacheClock,
    number: u64,
}

impl<T> Clearing<'_, T> {
    /// Says that the clear has returned. No later get may give a value whose put had returned when the clear began.
    pub fn finish(self) {
        self.clock.returned.fetch_max(self.number, SeqCst);
    }
}

impl<T> Deref for Clearing<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.object
    }
}
