//! Telling people about violations, on a thread of its own so that a slow disk or callback holds up
//! no verifier.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::thread::JoinHandle;
use std::{fmt, io};

use super::object::Object;
use super::spawn;
use crate::check::guarded;
use crate::witness::{DumpLimit, Witness};

/// An object's violations beyond this many are not dumped. Each key can have one.
const MOST_DUMPS: u64 = 64;

/// With this many violations waiting for the reporter, further ones are only counted and logged.
const MOST_WAITING: usize = 1024;

/// A certified violation on a live object.
#[derive(Clone, Debug)]
pub struct Violation {
    witness: Witness,
    dump: Option<PathBuf>,
}

impl Violation {
    /// The name that the object was wrapped under.
    pub fn object(&self) -> &str {
        self.witness.object().unwrap_or_default()
    }

    /// The evidence.
    pub fn witness(&self) -> &Witness {
        &self.witness
    }

    /// The file that the witness was written to, if there is one.
    pub fn dump(&self) -> Option<&Path> {
        self.dump.as_deref()
    }
}

/// Where violations go, besides the log and the metrics.
#[derive(Default)]
pub struct Alarms {
    /// The folder for dumps.
    pub witness_dir: Option<PathBuf>,
    /// What that folder may come to hold.
    pub dump_limit: DumpLimit,
    /// Called once for each violation.
    pub callback: Option<Callback>,
}

type Callback = Box<dyn FnMut(&Violation) + Send>;

impl fmt::Debug for Alarms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Alarms").field("witness_dir", &self.witness_dir).finish_non_exhaustive()
    }
}

impl Alarms {
    /// Starts the reporter, which lasts until every copy of the siren is gone.
    pub(super) fn start(self) -> io::Result<(Siren, JoinHandle<()>)> {
        let (sender, incoming) = sync_channel(MOST_WAITING);
        Ok((Siren(sender), spawn("linmon-report", move || self.serve(&incoming))?))
    }

    fn serve(mut self, incoming: &Receiver<(Arc<Object>, Witness)>) {
        for (object, witness) in incoming {
            let dump = self.witness_dir.as_deref().map(|dir| match object.violations() {
                ..MOST_DUMPS => witness.save_within(dir, &object.name, self.dump_limit),
                _ => Err(io::Error::other(format!("the object has had its {MOST_DUMPS} dumps"))),
            });
            let dump = announce(&object, &witness, dump);
            if let Some(callback) = &mut self.callback
                && guarded(|| callback(&Violation { witness, dump })).is_none()
            {
                object.note(|it| it.callback_panics += 1);
                guarded(|| tracing::warn!(object = object.name, "the violation callback panicked"));
            }
        }
    }
}

/// The way to the reporter.
#[derive(Clone)]
pub(super) struct Siren(SyncSender<(Arc<Object>, Witness)>);

impl Siren {
    /// It never waits, since a callback may itself be waiting for a verifier.
    pub(super) fn raise(&self, object: &Arc<Object>, witness: Witness) {
        let witness = witness.of_live_object(&object.name);
        let witness = if object.is_redacted { witness.redacted() } else { witness };
        if let Err(TrySendError::Full((_, witness)) | TrySendError::Disconnected((_, witness))) =
            self.0.try_send((object.clone(), witness))
        {
            announce(
                object,
                &witness,
                Some(Err(io::Error::other("the reporter has fallen behind"))),
            );
        }
    }
}

/// Counts and logs a violation, and gives the path of its dump.
fn announce(
    object: &Object,
    witness: &Witness,
    dump: Option<io::Result<PathBuf>>,
) -> Option<PathBuf> {
    let (dump, dump_error) = match dump.transpose() {
        Ok(dump) => (dump, None),
        Err(error) => (None, Some(error.to_string())),
    };
    object.note(|notes| {
        notes.violations += 1;
        notes.dump_failures += u64::from(dump_error.is_some());
        notes.first_violation.get_or_insert_with(|| (witness.clone(), dump.clone()));
    });
    // The log names no key and no value: those are for the dump's owner alone.
    guarded(|| {
        tracing::error!(
            object = object.name,
            model = witness.model(),
            operations = witness.operation_count(),
            witness = dump.as_deref().map(Path::to_string_lossy).as_deref(),
            dump_error,
            "linearizability violation"
        );
    });
    dump
}
