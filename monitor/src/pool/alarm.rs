//! Telling people about violations, on a thread of its own so that a slow disk or callback holds up
//! no verifier.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use super::object::Object;
use crate::check::{Outcome, guarded};
use crate::witness::Witness;

/// An object's violations beyond this many are not dumped. Each key can have one.
const MOST_DUMPS: u64 = 64;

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
    /// Raises the alarms that come in until every sender is gone.
    pub(super) fn serve(mut self, incoming: &Receiver<(Arc<Object>, Witness)>) {
        for (object, witness) in incoming {
            let witness = witness.of_live_object(&object.name);
            let witness = if object.is_redacted { witness.redacted() } else { witness };
            let saved = self.witness_dir.as_deref().filter(|_| object.violations() < MOST_DUMPS);
            let (dump, dump_error) = match saved.map(|dir| witness.save_in(dir, &object.name)) {
                Some(Err(error)) => (None, Some(error.to_string())),
                saved => (saved.and_then(Result::ok), None),
            };
            let found = Outcome {
                witness: Some(witness.clone()),
                dump: dump.clone(),
                ..Outcome::default()
            };
            object.convict(found);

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
            if let Some(callback) = &mut self.callback
                && guarded(|| callback(&Violation { witness, dump })).is_none()
            {
                guarded(|| tracing::warn!(object = object.name, "the violation callback panicked"));
            }
        }
    }
}
