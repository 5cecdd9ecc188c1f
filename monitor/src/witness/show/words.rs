//! A witness in plain words.

use std::collections::HashSet;
use std::fmt::{self, Display, Formatter};

use serde_json::Value as Json;

use super::text::{self, list, value};
use crate::witness::{IndependenceKind, Interval, Leak, Witness};

/// At most this many operations, or states, are named in one sentence.
const MOST_NAMED: usize = 4;

impl Display for Witness {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.sentences().join(" "))
    }
}

impl Witness {
    /// Which operation returned what, what it could have returned, and what forces that.
    pub(super) fn sentences(&self) -> Vec<String> {
        if let Some(leak) = &self.leak {
            return self.leak_sentences(leak);
        }
        let Some(culprit) = self.the_culprit() else {
            return vec![format!("No order explains these {} operations.", self.operations.len())];
        };
        let others = self.operations.iter().filter(|other| !std::ptr::eq(*other, culprit));
        let (mut before, during): (Vec<_>, Vec<_>) =
            others.partition(|other| other.returned.is_some_and(|time| time < culprit.call));
        before.sort_by_key(|other| other.returned);
        let named = |operations: &[&Interval]| {
            let by =
                |it: &&Interval| format!("{} by process {}", self.label(it), value(&it.process));
            list(operations.iter().map(by), MOST_NAMED, "and")
        };

        let mut sentences = vec![self.accusation(culprit)];
        sentences.extend(self.difference(culprit));
        let (earlier, latest) = before.split_at(before.len().saturating_sub(MOST_NAMED));
        match (earlier.len(), latest) {
            (_, []) => {}
            (0, _) => sentences.push(format!("It began after {}.", named(latest))),
            (1, _) => sentences
                .push(format!("It began after one other operation and then {}.", named(latest))),
            (count, _) => sentences.push(format!(
                "It began after {count} earlier operations and then {}.",
                named(latest)
            )),
        }
        if !during.is_empty() {
            sentences.push(format!("It overlapped {}.", named(&during)));
        }
        sentences.extend(self.beginning());
        sentences
    }

    fn leak_sentences(&self, leak: &Leak) -> Vec<String> {
        let promise = match leak.independence {
            IndependenceKind::Perfect => "at every moment",
            IndependenceKind::StateQuiescent => "when no update is under way, as none was",
            IndependenceKind::Quiescent => "when no operation is under way, as none was",
        };
        let memories = leak.sightings.each_ref().map(|it| self.operations.get(it.observation));
        let finding = match memories {
            [Some(first), Some(second)] if self.redacted.is_none() => format!(
                "In the state {} the memory was {} at one time, and {} at another.",
                text::state(&leak.state),
                text::state(&first.output),
                text::state(&second.output)
            ),
            _ => "Two observations of one state found different memory.".to_owned(),
        };
        vec![finding, format!("The object promises to be history independent {promise}.")]
    }

    fn accusation(&self, culprit: &Interval) -> String {
        let mut call = self.request(culprit);
        if !culprit.key.is_null() && culprit.key != culprit.input {
            call += &format!(" on key {}", value(&culprit.key));
        }
        let result = if self.redacted.is_some() {
            "a result".to_owned()
        } else {
            value(&culprit.output).to_string()
        };
        let objection = match &self.allowed[..] {
            _ if self.condition => {
                format!("the condition {} does not allow that", text::name(&self.model))
            }
            _ if self.redacted.is_some() => "no order of the operations gives that".to_owned(),
            _ if let Some(part) = &self.part => {
                format!("no order of the operations on {} gives that", value(part))
            }
            [] => "in no order of the operations could it have taken effect".to_owned(),
            allowed => {
                let allowed = list(allowed.iter().map(value), 16, "or");
                format!("no order of the operations gives that: it could have returned {allowed}")
            }
        };
        format!("{call} by process {} returned {result}, but {objection}.", value(&culprit.process))
    }

    /// For the read of a whole set, which may be too long to show, the members by which it is wrong.
    fn difference(&self, culprit: &Interval) -> Option<String> {
        let seen = members(&culprit.output).filter(|_| self.model == "readable-set")?;
        let allowed: Vec<_> = self.allowed.iter().filter_map(members).collect();
        let is_due = |member: &&String| allowed.iter().all(|all| all.contains(*member));
        let lacking = named(allowed.first()?.difference(&seen).filter(is_due).collect());

        // The results that are listed take up no offers, and after a gap anything may be on offer.
        let offers = self.start.iter().flatten().map(|start| members(&start.state["offered"]));
        let possible = offers.collect::<Option<Vec<_>>>().map(|offers| {
            let added = self.operations.iter().map(|it| it.input.to_string());
            offers.into_iter().chain(allowed).flatten().chain(added).collect()
        });
        let strange = named(possible.iter().flat_map(|all| seen.difference(all)).collect());
        match (lacking.is_empty(), strange.is_empty()) {
            (true, true) => None,
            (false, true) => Some(format!("It lacks {lacking}.")),
            (true, false) => Some(format!("It has {strange}, which the set could not have had.")),
            (false, false) => Some(format!(
                "It lacks {lacking}, and has {strange}, which the set could not have had."
            )),
        }
    }

    /// Where a checkpoint has taken the place of the operations that would explain the state.
    fn beginning(&self) -> Option<String> {
        let starts = self.start.as_ref().filter(|_| self.checkpoint && !self.condition)?;
        if self.starts_from_any_state() {
            return Some("That holds whatever the state was before these operations.".to_owned());
        }
        let mut states: Vec<&Json> = Vec::new();
        for start in starts {
            if states.len() <= 4 * MOST_NAMED && !states.contains(&&start.state) {
                states.push(&start.state);
            }
        }
        let states = match states.len() > 4 * MOST_NAMED {
            true => "one of many".to_owned(),
            false => list(states.into_iter().map(value), MOST_NAMED, "or"),
        };
        Some(format!("Before these operations the state was {states}."))
    }
}

fn members(set: &Json) -> Option<HashSet<String>> {
    Some(set.as_array()?.iter().map(Json::to_string).collect())
}

fn named(mut members: Vec<&String>) -> String {
    members.sort_unstable();
    list(members.into_iter().map(|member| text::name(member)), MOST_NAMED, "and")
}
