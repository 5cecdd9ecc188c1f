//! What an object is checked against, and with what means.

use std::sync::Arc;

use crate::budget::Budget;
use crate::engine::Tuning;
use crate::erased::Opaque;
use crate::model::{Data, Model};

pub(crate) struct Setup<K, M: Model> {
    pub(crate) model: Arc<M>,
    /// The state in which each key starts.
    pub(crate) initial: Initial<K, M::State>,
    pub(crate) budget: Budget,
    pub(crate) tuning: Tuning,
    /// Whether it keeps what it takes to go on after a gap.
    pub(crate) resumes: bool,
}

pub(crate) type Initial<K, S> = Arc<dyn Fn(&K) -> S + Send + Sync>;

impl<K, M: Model> Setup<K, M> {
    pub(crate) fn new(model: M, budget: Budget) -> Self {
        let model = Arc::new(model);
        let source = model.clone();
        let initial = Arc::new(move |_: &K| source.initial());
        Self { model, initial, budget, tuning: Tuning::default(), resumes: false }
    }
}

impl<K, M: Model> Clone for Setup<K, M> {
    fn clone(&self) -> Self {
        Self { model: self.model.clone(), initial: self.initial.clone(), ..*self }
    }
}

impl<K: Data, M: Model> Setup<K, M> {
    /// The state in which `key` starts.
    pub(crate) fn erased_initial(&self, key: &Opaque) -> Opaque {
        Opaque::new((self.initial)(key.get()))
    }
}
