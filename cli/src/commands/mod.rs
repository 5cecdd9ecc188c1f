//! One module for each subcommand.

pub(crate) mod check;
pub(crate) mod demo;
pub(crate) mod objects;
pub(crate) mod run;
pub(crate) mod show;
pub(crate) mod verify;

use std::time::Duration;

/// Parses a positive number of seconds, which may have a fraction.
fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or("expected a positive number of seconds")
}
