//! The times at which some item is certainly present.

use std::collections::BTreeMap;

use super::window::Span;

/// A union of open intervals, as the start and end of each of its pieces.
#[derive(Debug, Default)]
pub(super) struct Cover(BTreeMap<u64, u64>);

impl Cover {
    /// The union of the times strictly between each pair.
    pub(super) fn of(intervals: impl Iterator<Item = (u64, u64)>) -> Self {
        let mut pieces: Vec<_> = intervals.filter(|(start, end)| start < end).collect();
        pieces.sort_unstable_by_key(|(start, _)| *start);
        pieces.dedup_by(|next, piece| {
            let joins = next.0 < piece.1;
            if joins {
                piece.1 = piece.1.max(next.1);
            }
            joins
        });
        Self(pieces.into_iter().collect())
    }

    /// Adds the times strictly between `start` and `end`.
    pub(super) fn add(&mut self, mut start: u64, mut end: u64) {
        if start >= end {
            return;
        }
        while let Some((&from, &to)) =
            self.0.range(..end).next_back().filter(|(_, to)| **to > start)
        {
            if from <= start && end <= to {
                return;
            }
            self.0.remove(&from);
            (start, end) = (start.min(from), end.max(to));
        }
        self.0.insert(start, end);
    }

    /// Whether every moment of `span` is covered.
    pub(super) fn covers(&self, span: Span) -> bool {
        self.0.range(..span.start).next_back().is_some_and(|(_, &end)| end > span.end)
    }

    /// Whether any moment strictly between `start` and `end` is covered.
    pub(super) fn meets(&self, start: u64, end: u64) -> bool {
        start < end && self.0.range(..end).next_back().is_some_and(|(_, &to)| to > start)
    }
}
