//! Checking on other machines. A `producer` sends each history to a broker in batches, and a `worker`
//! takes them from there. Only `nats` knows which broker that is.
//!
//! This is the interface between this crate and the monitor in `linmon`, and not one for users.

pub(crate) mod batch;
mod nats;
mod producer;
#[cfg(test)]
mod samples;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;
mod wire;
mod worker;

pub use self::nats::{Link, LinkRole, Nats, NatsError};
pub use self::worker::settings::Worker;
#[cfg(all(any(test, fuzzing), feature = "http"))]
pub(crate) use self::worker::{
    batch_checker::Notice, checkpoint::Checkpoint, tracker::SubstreamTracker,
};
