//! What a worker is to check, and with which models.

use std::fmt;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::batch_checker::{BatchChecker, TypedBatchChecker};
use crate::budget::{Budget, Reason};
use crate::check::Setup;
use crate::dynamic::{Builtin, ObjectPart, Value};
use crate::model::{Model, Spec};
use crate::remote::batch::{Signature, Substream, Typed, Untyped};
use crate::remote::nats::Nats;

type NewChecker = Arc<dyn Fn(&Substream, Budget, bool) -> Box<dyn BatchChecker> + Send + Sync>;

/// The settings of a worker, which checks the histories that programs elsewhere ship.
///
/// A worker knows the built-in models on the standard types, and on others that a producer lets it
/// [compare as they are serialized](Nats::compare_as_serialized). A priority queue needs integers for that, and
/// a multi-register strings for names. Any other model has to be [added](Self::model).
#[derive(Clone)]
#[must_use]
pub struct Worker {
    pub(crate) nats: Nats,
    pub(crate) shard: (usize, usize),
    /// Whether a key is checked again after a violation. The monitor that the worker joins decides that.
    pub(crate) rechecks: bool,
    models: Vec<(Signature, bool, NewChecker)>,
}

impl Worker {
    /// The only worker on this broker.
    pub fn new(nats: Nats) -> Self {
        Self { nats, shard: (0, 1), rechecks: false, models: Vec::new() }
    }

    /// Makes this the worker with this `index`, from 0, of `count` workers. There can be 64 at most.
    pub fn shard(self, index: usize, count: usize) -> Self {
        Self { shard: (index, count), ..self }
    }

    /// Lets the worker check the objects that were wrapped with `spec`.
    ///
    /// Such an object is known by the model's [name](Model::name), by the names of its type and its key's, and by
    /// whether it is `distinct()`. The initial state comes from the producer, so only a model that has other
    /// parameters needs those in its name.
    pub fn model<S>(mut self, spec: S) -> Self
    where
        S: Spec<Key: DeserializeOwned>,
        S::Model: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
    {
        let setup = Setup::<S::Key, _>::new(spec.into_model(), Budget::default());
        let signature = Signature::of::<S::Key, _>(&*setup.model);
        let is_distinct = setup.model.collection().is_some_and(|it| it.is_distinct);
        let start = move |substream: &Substream, budget, rechecks| {
            TypedBatchChecker::<_, _, Typed>::boxed(
                Setup { budget, rechecks, ..setup.clone() },
                substream,
            )
        };
        self.models.push((signature, is_distinct, Arc::new(start)));
        self
    }

    fn setup<K, M: Model>(&self, model: M, budget: Budget) -> Setup<K, M> {
        Setup { rechecks: self.rechecks, ..Setup::new(model, budget) }
    }

    pub(crate) fn checker(
        &self,
        substream: &Substream,
        budget: Budget,
    ) -> Result<Box<dyn BatchChecker>, Reason> {
        if substream.is_excused {
            return Err(Reason::Excused);
        }
        let fits = |it: &&(Signature, bool, NewChecker)| {
            it.0 == substream.model && it.1 == substream.is_distinct
        };
        if let Some((.., start)) =
            self.models.iter().find(fits).filter(|_| substream.has_native_types())
        {
            return Ok(start(substream, budget, self.rechecks));
        }
        // The commonest two are compiled apart, since the union of all models is large to move about.
        Ok(match substream.equivalent_builtin().ok_or(Reason::UnknownModel)? {
            Builtin::Map(it) => {
                TypedBatchChecker::<Value, _, Typed>::boxed(self.setup(it, budget), substream)
            }
            Builtin::Queue(it) => {
                TypedBatchChecker::<Value, _, Typed>::boxed(self.setup(it, budget), substream)
            }
            any => TypedBatchChecker::<ObjectPart, _, Untyped>::boxed(
                self.setup(any, budget),
                substream,
            ),
        })
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker")
            .field("nats", &self.nats)
            .field("shard", &self.shard)
            .finish_non_exhaustive()
    }
}
