use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Items, Reply};
use crate::model::{Clue, Effect, Model, Resume};

/// One key of a store of strings, which starts as `""`. `Keyed::new(Kv)` is the whole store.
#[derive(Clone, Copy, Debug, Default)]
pub struct Kv;

/// An operation of a [`Kv`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KvOp {
    /// Answers [`Reply::Value`].
    Get,
    /// Answers [`Reply::Done`].
    Put(String),
    /// Answers [`Reply::Done`].
    Append(String),
}

/// The state of a [`Kv`]: a string that is cheap to copy and extend.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Text(Items<u8>);

impl Text {
    fn text(&self) -> String {
        let mut bytes = Vec::with_capacity(self.0.len());
        self.0.slices().for_each(|slice| bytes.extend_from_slice(slice));
        String::from_utf8(bytes).expect("only whole strings are appended")
    }

    fn is_prefix_of(&self, text: &str) -> bool {
        self.0.slices().try_fold(text.as_bytes(), |rest, slice| rest.strip_prefix(slice)).is_some()
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        let mut items = Items::default();
        items.extend(text.bytes());
        Self(items)
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text())
    }
}

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|text| text.as_str().into())
    }
}

impl Model for Kv {
    type State = Text;
    type Op = KvOp;
    type Ret = Reply<String>;

    fn initial(&self) -> Text {
        Text::default()
    }

    fn step(&self, state: &mut Text, op: &KvOp) -> Reply<String> {
        match op {
            KvOp::Get => return Reply::Value(state.text()),
            KvOp::Put(text) => *state = text.as_str().into(),
            KvOp::Append(text) => state.0.extend(text.bytes()),
        }
        Reply::Done
    }

    fn effect(&self, op: &KvOp, result: Option<&Self::Ret>) -> Effect {
        match (op, result) {
            (KvOp::Get, _) => Effect::Reads,
            (KvOp::Put(_), None | Some(Reply::Done)) => Effect::Overwrites,
            (KvOp::Append(_), None | Some(Reply::Done)) => Effect::Appends,
            _ => Effect::Updates,
        }
    }

    fn can_precede(&self, state: &Text, op: &KvOp, result: &Self::Ret) -> bool {
        matches!((op, result), (KvOp::Get, Reply::Value(text)) if state.is_prefix_of(text))
    }

    fn resume(&self, op: &KvOp, result: &Self::Ret) -> Resume<Text> {
        match (op, result) {
            (KvOp::Put(text), _) | (KvOp::Get, Reply::Value(text)) => {
                Resume::At(text.as_str().into())
            }
            _ => Resume::NotYet,
        }
    }

    fn weight(&self, state: &Text) -> usize {
        state.0.weight()
    }

    fn shared_weight(&self, state: &Text) -> usize {
        state.0.shared_weight()
    }

    fn clue(&self, op: &KvOp, result: Option<&Self::Ret>) -> Clue<Text> {
        match (op, result) {
            (KvOp::Put(text) | KvOp::Append(text), _) | (KvOp::Get, Some(Reply::Value(text))) => {
                Clue::Text(text.clone())
            }
            _ => Clue::None,
        }
    }

    fn name(&self) -> &str {
        "kv"
    }
}
