//! The options of a file check, which are the public face of this folder.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::{fmt, thread};

use super::background_reader::BackgroundReader;
use super::error::FileError;
use super::job::{self, FileInput, FileJob};
use super::parser::parse_json;
use crate::budget::{Budget, Meter};
use crate::check::{Outcome, Setup};
use crate::dynamic::{Builtin, ObjectPart, Value};

/// More threads than this are used only on request. Each takes a share of the memory budget, and
/// one reader seldom keeps more of them busy.
const USUAL_THREADS: usize = 4;

/// Checks recorded histories against a built-in model, as `linmon check` does.
///
/// A history is events (JSON Lines, a JSON array, EDN or Jepsen's log text) or intervals. The format
/// is detected from the content.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::{FileCheck, Verdict};
///
/// let history = r#"
///     {"process":0, "type":"invoke", "f":"read"}
///     {"process":0, "type":"ok", "f":"read", "value":7}
/// "#;
/// let check = FileCheck::new("register")?;
/// assert_eq!(check.check_reader(history.as_bytes())?.verdict(), Verdict::Violation);
/// assert_eq!(check.initial("7")?.check_reader(history.as_bytes())?.verdict(), Verdict::Linearizable);
/// # Ok::<(), linmon_monitor::FileError>(())
/// ```
///
/// # Costs
///
/// Events are checked as they are read. Intervals are loaded whole, to be sorted. The [`Budget`] is
/// for each history, and covers reading it. Checking stops at the first violation, but reading goes
/// on while the budget lasts, so that a malformed file is an error wherever its fault is.
#[derive(Clone, Debug)]
#[must_use]
pub struct FileCheck {
    model: String,
    initial: Option<Value>,
    independent: bool,
    certifies: bool,
    redacts: bool,
    budget: Budget,
    threads: usize,
    progress: ProgressCallback,
}

impl FileCheck {
    /// The names of the built-in models. `N` stands for a capacity, and `T` for a type such as `u64`.
    pub const MODELS: &[&str] = Builtin::NAMES;

    /// A check against the model called `model`, which has to be one of [`MODELS`](Self::MODELS).
    pub fn new(model: &str) -> Result<Self, FileError> {
        let check = Self {
            model: model.to_owned(),
            initial: None,
            independent: false,
            certifies: false,
            redacts: false,
            budget: Budget::default(),
            threads: thread::available_parallelism().map_or(1, usize::from).min(USUAL_THREADS),
            progress: ProgressCallback(Arc::new(|_| {})),
        };
        check.validated()
    }

    /// Sets the state in which the object starts, as JSON. It has to suit the model.
    pub fn initial(self, json: &str) -> Result<Self, FileError> {
        Self { initial: Some(parse_json(json).map_err(bad_initial)?), ..self }.validated()
    }

    /// Sets whether every value is a pair `[key, value]`, as `jepsen.independent` writes them.
    pub fn independent(self, independent: bool) -> Self {
        Self { independent, ..self }
    }

    /// Sets whether a linearizable history gets a [certificate](Outcome::certificate). For that the whole
    /// history is kept in memory, and an order is looked for with what is left of the time.
    pub fn certify(self, certifies: bool) -> Self {
        Self { certifies, ..self }
    }

    /// Sets whether a witness is [redacted](crate::Witness::redacted).
    pub fn redact(self, redacts: bool) -> Self {
        Self { redacts, ..self }
    }

    /// Sets the time and memory that each history may take.
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    /// Sets how many threads share the keys, and with them the memory budget, while the calling
    /// thread reads. With 1, that thread also checks. The default is one for each core, up to 4.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: threads.clamp(1, 1024), ..self }
    }

    /// Calls `report` now and then with the number of bytes read so far. The number starts again
    /// from zero if a file has to be read twice.
    pub fn on_progress(self, report: impl Fn(u64) + Send + Sync + 'static) -> Self {
        Self { progress: ProgressCallback(Arc::new(report)), ..self }
    }

    /// Checks the history in the file at `path`.
    pub fn check_path(&self, path: impl AsRef<Path>) -> Result<Outcome, FileError> {
        let path = path.as_ref();
        let source = fs::metadata(path).and_then(|metadata| {
            if metadata.is_file() {
                return File::open(path).map(FileInput::File);
            }
            let path = path.to_owned();
            BackgroundReader::spawn(Box::new(|| Ok(Box::new(File::open(path)?))))
                .map(FileInput::Stream)
        });
        self.check(source).map_err(|error| error.in_file(path))
    }

    /// Checks the history that `reader` gives.
    ///
    /// `reader` gets a thread of its own, so that the time budget holds even if it stalls. That
    /// thread lasts until the stalled read returns.
    pub fn check_reader(&self, reader: impl Read + Send + 'static) -> Result<Outcome, FileError> {
        self.check(
            BackgroundReader::spawn(Box::new(|| Ok(Box::new(reader)))).map(FileInput::Stream),
        )
    }

    fn check(&self, source: io::Result<FileInput>) -> Result<Outcome, FileError> {
        let job = FileJob {
            meter: Meter::start(self.budget),
            last_call: job::last_call(self.budget),
            setup: self.setup()?,
            independent: self.independent,
            certifies: self.certifies,
            redacts: self.redacts,
            threads: self.threads,
            on_progress: &*self.progress.0,
        };
        job.run(source.map_err(FileError::new)?)
    }

    /// Finds a wrong option before any file is read.
    fn validated(self) -> Result<Self, FileError> {
        self.setup()?;
        Ok(self)
    }

    fn setup(&self) -> Result<Setup<ObjectPart, Builtin>, FileError> {
        let model = Builtin::known(&self.model).map_err(FileError::new)?;
        let mut setup = Setup::new(model, self.budget).resuming_without_gaps();
        if let Some(initial) = &self.initial {
            setup.initial = setup.model.start(initial.clone()).map_err(bad_initial)?;
        }
        Ok(setup)
    }
}

fn bad_initial(cause: String) -> FileError {
    FileError::new(format!("the initial state {cause}"))
}

#[derive(Clone)]
struct ProgressCallback(Arc<dyn Fn(u64) + Send + Sync>);

impl fmt::Debug for ProgressCallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProgressCallback").finish_non_exhaustive()
    }
}
