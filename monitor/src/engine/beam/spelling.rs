//! Reading the order of appends off the texts that later reads return.
//!
//! A read of `"abc"` that ends in what an append of `"c"` added says that this append led from `"ab"` to
//! `"abc"`. With that, an append can be planned like a compare-and-set.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::known::{Label, Position};
use crate::erased::Handle;
use crate::model::Effect;

#[derive(Clone, Default)]
pub(super) struct Speller {
    /// By the label of its text, each append that no read has shown yet, with its call.
    appends: HashMap<Label, Vec<(Position, u64)>>,
    /// The lengths of the appended texts, in ascending order.
    lengths: Vec<usize>,
    /// The texts whose making is known, each with an operation that makes it.
    spelt: HashMap<Label, Position>,
    /// The reads that are still to be spelt, each with its return.
    reads: VecDeque<(Position, u64, String)>,
    read_bytes: usize,
}

fn label_of(text: &[u8]) -> Label {
    FixedState::default().hash_one(text)
}

impl Speller {
    pub(super) fn is_empty(&self) -> bool {
        self.lengths.is_empty() && self.spelt.is_empty() && self.reads.is_empty()
    }

    pub(super) fn bytes(&self) -> usize {
        128 * self.appends.len() + 32 * self.spelt.len() + self.read_bytes
    }

    /// Takes an operation with the text that it puts, appends or reads. Gives the label that a put leads to.
    pub(super) fn note(
        &mut self,
        position: Position,
        handle: Handle,
        effect: Effect,
        text: String,
    ) -> Option<Label> {
        let label = label_of(text.as_bytes());
        match effect {
            Effect::Overwrites => {
                self.spelt.insert(label, position);
                return Some(label);
            }
            Effect::Appends if !text.is_empty() => {
                self.appends.entry(label).or_default().push((position, handle.call));
                if let Err(at) = self.lengths.binary_search(&text.len()) {
                    self.lengths.insert(at, text.len());
                }
            }
            Effect::Reads => {
                self.read_bytes += text.len();
                self.reads.push_back((position, handle.end, text));
            }
            _ => {}
        }
        None
    }

    /// Spells the reads that returned before `horizon`, since all the appends that those show have been called.
    /// Gives each read and each append that it has placed, with the state that it needs and the one that it makes.
    pub(super) fn spell(&mut self, horizon: u64) -> Vec<(Position, Label, Option<Label>)> {
        let (mut placed, mut waiting) = (Vec::new(), VecDeque::new());
        while let Some((read, end, text)) = self.reads.pop_front() {
            if end >= horizon {
                waiting.push_back((read, end, text));
                continue;
            }
            self.read_bytes -= text.len();
            let (mut rest, mut label) = (text.as_bytes(), label_of(text.as_bytes()));
            placed.push((read, label, None));
            while !self.spelt.contains_key(&label)
                && let Some((append, length)) = self.take_last_append(rest, end)
            {
                rest = &rest[..rest.len() - length];
                self.spelt.insert(label, append);
                placed.push((append, label_of(rest), Some(label)));
                label = label_of(rest);
            }
        }
        self.reads = waiting;
        placed
    }

    /// The append that `text` most likely ends with, of those called by `time`, and its length.
    fn take_last_append(&mut self, text: &[u8], time: u64) -> Option<(Position, usize)> {
        let candidates =
            self.lengths.iter().filter(|&&length| length <= text.len()).filter_map(|&length| {
                let (rest, last) = text.split_at(text.len() - length);
                let appends = self.appends.get(&label_of(last))?;
                let at = appends.iter().rposition(|&(_, call)| call <= time)?;
                Some((
                    self.spelt.contains_key(&label_of(rest)),
                    appends[at].0,
                    length,
                    label_of(last),
                    at,
                ))
            });
        // One whose beginning is known, and then the most recent.
        let (_, append, length, label, at) = candidates.max()?;
        self.appends.get_mut(&label)?.remove(at);
        Some((append, length))
    }

    pub(super) fn retain(&mut self, stays: &dyn Fn(Position) -> bool) {
        self.spelt.retain(|_, &mut position| stays(position));
        self.appends.retain(|_, appends| {
            appends.retain(|&(position, _)| stays(position));
            !appends.is_empty()
        });
    }
}
