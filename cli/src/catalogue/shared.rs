//! Objects that all threads use through one shared reference.

use std::sync::Arc;

use anyhow::Result;
use fastrand::Rng;
use linmon::Spec;

use crate::driver::{Client, Stage, client};

/// An object, its specification, and a mix of operations.
pub(super) trait Workload: Default + Send + Sync + 'static {
    type Spec: Spec<Op: Clone>;

    fn spec() -> Self::Spec;

    /// The next operation. No other draw of the run gets the same `fresh`.
    fn draw(rng: &mut Rng, fresh: u64) -> <Self::Spec as Spec>::Op;

    fn perform(&self, op: <Self::Spec as Spec>::Op) -> <Self::Spec as Spec>::Ret;
}

pub(super) fn cast<W: Workload>(stage: Stage<'_>) -> Result<Vec<Client>> {
    Ok(match stage.monitor {
        None => {
            let objects = std::iter::repeat_n(Arc::new(W::default()), stage.threads);
            objects
                .map(|object| client(move |rng, fresh| object.perform(W::draw(rng, fresh))))
                .collect()
        }
        Some(monitor) => {
            let objects = vec![monitor.wrap(stage.name, W::spec(), W::default()); stage.threads];
            let watched = |object: linmon::Monitored<W::Spec, W>| {
                client(move |rng, fresh| {
                    let op = W::draw(rng, fresh);
                    object.apply(op.clone(), |object| object.perform(op))
                })
            };
            objects.into_iter().map(watched).collect()
        }
    })
}
