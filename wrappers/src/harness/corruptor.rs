//! A bug that can be planted in any object: from some moment on, a result is now and then an earlier one.

use std::collections::VecDeque;
use std::mem::{Discriminant, discriminant};
use std::time::Instant;

use fastrand::Rng;

/// One in this many results is replaced.
const PERIOD: u32 = 256;

/// How many results of each variant are remembered.
const REMEMBERED: usize = 64;

pub(crate) struct Corruptor<R> {
    from: Instant,
    rng: Rng,
    /// The latest results of each variant, where a run of equal ones is listed once. A replacement of the same
    /// variant looks right by itself, so that only the history gives it away.
    earlier: Vec<(Discriminant<R>, VecDeque<R>)>,
}

impl<R: Clone + Eq> Corruptor<R> {
    /// Changes no result before `from`.
    pub(crate) fn new(from: Instant) -> Self {
        Self { from, rng: Rng::with_seed(0), earlier: Vec::new() }
    }

    /// Remembers `result`, and may replace it.
    pub(crate) fn tamper(&mut self, result: &mut R) {
        let variant = discriminant(result);
        let Some((_, earlier)) = self.earlier.iter_mut().find(|(other, _)| *other == variant)
        else {
            return self.earlier.push((variant, VecDeque::from([result.clone()])));
        };
        if earlier.front() != Some(result) {
            earlier.truncate(REMEMBERED - 1);
            earlier.push_front(result.clone());
        }
        if self.rng.u32(..PERIOD) == 0 && earlier.len() > 1 && Instant::now() >= self.from {
            result.clone_from(&earlier[self.rng.usize(1..earlier.len())]);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::Corruptor;

    /// The changes to 10,000 results, of which every second is `None`.
    fn changes(from: Instant) -> Vec<(Option<u32>, Option<u32>)> {
        let mut corruptor = Corruptor::new(from);
        let tampered = (0..10_000).map(|n| (n % 2 == 0).then_some(n)).map(|right| {
            let mut result = right;
            corruptor.tamper(&mut result);
            (right, result)
        });
        tampered.filter(|(right, result)| right != result).collect()
    }

    #[test]
    fn a_few_results_become_earlier_ones_of_their_variant_once_the_time_has_come() {
        assert_eq!(changes(Instant::now() + Duration::from_secs(3600)), []);
        let changes = changes(Instant::now());
        assert!((5..100).contains(&changes.len()));
        assert!(changes.iter().all(|(right, wrong)| wrong.is_some() && wrong < right));
    }
}
