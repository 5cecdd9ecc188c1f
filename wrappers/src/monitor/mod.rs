//! The monitor: a verifier pool, its metrics, and the way to put objects under it.

mod builder;
mod error;
#[cfg(feature = "http")]
mod http;
#[cfg(feature = "nats")]
mod nats;
mod running;
#[cfg(feature = "spans")]
mod spans;

pub use self::builder::Builder;
pub use self::error::StartError;
pub use self::running::Monitor;
