//! The log, on standard error.

use std::io::{self, IsTerminal};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum Format {
    /// A line for people
    Text,
    /// A JSON object on each line
    Json,
}

pub(crate) fn start(format: Format) {
    let log = tracing_subscriber::fmt().with_writer(io::stderr).with_target(false);
    let color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    match format {
        Format::Text => log.with_ansi(color).init(),
        Format::Json => log.json().flatten_event(true).init(),
    }
}
