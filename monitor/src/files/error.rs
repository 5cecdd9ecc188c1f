//! Why a history file is not read to its end.

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

use crate::budget::Reason;
use crate::escape::visible;

/// Why a history cannot be checked: the file is unreadable or malformed, or an option is wrong.
///
/// `Display` names the file and the line, where they are known, and then the cause. It is safe to
/// print: text from the file is cut short, and invisible characters are escaped.
#[derive(Debug)]
pub struct FileError {
    path: Option<PathBuf>,
    line: Option<u64>,
    cause: String,
}

impl FileError {
    pub(crate) fn new(cause: impl Display) -> Self {
        Self { path: None, line: None, cause: cause.to_string() }
    }

    pub(crate) fn at(line: u64, cause: impl Display) -> Self {
        Self { line: Some(line), ..Self::new(cause) }
    }

    pub(crate) fn place_in(&mut self, path: &Path) {
        self.path = Some(path.to_owned());
    }

    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.place_in(path);
        self
    }

    pub(crate) fn advising(self, advice: impl Display) -> Self {
        Self { cause: format!("{} ({advice})", self.cause), ..self }
    }

    /// The line on which the faulty record begins, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.line
    }
}

impl Display for FileError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.path {
            write!(f, "{}: ", visible(&path.to_string_lossy()))?;
        }
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&visible(&self.cause))
    }
}

impl std::error::Error for FileError {}

/// Why there is no next record, though the file has not ended.
#[derive(Debug)]
pub(crate) enum ReadError {
    /// The source has nothing for now. Reading can go on later.
    Idle,
    Spent(Reason),
    Bad(FileError),
}

impl ReadError {
    pub(crate) fn at(line: u64, cause: impl Display) -> Self {
        Self::Bad(FileError::at(line, cause))
    }
}

/// For a task that has no verdict to give.
impl From<ReadError> for FileError {
    fn from(interruption: ReadError) -> Self {
        match interruption {
            ReadError::Idle => Self::new(Reason::Time),
            ReadError::Spent(reason) => Self::new(reason),
            ReadError::Bad(error) => error,
        }
    }
}
