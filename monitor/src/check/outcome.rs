//! The outcome of a check.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value as Json;

use crate::budget::Reason;
use crate::escape::visible;
use crate::witness::{
    Certificate, NoCertificate, OperationOrigin, RunningOperation, UndecidedWindow, Witness,
};

/// What a check concluded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Every operation was checked, and some sequential order explains them all.
    Linearizable,
    /// No order explains them, and a certified witness shows it.
    Violation,
    /// No violation was found, but not everything was checked.
    Unknown,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Linearizable => "linearizable",
            Self::Violation => "violation",
            Self::Unknown => "unknown",
        })
    }
}

/// The verdict on one object or history, and what it rests on.
#[derive(Clone, Debug, Default)]
#[must_use = "the verdict may be a violation"]
pub struct Outcome {
    pub(crate) checked: u64,
    pub(crate) unchecked: u64,
    pub(crate) pending: u64,
    pub(crate) used_pending: u64,
    pub(crate) concluded: u64,
    pub(crate) gaps: u64,
    pub(crate) observations: u64,
    pub(crate) shipped: u64,
    pub(crate) undecided_windows: u64,
    pub(crate) first_undecided: Option<UndecidedWindow>,
    pub(crate) reason: Option<Reason>,
    pub(crate) model_failure: Option<String>,
    pub(crate) witness: Option<Witness>,
    pub(crate) dump: Option<PathBuf>,
    pub(crate) certificate: Option<Result<Certificate, NoCertificate>>,
    pub(crate) run_digest: Option<Result<Arc<str>, Arc<str>>>,
    pub(crate) warnings: Vec<String>,
    pub(crate) running: Vec<RunningOperation>,
}

impl Outcome {
    /// Linearizable, violation or unknown.
    pub fn verdict(&self) -> Verdict {
        match (&self.witness, self.reason()) {
            (Some(_), _) => Verdict::Violation,
            (None, Some(_)) => Verdict::Unknown,
            (None, None) => Verdict::Linearizable,
        }
    }

    /// How many operations were checked.
    pub fn checked(&self) -> u64 {
        self.checked
    }

    /// How many were not: those in and around a gap or an undecided window, and those of a key after its
    /// violation.
    pub fn unchecked(&self) -> u64 {
        self.unchecked
    }

    /// The share of the operations that were checked, from 0 to 1. With no operations it is 0.
    pub fn coverage(&self) -> f64 {
        self.checked as f64 / (self.checked + self.unchecked).max(1) as f64
    }

    /// How often the recording broke off, or began in an unknown state.
    pub fn gaps(&self) -> u64 {
        self.gaps
    }

    /// How many observations of the object's memory counted in the check of its history independence.
    pub fn observations(&self) -> u64 {
        self.observations
    }

    /// How often a stretch of one key's history was too hard for the budget.
    pub fn undecided_windows(&self) -> u64 {
        self.undecided_windows
    }

    /// The first of the [undecided windows](Self::undecided_windows).
    pub fn first_undecided(&self) -> Option<&UndecidedWindow> {
        self.first_undecided.as_ref()
    }

    /// How many of the unchecked ones a broker has taken, for workers to check.
    pub fn shipped(&self) -> u64 {
        self.shipped
    }

    /// How many never returned. They are checked as operations that may or may not have happened.
    pub fn pending(&self) -> u64 {
        self.pending
    }

    /// How many of the [pending](Self::pending) operations had to take effect to explain the results. Each could also
    /// be hiding a bug, so a pass says more the fewer they are.
    ///
    /// Where many operations overlap or are pending, the count is for the order that was found, and another may need fewer.
    /// It is 0 for a [condition](crate::conditions).
    pub fn used_pending(&self) -> u64 {
        self.used_pending
    }

    /// How many runs of a [task](crate::conditions::OneShot) are declared correct: every process has
    /// finished, so nothing can go wrong with them any more.
    pub fn concluded(&self) -> u64 {
        self.concluded
    }

    /// For a linearizable file of which one was [asked for](crate::FileCheck::certify), the certificate,
    /// or why none could be made.
    pub fn certificate(&self) -> Option<Result<&Certificate, NoCertificate>> {
        self.certificate.as_ref().map(|made| made.as_ref().map_err(|cause| *cause))
    }

    /// If the [certificate of the whole run](crate::RunCertificate) was asked for, its SHA-256 digest in hexadecimal, or
    /// why the file is not complete.
    pub fn run_digest(&self) -> Option<Result<&str, &str>> {
        self.run_digest.as_ref().map(|ended| ended.as_deref().map_err(|cause| &**cause))
    }

    /// For a file, what it has that the model does not check, and the likely causes of a violation. Each is a sentence
    /// that quotes no key and no value.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Why the verdict is unknown, if it is.
    pub fn reason(&self) -> Option<Reason> {
        let empty = (self.checked == 0).then_some(Reason::NoOperations);
        self.reason.or(empty).filter(|_| self.witness.is_none())
    }

    /// If the verdict is unknown and a model in Lua has failed, a sentence with the line and the cause.
    pub fn model_failure(&self) -> Option<&str> {
        self.model_failure.as_deref().filter(|_| self.reason().is_some())
    }

    /// Why the verdict is unknown, in the most telling words that there are.
    #[doc(hidden)]
    pub fn reason_in_words(&self) -> Option<String> {
        self.reason().map(|reason| self.model_failure.clone().unwrap_or_else(|| reason.to_string()))
    }

    /// The witness of the first violation found.
    pub fn witness(&self) -> Option<&Witness> {
        self.witness.as_ref()
    }

    /// Where the monitor wrote that witness, if it did.
    pub fn dump(&self) -> Option<&Path> {
        self.dump.as_deref()
    }

    /// Some of the operations that were running when the monitor finished, unless the object is redacted.
    #[doc(hidden)]
    pub fn running(&self) -> &[RunningOperation] {
        &self.running
    }

    /// The same, where the process of each operation was a number for which `describe` gives its true process and its origin.
    #[doc(hidden)]
    pub fn described(
        mut self,
        describe: &dyn Fn(usize) -> (Json, Option<OperationOrigin>),
    ) -> Self {
        let window = self.first_undecided.as_mut().map(|window| &mut window.contents);
        for witness in self.witness.iter_mut().chain(window) {
            for operation in witness.intervals() {
                if let Some(number) = operation.process.as_u64() {
                    let (process, origin) = describe(number as usize);
                    (operation.process, operation.origin) = (process, origin.map(Box::new));
                }
            }
            witness.note_origins();
        }
        self
    }

    /// The outcome of a history of which nothing could be checked.
    pub(super) fn unknown(reason: Reason, operations: u64) -> Self {
        Self { unchecked: operations, reason: Some(reason), ..Self::default() }
    }

    /// Keeps the first finding of each kind.
    pub(crate) fn note(&mut self, finding: Finding) {
        match finding {
            Finding::Violation(witness) => drop(self.witness.get_or_insert(*witness)),
            Finding::Undecided(reason) => drop(self.reason.get_or_insert(reason)),
            Finding::UndecidedWindow(window) => {
                self.undecided_windows += 1;
                self.reason.get_or_insert(window.reason());
                self.first_undecided.get_or_insert(*window);
            }
        }
    }

    pub(crate) fn count(&mut self, tally: Tally) {
        self.checked += tally.checked;
        self.unchecked += tally.unchecked;
        self.pending += tally.pending;
        self.used_pending += tally.used_pending;
        self.concluded += tally.concluded;
    }
}

/// The verdict and the counts on one line. A violation is explained on a second, and each warning has its own.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.checked == 1 { "" } else { "s" };
        write!(f, "{} ({} operation{plural} checked", self.verdict(), self.checked)?;
        let tasks = if self.concluded == 1 { "task concluded" } else { "tasks concluded" };
        let gaps = if self.gaps == 1 { "gap" } else { "gaps" };
        let windows =
            if self.undecided_windows == 1 { "undecided window" } else { "undecided windows" };
        let observations = if self.observations == 1 { "observation" } else { "observations" };
        for (count, what) in [
            (self.pending, "pending"),
            (self.used_pending, "of them used"),
            (self.unchecked.saturating_sub(self.shipped), "unchecked"),
            (self.shipped, "shipped"),
            (self.gaps, gaps),
            (self.undecided_windows, windows),
            (self.concluded, tasks),
            (self.observations, observations),
        ] {
            if count > 0 {
                write!(f, ", {count} {what}")?;
            }
        }
        match (&self.witness, self.reason_in_words()) {
            (Some(witness), _) => write!(f, ")\n  {witness}"),
            (None, Some(reason)) => write!(f, "): {reason}"),
            (None, None) => write!(f, ")"),
        }?;
        self.warnings.iter().try_for_each(|warning| write!(f, "\n  Warning: {}", visible(warning)))
    }
}

/// Something that a checker has to tell as soon as it knows.
#[derive(Debug)]
pub(crate) enum Finding {
    Violation(Box<Witness>),
    /// Some operations go unchecked.
    Undecided(Reason),
    /// An engine has given up on a stretch of its key's history.
    UndecidedWindow(Box<UndecidedWindow>),
}

impl Finding {
    /// Why it leaves operations unchecked, unless it is a violation.
    pub(crate) fn reason(&self) -> Option<Reason> {
        match self {
            Self::Violation(_) => None,
            Self::Undecided(reason) => Some(*reason),
            Self::UndecidedWindow(window) => Some(window.reason()),
        }
    }
}

/// How far a checker has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Tally {
    pub(crate) checked: u64,
    pub(crate) unchecked: u64,
    pub(crate) pending: u64,
    /// How many of the pending operations take effect in the order that was found.
    #[serde(default)]
    pub(crate) used_pending: u64,
    pub(crate) concluded: u64,
    /// Operations that did not happen. They are in none of the other counts.
    pub(crate) failed: u64,
    /// What the engines have spent, in the units of the budget's meter.
    pub(crate) work: u64,
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            checked: self.checked + other.checked,
            unchecked: self.unchecked + other.unchecked,
            pending: self.pending + other.pending,
            used_pending: self.used_pending + other.used_pending,
            concluded: self.concluded + other.concluded,
            failed: self.failed + other.failed,
            work: self.work + other.work,
        }
    }
}
