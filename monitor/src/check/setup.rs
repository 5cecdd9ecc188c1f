//! What an object is checked against, and with what means.

use std::sync::Arc;

use super::recovery::RecoverySignals;
use crate::budget::Budget;
use crate::engine::Tuning;
use crate::erased::Opaque;
use crate::history::NEVER;
use crate::model::{Data, Model};

pub(crate) struct Setup<K, M: Model> {
    pub(crate) model: Arc<M>,
    /// The state in which each key starts.
    pub(crate) initial: Initial<K, M::State>,
    pub(crate) signals: Arc<RecoverySignals>,
    pub(crate) budget: Budget,
    pub(crate) tuning: Tuning,
    /// Whether it keeps what it takes to go on after a gap.
    pub(crate) resumes: bool,
    /// Whether a key goes on after a violation too, as after a gap.
    pub(crate) rechecks: bool,
}

pub(crate) type Initial<K, S> = Arc<dyn Fn(&K) -> S + Send + Sync>;

impl<K, M: Model> Setup<K, M> {
    pub(crate) fn new(model: M, budget: Budget) -> Self {
        let model = Arc::new(model);
        let source = model.clone();
        let initial = Arc::new(move |_: &K| source.initial());
        Self {
            model,
            initial,
            signals: Arc::default(),
            budget,
            tuning: Tuning::default(),
            resumes: false,
            rechecks: false,
        }
    }

    /// Lets a key go on after a hard window, in a history that has no gaps.
    ///
    /// Only pending operations are remembered for that, so an easy history pays nothing. In return, a key has to wait
    /// for every operation that was running when it lost its state.
    pub(crate) fn resuming_without_gaps(self) -> Self {
        Self { resumes: true, tuning: Tuning { brief: NEVER / 2, ..self.tuning }, ..self }
    }
}

impl<K, M: Model> Clone for Setup<K, M> {
    fn clone(&self) -> Self {
        Self {
            model: self.model.clone(),
            initial: self.initial.clone(),
            signals: self.signals.clone(),
            ..*self
        }
    }
}

impl<K: Data, M: Model> Setup<K, M> {
    /// The state in which `key` starts.
    pub(crate) fn erased_initial(&self, key: &Opaque) -> Opaque {
        Opaque::new((self.initial)(key.get()))
    }
}
