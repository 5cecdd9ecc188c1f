//! The verdicts of a monitor that has finished.

use std::fmt;

use crate::check::{Outcome, Verdict};

/// Each object's outcome, in the order the objects were wrapped.
#[derive(Clone, Debug)]
#[must_use = "an object may have a violation"]
pub struct Report(pub(crate) Vec<(String, Outcome)>);

impl Report {
    /// A violation if any object has one, and linearizable only if there are objects and all are.
    pub fn verdict(&self) -> Verdict {
        let any = |verdict| self.iter().any(|(_, outcome)| outcome.verdict() == verdict);
        if any(Verdict::Violation) {
            Verdict::Violation
        } else if any(Verdict::Unknown) || self.0.is_empty() {
            Verdict::Unknown
        } else {
            Verdict::Linearizable
        }
    }

    /// The outcome of the object with this name.
    pub fn get(&self, name: &str) -> Option<&Outcome> {
        self.iter().find_map(|(other, outcome)| (other == name).then_some(outcome))
    }

    /// Every object's name and outcome.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Outcome)> {
        self.0.iter().map(|(name, outcome)| (name.as_str(), outcome))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter()
            .try_for_each(|(name, outcome)| writeln!(f, "{}: {outcome}", name.escape_debug()))
    }
}
