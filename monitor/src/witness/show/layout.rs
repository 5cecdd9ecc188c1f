//! Where each operation goes on a timeline. Only the order of the times matters, so each call and
//! return has a column, and the columns are alike.

use crate::witness::{Interval, Time};

pub(super) struct Bar<'a> {
    /// Its position among the operations that were laid out.
    pub(super) at: usize,
    pub(super) operation: &'a Interval,
    /// Its first and last column.
    pub(super) columns: (usize, usize),
}

pub(super) struct Layout<'a> {
    /// In call order.
    pub(super) bars: Vec<Bar<'a>>,
    pub(super) columns: usize,
    /// How many operations are left out.
    pub(super) omitted: usize,
}

impl<'a> Layout<'a> {
    /// The `most` of `operations` that are nearest in time to the return of `focus`.
    pub(super) fn new(operations: &'a [Interval], focus: Option<&Interval>, most: usize) -> Self {
        let now = focus.or(operations.last()).map_or(0, |it| it.returned.unwrap_or(it.call));
        let distance = |it: &Interval| {
            it.call.saturating_sub(now).max(now.saturating_sub(it.returned.unwrap_or(now)))
        };
        let mut chosen: Vec<_> = operations.iter().enumerate().collect();
        chosen.sort_by_key(|(_, it)| (Some(*it) != focus, distance(it).max(0)));
        chosen.truncate(most);
        chosen.sort_by_key(|(at, it)| (it.call, *at));

        // At one time, the calls come before the returns.
        let ends = |it: &Interval| {
            [(it.call, false), (it.returned.unwrap_or(Time::MAX).max(it.call), true)]
        };
        let mut events: Vec<_> = chosen.iter().flat_map(|(_, it)| ends(it)).collect();
        events.sort_unstable();
        events.dedup();
        let bar = |&(at, operation): &(usize, &'a Interval)| {
            let columns = ends(operation).map(|end| events.partition_point(|&event| event < end));
            Bar { at, operation, columns: columns.into() }
        };
        let omitted = operations.len() - chosen.len();
        Self { bars: chosen.iter().map(bar).collect(), columns: events.len(), omitted }
    }
}
