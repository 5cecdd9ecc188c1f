//! How much of the remaining time one window of one key may take.
//!
//! A window that stays undecided is followed by others, which need time too. So the first gets half of what is left,
//! the second an eighth, and the `n`th one part in `2n²`. By that rule, any number of them leave over a third.

use std::time::{Duration, Instant};

/// After this long without an undecided window, the earlier ones no longer count.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct TimeShare {
    /// How many windows have stayed undecided lately, and when the last one did.
    undecided: Option<(u32, Instant)>,
}

impl TimeShare {
    /// Into how many parts the remaining time is divided, of which the next window gets one.
    #[inline]
    pub(super) fn parts(&self) -> u32 {
        self.recent().saturating_add(1).saturating_pow(2).saturating_mul(2)
    }

    pub(super) fn note_undecided(&mut self) {
        self.undecided = Some((self.recent().saturating_add(1), Instant::now()));
    }

    #[inline]
    fn recent(&self) -> u32 {
        self.undecided.filter(|(_, last)| last.elapsed() < FORGOTTEN_AFTER).map_or(0, |it| it.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_undecided_windows_leave_a_third_of_the_time() {
        let (mut share, mut left) = (TimeShare::default(), 1.0);
        for _ in 0..100_000 {
            left -= left / f64::from(share.parts());
            share.note_undecided();
        }
        assert!((0.33..0.5).contains(&left), "{left}");
    }
}
