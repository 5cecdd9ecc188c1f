//! A window in which no two operations overlap has one order only, so it is simply replayed.

use std::ops::Range;

use super::window::WindowEntry;
use crate::erased::{AnyStore, OpId};
use crate::history::NEVER;
use crate::model::{Discipline, Role};

/// What a window that is legal comes down to.
pub(super) struct SerialReplay {
    /// How many of its operations have returned.
    pub(super) judged: usize,
    /// The operations before this position can be forgotten, but for the adds in `contents`.
    cut: usize,
    /// The positions of the adds of what the collection holds at the cut, in order.
    contents: Vec<usize>,
}

impl SerialReplay {
    /// Replays the returns before `horizon`, with the cut `spare` operations before the last of them.
    /// `None` says nothing: the window has an overlap, or something that takes a full round to explain.
    pub(super) fn of(
        window: &[WindowEntry],
        discipline: Discipline,
        horizon: u64,
        spare: usize,
        store: &dyn AnyStore,
    ) -> Option<Self> {
        let takes_oldest = match discipline {
            Discipline::Oldest => true,
            Discipline::Newest => false,
            Discipline::Largest => return None,
        };
        let is_serial = window.is_sorted_by(|before, after| before.span.end < after.span.start);
        if !is_serial || window.last()?.span.end == NEVER {
            return None;
        }
        let judged = window.partition_point(|entry| entry.span.end < horizon);
        let cut = judged.saturating_sub(spare);
        let mut replay = Replaying {
            window,
            takes_oldest,
            adds: vec![0; judged + 1],
            held: 0..0,
            pairs: Vec::new(),
        };
        replay.run(0..cut)?;
        let contents = replay.adds[replay.held.clone()].to_vec();
        replay.run(cut..judged)?;
        store.have_same_items(&replay.pairs).then_some(())?;
        Some(Self { judged, cut, contents })
    }

    /// Leaves the adds that build the state at the cut, and all after it.
    pub(super) fn forget(self, window: &mut Vec<WindowEntry>) {
        let staying = self.contents.len();
        self.contents.into_iter().enumerate().for_each(|(to, from)| window.swap(to, from));
        window.drain(staying..self.cut);
    }
}

/// A replay under way. Whether an operation adds or removes cannot be predicted, so it hardly branches on that.
struct Replaying<'a> {
    window: &'a [WindowEntry],
    takes_oldest: bool,
    /// The positions of adds. Those in `held` are of what the collection holds, the oldest first.
    adds: Vec<usize>,
    held: Range<usize>,
    /// Each add with an operation that has to have shown its item.
    pairs: Vec<(OpId, OpId)>,
}

impl Replaying<'_> {
    /// `None` if an operation finds the collection empty and it is not, or the other way round.
    fn run(&mut self, positions: Range<usize>) -> Option<()> {
        let (Range { mut start, mut end }, mut count, mut is_legal) =
            (self.held.clone(), self.pairs.len(), true);
        self.pairs.resize(count + positions.len() + 1, (0, 0));
        for at in positions {
            let WindowEntry { id, role, .. } = self.window[at];
            let (adds, removes) = (matches!(role, Role::Adds(_)), matches!(role, Role::Removes(_)));
            let shows = removes | matches!(role, Role::Peeks(_));
            let is_empty = start == end;
            is_legal &= adds | (shows & !is_empty) | (matches!(role, Role::FindsEmpty) & is_empty);
            let next = if self.takes_oldest { start } else { end.saturating_sub(1) };
            self.pairs[count] = (self.window[self.adds[next]].id, id);
            count += usize::from(shows);
            self.adds[end] = at;
            end += usize::from(adds);
            let taken = usize::from(removes & !is_empty);
            (start, end) =
                if self.takes_oldest { (start + taken, end) } else { (start, end - taken) };
        }
        self.pairs.truncate(count);
        self.held = start..end;
        is_legal.then_some(())
    }
}
