//! Tells a true explanation of a result from a coincidence, by how well it suits the results that follow.
//!
//! Among hundreds of open operations, several can usually explain one result. The wrong ones also change something
//! else, which later results contradict.

use super::moves::Moves;
use super::path::Path;
use crate::budget::Reason;
use crate::erased::Handle;

/// How many returns a forecast covers.
const LENGTH: usize = 256;

/// The operations that return next after the target, in that order. Those that have been called have a slot.
pub(super) struct Forecast(Vec<(Handle, Option<usize>)>);

impl Forecast {
    pub(super) fn of(moves: &Moves<'_>) -> Self {
        let running = moves.running[1..].iter().map(|it| (it.known.handle, Some(it.slot)));
        // Whatever is called later than these returns after most of them.
        let later = (moves.called..moves.timeline.end()).take(2 * LENGTH);
        let later = later.map(|position| (moves.timeline.get(position).handle, None));
        let mut returns: Vec<_> =
            running.chain(later).filter(|(handle, _)| handle.has_result).collect();
        returns.sort_by_key(|(handle, _)| handle.end);
        returns.truncate(LENGTH);
        Self(returns)
    }

    /// How many results do not fit if the operations follow `path` in the order of their returns.
    pub(super) fn misfits(&self, moves: &mut Moves<'_>, path: &Path) -> Result<usize, Reason> {
        let (mut state, mut misfits) = (path.state, 0);
        for &(handle, slot) in &self.0 {
            if slot.is_some_and(|slot| path.done.contains(slot)) {
                continue;
            }
            match moves.successors(state, handle)?.first() {
                Some(&next) => state = next,
                None => misfits += 1,
            }
        }
        Ok(misfits)
    }
}
