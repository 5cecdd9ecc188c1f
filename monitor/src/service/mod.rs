//! Metrics, and the HTTP service: verdicts, witnesses and ingest.
//!
//! This is the interface between this crate and the monitor in `linmon`, and not one for users.

#[cfg(feature = "http")]
mod host_metrics;
#[cfg(feature = "http")]
mod hosts;
#[cfg(feature = "http")]
mod http;
#[cfg(feature = "http")]
mod ingest;
#[cfg(feature = "http")]
mod limits;
mod metrics;
#[cfg(feature = "http")]
pub(crate) mod posted;
#[cfg(feature = "http")]
mod rejection;
#[cfg(feature = "http")]
mod summary;
#[cfg(feature = "http")]
mod witness_store;

#[cfg(feature = "http")]
pub use self::http::{Server, ServerError, Settings, Token};
#[cfg(feature = "http")]
pub use self::limits::Limits;
pub use self::metrics::register;
