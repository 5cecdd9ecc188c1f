//! Every configuration that is possible at one point of the history.

use std::sync::Arc;

use super::config::Config;
use super::open::{OpenOperations, PendingOperations};
use super::transitions::Transitions;
use crate::erased::{AnyStore, Handle};
use crate::model::Effect;

/// The configurations name states of the store, so only one frontier is in use at a time.
#[derive(Clone, Default)]
pub(super) struct Frontier {
    pub(super) configs: Vec<Config>,
    pub(super) transitions: Transitions,
    pub(super) open: OpenOperations,
    /// Snapshots share the list.
    pub(super) pending: Option<Arc<PendingOperations>>,
    /// The position of the next operation to call.
    pub(super) called: u64,
    /// How many returns are behind it. Every policy meets them in the same order.
    pub(super) returned: u64,
    /// The time of the last of those returns.
    pub(super) time: u64,
    /// Whether a possible configuration may have been left out.
    pub(super) lossy: bool,
    /// No operation from `called` up to this position looks at the state.
    pub(super) blind_until: u64,
}

impl Frontier {
    pub(super) fn pending_count(&self) -> usize {
        self.pending.as_ref().map_or(0, |pending| pending.operations.len())
    }

    /// Whether no operation is open or pending, so that the states say everything.
    #[inline]
    pub(super) fn is_calm(&self) -> bool {
        self.open.len() == 0 && self.pending.is_none()
    }

    /// Notes the call of the next operation, and gives its slot if it has one. No configuration owes it yet.
    #[inline]
    pub(super) fn admit(&mut self, handle: Handle, store: &dyn AnyStore) -> Option<usize> {
        self.called += 1;
        let effect = store.effect(handle.id);
        if !handle.has_result && effect == Effect::Reads {
            return None;
        }
        if handle.is_pending() {
            Arc::make_mut(self.pending.get_or_insert_default()).add(handle, effect, store);
            return None;
        }
        Some(self.open.insert(handle, effect, store))
    }

    /// Calls the next operation. One that has a result is owed, unless it is a read that the state explains.
    #[inline]
    pub(super) fn call(&mut self, handle: Handle, store: &mut dyn AnyStore) {
        let Some(slot) = self.admit(handle, store).filter(|_| handle.has_result) else { return };
        let is_read = self.open.reads.contains(slot);
        for config in &mut self.configs {
            let row = &mut self.transitions.rows[config.state as usize];
            if is_read && !row.tried.contains(slot) {
                row.note_read(slot, store.explains(config.state, handle.id));
            }
            config.owed.insert_if(!row.explains.contains(slot), slot);
        }
    }

    /// Takes the operation in `slot` out before its return.
    pub(super) fn drop_open(&mut self, slot: usize) {
        for config in &mut self.configs {
            config.owed.remove(slot);
            config.spent.remove(slot);
        }
        self.open.remove(slot);
        self.transitions.release(slot);
    }

    /// Calls an operation again that was [dropped](Self::drop_open) before it had taken effect.
    pub(super) fn reopen(&mut self, handle: Handle, store: &mut dyn AnyStore) {
        self.call(handle, store);
        self.called -= 1;
    }

    /// Whether the next return can be preceded by an append of choice.
    pub(super) fn appends_compete(&self) -> bool {
        let mut pending = self.pending.iter().flat_map(|pending| &pending.kinds);
        (!self.open.appends.is_empty() && self.open.len() > 1)
            || pending.any(|kind| kind.effect == Effect::Appends)
    }

    pub(super) fn bytes(&self) -> usize {
        self.transitions.bytes()
            + self.configs.len() * size_of::<Config>()
            + (self.open.len() + self.pending_count()) * 4 * size_of::<Handle>()
    }
}
