//! Checking only some of an object's keys. Linearizability is local, so the others need no record.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use foldhash::quality::RandomState;

const STRIPES: usize = 16;

pub(super) struct KeySample {
    /// The hasher differs from one object and one run to the next, so that in time every key has its turn.
    hasher: RandomState,
    /// Keys whose hashes are below this are in the sample.
    threshold: u64,
    /// How many operations were left out. Threads are spread over the stripes.
    left_out: [CachePadded<AtomicU64>; STRIPES],
}

impl KeySample {
    /// A sample of that share of the keys, or `None` if `share` is 1 or more, or NaN.
    pub(super) fn of(share: f64) -> Option<Box<Self>> {
        let threshold = (share * u64::MAX as f64) as u64;
        (share < 1.0).then(|| {
            Box::new(Self {
                hasher: RandomState::default(),
                threshold,
                left_out: Default::default(),
            })
        })
    }

    /// Whether an operation on `key` is left out. If so, the operation is counted.
    #[inline]
    pub(super) fn leaves_out(&self, key: &impl Hash) -> bool {
        thread_local!(static PLACE: u8 = const { 0 });
        if self.hasher.hash_one(key) < self.threshold {
            return false;
        }
        let stripe = PLACE.with(|place| self.hasher.hash_one(std::ptr::from_ref(place)));
        // ORDERING: here and below, a statistic, which guards no data.
        self.left_out[stripe as usize % STRIPES].fetch_add(1, Relaxed);
        true
    }

    pub(super) fn left_out(&self) -> u64 {
        self.left_out.iter().map(|stripe| stripe.load(Relaxed)).sum()
    }
}
