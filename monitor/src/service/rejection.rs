//! The reasons for which ingest refuses a request.

use std::io::{self, ErrorKind};

use crate::dynamic::Quoted;
use crate::files::FileError;

/// Why a request changes nothing.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Rejection {
    #[error("{0}")]
    Bad(String),
    #[error("no object is registered as {}", Quoted(.0))]
    Unknown(String),
    #[error("{0}")]
    Conflict(String),
    #[error("the backlog is full; send it again later")]
    Backlog,
    #[error(
        "the events take more than the limit of {0} bytes once they are parsed; send fewer at a time"
    )]
    TooLarge(usize),
    #[error("the object is being deleted, or the service is stopping")]
    Ended,
    #[error("another service has the witness folder")]
    Waiting,
    #[error("the journal cannot be written ({0}); send it again later")]
    Disk(ErrorKind),
}

impl From<io::Error> for Rejection {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.kind())
    }
}

impl From<FileError> for Rejection {
    fn from(error: FileError) -> Self {
        Self::Bad(error.to_string())
    }
}
