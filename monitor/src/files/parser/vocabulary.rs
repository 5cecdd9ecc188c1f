//! From what a history calls an operation to what the model calls it.

use crate::dynamic::{Answer, Builtin, Value};

/// The user's pairs of a name in the history and a name in the model.
pub(super) type Renames = [(String, String)];

/// Names that mean the same. The first of a row that the model has stands for the others.
const SYNONYMS: [&[&str]; 12] = [
    &["read", "get", "load", "r"],
    &["write", "put", "store", "set", "w"],
    &["cas", "compare-and-set", "compare-and-swap", "compareandset", "compareandswap"],
    &["acquire", "lock", "try-lock", "trylock", "try-acquire"],
    &["release", "unlock"],
    &["enqueue", "enq", "offer", "push"],
    &["dequeue", "deq", "poll", "pop"],
    &["contains", "has", "member"],
    &["len", "length", "size"],
    &["remove", "delete", "del", "invalidate"],
    &["add", "increment", "incr", "inc"],
    &["txn", "transaction"],
];

/// Unlike null, to tell whether an operation looks at its input or its result.
pub(super) const PROBE: Value = Value::Bool(true);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Verb {
    /// The model's name for the operation.
    pub(super) f: &'static str,
    pub(super) takes_input: bool,
    /// Whether null stands for a default input, rather than for itself or for nothing.
    pub(super) has_default: bool,
    pub(super) spans_keys: bool,
    /// Whether it can be invoked with null, and the model looks at its result.
    pub(super) reads: bool,
    pub(super) sense: Sense,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sense {
    /// The model's own name, or one that the user has given.
    Exact,
    Synonym,
    /// A number, taken as Porcupine's own models number their operations.
    Numbered,
    /// `delete`, which is a `put` of no value since its result is seldom the previous value.
    Erases,
    /// `drain`, which repeats `f` until the collection is empty.
    Drains,
}

pub(super) struct Vocabulary<'a> {
    model: &'a Builtin,
    renames: &'a Renames,
    /// The first few names that were looked up.
    known: Vec<(Box<str>, Verb)>,
}

impl<'a> Vocabulary<'a> {
    const MOST_KNOWN: usize = 32;

    pub(super) fn new(model: &'a Builtin, renames: &'a Renames) -> Self {
        Self { model, renames, known: Vec::new() }
    }

    #[inline]
    pub(super) fn verb(&mut self, name: &str) -> Option<Verb> {
        if let Some((_, verb)) = self.known.iter().find(|(known, _)| **known == *name) {
            return Some(*verb);
        }
        let (f, sense) = self.look_up(name)?;
        let [null, probe] = [Value::Null, PROBE].map(|input| self.model.decode(f, input));
        let verb = Verb {
            f,
            takes_input: sense != Sense::Erases && (null.is_err() || null != probe),
            has_default: null.is_ok() && probe.is_err(),
            reads: null.as_ref().is_ok_and(|op| op.answer() == Answer::Checked),
            spans_keys: null.is_ok_and(|op| op.spans_keys()),
            sense,
        };
        if self.known.len() < Self::MOST_KNOWN {
            self.known.push((name.into(), verb));
        }
        Some(verb)
    }

    /// Whether any name had to be guessed at.
    pub(super) fn has_guessed(&self) -> bool {
        self.known.iter().any(|(_, verb)| verb.sense == Sense::Synonym)
    }

    /// What the model calls the operation `name`, if it has one.
    #[inline]
    pub(super) fn own_name<'n>(&mut self, name: &'n str) -> Option<&'n str>
    where
        'a: 'n,
    {
        match self.model {
            Builtin::User(_) => Some(self.renamed(name)),
            _ => self.verb(name).map(|verb| verb.f),
        }
    }

    pub(super) fn renamed<'n>(&self, name: &'n str) -> &'n str
    where
        'a: 'n,
    {
        let renamed = self.renames.iter().find(|(from, _)| from.eq_ignore_ascii_case(name));
        renamed.map_or(name, |(_, to)| to).trim().trim_start_matches(':')
    }

    fn look_up(&self, name: &str) -> Option<(&'static str, Sense)> {
        let (model, name) = (self.model, self.renamed(name));
        if let Some(f) = model.spelling(name) {
            return Some((f, Sense::Exact));
        }
        let name = name.to_ascii_lowercase().replace('_', "-");
        let any_of = |names: &[&str]| names.iter().find_map(|name| model.spelling(name));
        let (f, sense) = match &*name {
            "drain" => (model.removal(), Sense::Drains),
            "delete" | "del" if matches!(model, Builtin::Map(_) | Builtin::Kv(_)) => {
                (any_of(&["put"]), Sense::Erases)
            }
            "read" | "write" | "r" | "w" | "append" if let Some(f) = model.spelling("txn") => {
                (Some(f), Sense::Exact)
            }
            "0" => (any_of(&["get", "read"]), Sense::Numbered),
            "1" => (any_of(&["put", "write"]), Sense::Numbered),
            "2" => (any_of(&["append", "cas"]), Sense::Numbered),
            name => (any_of(SYNONYMS.iter().find(|row| row.contains(&name))?), Sense::Synonym),
        };
        Some((f?, sense))
    }
}
