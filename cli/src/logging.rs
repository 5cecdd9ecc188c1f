//! The log, on standard error.

use std::io::{self, IsTerminal};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum Format {
    /// A line for people
    Text,
    /// A JSON object on each line
    Json,
}

pub(crate) fn start(format: Format) {
    let log = tracing_subscriber::fmt().with_writer(io::stderr).with_target(false);
    // The client logs each attempt to connect. The monitor says what matters of those.
    let quiet = Targets::new().with_default(Level::INFO).with_target("async_nats", Level::ERROR);
    let color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    match format {
        Format::Text => log.with_ansi(color).finish().with(quiet).init(),
        Format::Json => log.json().flatten_event(true).finish().with(quiet).init(),
    }
}
