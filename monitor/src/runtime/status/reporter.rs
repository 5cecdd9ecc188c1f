//! Telling people about violations and undecided windows, on a thread of its own so that a slow disk or
//! callback holds up no verifier.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::SystemTime;
use std::{fmt, io};

use super::object::Object;
use crate::budget::Budget;
use crate::escape::visible;
use crate::model::guarded;
use crate::runtime::sync::{lock, spawn};
use crate::witness::{DumpLimit, UndecidedWindow, Witness};

/// An object's violations beyond this many are not dumped.
const MOST_DUMPS: u64 = 64;

/// Of an object's violations beyond this many, only those whose number is a power of two are logged.
const MOST_LOGGED: u64 = 4096;

/// An object's undecided windows beyond this many are only counted.
const MOST_WINDOW_DUMPS: u64 = 8;

/// With this many violations waiting for the reporter, further ones are only counted and logged.
const MOST_WAITING: usize = 1024;

/// How many of the latest witnesses without a dump are kept.
const MOST_UNDUMPED: usize = 64;

/// The bytes that waiting witnesses may take, and as many again for witnesses without a dump.
fn most_bytes(budget: Budget) -> usize {
    (budget.memory / 8).max(2 << 20)
}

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
    /// What the folder for dumps may come to hold.
    pub dump_limit: DumpLimit,
    /// Called once for each violation.
    pub callback: Option<Callback>,
    /// Whether a key is checked again after a violation, and so can have more.
    pub rechecks: bool,
}

type Callback = Box<dyn FnMut(&Violation) + Send>;

impl fmt::Debug for Alarms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Alarms").field("witness_dir", &self.witness_dir).finish_non_exhaustive()
    }
}

impl Alarms {
    /// Starts the reporter, which lasts until every copy of the sender is gone.
    pub(crate) fn start(self, budget: Budget) -> io::Result<(ViolationSender, JoinHandle<()>)> {
        let ((sender, incoming), most_bytes) = (sync_channel(MOST_WAITING), most_bytes(budget));
        let undumped = Arc::new(UndumpedWitnesses { most_bytes, kept: Mutex::default() });
        let violation_sender =
            ViolationSender { sender, waiting_bytes: Arc::default(), most_bytes, undumped };
        let undumped = violation_sender.undumped();
        Ok((violation_sender, spawn("linmon-report", move || self.serve(&incoming, &undumped))?))
    }

    fn serve(mut self, incoming: &Receiver<Queued>, undumped: &UndumpedWitnesses) {
        for Queued { object, subject, charge: _charge } in incoming {
            match subject {
                Subject::Violation(witness) => self.report(&object, witness, undumped),
                Subject::Undecided(window) => {
                    let (dir, limit) = (self.witness_dir.as_deref(), Some(self.dump_limit));
                    let dump = dir.map(|dir| window.save_within(dir, &object.name, limit));
                    log_undecided(&object, &window, dump);
                }
            }
        }
    }

    fn report(&mut self, object: &Object, witness: Witness, undumped: &UndumpedWitnesses) {
        let dump = self.witness_dir.as_deref().map(|dir| {
            match object.with_incidents(|incidents| incidents.violations) {
                ..MOST_DUMPS => witness.save_within(dir, &object.name, self.dump_limit),
                _ => Err(io::Error::other(format!("the object has had its {MOST_DUMPS} dumps"))),
            }
        });
        let dump = count_and_log(object, &witness, dump, undumped);
        if let Some(callback) = &mut self.callback
            && guarded(|| callback(&Violation { witness, dump })).is_none()
        {
            object.with_incidents(|incidents| incidents.callback_panics += 1);
            guarded(|| {
                tracing::warn!(object = object.logged_name(), "the violation callback panicked")
            });
        }
    }
}

/// Something on its way to the reporter.
struct Queued {
    object: Arc<Object>,
    subject: Subject,
    charge: ByteCharge,
}

enum Subject {
    Violation(Witness),
    Undecided(UndecidedWindow),
}

/// Bytes that are part of a total until this is dropped.
struct ByteCharge {
    total: Arc<AtomicUsize>,
    bytes: usize,
}

impl Drop for ByteCharge {
    fn drop(&mut self) {
        // ORDERING: the total guards no data.
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}

/// The way to the reporter.
#[derive(Clone)]
pub(crate) struct ViolationSender {
    sender: SyncSender<Queued>,
    waiting_bytes: Arc<AtomicUsize>,
    most_bytes: usize,
    undumped: Arc<UndumpedWitnesses>,
}

impl ViolationSender {
    pub(crate) fn undumped(&self) -> Arc<UndumpedWitnesses> {
        self.undumped.clone()
    }

    /// Passes a violation to the reporter. This never waits, since a callback may itself be waiting for a verifier.
    pub(crate) fn raise(&self, object: &Arc<Object>, witness: Witness) {
        let is_first = object.with_incidents(|incidents| incidents.raised == 0);
        let witness = object.note_violation(witness);
        // No object's first violation is crowded out by another object.
        let most_bytes = if is_first { usize::MAX } else { self.most_bytes };
        self.send(object, witness.bytes(), most_bytes, Subject::Violation(witness));
    }

    /// Counts an undecided window, and passes it to the reporter if it is among the object's first few.
    pub(crate) fn report_undecided(&self, object: &Arc<Object>, window: UndecidedWindow) {
        if let (window, ..MOST_WINDOW_DUMPS) = object.note_undecided(window) {
            // The other half of the room stays free for violations.
            let (bytes, most_bytes) = (window.contents.bytes(), self.most_bytes / 2);
            self.send(object, bytes, most_bytes, Subject::Undecided(window));
        }
    }

    /// Queues `subject` unless that would take the queue past `most_bytes`. In that case it is logged without a dump.
    fn send(&self, object: &Arc<Object>, bytes: usize, most_bytes: usize, subject: Subject) {
        let total = self.waiting_bytes.clone();
        // ORDERING: the total guards no data.
        let others = total.fetch_add(bytes, Relaxed);
        let queued =
            Queued { object: object.clone(), subject, charge: ByteCharge { total, bytes } };
        // Nothing is too large by itself.
        let sent = if others == 0 || others + bytes <= most_bytes {
            self.sender.try_send(queued)
        } else {
            Err(TrySendError::Full(queued))
        };
        let Err(TrySendError::Full(queued) | TrySendError::Disconnected(queued)) = sent else {
            return;
        };
        drop(queued.charge);
        let dump = Some(Err(io::Error::other("the reporter has fallen behind")));
        match queued.subject {
            Subject::Violation(witness) => {
                _ = count_and_log(object, &witness, dump, &self.undumped)
            }
            Subject::Undecided(window) => log_undecided(object, &window, dump),
        }
    }
}

/// A witness with its number and its time.
type NumberedWitness = (u64, SystemTime, Arc<Witness>);

/// The latest witnesses that are in no file.
pub(crate) struct UndumpedWitnesses {
    most_bytes: usize,
    /// The witnesses, oldest first, each with its size in bytes.
    kept: Mutex<VecDeque<(NumberedWitness, usize)>>,
}

impl UndumpedWitnesses {
    fn keep(&self, witness: &Witness) {
        let witness = Arc::new(witness.cut_down_to(self.most_bytes));
        let (bytes, mut kept) = (witness.bytes(), lock(&self.kept));
        let number = kept.back().map_or(1, |((last, ..), _)| last + 1);
        let mut total = bytes + kept.iter().map(|(_, bytes)| bytes).sum::<usize>();
        while (kept.len() == MOST_UNDUMPED || total > self.most_bytes)
            && let Some((_, freed)) = kept.pop_front()
        {
            total -= freed;
        }
        kept.push_back(((number, SystemTime::now(), witness), bytes));
    }

    #[cfg(feature = "http")]
    pub(crate) fn all(&self) -> Vec<NumberedWitness> {
        lock(&self.kept).iter().map(|(numbered, _)| numbered.clone()).collect()
    }
}

/// Counts and logs a violation, and gives the path of its dump.
fn count_and_log(
    object: &Object,
    witness: &Witness,
    dump: Option<io::Result<PathBuf>>,
    undumped: &UndumpedWitnesses,
) -> Option<PathBuf> {
    let (dump, dump_error) = match dump.transpose() {
        Ok(dump) => (dump, None),
        Err(error) => (None, Some(error.to_string())),
    };
    if dump.is_none() {
        undumped.keep(witness);
    }
    let number = object.with_incidents(|incidents| {
        incidents.violations += 1;
        incidents.leaks += u64::from(witness.is_leak());
        incidents.dump_failures += u64::from(dump_error.is_some());
        if incidents.witness.as_deref() == Some(witness) {
            incidents.dump = dump.as_deref().map(Arc::from);
        }
        incidents.violations
    });
    if number > MOST_LOGGED && !number.is_power_of_two() {
        return dump;
    }
    // The log names no key and no value: those are for the dump's owner alone.
    let origin = witness.origin();
    guarded(|| {
        tracing::error!(
            object = object.logged_name(),
            model = &*visible(witness.model()),
            operations = witness.operation_count(),
            called_at = origin.and_then(|it| it.time.as_deref()),
            received_at = origin.and_then(|it| it.received.as_deref()),
            site = origin.and_then(|it| it.site.as_deref()).map(visible).as_deref(),
            thread = origin.and_then(|it| it.thread),
            task = origin.and_then(|it| it.task),
            line = origin.and_then(|it| it.line),
            witness = dump.as_deref().map(Path::to_string_lossy).as_deref(),
            dump_error,
            "{} violation",
            if witness.is_leak() { "history independence" } else { "linearizability" }
        );
    });
    dump
}

fn log_undecided(object: &Object, window: &UndecidedWindow, dump: Option<io::Result<PathBuf>>) {
    let dump = dump.transpose();
    guarded(|| {
        tracing::warn!(
            object = object.logged_name(),
            reason = %window.reason(),
            operations = window.operation_count(),
            dump = dump.iter().flatten().next().map(|path| path.to_string_lossy()).as_deref(),
            dump_error = dump.as_ref().err().map(ToString::to_string),
            "a window of the history stays undecided"
        );
    });
}
