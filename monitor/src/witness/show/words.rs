//! A witness in plain words.

use std::collections::HashSet;
use std::fmt::{self, Display, Formatter};

use serde_json::Value as Json;

use super::text::{self, list, value};
use crate::witness::violation::LastChange;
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
        let end = |operation: &Interval| operation.returned.or(operation.over);
        let (mut before, mut during): (Vec<_>, Vec<_>) =
            others.partition(|other| end(other).is_some_and(|time| time < culprit.call));
        before.sort_by_key(|other| end(other));
        during.retain(|other| end(culprit).is_none_or(|time| other.call <= time));
        let named = |operations: &[&Interval]| {
            list(operations.iter().map(|it| self.label_with_process(it)), MOST_NAMED, "and")
        };

        let mut sentences = vec![self.accusation(culprit)];
        sentences.extend(self.difference(culprit));
        sentences.extend(self.last_change.as_deref().map(|change| self.cause(change)));
        match before.split_at(before.len().saturating_sub(MOST_NAMED)) {
            (_, []) => {}
            ([], latest) => sentences.push(format!("It began after {}.", named(latest))),
            (_, latest) => {
                sentences.push(format!("It began after {}, among others.", named(latest)))
            }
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
        let on_part =
            self.part.as_ref().map_or_else(String::new, |it| format!(" on {}", value(it)));
        let no_order = format!("no order of the operations{on_part} gives that");
        let objection = match &self.allowed[..] {
            _ if self.condition => {
                format!("the condition {} does not allow that", text::name(&self.model))
            }
            [] => no_order,
            allowed => {
                format!(
                    "{no_order}: it could have returned {}",
                    list(allowed.iter().map(value), 16, "or")
                )
            }
        };
        format!("{call} by process {} returned {result}, but {objection}.", value(&culprit.process))
    }

    fn cause(&self, LastChange { operation, is_ordered }: &LastChange) -> String {
        let update = self.label_with_process(operation);
        match (is_ordered, &self.part) {
            (true, _) => {
                format!("In the order that was found, the last change to what it saw was {update}.")
            }
            (false, None) => format!("The last update to return before its call was {update}."),
            (false, Some(part)) => {
                format!(
                    "The last update of {} to return before its call was {update}.",
                    value(part)
                )
            }
        }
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

    /// Where the operations that would explain the state are left out, or a checkpoint has taken their place.
    fn beginning(&self) -> Option<String> {
        let is_cut = self.checkpoint || self.abridged;
        let starts = self.start.as_ref().filter(|_| is_cut && !self.condition)?;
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
        Some(match self.abridged {
            true => format!(
                "What cannot excuse that result is left out, so these operations are judged from the state {states}."
            ),
            false => format!("Before these operations the state was {states}."),
        })
    }
}

fn members(set: &Json) -> Option<HashSet<String>> {
    Some(set.as_array()?.iter().map(Json::to_string).collect())
}

fn named(mut members: Vec<&String>) -> String {
    members.sort_unstable();
    list(members.into_iter().map(|member| text::name(member)), MOST_NAMED, "and")
}
