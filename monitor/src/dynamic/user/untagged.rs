//! Reading the typed values of a built-in model from JSON.
//!
//! For people to read, those values are written without the tags that their `Deserialize` needs: a
//! [`Reply::Len`](crate::models::Reply::Len) is a bare number. Each function here puts the tags back.

use serde_json::{Value as Json, json};

use super::codec::{Decoded, ReadValue};
use crate::dynamic::{Builtin, Value};
use crate::erased::{AnyModel, Opaque};
use crate::model::Discipline;

/// The variants of the built-in replies that say what the object holds, and those that say how an operation went.
const CONTENTS: [&str; 4] = ["empty", "miss", "value", "hit"];
const RECEIPTS: [&str; 6] = ["done", "full", "flag", "len", "stored", "reads"];

/// Whether the model with this type and this name is one of [`crate::models`].
pub(super) fn is_builtin(type_name: &str, name: &str) -> bool {
    type_name.starts_with(concat!(env!("CARGO_CRATE_NAME"), "::models::"))
        && Builtin::named(name).is_some()
}

pub(super) fn op(read: ReadValue, op: &Json) -> Decoded<Opaque> {
    read(op).or_else(|cause| read(&json!({ "on-key": op })).or(Err(cause)))
}

pub(super) fn state(read: ReadValue, model: &AnyModel, state: &Json) -> Decoded<Opaque> {
    if model.collection().is_some() || model.capacity().is_some() {
        let is_sorted = matches!(model.collection(), Some((Discipline::Largest, _)));
        return read(&match state {
            Json::Object(_) => json!([is_sorted, state["known"], state["unknown"]]),
            items => json!([is_sorted, items]),
        });
    }
    match (model.name(), state) {
        ("multi-register", Json::Array(pairs)) => {
            let named = pairs.iter().map(|pair| (Value::from(&pair[0]).name(), pair[1].clone()));
            read(&json!({ "Partial": Json::from_iter(named) }))
        }
        ("multi-register", values) => read(&json!({ "Whole": values })),
        _ => read(state),
    }
}

/// An operation of a built-in model answers in one group of variants whatever the state, so its answer in the initial
/// state shows the group.
pub(super) fn result(
    read: ReadValue,
    model: &AnyModel,
    op: &Opaque,
    output: &Json,
) -> Decoded<Opaque> {
    let written_as = |json: &Json, tags: &[&str]| -> Vec<Opaque> {
        let tagged = |tag: &&str| read(&json!({ *tag: json })).or_else(|_| read(&json!(tag))).ok();
        tags.iter().filter_map(tagged).filter(|it| it.to_json() == *json).collect()
    };
    let mut state = model.initial();
    let usual = model.is_enabled(&state, op).then(|| model.step(&mut state, op));
    let is_usual = |tag: &&&str| {
        usual.as_ref().is_some_and(|it| written_as(&it.to_json(), &[**tag]).contains(it))
    };
    let usual_tag = CONTENTS.iter().chain(&RECEIPTS).find(is_usual).copied().unwrap_or("done");
    let group: &[&str] = if CONTENTS.contains(&usual_tag) { &CONTENTS } else { &RECEIPTS };
    let mut fits = written_as(output, group);
    if fits.len() > 1 && !matches!(usual_tag, "empty" | "miss") {
        fits = written_as(output, &[usual_tag]);
    }
    match &fits[..] {
        [only] => Ok(only.clone()),
        // Some models answer with a plain type.
        [] => read(output),
        _ => {
            Err("is null, which may be a value of this type or may mean that there is none".into())
        }
    }
}
