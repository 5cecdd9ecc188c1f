//! The signals that end the service, and those that must not end anything.

use std::process;
use std::sync::mpsc::{Receiver, channel};

use anyhow::{Context, Result};
#[cfg(unix)]
use nix::sys::signal::{SigSet, Signal};

/// The exit status after a second signal, as a shell gives it for SIGINT.
const INTERRUPTED: i32 = 130;

/// Makes a write past the file size limit an error, and not the end of the process. It has to be called
/// before any thread is started, since threads inherit the blocked signals.
pub(crate) fn survive_file_size_limit() -> Result<()> {
    #[cfg(unix)]
    SigSet::from(Signal::SIGXFSZ).thread_block().context("cannot block SIGXFSZ")?;
    Ok(())
}

/// A channel that closes at the first SIGTERM or SIGINT. The second ends the process, and SIGHUP does
/// nothing. It too has to be called before any thread is started.
pub(crate) fn stop_requests() -> Result<Receiver<()>> {
    // ctrlc would take SIGHUP for a request to stop, even under nohup.
    #[cfg(unix)]
    SigSet::from(Signal::SIGHUP).thread_block().context("cannot block SIGHUP")?;
    let (stop, stopped) = channel();
    let mut stop = Some(stop);
    let on_signal = move || drop(stop.take().unwrap_or_else(|| process::exit(INTERRUPTED)));
    ctrlc::set_handler(on_signal).context("cannot handle signals")?;
    Ok(stopped)
}
