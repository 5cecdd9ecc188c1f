//! A thread that shows the monitor an object's state whenever the monitor has lost track of it.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use linmon_monitor::Spec;
use linmon_monitor::runtime::RecoverySignals;

use super::Monitored;
use crate::record::Ending;

/// How long the thread sleeps at least between two probes, and at first while it waits for a gap to end.
const SHORTEST_PAUSE: Duration = Duration::from_micros(250);

/// How long it sleeps at most while a probe is wanted and recording is off.
const LONGEST_PAUSE: Duration = Duration::from_millis(16);

/// How often an idle thread looks whether the object and the monitor are still there.
const IDLE_PAUSE: Duration = Duration::from_secs(1);

impl<S: Spec<Op: Clone>, T: Send + Sync + 'static> Monitored<S, T> {
    /// Lets the monitor run `call` as the operation `op` whenever it has lost track of the state, as after a gap, and the
    /// program's own operations do not show it. The model's [`resume`](crate::Model::resume) has to give the state for `op`.
    ///
    /// A probe is recorded and counted like any other operation. It runs on a thread of its own, for at most a tenth of the
    /// time. That thread ends with the object or the monitor, or if `call` panics. An object that is shipped to a worker is
    /// never probed.
    ///
    /// It fails if the thread cannot start, or if the object has a probe already.
    pub fn probe_with(
        &self,
        op: S::Op,
        call: impl Fn(&T) -> S::Ret + Send + 'static,
    ) -> io::Result<()> {
        let (parts, signals) = (Arc::downgrade(&self.parts), self.parts.handle.signals.clone());
        let recording = Arc::downgrade(&self.parts.recorder.recording());
        let is_recording = move || recording.upgrade()?.control().is_recording();
        let probe = move || {
            if let Some(parts) = parts.upgrade() {
                Self { parts, when_cancelled: Ending::Pending }.apply(op.clone(), &call);
            }
        };
        let prober = thread::Builder::new()
            .name("linmon-probe".to_owned())
            .spawn(move || serve(&signals, &is_recording, &probe))?;
        if self.parts.handle.signals.set_prober(prober.thread().clone()) {
            return Ok(());
        }
        prober.thread().unpark();
        Err(io::Error::new(io::ErrorKind::AlreadyExists, "the object has a probe already"))
    }
}

/// Runs `probe` for each request, until `is_recording` says that nothing will be recorded again.
fn serve(signals: &RecoverySignals, is_recording: &dyn Fn() -> Option<bool>, probe: &dyn Fn()) {
    while is_recording().is_some() {
        // An unpark comes after every request, and is not lost if it comes first.
        thread::park_timeout(IDLE_PAUSE);
        if signals.prober().is_some_and(|prober| prober.id() != thread::current().id()) {
            return;
        }
        if !signals.take_probe_request() {
            continue;
        }
        let mut pause = SHORTEST_PAUSE;
        while is_recording() == Some(false) {
            thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause + pause / 4);
        }
        let start = Instant::now();
        if is_recording().is_some() {
            probe();
        }
        thread::sleep(SHORTEST_PAUSE.max(9 * start.elapsed()));
    }
}
