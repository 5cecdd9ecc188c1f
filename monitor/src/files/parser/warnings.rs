//! What a history has that its verdict may not reflect. No warning quotes a key or a value.

use std::fmt::Display;

/// Each kind is said once, for its first line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Concern {
    UncheckedInput,
    UncheckedResult,
    UncheckedMember,
    NumberedOperations,
    UnclearEnding,
    ResultAsStatus,
    StatusAsValue,
    IgnoredName,
    IgnoredStatus,
    OtherStatus,
    WriteOfNull,
    UnknownLateValue,
    LoneInfo,
    MixedNames,
    Lookalikes,
    RoundedNumber,
    RepeatedMember,
    UnorderedDrain,
}

#[derive(Default)]
pub(crate) struct Warnings {
    /// The file that is being read, if the history has several.
    pub(crate) file: Option<String>,
    pub(crate) line: u64,
    said: Vec<(Concern, String)>,
}

impl Warnings {
    #[inline]
    pub(super) fn has(&self, concern: Concern) -> bool {
        self.said.iter().any(|(said, _)| *said == concern)
    }

    pub(super) fn say(&mut self, concern: Concern, text: impl Display) {
        if !self.has(concern) {
            let file = self.file.as_ref().map_or_else(String::new, |file| format!("{file}: "));
            self.said.push((concern, format!("{file}line {}: {text}", self.line)));
        }
    }

    pub(crate) fn note_unordered_drain(&mut self) {
        if !self.has(Concern::UnorderedDrain) {
            let text = "a `drain` overlaps the call or the return of another operation, so its items \
                        are checked, but not their order";
            self.said.push((Concern::UnorderedDrain, text.into()));
        }
    }

    pub(crate) fn texts(&self) -> impl Iterator<Item = String> {
        self.said.iter().map(|(_, text)| text.clone())
    }
}
