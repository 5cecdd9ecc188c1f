//! What can go wrong before the first call, and after the last.

use std::io;
use std::path::PathBuf;

/// Why an object cannot be recorded, or was not recorded to its end.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecorderError {
    /// The address, the registration or the token is wrong, so trying again would not help.
    #[error("the object {object:?} is refused: {cause}")]
    Refused {
        /// The object's name.
        object: String,
        /// What is wrong.
        cause: String,
    },
    /// The service did not get the last calls in time. It takes this host for a silent one.
    #[error("the service has not taken the last calls on {0:?}")]
    Unsent(String),
    /// A history file cannot be written.
    #[error("cannot write {0:?}: {1}")]
    File(PathBuf, #[source] io::Error),
    /// The thread that posts the calls cannot be started.
    #[error("cannot start a thread: {0}")]
    Thread(#[source] io::Error),
}
