//! A guess at the state in which each key started, from what its operations saw and nobody had written.
//!
//! The guess is not trusted. It counts only if the whole history then passes.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use foldhash::HashMap;
use serde_json::{Map, Value as Json};

use super::causes::{Named, seen_by, written_by};
use super::job::FileJob;
use super::kept_history::{KeptHistory, KeptOperation};
use crate::budget::Meter;
use crate::check::Initial;
use crate::dynamic::{Builtin, ObjectPart, State, Value};
use crate::erased::{Excerpt, Opaque};
use crate::model::Model;
use crate::witness::{Interval, find_culprit};

/// How many of a key's first operations choose among the guesses at a single value.
const BEGINNING: usize = 32;

/// The work that trying one guess may take.
const EFFORT: u64 = 1 << 18;

impl FileJob<'_> {
    pub(super) fn likely_start(&mut self) -> Option<Initial<ObjectPart, State>> {
        // A guess need not be a state of a user's model at all, but its initial state is one.
        if self.setup.model.user().is_some() {
            return Some(self.setup.initial.clone());
        }
        let meter = self.meter.clone();
        let history =
            self.read(|reader, _| KeptHistory::read(reader, &meter, |_, _| Some(true))).ok()?;
        let mut parts: HashMap<&ObjectPart, Vec<&KeptOperation>> = HashMap::default();
        for kept in history.operations.iter().filter(|kept| !kept.has_failed) {
            parts.entry(&kept.operation.op.0).or_default().push(kept);
        }
        let model = self.setup.model.clone();
        let guess = |(part, operations): (&ObjectPart, Vec<_>)| {
            Some((part.clone(), guess(&model, part, &operations, &meter)?))
        };
        let states: HashMap<_, _> = parts.into_iter().map(guess).collect::<Option<_>>()?;
        Some(Arc::new(move |part| states.get(part).cloned().unwrap_or_else(|| model.initial())))
    }
}

fn guess(
    model: &Builtin,
    part: &ObjectPart,
    history: &[&KeptOperation],
    meter: &Meter,
) -> Option<State> {
    let intervals =
        |most| history.iter().take(most).map(|kept| kept.interval()).collect::<Vec<_>>();
    if let Some(contents) = contents(model, || intervals(usize::MAX)) {
        return Some(model.start((&contents).into()).ok()?(part));
    }
    let operations: Vec<_> = history
        .iter()
        .take(BEGINNING)
        .map(|kept| kept.operation.clone().split().1.erased())
        .collect();
    let until =
        history.get(BEGINNING).map_or(u64::MAX, |next| next.operation.call.saturating_sub(1));
    let explains = |state: &State| {
        let excerpt = Excerpt { until, ..Excerpt::new([Opaque::of(state)], operations.clone()) };
        let meter = &mut meter.clone();
        meter.limit(EFFORT);
        !meter.is_late() && !matches!(find_culprit(model, &excerpt, meter), Ok(Some(_)))
    };
    let values = values(&intervals(8 * BEGINNING));
    values
        .iter()
        .filter_map(|value| model.state(value.into()).ok())
        .chain([model.initial()])
        .find(explains)
}

/// The values that a key may have begun with: those that were seen first, less what may have been added by then.
fn values(history: &[Interval]) -> Vec<Json> {
    let mut values = Vec::new();
    let observers = history.iter().filter(|it| !seen_by(it).is_empty()).take(8);
    for observer in observers {
        let earlier =
            history.iter().filter(|it| Some(it.call) <= observer.returned && *it != observer);
        let (_, seen) = seen_by(observer)[0];
        values.push(seen.clone());
        let mut count = seen.as_i64();
        for update in earlier {
            match (&*update.f.text, seen.as_str().zip(update.input.as_str())) {
                ("append", Some((all, appended))) => {
                    values.extend(all.rfind(appended).map(|at| all[..at].into()));
                }
                ("add" | "fetch-add", _) => {
                    count = count
                        .zip(update.input.as_i64())
                        .and_then(|(count, added)| count.checked_sub(added));
                    values.extend(count.map(Json::from));
                }
                _ => {}
            }
        }
    }
    values.extend([false.into(), true.into()]);
    values
}

/// For a model that holds many values, all those that were seen before anybody wrote them, as `--initial` takes them.
fn contents(model: &Builtin, history: impl FnOnce() -> Vec<Interval>) -> Option<Json> {
    let is_collection = model.removal().or(model.spelling("pop-front")).is_some();
    if !is_collection
        && !matches!(
            model,
            Builtin::MultiRegister(_) | Builtin::ListAppend(_) | Builtin::ReadableSet(_)
        )
    {
        return None;
    }
    let mut history = history();
    let mut first_writes = HashMap::default();
    for operation in history.iter().rev() {
        first_writes.extend(
            written_by(operation).into_iter().map(|named| (identity(named), operation.call)),
        );
    }
    history.sort_by_key(|it| it.returned);
    let has_lists = matches!(model, Builtin::ListAppend(_) | Builtin::ReadableSet(_));
    let (mut old, mut known) = (BTreeMap::<String, (Vec<Json>, Vec<Json>)>::new(), HashSet::new());
    for operation in &history {
        for (name, seen) in seen_by(operation) {
            let items = seen
                .as_array()
                .filter(|_| has_lists)
                .map_or(std::slice::from_ref(seen), Vec::as_slice);
            for item in
                items.iter().filter(|item| !(item.is_null() || has_lists && item.is_boolean()))
            {
                let identity = identity((name, item));
                if first_writes.get(&identity).is_none_or(|&call| Some(call) > operation.returned)
                    && known.insert(identity)
                {
                    let (front, back) = old
                        .entry(name.map_or_else(String::new, |it| Value::from(it).name()))
                        .or_default();
                    let is_from_back =
                        matches!(&*operation.f.text, "pop" | "pop-back" | "peek-back")
                            || matches!(model, Builtin::Stack(_));
                    if is_from_back { back } else { front }.push(item.clone());
                }
            }
        }
    }
    let mut lists = old
        .into_iter()
        .map(|(name, (front, back))| (name, front.into_iter().chain(back.into_iter().rev())));
    Some(match model {
        Builtin::MultiRegister(_) => {
            Map::from_iter(lists.filter_map(|(name, mut values)| Some((name, values.next()?))))
                .into()
        }
        Builtin::ListAppend(_) => {
            Map::from_iter(lists.map(|(name, items)| (name, items.collect()))).into()
        }
        _ => lists.next().into_iter().flat_map(|(_, items)| items).collect(),
    })
}

fn identity((name, value): Named<'_>) -> (Option<Value>, Value) {
    (name.map(Value::from), value.into())
}
