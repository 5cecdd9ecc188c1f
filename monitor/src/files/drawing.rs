//! Picking a stretch of a history to draw, and finding its order.

use std::ops::Bound;
use std::time::Duration;

use foldhash::HashMap;
use serde_json::Value as Json;

use super::error::{FileError, ReadError};
use super::job::{FileJob, FileSetup};
use super::kept_history::{KeptHistory, KeptOperation, PartOperation};
use super::parser::parse_json;
use super::reader::HistoryReader;
use crate::budget::{Budget, Meter};
use crate::check::{Outcome, Verdict};
use crate::dynamic::ObjectPart;
use crate::erased::{Opaque, to_json};
use crate::history::NEVER;
use crate::model::{Model, guarded};
use crate::witness::{Certificate, Drawing, DrawnOperation, Interval, Time};

/// How long an order is looked for, in a history that is not known to have one.
const PATIENCE: Duration = Duration::from_secs(10);

/// A state that takes more bytes than this as JSON is drawn as its size.
const LARGEST_STATE: usize = 16 << 10;

type Times = (Bound<Time>, Bound<Time>);

impl FileJob<'_> {
    pub(super) fn draw(&mut self, times: Times, key: Option<&str>) -> Result<Drawing, FileError> {
        let outcome = self.run()?;
        // A check that ran out of time still gets its picture.
        self.meter = Meter::start(self.options.budget);
        if self.setup.model.user().is_some() {
            self.setup = self.options.setup(&self.options.model)?;
        }
        let meter = self.meter.clone();
        let spelt = key.and_then(|key| parse_json(key).ok());
        let drawing = self.read(|reader, setup| {
            let mut history = KeptHistory::read(reader, &meter, |_, operation| {
                let own = &operation.op.0.key;
                Some(key.is_none_or(|key| Some(own) == spelt.as_ref() || own.name() == key))
            })?;
            history.operations.retain(|kept| !kept.has_failed);
            Ok::<_, ReadError>(stretch(&history.operations, times, &outcome, reader, setup, &meter))
        })?;
        match drawing.count {
            0 => Err(FileError::new(
                "there is nothing to draw: no operation that may have happened is in that stretch",
            )),
            _ => Ok(drawing),
        }
    }
}

fn stretch(
    history: &[KeptOperation],
    (from, to): Times,
    outcome: &Outcome,
    reader: &HistoryReader<'_>,
    setup: &FileSetup,
    meter: &Meter,
) -> Drawing {
    let interval = |at: usize| {
        let mut interval = history[at].interval();
        reader.restore(&mut interval);
        interval
    };
    let time = |time: u64| reader.time(time.into());
    // A pending operation is drawn where it was called.
    let is_within = |&at: &usize| {
        let operation = &history[at].operation;
        let end = if operation.is_pending() { operation.call } else { operation.end() };
        std::ops::RangeBounds::contains(&(from, Bound::Unbounded), &time(end))
            && std::ops::RangeBounds::contains(&(Bound::Unbounded, to), &time(operation.call))
    };
    let within: Vec<usize> = (0..history.len()).filter(is_within).collect();
    let blamed: Option<&Interval> = outcome.witness().and_then(|it| it.operations.get(it.culprit?));
    let culprit = blamed.and_then(|blamed| {
        let is_blamed = |&at: &usize| {
            history[at].operation.return_time().map(time) == blamed.returned && {
                let it = interval(at);
                (it.process, it.key, it.output)
                    == (blamed.process.clone(), blamed.key.clone(), blamed.output.clone())
            }
        };
        (0..history.len()).find(is_blamed)
    });
    let drawn = &within[Drawing::window(
        within.len(),
        within.iter().position(|&at| Some(at) == culprit),
        Drawing::MOST_DRAWN,
    )];

    let mut meter = match outcome.verdict() {
        Verdict::Linearizable => meter.clone(),
        _ => Meter::start(Budget { time: PATIENCE.min(setup.budget.time), ..setup.budget }),
    };
    let until = culprit.map_or(NEVER, |at| history[at].operation.end());
    // If the model fails, the summary says so, and the operations are drawn without an order.
    let mut steps = guarded(|| steps(history, drawn, until, setup, &mut meter)).unwrap_or_default();
    let operation = |&at: &usize| DrawnOperation {
        interval: interval(at),
        is_culprit: Some(at) == culprit,
        step: steps.remove(&at),
    };
    Drawing {
        model: setup.model.name().to_owned(),
        summary: outcome.to_string().lines().map(str::to_owned).collect(),
        operations: drawn.iter().map(operation).collect(),
        count: within.len(),
    }
}

/// For each of the positions `drawn`, its place in an order of the results before `until`, and the state after it.
fn steps(
    history: &[KeptOperation],
    drawn: &[usize],
    until: u64,
    setup: &FileSetup,
    meter: &mut Meter,
) -> HashMap<usize, ((u64, usize), Json)> {
    let mut parts: HashMap<&ObjectPart, Vec<usize>> =
        drawn.iter().map(|&at| (&history[at].operation.op.0, Vec::new())).collect();
    for (at, kept) in history.iter().enumerate().filter(|(_, kept)| kept.operation.call < until) {
        if let Some(positions) = parts.get_mut(&kept.operation.op.0) {
            positions.push(at);
        }
    }
    let cut = |operation: &PartOperation| match operation.end() < until {
        true => operation.clone(),
        false => operation.clone().into_pending(),
    };
    let (model, mut steps) = (&*setup.model, HashMap::default());
    for (part, positions) in parts {
        let operations: Vec<_> =
            positions.iter().map(|&at| cut(&history[at].operation).split().1).collect();
        let mut erased = operations.iter().map(|it| (Opaque::of(part), it.erased()));
        let found =
            Certificate::of_keys(model, &|part| setup.erased_initial(part), &mut erased, meter);
        let Ok(Certificate { order, choices, .. }) = found else { continue };
        // An operation takes effect as soon as it is called, and those before it have. That merges the keys' orders.
        let (mut state, mut moment) = ((setup.initial)(part), 0);
        for (number, at) in order.into_iter().enumerate() {
            let operation = &operations[at];
            match choices.get(&at) {
                None => drop(model.step(&mut state, &operation.op)),
                Some(choice) => {
                    state = model
                        .alternatives(&state, &operation.op, operation.result())
                        .swap_remove(choice - 1)
                        .0
                }
            }
            moment = moment.max(operation.call);
            if drawn.binary_search(&positions[at]).is_ok() {
                steps.insert(positions[at], ((moment, number), abridged(to_json(&state))));
            }
        }
    }
    steps
}

fn abridged(state: Json) -> Json {
    match state.to_string().len() {
        bytes if bytes > LARGEST_STATE => format!("({bytes} bytes)").into(),
        _ => state,
    }
}
