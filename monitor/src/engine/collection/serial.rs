//! A window in which no two operations overlap has one order only, so it is simply replayed.

use std::collections::VecDeque;

use super::window::WindowEntry;
use crate::erased::AnyStore;
use crate::history::NEVER;
use crate::model::{Discipline, Role};

/// What a window that is legal comes down to.
pub(super) struct SerialReplay {
    /// How many of its operations have returned.
    pub(super) judged: usize,
    /// The operations before this position can be forgotten, but for the adds in `contents`.
    cut: usize,
    /// The positions of the adds of what the collection holds at the cut, in order.
    contents: VecDeque<usize>,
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
        let step = |contents: &mut VecDeque<usize>, at: usize| {
            let next = if takes_oldest { contents.front() } else { contents.back() };
            let is_next =
                || next.is_some_and(|&add| store.have_same_item(window[add].id, window[at].id));
            match window[at].role {
                Role::Adds(_) => contents.push_back(at),
                Role::Removes(_) => {
                    is_next().then_some(())?;
                    if takes_oldest {
                        contents.pop_front()
                    } else {
                        contents.pop_back()
                    };
                }
                Role::Peeks(_) => is_next().then_some(())?,
                Role::FindsEmpty if next.is_none() => {}
                _ => return None,
            }
            Some(())
        };
        let judged = window.partition_point(|entry| entry.span.end < horizon);
        let (cut, mut contents) = (judged.saturating_sub(spare), VecDeque::new());
        (0..cut).try_for_each(|at| step(&mut contents, at))?;
        let mut later = contents.clone();
        (cut..judged).try_for_each(|at| step(&mut later, at))?;
        Some(Self { judged, cut, contents })
    }

    /// Leaves the adds that build the state at the cut, and all after it.
    pub(super) fn forget(self, window: &mut Vec<WindowEntry>) {
        let staying = self.contents.len();
        self.contents.into_iter().enumerate().for_each(|(to, from)| window.swap(to, from));
        window.drain(staying..self.cut);
    }
}
