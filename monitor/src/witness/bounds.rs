//! The certifier's rule for a counter, whose adds are too many to try in every order.
//!
//! Between two moments, a counter changes by all the adds that lie wholly between them, and by any of those that may.
//! So the difference between two results, or between a start and a result, has a lower and an upper bound.

use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt, Start};
use crate::model::{Arithmetic, Clue};

/// How many earlier results a result is compared with.
const MOST_EARLIER: usize = 512;

/// An excerpt of a counter's history.
pub(super) struct Counting<'a> {
    excerpt: &'a Excerpt,
    /// One for each operation.
    arithmetic: Vec<Arithmetic>,
}

impl<'a> Counting<'a> {
    /// `None` unless the model is a counter.
    pub(super) fn of(model: &AnyModel, excerpt: &'a Excerpt) -> Option<Self> {
        let arithmetic = |it: &AnyOperation| {
            if let Clue::Counts(count) = model.clue(it) { Some(count) } else { None }
        };
        Some(Self {
            excerpt,
            arithmetic: excerpt.operations.iter().map(arithmetic).collect::<Option<_>>()?,
        })
    }

    /// The positions of the results that show the count and have to be explained.
    pub(super) fn results(&self) -> Vec<usize> {
        let owed = self.excerpt.straddling()..self.arithmetic.len();
        owed.filter(|&at| {
            self.arithmetic[at].sees.is_some()
                && self.excerpt.operations[at].end() <= self.excerpt.until
        })
        .collect()
    }

    pub(super) fn is_add(&self, at: usize) -> bool {
        self.arithmetic[at].adds != 0
    }

    /// Whether the result at `later` is out of bounds, from every start.
    pub(super) fn contradicts_starts(&self, later: usize) -> bool {
        let contradicts = |start: &Start| {
            let count = start.state.as_ref().and_then(|state| state.to_integer());
            let standing =
                |at: &usize| (!start.applied.contains(at)).then(|| !start.optional.contains(at));
            count.is_some_and(|count| !self.can_reach(count, later, &standing))
        };
        self.excerpt.starts.iter().all(contradicts)
    }

    /// Whether the result at `later` is out of bounds, given the one at `earlier`.
    pub(super) fn contradicts(&self, earlier: usize, later: usize) -> bool {
        let (operations, straddling) = (&self.excerpt.operations, self.excerpt.straddling());
        let (first, Arithmetic { sees, adds, .. }) =
            (&operations[earlier], self.arithmetic[earlier]);
        let standing = |&at: &usize| {
            (at != earlier && operations[at].end() >= first.call)
                .then(|| operations[at].call > first.end() && at >= straddling)
        };
        first.end() < operations[later].call
            && sees.is_some_and(|count| !self.can_reach(count.wrapping_add(adds), later, &standing))
    }

    /// Whether the counter can get from `count` to what the result at `target` shows. `standing` says of each add
    /// whether it has to come after that count, or only may, or is `None` if it cannot.
    fn can_reach(
        &self,
        count: i128,
        target: usize,
        standing: &dyn Fn(&usize) -> Option<bool>,
    ) -> bool {
        let (operations, Arithmetic { sees: Some(seen), bits, .. }) =
            (&self.excerpt.operations, self.arithmetic[target])
        else {
            return true;
        };
        let (mut least, mut spread) = (count, 0_u128);
        for (at, operation) in
            operations.iter().enumerate().filter(|&(at, _)| at != target && self.is_add(at))
        {
            let Some(is_later) =
                standing(&at).filter(|_| operation.call <= operations[target].end())
            else {
                continue;
            };
            let is_certain = is_later
                && operation.return_time().is_some_and(|time| time < operations[target].call);
            let adds = self.arithmetic[at].adds;
            least = least.wrapping_add(if is_certain { adds } else { adds.min(0) });
            spread = spread.saturating_add(if is_certain { 0 } else { adds.unsigned_abs() });
        }
        // The counter wraps around at its width.
        seen.wrapping_sub(least).cast_unsigned() & u128::MAX >> (128 - bits) <= spread
    }

    /// The result that returns last, if it is out of bounds.
    pub(super) fn culprit(&self, meter: &mut Meter) -> Result<Option<usize>, Reason> {
        let (mut results, operations) = (self.results(), &self.excerpt.operations);
        results.sort_by_key(|&at| operations[at].end());
        let Some(last) = results.pop() else { return Ok(None) };
        meter.spend(operations.len() * self.excerpt.starts.len() / 4)?;
        if self.contradicts_starts(last) {
            return Ok(Some(last));
        }
        for &earlier in results.iter().rev().take(MOST_EARLIER) {
            meter.spend(operations.len() / 4)?;
            if self.contradicts(earlier, last) {
                return Ok(Some(last));
            }
        }
        Ok(None)
    }
}
