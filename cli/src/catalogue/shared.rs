//! Objects that all threads use through one shared reference.

use std::sync::Arc;

use anyhow::Result;
use fastrand::Rng;
use linmon::Spec;

use crate::driver::{Client, RunSetup, client};

/// An object, its specification, and a mix of operations.
pub(super) trait Workload: Default + Send + Sync + 'static {
    type Spec: Spec<Op: Clone>;

    fn spec() -> Self::Spec;

    /// The next operation. No other draw of the run gets the same `fresh`.
    fn draw(rng: &mut Rng, fresh: u64) -> <Self::Spec as Spec>::Op;

    fn perform(&self, op: <Self::Spec as Spec>::Op) -> <Self::Spec as Spec>::Ret;
}

pub(super) fn make_clients<W: Workload>(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    Ok(match setup.monitor {
        None => share(setup, Arc::new(W::default()), |object, rng, fresh| {
            object.perform(W::draw(rng, fresh))
        }),
        Some(monitor) => {
            share(setup, monitor.wrap(setup.name, W::spec(), W::default()), |object, rng, fresh| {
                let op = W::draw(rng, fresh);
                object.apply(op.clone(), |object| object.perform(op))
            })
        }
    })
}

/// A client for each thread, which does `act` on its own clone of `handle`.
pub(super) fn share<H: Clone + Send + 'static, T>(
    setup: RunSetup<'_>,
    handle: H,
    act: impl Fn(&H, &mut Rng, u64) -> T + Copy + Send + 'static,
) -> Vec<Client> {
    let handles = std::iter::repeat_n(handle, setup.threads);
    handles.map(|handle| client(move |rng, fresh| act(&handle, rng, fresh))).collect()
}
