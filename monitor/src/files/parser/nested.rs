//! Inputs and outputs that are structs, as Porcupine's users have them:
//!
//! ```text
//! {"ClientId":0, "Input":{"Op":"get","Key":"k"}, "Call":0, "Output":{"Value":"v","Found":true}, "Return":5}
//! ```

use super::names::{EventType, Field, Word, field_called, means_absent, means_refused};
use crate::dynamic::Value;

/// Whether `value` is what Go and its like leave in a field that was never set.
pub(super) fn is_zero(value: &Value) -> bool {
    match value {
        Value::Null | Value::Bool(false) => true,
        Value::Bool(true) => false,
        Value::Number(number) => number.as_integer() == Some(0),
        Value::Text(text) => text.is_empty(),
        Value::List(items) => items.is_empty(),
        Value::Object(members) => members.iter().all(|(_, member)| is_zero(member)),
    }
}

/// The members of an input.
#[derive(Default)]
pub(super) struct NestedInput {
    pub(super) name: Option<Value>,
    pub(super) key: Option<Value>,
    pub(super) value: Value,
    pub(super) old: Option<Value>,
    /// The name of a member that is set, and means nothing here.
    pub(super) unknown: Option<String>,
}

impl NestedInput {
    pub(super) fn of(input: &Value) -> Option<Self> {
        let Value::Object(members) = input else { return None };
        let (mut nested, mut second) = (Self::default(), None);
        for (name, member) in members.iter() {
            let (word, member) = (Word::new(name), member.clone());
            match (word.letters(), field_called(word.letters())) {
                (_, Some(Field::F | Field::Type | Field::Kind)) => nested.name = Some(member),
                (_, Some(Field::Key)) => nested.key = Some(member),
                (b"from" | b"prev" | b"compare", _) | (_, Some(Field::Old)) => {
                    nested.old = Some(member)
                }
                (b"arg2", _) => second = Some(member),
                (b"arg1" | b"to" | b"delta" | b"item" | b"element", _)
                | (_, Some(Field::Value | Field::Input)) => {
                    // Of `Value` and `New`, an operation sets only one.
                    if nested.value == Value::Null || !is_zero(&member) {
                        nested.value = member;
                    }
                }
                (b"id" | b"seq" | b"requestid", _) | (_, Some(Field::Process)) => {}
                _ if is_zero(&member) => {}
                _ => nested.unknown = Some(name.to_owned()),
            }
        }
        // Porcupine's model of etcd: a write has `arg1`, and a compare-and-swap goes from `arg1` to `arg2`.
        let is_swap = nested
            .name
            .as_ref()
            .is_some_and(|name| matches!(&*name.name().to_lowercase(), "2" | "cas"));
        if let Some(second) = second.filter(|_| is_swap) {
            nested.old = Some(std::mem::replace(&mut nested.value, second));
        }
        Some(nested)
    }
}

/// A result, with what is said of it.
#[derive(Default)]
pub(super) struct Envelope {
    pub(super) value: Value,
    pub(super) status: Option<Status>,
    /// A member such as `ok`, whose meaning depends on the operation.
    pub(super) flag: Option<bool>,
    pub(super) is_found: Option<bool>,
    /// The name of a member that is set, and means nothing here.
    pub(super) unknown: Option<String>,
}

/// How an operation is said to have ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Known(EventType),
    Absent,
    Refused,
    /// An error or a status whose meaning is not known.
    Unclear,
}

impl Status {
    /// `None` for a field that is not set.
    pub(super) fn of(said: &Value) -> Option<Self> {
        Some(match said {
            _ if is_zero(said) => return None,
            Value::Text(word) if means_absent(word) => Self::Absent,
            Value::Text(word) if means_refused(word) => Self::Refused,
            Value::Text(word) => EventType::meant_by(word).map_or(Self::Unclear, Self::Known),
            _ => Self::Unclear,
        })
    }
}

impl Envelope {
    pub(super) fn of(output: &Value) -> Option<Self> {
        let Value::Object(members) = output else { return None };
        let mut envelope = Self::default();
        for (name, member) in members.iter() {
            let word = Word::new(name);
            match (word.letters(), field_called(word.letters()), member) {
                (
                    b"unknown" | b"timeout" | b"timedout" | b"pending" | b"failed",
                    _,
                    Value::Bool(is_so),
                ) => {
                    envelope.note(is_so.then_some(Status::Known(EventType::Info)));
                }
                (b"swapped" | b"applied", _, &Value::Bool(flag))
                | (_, Some(Field::Status), &Value::Bool(flag)) => envelope.flag = Some(flag),
                (b"present", _, &Value::Bool(flag))
                | (_, Some(Field::Found), &Value::Bool(flag)) => {
                    envelope.is_found = Some(flag);
                }
                (_, Some(Field::Status | Field::Error), _) => envelope.note(Status::of(member)),
                (b"item" | b"data", ..)
                | (_, Some(Field::Value | Field::Result | Field::Output), _) => {
                    envelope.value = member.clone();
                }
                (_, Some(Field::Key | Field::F | Field::Type | Field::Kind), _) => {}
                _ if is_zero(member) => {}
                _ => envelope.unknown = Some(name.to_owned()),
            }
        }
        Some(envelope)
    }

    /// Of two statuses, one that is clear and not a success wins.
    pub(super) fn note(&mut self, status: Option<Status>) {
        let rank = |status: Option<Status>| match status {
            None => 0,
            Some(Status::Known(EventType::Ok)) => 1,
            Some(Status::Unclear) => 2,
            Some(_) => 3,
        };
        if rank(status) > rank(self.status) {
            self.status = status;
        }
    }

    /// Whether nothing but a wrapping is likely to look like this.
    pub(super) fn is_evident(&self) -> bool {
        let has_status = self.status.is_some_and(|status| status != Status::Unclear);
        self.unknown.is_none() && (has_status || self.flag.is_some() || self.is_found.is_some())
    }
}
