//! The table of the memories that have been seen, by state.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use crate::erased::Opaque;
use crate::witness::Sighting;

/// The most states that the table holds.
pub(super) const MOST_STATES: usize = 1 << 12;

/// The keys that are not in their initial state, each with its state, in the order of their hashes.
pub(super) type WholeState = Arc<[(Opaque, Opaque)]>;

/// When it is full, the state that came first makes room.
pub(super) struct SeenMemories {
    sightings: HashMap<WholeState, Sighting>,
    /// The states from the oldest on, each with the bytes of its entry.
    order: VecDeque<(WholeState, usize)>,
    bytes: usize,
    most_bytes: usize,
}

impl SeenMemories {
    pub(super) fn new(most_bytes: usize) -> Self {
        Self { sightings: HashMap::default(), order: VecDeque::new(), bytes: 0, most_bytes }
    }

    pub(super) fn get(&self, state: &WholeState) -> Option<&Sighting> {
        self.sightings.get(state)
    }

    /// Adds a state that is not in the table. The latest entry stays, however many `bytes` it takes.
    pub(super) fn insert(&mut self, state: WholeState, sighting: Sighting, bytes: usize) {
        while (self.order.len() == MOST_STATES || self.bytes + bytes > self.most_bytes)
            && let Some((oldest, freed)) = self.order.pop_front()
        {
            self.sightings.remove(&oldest);
            self.bytes -= freed;
        }
        self.bytes += bytes;
        self.order.push_back((state.clone(), bytes));
        self.sightings.insert(state, sighting);
    }
}

#[test]
fn the_table_keeps_the_latest_states_within_both_of_its_limits() {
    use crate::witness::Span;

    let state = |number: usize| WholeState::from([(Opaque::new(()), Opaque::new(number))]);
    for (bytes, kept) in [(1, MOST_STATES), (1 << 18, 4)] {
        let mut table = SeenMemories::new(1 << 20);
        for number in 0..2 * MOST_STATES {
            let (span, memory) = (Span { begin: 0, end: 0 }, Opaque::new(number));
            table.insert(state(number), Sighting { span, memory, keys: HashMap::default() }, bytes);
        }
        assert_eq!(table.sightings.len(), kept);
        assert!(table.get(&state(2 * MOST_STATES - kept)).is_some());
    }
}
