//! NATS JetStream as the broker.

mod broker;
mod consume;
mod credentials;
mod link;
mod produce;
mod settings;
mod store;

pub use self::link::{Link, LinkRole};
pub use self::settings::{Nats, NatsError};
