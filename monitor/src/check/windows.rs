//! What a checker still has of each key's history, on its way into a certificate.

use std::sync::Arc;

use foldhash::HashMap;

use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque};
use crate::model::guarded;
use crate::witness::Certificate;

pub(crate) struct Windows {
    model: Arc<AnyModel>,
    keys: HashMap<Opaque, Excerpt>,
}

impl Windows {
    pub(super) fn new(model: Arc<AnyModel>) -> Self {
        Self { model, keys: HashMap::default() }
    }

    pub(super) fn insert(&mut self, key: Opaque, window: Excerpt) {
        self.keys.insert(key, window);
    }

    /// Adds a later operation to the window of `key`, which begins with `at_rest` if there is none yet.
    pub(super) fn push(
        &mut self,
        key: Opaque,
        operation: AnyOperation,
        at_rest: &dyn Fn() -> Excerpt,
    ) {
        self.keys.entry(key).or_insert_with(at_rest).operations.push(operation);
    }

    /// Says that only the returns before `horizon` have been judged.
    pub(super) fn end_before(&mut self, horizon: u64) {
        self.keys.values_mut().for_each(|window| window.until = horizon.saturating_sub(1));
    }

    pub(crate) fn add_to(
        &self,
        certificate: &mut Certificate,
        meter: &mut Meter,
    ) -> Result<(), Reason> {
        let add = || {
            self.keys
                .iter()
                .try_for_each(|(key, window)| certificate.add(&*self.model, key, window, meter))
        };
        guarded(add).unwrap_or(Err(Reason::Panic))
    }
}
