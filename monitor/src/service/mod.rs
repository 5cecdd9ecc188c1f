//! Metrics, and the HTTP server that shows them.
//!
//! This is the interface between this crate and the monitor in `linmon`, and not one for users.

#[cfg(feature = "http")]
mod http;
mod metrics;

#[cfg(feature = "http")]
pub use self::http::Server;
pub use self::metrics::register;
