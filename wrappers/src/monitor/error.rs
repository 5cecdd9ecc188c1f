//! Why a monitor could not start.

use std::io;

#[cfg(feature = "nats")]
use linmon_monitor::remote::NatsError;

/// Why a monitor could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The HTTP server could not start.
    #[error("cannot listen on {address:?}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// The address that was asked for.
        address: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The file for a certificate could not be created.
    #[error("cannot create the certificate {path:?}: {cause}")]
    #[non_exhaustive]
    Certificate {
        /// The file that was asked for.
        path: std::path::PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The token could not be sent in a header.
    #[error("the token has to be printable ASCII without spaces, and not empty")]
    Token,
    /// The journal of an object that was registered for ingest cannot be read. To go on without it could
    /// raise a false alarm.
    #[error("cannot read a journal; remove it to go on without its object: {0}")]
    Journal(io::Error),
    /// The broker cannot be reached, refuses the credentials or has no JetStream, or a setting is wrong.
    #[cfg(feature = "nats")]
    #[error("cannot use NATS: {0}")]
    Nats(NatsError),
    /// The registry refused the metrics, as it does if it has those of another monitor.
    #[error("cannot register the metrics: {0}")]
    Metrics(prometheus::Error),
    /// A thread could not start.
    #[error("cannot start a verifier thread: {0}")]
    Thread(io::Error),
}
