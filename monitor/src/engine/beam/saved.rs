//! What the beam engine keeps of the past: to go back to, and to make excerpts of.

use super::calls::looking_ahead;
use super::known::{Known, Position};
use super::path::{Beam, Path};
use super::timeline::Timeline;
use crate::erased::{AnyStore, Excerpt, Opaque, Start, StateId};
use crate::history::NEVER;

/// A beam with its own copies of its states.
#[derive(Clone)]
pub(super) struct SavedBeam {
    pub(super) beam: Beam,
    pub(super) states: Vec<Opaque>,
    pub(super) bytes: usize,
}

/// The starts that the engine was given, for as long as it has all the operations since.
#[derive(Clone)]
pub(super) struct Beginning {
    pub(super) starts: Vec<Start>,
    pub(super) is_complete: bool,
    pub(super) checkpoint: bool,
    /// Whether forgotten adds to a counter have been [folded](Excerpt::fold_adds) into the starts. Then they are only
    /// good for proving a violation.
    pub(super) is_folded: bool,
}

impl SavedBeam {
    pub(super) fn new(beam: Beam, states: Vec<Opaque>, store: &dyn AnyStore) -> Self {
        let tables = size_of_val(&beam.paths[..]) + size_of_val(&beam.running[..]);
        Self {
            bytes: tables + states.iter().map(|it| store.model().copy_weight(it)).sum::<usize>(),
            beam,
            states,
        }
    }

    pub(super) fn restore(&self, timeline: &Timeline, store: &mut dyn AnyStore) -> Beam {
        store.set_states(&self.states);
        let running = self.beam.running.iter().map(|&it| looking_ahead(it, timeline)).collect();
        Beam { running, ..self.beam.clone() }
    }
}

impl Beginning {
    pub(super) fn excerpt(&self, timeline: &Timeline, store: &dyn AnyStore) -> Excerpt {
        let operations =
            timeline.iter().map(|(_, known)| store.operation(known.handle.id)).collect();
        let Self { is_complete, checkpoint, .. } = *self;
        Excerpt {
            starts: self.starts.clone(),
            is_complete,
            checkpoint,
            operations,
            until: NEVER,
            stock: None,
        }
    }
}

/// The history from `beam` on, which starts only in the ways that the beam has kept.
pub(super) fn excerpt_from(
    beam: &Beam,
    state: &dyn Fn(StateId) -> Opaque,
    timeline: &Timeline,
    store: &dyn AnyStore,
) -> Excerpt {
    let slot_of =
        |position| beam.running.iter().find(|it| it.position == position).map(|it| it.slot);
    let is_left = |&(position, known): &(Position, &Known)| {
        position >= beam.called
            || (known.handle.is_pending() && !known.is_read())
            || slot_of(position).is_some()
    };
    let left: Vec<_> = timeline.iter().filter(is_left).collect();
    let start = |path: &Path| {
        let mut start = Start::at(state(path.state));
        for (at, &(position, _)) in
            left.iter().enumerate().take_while(|(_, (position, _))| *position < beam.called)
        {
            match slot_of(position) {
                Some(slot) if path.done.contains(slot) => start.applied.push(at),
                Some(slot) if path.hidden.contains(slot) => start.optional.push(at),
                None if path.has_used(position) => start.applied.push(at),
                _ => {}
            }
        }
        start
    };
    let operations = left.iter().map(|(_, known)| store.operation(known.handle.id)).collect();
    Excerpt {
        starts: beam.paths.iter().map(start).collect(),
        is_complete: false,
        checkpoint: true,
        operations,
        until: NEVER,
        stock: None,
    }
}
