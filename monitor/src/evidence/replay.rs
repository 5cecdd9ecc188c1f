//! Replaying a certificate: each operation once, in the order that it gives, with no search.

use super::claim::{Claim, Verification};
use super::decoder::{Decoded, Decoder, KeyOperations, TimeRanks};
use crate::budget::{Meter, Reason};
use crate::dynamic::Quoted;
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Start};
use crate::witness::{Certificate, Origin, find_culprit};

/// Why a replay stops.
enum ReplayStop {
    /// What is wrong with the operation at this position.
    Flaw(usize, String),
    Spent(Reason),
}

impl From<Reason> for ReplayStop {
    fn from(reason: Reason) -> Self {
        Self::Spent(reason)
    }
}

impl Claim for Certificate {
    fn judge(&self, decoder: &Decoder<'_>, meter: &mut Meter) -> Decoded<Verification> {
        let keys = decoder.keys(&self.operations, &TimeRanks::of(&self.operations, None))?;
        // For each operation, the number of its key and its place there.
        let mut places = vec![(0, 0); self.operations.len()];
        for (key, (positions, _)) in keys.iter().enumerate() {
            positions.iter().enumerate().for_each(|(at, &position)| places[position] = (key, at));
        }
        let mut starts = vec![None; keys.len()];
        for Origin { operation, state, called } in &self.start {
            let (key, _) =
                *places.get(*operation).ok_or("`start` names an operation that is not there")?;
            let applied = (0..keys[key].1.len().min(*called)).collect();
            if starts[key].replace(Start { applied, ..Start::at(decoder.state(state)?) }).is_some()
            {
                return Err("`start` gives one key two states".into());
            }
        }
        let mut orders = vec![Vec::new(); keys.len()];
        for &position in &self.order {
            match places.get(position) {
                Some(&(key, at)) => orders[key].push(at),
                None => {
                    return Ok(Verification::Invalid(format!("there is no operation {position}")));
                }
            }
        }
        if keys.is_empty() {
            return Ok(Verification::Invalid("it has no operations".into()));
        }

        let replayed =
            keys.into_iter().zip(starts).zip(orders).try_for_each(|((key, start), order)| {
                let start = start.unwrap_or_else(|| Start::at(decoder.model.initial()));
                match &start.state {
                    Some(state) if !decoder.model.is_condition() => {
                        self.replay(decoder.model, &key, state.clone(), &order, meter)
                    }
                    _ => follow(decoder.model, key, start, meter),
                }
            });
        Ok(match replayed {
            Ok(()) => Verification::Valid,
            Err(ReplayStop::Flaw(position, flaw)) => {
                Verification::Invalid(format!("operation {position} {flaw}"))
            }
            Err(ReplayStop::Spent(reason)) => Verification::Undecided(reason),
        })
    }

    fn model_sha256(&self) -> Option<&str> {
        self.model_sha256.as_deref()
    }
}

impl Certificate {
    fn replay(
        &self,
        model: &AnyModel,
        (positions, operations): &KeyOperations,
        mut state: Opaque,
        order: &[usize],
        meter: &mut Meter,
    ) -> Result<(), ReplayStop> {
        let (mut is_placed, mut latest_call) = (vec![false; operations.len()], 0);
        for &at in order {
            meter.spend(16)?;
            let (operation, flaw) =
                (&operations[at], |flaw: &str| ReplayStop::Flaw(positions[at], flaw.to_owned()));
            if std::mem::replace(&mut is_placed[at], true) {
                return Err(flaw("is in the order twice"));
            }
            if operation.end() < latest_call {
                return Err(flaw("comes after one that was called after it returned"));
            }
            latest_call = latest_call.max(operation.call);
            let choice = self.choices.get(&positions[at]).copied().unwrap_or(0);
            let result = step(model, &mut state, operation, choice)
                .ok_or_else(|| flaw("cannot take effect at its place"))?;
            if operation.result().is_some_and(|observed| *observed != result) {
                return Err(flaw(&format!(
                    "would return {} at its place",
                    Quoted(&result.to_json().to_string())
                )));
            }
        }
        match (0..operations.len()).find(|&at| !is_placed[at] && operations[at].result().is_some())
        {
            Some(at) => {
                Err(ReplayStop::Flaw(positions[at], "returned, but is not in the order".into()))
            }
            None => Ok(()),
        }
    }
}

fn step(
    model: &AnyModel,
    state: &mut Opaque,
    operation: &AnyOperation,
    choice: usize,
) -> Option<Opaque> {
    model.is_enabled(state, &operation.op).then_some(())?;
    let Some(alternative) = choice.checked_sub(1) else {
        return Some(model.step(state, &operation.op));
    };
    let (next, result) = model.alternatives(state, operation).into_iter().nth(alternative)?;
    *state = next;
    Some(result)
}

fn follow(
    model: &AnyModel,
    (positions, operations): KeyOperations,
    start: Start,
    meter: &mut Meter,
) -> Result<(), ReplayStop> {
    let excerpt = Excerpt { starts: vec![start], ..Excerpt::new([], operations) };
    match find_culprit(model, &excerpt, meter)? {
        Some(culprit) => {
            Err(ReplayStop::Flaw(positions[culprit.position], "breaks the condition".into()))
        }
        None => Ok(()),
    }
}
