//! The words that histories use for their fields, and for how an operation ended.

/// The fields that mean something. Any other is skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Process,
    Type,
    F,
    Key,
    Value,
    Input,
    Output,
    Call,
    Return,
    // The fields from here on have no name of their own, so nothing is asked of them that is not asked of an extra one.
    Hint,
    /// The result, or else how the operation ended.
    Result,
    /// The type, or else the name of the operation.
    Kind,
    Status,
    Error,
    /// False if a read found nothing.
    Found,
    /// The value that a compare-and-swap expects.
    Old,
    Time,
    Index,
    /// The number by which a host knows the operation.
    Id,
}

/// What the name of a field stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FieldName {
    Own(Field),
    /// A name that other tools use.
    Other(Field),
    Extra,
}

impl Field {
    pub(super) const COUNT: usize = Self::Id as usize + 1;
    pub(super) const ALL: [Self; Self::COUNT] = [
        Self::Process,
        Self::Type,
        Self::F,
        Self::Key,
        Self::Value,
        Self::Input,
        Self::Output,
        Self::Call,
        Self::Return,
        Self::Hint,
        Self::Result,
        Self::Kind,
        Self::Status,
        Self::Error,
        Self::Found,
        Self::Old,
        Self::Time,
        Self::Index,
        Self::Id,
    ];

    pub(crate) fn name(self) -> &'static str {
        const NAMES: [&str; Field::COUNT] = [
            "process", "type", "f", "key", "value", "input", "output", "call", "return", "hint",
            "result", "kind", "status", "error", "found", "old", "time", "index", "id",
        ];
        NAMES[self as usize]
    }
}

impl FieldName {
    /// Letter case is ignored: to skip `Value` as an extra field would be to misread the record.
    #[inline]
    pub(super) fn of(name: &str) -> Self {
        match name {
            "process" => Self::Own(Field::Process),
            "type" => Self::Own(Field::Type),
            "f" => Self::Own(Field::F),
            "key" => Self::Own(Field::Key),
            "value" => Self::Own(Field::Value),
            "input" => Self::Own(Field::Input),
            "output" => Self::Own(Field::Output),
            "call" => Self::Own(Field::Call),
            "return" => Self::Own(Field::Return),
            "time" => Self::Other(Field::Time),
            "index" => Self::Other(Field::Index),
            "id" => Self::Other(Field::Id),
            _ => match field_called(Word::new(name).letters()) {
                Some(field)
                    if (field as u8) < Field::Hint as u8
                        && name.eq_ignore_ascii_case(field.name()) =>
                {
                    Self::Own(field)
                }
                Some(field) => Self::Other(field),
                None => Self::Extra,
            },
        }
    }

    pub(super) fn field(self) -> Option<Field> {
        match self {
            Self::Extra | Self::Other(Field::Id) => None,
            Self::Own(field) | Self::Other(field) => Some(field),
        }
    }
}

/// The field that `name` stands for, in a record or inside its input or its output.
pub(super) fn field_called(name: &[u8]) -> Option<Field> {
    Some(match name {
        b"process" | b"processid" | b"proc" | b"pid" | b"client" | b"clientid" | b"thread"
        | b"threadid" | b"tid" | b"worker" | b"workerid" | b"session" | b"sessionid" => {
            Field::Process
        }
        b"type" => Field::Type,
        b"f" | b"op" | b"optype" | b"opname" | b"operation" | b"operationtype" | b"function"
        | b"func" | b"fn" | b"method" | b"command" | b"cmd" => Field::F,
        b"key" | b"k" => Field::Key,
        b"value" | b"val" | b"v" | b"new" | b"newvalue" => Field::Value,
        b"input" | b"inputvalue" | b"in" | b"arg" | b"args" | b"argument" | b"arguments" => {
            Field::Input
        }
        b"output" | b"outputvalue" => Field::Output,
        b"result" | b"res" | b"out" | b"ret" | b"retval" | b"returnvalue" | b"response"
        | b"reply" => Field::Result,
        b"hint" => Field::Hint,
        b"kind" | b"event" | b"eventtype" | b"phase" | b"action" => Field::Kind,
        b"status" | b"outcome" | b"ok" | b"success" | b"succeeded" => Field::Status,
        b"error" | b"err" => Field::Error,
        b"found" | b"exists" => Field::Found,
        b"old" | b"oldvalue" | b"expected" | b"expectedvalue" | b"expect" => Field::Old,
        b"index" => Field::Index,
        _ => return time_called(name),
    })
}

/// The names of times may end in words such as `time`, `at` or a unit.
fn time_called(name: &[u8]) -> Option<Field> {
    fn without<'a>(name: &'a [u8], endings: &[&str]) -> &'a [u8] {
        endings.iter().find_map(|ending| name.strip_suffix(ending.as_bytes())).unwrap_or(name)
    }
    let timed = without(name, &["ns", "us", "ms", "nanos", "micros", "millis", "nano"]);
    let stem = without(timed, &["timestamp", "time", "ts", "at"]);
    Some(match stem {
        b"call" | b"called" | b"start" | b"started" | b"begin" | b"invoke" | b"invoked"
        | b"invocation" => Field::Call,
        b"return" | b"returned" | b"ret" | b"end" | b"ended" | b"finish" | b"finished"
        | b"complete" | b"completed" | b"completion" | b"response" | b"stop" => Field::Return,
        b"" if matches!(timed, b"time" | b"timestamp" | b"ts") => Field::Time,
        _ => return None,
    })
}

/// The letters and digits of a short name, in lower case. A longer name has none.
pub(super) struct Word([u8; 24], usize);

impl Word {
    pub(super) fn new(name: &str) -> Self {
        let mut word = Self([0; 24], 0);
        for byte in name.bytes().filter(|byte| !b"_-. ():?".contains(byte)) {
            let Some(place) = word.0.get_mut(word.1) else { return Self([0; 24], 0) };
            (*place, word.1) = (byte.to_ascii_lowercase(), word.1 + 1);
        }
        word
    }

    pub(super) fn letters(&self) -> &[u8] {
        &self.0[..self.1]
    }
}

/// What an event says of its operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EventType {
    Invoke,
    Ok,
    Fail,
    Info,
    Over,
}

impl EventType {
    /// The type that Jepsen calls `name`.
    #[inline]
    pub(crate) fn named(name: &str) -> Option<Self> {
        let names = [
            ("invoke", Self::Invoke),
            ("ok", Self::Ok),
            ("fail", Self::Fail),
            ("info", Self::Info),
            ("over", Self::Over),
        ];
        names.iter().find(|entry| entry.0.eq_ignore_ascii_case(name)).map(|entry| entry.1)
    }

    /// The type that `word` means. An error says nothing of whether the operation took effect.
    #[inline]
    pub(crate) fn meant_by(word: &str) -> Option<Self> {
        Self::named(word).or_else(|| {
            Some(match Word::new(word).letters() {
                b"invoke" | b"invoked" | b"invocation" | b"call" | b"start" | b"begin"
                | b"request" => Self::Invoke,
                b"ok" | b"okay" | b"success" | b"succeeded" | b"successful" | b"done"
                | b"complete" | b"completed" | b"committed" | b"return" | b"returned"
                | b"response" | b"end" => Self::Ok,
                letters if is_among(FAILURES, letters) => Self::Fail,
                letters if is_among(DOUBTS, letters) => Self::Info,
                _ => return None,
            })
        })
    }
}

/// Whether `word` is how a store says that there is no value.
pub(super) fn means_absent(word: &str) -> bool {
    matches!(
        Word::new(word).letters(),
        b"notfound"
            | b"keynotfound"
            | b"errnotfound"
            | b"nokey"
            | b"errnokey"
            | b"missing"
            | b"empty"
    )
}

/// Whether `word` is how a collection or a lock refuses.
pub(super) fn means_refused(word: &str) -> bool {
    is_among(REFUSALS, Word::new(word).letters())
}

const FAILURES: &[&str] = &["fail", "failed", "failure", "aborted", "rejected", "refused"];
const DOUBTS: &[&str] = &[
    "info",
    "timeout",
    "timedout",
    "unknown",
    "pending",
    "indeterminate",
    "ambiguous",
    "crash",
    "crashed",
    "error",
    "maybe",
    "errmaybe",
];
const REFUSALS: &[&str] = &["full", "queuefull", "errfull", "busy", "false"];

fn is_among(words: &[&str], letters: &[u8]) -> bool {
    words.iter().any(|word| word.as_bytes() == letters)
}

/// A set of the words that say that an operation did not succeed, or may not have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct StatusWords(u32);

const _: () = assert!(FAILURES.len() + DOUBTS.len() + REFUSALS.len() <= u32::BITS as usize);

impl StatusWords {
    /// The set of just `text`, which is empty if that is no such word.
    pub(super) fn of(text: &str) -> Self {
        let word = Word::new(text);
        let mut all = FAILURES.iter().chain(DOUBTS).chain(REFUSALS);
        Self(all.position(|it| it.as_bytes() == word.letters()).map_or(0, |at| 1 << at))
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(super) fn add(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
