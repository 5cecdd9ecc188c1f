//! Models that are checked one key at a time.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::interface::{Codec, everywhere, flag, list, optional};
use crate::check::Initial;
use crate::dynamic::{ObjectPart, Value};
use crate::models::{Entry, EntryOp, Kv, KvOp, Membership, Reply, SetOp, Text};

/// An object gives the keys that it names their values. Anything else is every key's value.
fn by_key<M: Codec>(model: &M, initial: Value) -> Result<Initial<ObjectPart, M::State>, String> {
    let Value::Object(entries) = &initial else { return model.state(initial).map(everywhere) };
    let entry = |(name, value): (&str, &Value)| Ok((name.to_owned(), model.state(value.clone())?));
    let states: HashMap<_, _> = entries.iter().map(entry).collect::<Result<_, String>>()?;
    let otherwise = model.initial();
    Ok(Arc::new(move |part| states.get(&part.key.name()).unwrap_or(&otherwise).clone()))
}

impl Codec for Membership<Value> {
    const OPERATIONS: &[&str] = &["add", "remove", "contains"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(Ok(match f {
            "add" => SetOp::Add(input),
            "remove" => SetOp::Remove(input),
            "contains" => SetOp::Contains(input),
            _ => return None,
        }))
    }

    fn result(&self, _: &Self::Op, output: Value) -> Result<bool, String> {
        flag(&output)
    }

    fn state(&self, state: Value) -> Result<bool, String> {
        flag(&state)
    }

    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, bool>, String> {
        let members: HashSet<Value> = list(&initial)?.iter().cloned().collect();
        Ok(Arc::new(move |part| members.contains(&part.element)))
    }
}

impl Codec for Entry<Value> {
    const OPERATIONS: &[&str] =
        &["get", "put", "insert", "remove", "contains", "try-insert", "cas", "remove-if"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(Ok(match f {
            "get" => EntryOp::Get,
            "put" => EntryOp::Put(input),
            "insert" => EntryOp::Insert(input),
            "remove" => EntryOp::Remove,
            "contains" => EntryOp::Contains,
            "try-insert" => EntryOp::TryInsert(input),
            "cas" => match list(&input) {
                Ok([old, new]) => EntryOp::Cas(old.clone(), new.clone()),
                _ => return Some(Err(format!("needs a pair [old, new], not {input}"))),
            },
            "remove-if" => EntryOp::RemoveIf(input),
            _ => return None,
        }))
    }

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        match op {
            EntryOp::Put(_) => Ok(Reply::Done),
            EntryOp::Contains | EntryOp::RemoveIf(_) => flag(&output).map(Reply::Flag),
            EntryOp::Cas(..) => Ok(Reply::Flag(output != Value::Bool(false))),
            _ => Ok(optional(output).into()),
        }
    }

    fn state(&self, state: Value) -> Result<Option<Value>, String> {
        Ok(optional(state))
    }

    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, Self::State>, String> {
        by_key(self, initial)
    }
}

fn text(value: &Value) -> Result<&str, String> {
    match value {
        Value::Text(text) => Ok(text),
        _ => Err(format!("needs a string, not {value}")),
    }
}

impl Codec for Kv {
    const OPERATIONS: &[&str] = &["get", "put", "append"];

    fn op(&self, f: &str, input: Value) -> Option<Result<KvOp, String>> {
        Some(match f {
            "get" => Ok(KvOp::Get),
            "put" => text(&input).map(|text| KvOp::Put(text.into())),
            "append" => text(&input).map(|text| KvOp::Append(text.into())),
            _ => return None,
        })
    }

    fn result(&self, op: &KvOp, output: Value) -> Result<Self::Ret, String> {
        Ok(if *op == KvOp::Get { Reply::Value(text(&output)?.into()) } else { Reply::Done })
    }

    fn state(&self, state: Value) -> Result<Text, String> {
        text(&state).map(Text::from)
    }

    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, Text>, String> {
        by_key(self, initial)
    }
}
