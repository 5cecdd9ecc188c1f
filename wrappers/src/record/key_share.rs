//! Following some keys whole, where short windows on all keys would check next to nothing.
//!
//! After a gap, the first operation on each key only shows its state. Among a million keys, a window of some thousand
//! operations has hardly any others. So the reader halves the *share* of the keys that is recorded, gap after gap, until
//! keys recur within a window or the verifier keeps up. Operations on the other keys run as they would in a gap.
//!
//! The share changes only as a gap ends, when every key's state is unknown anyway. A client can be slow to learn of
//! the change, and record an operation on a key whose other operations are missing. The reader drops the result of such an
//! operation, so that nothing is concluded from it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use linmon_monitor::runtime::Cause;

/// Gives the hash of an operation's key, if it has one.
pub(crate) type KeyHash<O> = Arc<dyn Fn(&O) -> Option<u64> + Send + Sync>;

/// After this long, all keys are tried again. If that is still too much, other keys get their turn.
const TERM: Duration = Duration::from_secs(10);

/// All keys are also tried again after a period this long in which the whole object had fewer operations than this.
const LULL: (Duration, u64) = (Duration::from_millis(250), 1 << 14);

/// With fewer keys than this in a window, resuming them all is cheap, and none is left out.
const FEW_KEYS: u64 = 512;

/// After a window in which keys recurred, the next so many windows are not looked at.
const UNSURVEYED: u32 = 15;

/// The keys whose hashes end in the same `halvings` bits as `turn`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct KeyShare {
    halvings: u16,
    turn: u16,
}

impl KeyShare {
    const MOST_HALVINGS: u16 = 12;

    /// The [bits](Self::to_bits) that are all clear in a share of all keys.
    pub(super) const HALVINGS: u16 = 0xf;

    #[inline]
    pub(super) fn from_bits(bits: u16) -> Self {
        Self { halvings: bits & Self::HALVINGS, turn: bits >> 4 }
    }

    pub(super) fn to_bits(self) -> u16 {
        self.turn << 4 | self.halvings
    }

    #[inline]
    pub(super) fn is_all(self) -> bool {
        self.halvings == 0
    }

    #[inline]
    pub(super) fn contains(self, hash: u64) -> bool {
        (hash ^ u64::from(self.turn)).trailing_zeros() >= self.halvings.into()
    }

    pub(super) fn halved(self) -> Self {
        Self { halvings: Self::MOST_HALVINGS.min(self.halvings + 1), ..self }
    }

    /// All keys, in such a way that halving leads to others than before.
    fn next_turn(self) -> Self {
        Self { halvings: 0, turn: (self.turn + 1) % (1 << Self::MOST_HALVINGS) }
    }
}

/// Counts the operations of one window, and estimates on how many keys they were.
struct Survey {
    operations: u64,
    keys: u64,
    /// A bit for each key that has been seen, among one in eight of the keys.
    seen: Box<[u64; 1024]>,
}

impl Survey {
    fn new() -> Self {
        Self { operations: 0, keys: 0, seen: Box::new([0; 1024]) }
    }

    /// The low bits of `hash` are of no use here, since a share fixes them.
    fn note(&mut self, hash: u64) {
        self.operations += 1;
        if hash >> 61 == 0 {
            let (word, bit) =
                (&mut self.seen[(hash >> 22) as usize % 1024], 1 << (hash >> 16 & 63));
            self.keys += if *word & bit == 0 { 8 } else { 0 };
            *word |= bit;
        }
    }

    /// Whether a third of the operations or more were the first on their key.
    fn is_wasteful(&self) -> bool {
        self.keys >= FEW_KEYS && 3 * self.keys >= self.operations
    }
}

/// The reader's side: which keys are followed, and which are to be after the next gap.
pub(super) struct KeyFollower<O> {
    hash: KeyHash<O>,
    share: KeyShare,
    survey: Option<Survey>,
    /// How many more windows go by before the next survey.
    unsurveyed: u32,
    /// When the latest window on all keys began or ended.
    term_began: Instant,
    /// When the current period began, and how many operations there have been in it.
    period: (Instant, u64),
    /// Whether the next gap is to end with all keys.
    is_term_over: bool,
    /// The shares after the next gaps, last first, in place of those that it would choose.
    #[cfg(test)]
    pub(super) script: Option<Vec<KeyShare>>,
}

impl<O> KeyFollower<O> {
    pub(super) fn new(hash: KeyHash<O>) -> Self {
        let now = Instant::now();
        Self {
            hash,
            share: KeyShare::default(),
            survey: None,
            unsurveyed: 0,
            term_began: now,
            period: (now, 0),
            is_term_over: false,
            #[cfg(test)]
            script: None,
        }
    }

    /// Whether every operation has to be [shown](Self::follows) to it.
    #[inline]
    pub(super) fn is_watching(&self) -> bool {
        self.survey.is_some()
    }

    /// Notes `op`, and says whether its key is in the share.
    pub(super) fn follows(&mut self, op: &O) -> bool {
        let Some(survey) = &mut self.survey else { return true };
        let Some(hash) = (self.hash)(op) else { return true };
        survey.note(hash);
        self.period.1 += 1;
        self.share.contains(hash)
    }

    /// Whether it is time to try all keys again, which takes a gap.
    pub(super) fn wants_gap(&mut self, now: Instant) -> bool {
        #[cfg(test)]
        if let Some(script) = &self.script {
            return !script.is_empty() && !self.share.is_all();
        }
        let ((began, operations), is_old) = (self.period, now - self.term_began >= TERM);
        if self.share.is_all() {
            // An object that has kept up for so long need not pay for a survey.
            self.survey.take_if(|_| is_old);
        } else if now - began >= LULL.0 {
            self.is_term_over |= is_old || operations << self.share.halvings < LULL.1;
            self.period = (now, 0);
        }
        self.is_term_over
    }

    /// The share with which the current gap, which has this `cause`, is to end.
    pub(super) fn next_share(&self, cause: Cause) -> KeyShare {
        #[cfg(test)]
        if let Some(&share) = self.script.iter().flatten().last() {
            return share;
        }
        match &self.survey {
            _ if self.is_term_over => self.share.next_turn(),
            Some(survey) if cause == Cause::Shed && survey.is_wasteful() => self.share.halved(),
            _ => self.share,
        }
    }

    /// Notes that a gap has ended with `share`.
    pub(super) fn begin_window(&mut self, share: KeyShare, now: Instant) {
        #[cfg(test)]
        self.script.as_mut().and_then(Vec::pop);
        if self.share.is_all() || share.is_all() {
            (self.term_began, self.period) = (now, (now, 0));
        }
        let was_in_vain = self.survey.is_some() && self.share.is_all() && share.is_all();
        self.unsurveyed = if was_in_vain { UNSURVEYED } else { self.unsurveyed.saturating_sub(1) };
        let is_surveyed = !share.is_all() || self.unsurveyed == 0;
        (self.share, self.survey, self.is_term_over) =
            (share, is_surveyed.then(Survey::new), false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn follower() -> KeyFollower<u64> {
        KeyFollower::new(Arc::new(|&key| Some(fastrand::Rng::with_seed(key).u64(..))))
    }

    /// Records 20,000 operations on random ones of so many `keys`, sheds, and gives the share after that gap.
    fn overflow(follower: &mut KeyFollower<u64>, keys: u64, now: Instant) -> KeyShare {
        let (mut rng, share, hash) =
            (fastrand::Rng::with_seed(0), follower.share, follower.hash.clone());
        let all = std::iter::repeat_with(|| rng.u64(..keys));
        for key in all.filter(|key| hash(key).is_some_and(|it| share.contains(it))).take(20_000) {
            assert!(follower.follows(&key));
        }
        follower.begin_window(follower.next_share(Cause::Shed), now);
        follower.share
    }

    #[test]
    fn the_share_is_halved_until_keys_recur() {
        for (keys, halvings) in [(1, 0), (16, 0), (3000, 0), (10_000, 1), (80_000, 4)] {
            let (mut follower, now) = (follower(), Instant::now());
            let shares = Vec::from_iter((0..7).map(|_| overflow(&mut follower, keys, now)));
            assert_eq!(shares[6].halvings, halvings, "{keys} keys");
        }
    }

    #[test]
    fn all_keys_are_tried_again_after_a_lull_or_a_term_and_then_others_have_their_turn() {
        let (mut follower, start) = (follower(), Instant::now());
        let narrow =
            |follower: &mut _, now| (0..3).map(|_| overflow(follower, 10_000, now)).last().unwrap();
        let first = narrow(&mut follower, start);
        assert!(!follower.wants_gap(start + LULL.0) && follower.wants_gap(start + 2 * LULL.0));
        assert!(overflow(&mut follower, 10_000, start + 2 * LULL.0).is_all());

        let second = narrow(&mut follower, start + 2 * LULL.0);
        assert!((0..2).all(|hash| first.contains(hash) != second.contains(hash)));
        assert!(follower.wants_gap(start + 2 * LULL.0 + TERM));
    }
}
