//! The error of reading and writing.

use std::fmt::Display;

/// Why something cannot be written or read. The error goes to the log, so it drops serde's text,
/// which would quote a user's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum WireError {
    #[error("it is damaged, or not of this kind")]
    Damaged,
    #[error("its format {0} is not known to this release")]
    Format(u8),
    #[error("a value does not fit its type")]
    Unfit,
}

impl serde::ser::Error for WireError {
    fn custom<T: Display>(_: T) -> Self {
        Self::Unfit
    }
}

impl serde::de::Error for WireError {
    fn custom<T: Display>(_: T) -> Self {
        Self::Unfit
    }
}
