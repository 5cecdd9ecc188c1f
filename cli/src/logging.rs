//! The log, on standard error.

use std::io::{self, IsTerminal, Write};

use linmon::escape::visible_json;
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
    // A failure to log would be reported with `eprintln!`, which panics if that fails too.
    let log = tracing_subscriber::fmt().log_internal_errors(false);
    let log = log.with_writer(|| VisibleStderr).with_target(false);
    // The client logs each attempt to connect. The monitor says what matters of those.
    let quiet = Targets::new().with_default(Level::INFO).with_target("async_nats", Level::ERROR);
    let color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    match format {
        Format::Text => log.with_ansi(color).finish().with(quiet).init(),
        Format::Json => log.json().flatten_event(true).finish().with(quiet).init(),
    }
}

/// Standard error, with invisible characters spelt out in a way that suits both formats. The subscriber
/// writes each event in one piece.
struct VisibleStderr;

impl Write for VisibleStderr {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        io::stderr().write_all(visible_json(&String::from_utf8_lossy(event)).as_bytes())?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
