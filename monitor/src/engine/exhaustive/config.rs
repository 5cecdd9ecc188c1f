//! Configurations, and sets of them in which none is redundant.

use crate::engine::mask::Mask;
use crate::erased::StateId;

/// One way things can stand: a state, and what has become of each open operation.
///
/// | `owed` | `spent` | The operation in that slot |
/// |---|---|---|
/// | yes | no | must still take effect before it returns |
/// | no | yes | has taken effect |
/// | no | no | is free: a read that is explained, or a write that a later one may have hidden, or an update that has no result |
#[derive(Clone, Debug, Default)]
pub(super) struct Config {
    pub(super) state: StateId,
    pub(super) owed: Mask,
    pub(super) spent: Mask,
    /// The pending operations that have taken effect.
    pub(super) used: Mask,
}

impl Config {
    /// Whether every future that `other`, in the same state, can explain is explained by `self`.
    #[inline]
    fn dominates(&self, other: &Self) -> bool {
        self.owed.is_subset(&other.owed)
            & self.spent.is_subset(&other.spent)
            & self.used.is_subset(&other.used)
    }

    fn heap_bytes(&self) -> usize {
        self.owed.heap_bytes() + self.spent.heap_bytes() + self.used.heap_bytes()
    }
}

/// Configurations of which none dominates another, in the order they were added.
#[derive(Debug, Default)]
pub(super) struct Antichain {
    nodes: Vec<Node>,
    /// For each state, the latest live node that is in it.
    heads: Vec<u32>,
    heap_bytes: usize,
}

#[derive(Debug)]
struct Node {
    config: Config,
    /// The previous live node in the same state.
    next: u32,
    live: bool,
}

const END: u32 = u32::MAX;

impl Antichain {
    /// Adds `config` unless it is dominated, drops what it dominates, and returns the work done.
    #[inline]
    pub(super) fn insert(&mut self, config: Config) -> usize {
        let state = config.state as usize;
        if state >= self.heads.len() {
            self.heads.resize(state + 1, END);
        }
        let (mut previous, mut at, mut work) = (END, self.heads[state], 1);
        while let Some(node) = self.nodes.get_mut(at as usize) {
            if node.config.dominates(&config) {
                return work;
            }
            let next = node.next;
            if config.dominates(&node.config) {
                node.live = false;
                match self.nodes.get_mut(previous as usize) {
                    Some(previous) => previous.next = next,
                    None => self.heads[state] = next,
                }
            } else {
                previous = at;
            }
            (at, work) = (next, work + 1);
        }
        self.heap_bytes += config.heap_bytes();
        let next = std::mem::replace(&mut self.heads[state], self.nodes.len() as u32);
        self.nodes.push(Node { config, next, live: true });
        work
    }

    /// The first live configuration at or after `cursor`, which moves past it.
    #[inline]
    pub(super) fn next(&self, cursor: &mut usize) -> Option<Config> {
        while let Some(node) = self.nodes.get(*cursor) {
            *cursor += 1;
            if node.live {
                return Some(node.config.clone());
            }
        }
        None
    }

    /// Empties the set into `sink`.
    #[inline]
    pub(super) fn drain(&mut self, mut sink: impl FnMut(Config)) {
        self.heap_bytes = 0;
        for node in self.nodes.drain(..) {
            self.heads[node.config.state as usize] = END;
            if node.live {
                sink(node.config);
            }
        }
    }

    /// Its size, allowing for the vector to double.
    pub(super) fn bytes(&self) -> usize {
        2 * self.nodes.len() * size_of::<Node>() + self.heap_bytes
    }
}
