//! The latest operations on one key, and every way things can stand before them.

use crate::budget::Meter;
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Start};
use crate::history::{Completion, Fate, NEVER, in_order};
use crate::witness::every_way;

/// So many finished operations are kept, for a witness.
const KEPT: usize = if cfg!(test) { 0 } else { 8 };

/// A history is shortened once it has this many operations more than it had after the last time.
const SLACK: usize = if cfg!(test) { 2 } else { 128 };

/// The work for shortening a history once. Past that, the state becomes unknown.
const EFFORT: u64 = 1 << 20;

/// The end of an operation that is still open. A pending one could be taken for an equal one, which ends at another time.
const OPEN: u64 = NEVER - 1;

pub(super) struct KeyHistory {
    excerpt: Excerpt,
    /// The numbers under which the operations were opened, in the order of `excerpt`.
    ids: Vec<Option<u64>>,
    /// Whether its state has ever been unknown, and so may have unknown parts.
    pub(super) was_unknown: bool,
    /// How many operations it had when it was last shortened.
    shortened_to: usize,
    /// An estimate of its memory.
    pub(super) bytes: usize,
}

impl KeyHistory {
    /// `None` is an unknown state.
    pub(super) fn new(state: Option<Opaque>) -> Self {
        let was_unknown = state.is_none();
        let starts = vec![Start { state, applied: Vec::new(), optional: Vec::new() }];
        let excerpt = Excerpt { starts, ..Excerpt::new([], Vec::new()) };
        Self { excerpt, ids: Vec::new(), was_unknown, shortened_to: 0, bytes: 0 }
    }

    /// Adds the operation with the latest call, which is open if it has an `id`.
    pub(super) fn push(&mut self, mut operation: AnyOperation, id: Option<u64>) {
        if id.is_some() {
            operation.end_by(OPEN);
        }
        self.bytes += operation.bytes();
        self.excerpt.operations.push(operation);
        self.ids.push(id);
    }

    pub(super) fn close(&mut self, id: u64, fate: Fate<Opaque>) {
        let Some(at) = self.ids.iter().rposition(|&other| other == Some(id)) else { return };
        let operation = &mut self.excerpt.operations[at];
        match fate {
            Fate::Returned(result, time) => operation.complete(result, time.max(operation.call)),
            Fate::Over(time) => operation.end_by(time),
            Fate::Unknown => operation.completion = Completion::Pending,
            Fate::Failed => {
                self.excerpt.starts.retain(|start| !start.applied.contains(&at));
                self.keep(&|other| other != at);
            }
        }
    }

    pub(super) fn is_long(&self) -> bool {
        self.ids.len() >= 2 * self.shortened_to + SLACK
    }

    /// Folds all but the last few of the operations that end before `time` into the starts, and gives the latest end
    /// among the folded ones. No operation that is called before `time` may be missing.
    pub(super) fn shorten(
        &mut self,
        model: &AnyModel,
        time: u64,
        meter: &mut Meter,
    ) -> Option<u64> {
        let ends = self.excerpt.operations.iter().map(AnyOperation::end);
        let mut ends: Vec<u64> = ends.filter(|&end| end < time).collect();
        ends.sort_unstable();
        self.shortened_to = self.ids.len();
        let last = ends[ends.len().checked_sub(KEPT + 1)?];
        let outer = meter.limit(EFFORT);
        let ways = every_way(model, &self.excerpt, ends.partition_point(|&end| end <= last), meter);
        meter.lift(outer);
        match ways {
            Ok(ways) if !ways.is_empty() => {
                self.excerpt.starts = ways;
                self.drop_ended_before(last + 1);
            }
            // The history is too hard, or it is wrong, which the object's own checker reports.
            _ => self.start_over(last + 1, last),
        }
        self.shortened_to = self.ids.len();
        Some(last)
    }

    /// Takes the state at `time` to be unknown. What is called by `called_by` may have taken effect before.
    pub(super) fn start_over(&mut self, time: u64, called_by: u64) {
        let operations = self.excerpt.operations.iter().zip(0..);
        let optional =
            operations.filter(|(it, _)| it.call <= called_by).map(|(_, at)| at).collect();
        self.excerpt.starts = vec![Start { state: None, applied: Vec::new(), optional }];
        self.was_unknown = true;
        self.drop_ended_before(time);
    }

    /// The history as a witness has it, with the open operations as pending.
    pub(super) fn excerpt(&self) -> Excerpt {
        let mut excerpt = self.excerpt.clone();
        for operation in excerpt.operations.iter_mut().filter(|it| it.end() == OPEN) {
            operation.completion = Completion::Pending;
        }
        excerpt
    }

    fn drop_ended_before(&mut self, time: u64) {
        let is_kept: Vec<_> = self.excerpt.operations.iter().map(|it| it.end() >= time).collect();
        self.keep(&|at| is_kept[at]);
    }

    fn keep(&mut self, keeps: &dyn Fn(usize) -> bool) {
        let positions = in_order(self.excerpt.operations.iter().map(|it| it.call));
        self.ids = positions.into_iter().filter(|&at| keeps(at)).map(|at| self.ids[at]).collect();
        self.excerpt = self.excerpt.keep(keeps);
        let states = self.excerpt.starts.iter().flat_map(|start| &start.state).map(Opaque::weight);
        self.bytes = self.excerpt.operations.iter().map(AnyOperation::bytes).chain(states).sum();
    }
}
