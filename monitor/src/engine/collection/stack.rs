//! Whether distinct items were pushed, peeked and popped as on a stack.
//!
//! An item can be at the bottom if each of its operations has a moment at which no other item is
//! certainly present. Taking it out uncovers moments for the others, and the history is linearizable
//! exactly when all items can be taken out so. A violation may need any number of them at once.

use std::ops::Range;

use super::lives::Life;
use super::tree::MinTree;
use super::window::Span;

pub(super) fn is_stack(mut items: Vec<&Life>) -> bool {
    // One that is never certainly present can be pushed, peeked and popped in one instant.
    items.retain(|item| item.since < item.until());
    let timeline = StackMoments::of(&items);

    // An operation waits for a cell that no item covers. A peek will also do with a cell that only
    // its own item covers.
    let (mut for_none, mut for_own) = (Vec::with_capacity(2 * items.len()), Vec::new());
    let (mut owners, mut unplaced) =
        (Vec::with_capacity(2 * items.len()), Vec::with_capacity(items.len()));
    let mut changes = vec![0; timeline.cells() + 1];
    for (at, item) in items.iter().enumerate() {
        let own = timeline.presence[at].clone();
        changes[own.start] += 1;
        changes[own.end] -= 1;
        let push = timeline.cell_before(item.added, own.start - 1)..own.start;
        let pop = own.end..timeline.cell_after(item.gone, own.end) + 1;
        for cells in [push, pop] {
            for_none.push((cells, owners.len()));
            owners.push(Some(at));
        }
        for Span { start, end } in item.peek_windows() {
            let cells = timeline.cell(start)..timeline.cell(end) + 1;
            for_own.push((cells.start.max(own.start)..cells.end.min(own.end), owners.len()));
            for_none.push((cells, owners.len()));
            owners.push(Some(at));
        }
        unplaced.push(2 + item.peeks.len());
    }
    let depths = changes.iter().scan(0, |depth, change| {
        *depth += change;
        Some(*depth)
    });
    let mut watches: Vec<Watch> = [(0, for_none), (1, for_own)]
        .into_iter()
        .filter(|(_, waiting)| !waiting.is_empty())
        .map(|(depth, waiting)| Watch::new(depth, depths.clone(), waiting))
        .collect();

    let (mut left, mut bottoms) = (items.len(), Vec::new());
    loop {
        for watch in &mut watches {
            watch.wake(|operation| {
                if let Some(at) = owners[operation].take() {
                    unplaced[at] -= 1;
                    bottoms.extend((unplaced[at] == 0).then_some(at));
                }
            });
        }
        if bottoms.is_empty() {
            return left == 0;
        }
        left -= bottoms.len();
        for at in bottoms.drain(..) {
            watches
                .iter_mut()
                .for_each(|watch| watch.depths.decrement(timeline.presence[at].clone()));
        }
    }
}

/// Time, cut into cells at the ends of the items' presence. Cell `2i + 1` is the `i`-th of those
/// instants, and cell `2i` is the stretch before it.
struct StackMoments {
    instants: Vec<u64>,
    /// The cells in which each item is certainly present.
    presence: Vec<Range<usize>>,
}

impl StackMoments {
    fn of(items: &[&Life]) -> Self {
        let mut ends: Vec<(u64, usize)> =
            items.iter().flat_map(|item| [item.since, item.until()]).zip(0..).collect();
        ends.sort_unstable_by_key(|(time, _)| *time);
        let (mut instants, mut presence) =
            (Vec::with_capacity(ends.len()), vec![0..0; items.len()]);
        for (time, end) in ends {
            if instants.last() != Some(&time) {
                instants.push(time);
            }
            let cell = 2 * instants.len() - 1;
            if end % 2 == 0 {
                presence[end / 2].start = cell + 1;
            } else {
                presence[end / 2].end = cell;
            }
        }
        Self { instants, presence }
    }

    fn cells(&self) -> usize {
        2 * self.instants.len() + 1
    }

    fn cell(&self, time: u64) -> usize {
        self.instants.binary_search(&time).map_or_else(|next| 2 * next, |at| 2 * at + 1)
    }

    /// The cell of `time`, which is most likely just before the instant in the cell `near`.
    fn cell_before(&self, time: u64, near: usize) -> usize {
        match self.instants[..near / 2].last() {
            Some(&previous) if previous >= time => self.cell(time),
            _ => near - usize::from(time < self.instants[near / 2]),
        }
    }

    /// The cell of `time`, which is most likely just after the instant in the cell `near`.
    fn cell_after(&self, time: u64, near: usize) -> usize {
        match self.instants.get(near / 2 + 1) {
            Some(&next) if next <= time => self.cell(time),
            _ => near + usize::from(time > self.instants[near / 2]),
        }
    }
}

/// Operations that each wait for one of their cells to be covered by at most `depth` items.
struct Watch {
    depth: i32,
    /// How many items cover each cell, for the cells that are still deeper than that.
    depths: MinTree,
    /// The operations, by their first cell.
    operations: Vec<usize>,
    /// For each cell, how many of them start at it or before.
    started: Vec<usize>,
    /// Minus the end of the cells of each that still waits.
    ends: MinTree,
}

impl Watch {
    fn new(
        depth: i32,
        depths: impl Iterator<Item = i32>,
        waiting: Vec<(Range<usize>, usize)>,
    ) -> Self {
        let depths: Vec<i32> = depths.collect();
        let mut started = vec![0; depths.len() + 1];
        waiting.iter().for_each(|(cells, _)| started[cells.start + 1] += 1);
        (1..started.len()).for_each(|cell| started[cell] += started[cell - 1]);
        let (mut operations, mut ends) = (vec![0; waiting.len()], vec![0; waiting.len()]);
        for (cells, operation) in waiting {
            let place = &mut started[cells.start];
            (operations[*place], ends[*place]) = (operation, -(cells.end as i32));
            *place += 1;
        }
        Self {
            depth,
            depths: MinTree::new(&depths),
            operations,
            started,
            ends: MinTree::new(&ends),
        }
    }

    /// Reports the operations for which a cell has become shallow enough.
    fn wake(&mut self, mut placed: impl FnMut(usize)) {
        self.depths.extract(usize::MAX, self.depth, &mut |cell| {
            self.ends.extract(self.started[cell], -(cell as i32) - 1, &mut |at| {
                placed(self.operations[at])
            });
        });
    }
}
