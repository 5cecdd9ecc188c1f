//! What an object holds when its history begins.

use std::fmt;
use std::sync::Arc;

use foldhash::HashMap;

use super::setup::{Initial, Setup};
use crate::model::{Model, Spec};

type State<S> = <<S as Spec>::Model as Model>::State;

/// The state of an object at the moment when it is wrapped. The default is the model's initial state.
///
/// A state that is given in error leads to a false alarm. If in doubt, say [`unknown`](Self::unknown).
#[must_use]
pub struct StartState<S: Spec>(StartKind<S>);

enum StartKind<S: Spec> {
    Given(Initial<S::Key, State<S>>),
    After(Vec<S::Op>),
    Unknown,
}

impl<S: Spec> StartState<S> {
    /// Nothing is assumed. Each key is checked from its first operation that
    /// [shows its state](Model::resume), so the verdict is a violation or unknown.
    pub fn unknown() -> Self {
        Self(StartKind::Unknown)
    }

    /// Each key is in the state that `state` gives for it, which must always be the same. The key of
    /// an object without parts is `()`. For a collection, use [`after`](Self::after).
    pub fn given(state: impl Fn(&S::Key) -> State<S> + Send + Sync + 'static) -> Self {
        Self(StartKind::Given(Arc::new(state)))
    }

    /// The state that these operations lead to, one after the other, from the initial one. For a
    /// collection or a map, they are those that add its contents.
    pub fn after(operations: impl IntoIterator<Item = S::Op>) -> Self {
        Self(StartKind::After(operations.into_iter().collect()))
    }

    pub(crate) fn is_unknown(&self) -> bool {
        matches!(self.0, StartKind::Unknown)
    }

    pub(crate) fn is_initial(&self) -> bool {
        matches!(&self.0, StartKind::After(operations) if operations.is_empty())
    }

    pub(crate) fn apply_to(self, setup: &mut Setup<S::Key, S::Model>) {
        match self.0 {
            StartKind::Given(initial) => setup.initial = initial,
            StartKind::After(operations) if !operations.is_empty() => {
                let (model, mut states) = (setup.model.clone(), HashMap::default());
                for (key, op) in operations.into_iter().map(S::split) {
                    model.step(states.entry(key).or_insert_with(|| model.initial()), &op);
                }
                setup.initial = Arc::new(move |key| {
                    states.get(key).cloned().unwrap_or_else(|| model.initial())
                });
            }
            StartKind::After(_) | StartKind::Unknown => {}
        }
    }
}

impl<S: Spec> Default for StartState<S> {
    fn default() -> Self {
        Self::after([])
    }
}

impl<S: Spec> fmt::Debug for StartState<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StartState").field("is_unknown", &self.is_unknown()).finish_non_exhaustive()
    }
}
