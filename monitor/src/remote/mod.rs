//! Checking on other machines. A producer's [shippers](crate::runtime) send batches to a broker, and workers
//! take them from there. Only `nats` knows which broker that is.
//!
//! This is the interface between this crate and the monitor in `linmon`, and not one for users.

mod account;
pub(crate) mod batch;
mod books;
mod checkpoint;
mod fetch;
mod mailbox;
mod nats;
mod partition;
mod position;
mod reader;
#[cfg(test)]
mod samples;
#[cfg(test)]
mod simulation;
mod strand;
#[cfg(test)]
mod tests;
pub(crate) mod wire;
mod worker;

pub use self::nats::{Link, Nats, NatsError, Role};
pub use self::worker::Worker;
#[cfg(all(any(test, fuzzing), feature = "http"))]
pub(crate) use self::{checkpoint::Checkpoint, reader::News, strand::Follower};
