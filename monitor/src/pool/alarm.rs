//! Telling people about violations, on a thread of its own so that a slow disk or callback holds up
//! no verifier.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::SystemTime;
use std::{fmt, io};

use super::object::Object;
use super::{lock, spawn};
use crate::check::guarded;
use crate::witness::{DumpLimit, Witness};

/// An object's violations beyond this many are not dumped. Each key can have one.
const MOST_DUMPS: u64 = 64;

/// With this many violations waiting for the reporter, further ones are only counted and logged.
const MOST_WAITING: usize = 1024;

/// How many of the latest witnesses without a dump are kept.
const MOST_UNDUMPED: usize = 64;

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
        let siren = Siren(sender, Arc::default());
        let undumped = siren.undumped();
        Ok((siren, spawn("linmon-report", move || self.serve(&incoming, &undumped))?))
    }

    fn serve(mut self, incoming: &Receiver<(Arc<Object>, Witness)>, undumped: &Undumped) {
        for (object, witness) in incoming {
            let dump = self.witness_dir.as_deref().map(|dir| match object.violations() {
                ..MOST_DUMPS => witness.save_within(dir, &object.name, self.dump_limit),
                _ => Err(io::Error::other(format!("the object has had its {MOST_DUMPS} dumps"))),
            });
            let dump = announce(&object, &witness, dump, undumped);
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
pub(crate) struct Siren(SyncSender<(Arc<Object>, Witness)>, Arc<Undumped>);

impl Siren {
    pub(super) fn undumped(&self) -> Arc<Undumped> {
        self.1.clone()
    }

    /// It never waits, since a callback may itself be waiting for a verifier.
    pub(crate) fn raise(&self, object: &Arc<Object>, witness: Witness) {
        if let Err(TrySendError::Full((_, witness)) | TrySendError::Disconnected((_, witness))) =
            self.0.try_send((object.clone(), object.convict(witness)))
        {
            let dump = Err(io::Error::other("the reporter has fallen behind"));
            announce(object, &witness, Some(dump), &self.1);
        }
    }
}

/// The latest witnesses that are in no file, each with its number and its time.
#[derive(Default)]
pub(crate) struct Undumped(Mutex<VecDeque<(u64, SystemTime, Arc<Witness>)>>);

impl Undumped {
    fn keep(&self, witness: &Witness) {
        let mut kept = lock(&self.0);
        let number = kept.back().map_or(1, |(last, ..)| last + 1);
        if kept.len() == MOST_UNDUMPED {
            kept.pop_front();
        }
        kept.push_back((number, SystemTime::now(), Arc::new(witness.clone())));
    }

    #[cfg(feature = "http")]
    pub(crate) fn all(&self) -> Vec<(u64, SystemTime, Arc<Witness>)> {
        lock(&self.0).iter().cloned().collect()
    }
}

/// Counts and logs a violation, and gives the path of its dump.
fn announce(
    object: &Object,
    witness: &Witness,
    dump: Option<io::Result<PathBuf>>,
    undumped: &Undumped,
) -> Option<PathBuf> {
    let (dump, dump_error) = match dump.transpose() {
        Ok(dump) => (dump, None),
        Err(error) => (None, Some(error.to_string())),
    };
    if dump.is_none() {
        undumped.keep(witness);
    }
    object.note(|notes| {
        notes.violations += 1;
        notes.dump_failures += u64::from(dump_error.is_some());
        if let Some((_, path)) = notes.first_violation.as_mut().filter(|it| it.0 == *witness) {
            path.clone_from(&dump);
        }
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
