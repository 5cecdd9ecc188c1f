//! The options of a file check, which are the public face of this folder.

use std::io::Read;
use std::ops::RangeBounds;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, thread};

use super::error::FileError;
use super::job::{FileJob, FileSetup};
use super::parser::{Conventions, parse_json};
use super::source::{Progress, Source};
use super::store;
use crate::budget::Budget;
use crate::check::{Outcome, Setup};
use crate::dynamic::{Allowance, Builtin, UserModel, Value};
use crate::witness::Drawing;

/// More threads than this are used only on request. Each takes a share of the memory budget, and
/// one reader seldom keeps more of them busy.
const USUAL_THREADS: usize = 4;

/// Checks recorded histories against a built-in model or one of your own, as `linmon check` does.
///
/// A history is events or intervals, as JSON Lines, a JSON array, EDN or Jepsen's log text. With the feature `formats`
/// it may also be a table, and may be compressed with gzip or zstd. The format is detected from the content.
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
    pub(super) model: String,
    user_model: Option<UserModel>,
    pub(super) initial: Option<Value>,
    pub(super) starts_unknown: bool,
    pub(super) conventions: Conventions,
    pub(super) renames: Vec<(String, String)>,
    pub(super) certifies: bool,
    pub(super) redacts: bool,
    pub(super) budget: Budget,
    pub(super) threads: usize,
    progress: ProgressCallback,
}

impl FileCheck {
    /// The names of the built-in models. `N` stands for a capacity, and `T` for a type such as `u64`.
    pub const MODELS: &[&str] = Builtin::NAMES;

    /// A check against the model called `model`, which has to be one of [`MODELS`](Self::MODELS).
    pub fn new(model: &str) -> Result<Self, FileError> {
        Self::of(model, None).validated()
    }

    /// A check against a model of your own. Its operations and results are taken just as the history has them, so
    /// [`value_is_key`](Self::value_is_key) and [`nil_reads_match`](Self::nil_reads_match) do not go with it.
    pub fn with_model(model: impl Into<UserModel>) -> Self {
        Self::of("", Some(model.into()))
    }

    fn of(model: &str, user_model: Option<UserModel>) -> Self {
        Self {
            model: model.to_owned(),
            user_model,
            initial: None,
            starts_unknown: false,
            conventions: Conventions::default(),
            renames: Vec::new(),
            certifies: false,
            redacts: false,
            budget: Budget::default(),
            threads: thread::available_parallelism().map_or(1, usize::from).min(USUAL_THREADS),
            progress: ProgressCallback(Arc::new(|_| {})),
        }
    }

    /// Sets the state in which the object starts, as JSON. It has to suit the model.
    pub fn initial(self, json: &str) -> Result<Self, FileError> {
        Self { initial: Some(parse_json(json).map_err(bad_initial)?), ..self }.validated()
    }

    /// Sets whether nothing is assumed of the state in which the object starts. A history passes if a start is found
    /// that explains it, and is a violation if no start could. A collection may then not hold null.
    pub fn start_unknown(mut self, starts_unknown: bool) -> Self {
        self.conventions.refuses_null_items = starts_unknown;
        self.conventions.has_unseen_values = starts_unknown;
        Self { starts_unknown, ..self }
    }

    /// Sets whether every value is a pair `[key, value]`, as `jepsen.independent` writes them. If this is not called,
    /// they are if the history shows it.
    pub fn independent(mut self, independent: bool) -> Self {
        self.conventions.pairs = Some(independent);
        self
    }

    /// Sets whether the value of an operation that takes no input, such as `acquire`, is its key.
    pub fn value_is_key(mut self, is_key: bool) -> Self {
        self.conventions.value_is_key = is_key;
        self
    }

    /// Sets whether a read of null matches any state, as it does for Knossos.
    pub fn nil_reads_match(mut self, matches: bool) -> Self {
        self.conventions.nil_reads_match = matches;
        self
    }

    /// Takes what the history calls `from` for the model's operation `to`.
    pub fn rename(mut self, from: &str, to: &str) -> Self {
        self.renames.push((from.to_owned(), to.to_owned()));
        self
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

    /// Checks the history in the file at `path`, or in the folder of one Jepsen run.
    pub fn check_path(&self, path: impl AsRef<Path>) -> Result<Outcome, FileError> {
        self.check_merged(&[path])
    }

    /// Checks one history that is kept in several files, such as one for each client. Their times have to be from one
    /// clock, and events need a `time`.
    pub fn check_merged(&self, paths: &[impl AsRef<Path>]) -> Result<Outcome, FileError> {
        self.on_paths(paths)?.run()
    }

    /// Checks the history that `reader` gives.
    ///
    /// `reader` gets a thread of its own, so that the time budget holds even if it stalls. That
    /// thread lasts until the stalled read returns.
    pub fn check_reader(&self, reader: impl Read + Send + 'static) -> Result<Outcome, FileError> {
        let progress = Progress::new(self.progress.0.clone());
        let source =
            Source::of(reader, self.budget.memory, progress.clone()).map_err(FileError::new)?;
        FileJob::new(self, vec![source], progress)?.run()
    }

    /// Checks the history in `paths` as [`check_merged`](Self::check_merged) does, and draws the operations that run at some
    /// time in `times`. With a `key`, which is JSON or a bare string, it draws only those on that key.
    pub fn draw(
        &self,
        paths: &[impl AsRef<Path>],
        times: impl RangeBounds<i128>,
        key: Option<&str>,
    ) -> Result<Drawing, FileError> {
        self.on_paths(paths)?.draw((times.start_bound().cloned(), times.end_bound().cloned()), key)
    }

    /// The [models](Self::MODELS) that have the operations with which the history in `paths` begins.
    pub fn models_for(paths: &[impl AsRef<Path>]) -> Result<Vec<&'static str>, FileError> {
        Self::new("register")?.on_paths(paths)?.fitting_models()
    }

    /// The history of each run in a folder of Jepsen's or Maelstrom's: `store`, one test's, or one run's.
    pub fn histories_in(folder: impl AsRef<Path>) -> Vec<PathBuf> {
        store::histories(folder.as_ref())
    }

    fn on_paths(&self, paths: &[impl AsRef<Path>]) -> Result<FileJob<'_>, FileError> {
        let progress = Progress::new(self.progress.0.clone());
        let source = |path: &Path| {
            let file = if path.is_dir() { only_history_in(path)? } else { path.to_owned() };
            Source::at(&file, self.budget.memory, progress.clone()).map_err(FileError::new)
        };
        let sources = paths
            .iter()
            .map(|path| source(path.as_ref()).map_err(|error| error.in_file(path.as_ref())));
        FileJob::new(self, sources.collect::<Result<_, _>>()?, progress)
    }

    /// Finds a wrong option before any file is read.
    fn validated(self) -> Result<Self, FileError> {
        self.setup(&self.model)?;
        Ok(self)
    }

    pub(super) fn setup(&self, model: &str) -> Result<FileSetup, FileError> {
        let mut model = match &self.user_model {
            None => Builtin::known(model).map_err(FileError::new)?,
            Some(_) if self.conventions.value_is_key || self.conventions.nil_reads_match => {
                let cause = "--value-is-key and --nil-reads-match are only for the built-in models";
                return Err(FileError::new(cause));
            }
            Some(model) => Builtin::User(model.instance(Allowance::once(self.budget))),
        };
        if self.starts_unknown {
            model = model.without_null_items(false).map_err(FileError::new)?;
        }
        let mut setup = Setup::new(model, self.budget).resuming_without_gaps();
        if let Some(initial) = &self.initial {
            setup.initial = setup.model.start(initial.clone()).map_err(bad_initial)?;
        }
        Ok(setup)
    }
}

fn only_history_in(folder: &Path) -> Result<PathBuf, FileError> {
    match &store::histories(folder)[..] {
        [only] => Ok(only.clone()),
        [] => Err(FileError::new("the folder has no history.edn, history.txt or jepsen.log")),
        runs => {
            Err(FileError::new(format!("the folder has {} runs; name one of them", runs.len())))
        }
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
