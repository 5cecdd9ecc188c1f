//! Finding an order: one that explains a correct history, or the longest there is in a wrong one.
//!
//! The engines decide whether there is an order without ever holding one. This search goes depth
//! first, which is quick when there is. It need not be trusted, since its answer can be replayed.

use std::collections::{BTreeSet, VecDeque};

use foldhash::HashMap;

use super::guide::{Guide, Pile};
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Start};
use crate::history::NEVER;
use crate::model::Effect;
use crate::weight::hash_and_weigh;

/// How many choices back the search can go.
const MOST_UNDONE: usize = 1 << 17;

/// Operations of an excerpt, one after the other.
#[derive(Clone, Debug, Default)]
pub(crate) struct Order {
    /// Which of the excerpt's starts it begins in.
    pub(crate) start: usize,
    /// Each operation's position, and which of its outcomes it has.
    pub(crate) steps: Vec<(usize, usize)>,
    /// How many of the operations that have to be explained it leaves out.
    pub(crate) missing: usize,
}

/// The order that leaves out fewest, or why the search ended before it was sure of that. `excerpt` is
/// in call order. With a `guide`, only an order that leaves out nothing is sure to be found.
pub(super) fn find_order(
    model: &AnyModel,
    excerpt: &Excerpt,
    guide: Option<&Guide>,
    meter: &mut Meter,
) -> (Order, Result<(), Reason>) {
    let mut best = Order { missing: usize::MAX, ..Order::default() };
    for (number, start) in excerpt.starts.iter().enumerate() {
        let Some(state) = &start.state else { continue };
        let mut descent = Descent::new(model, excerpt, guide, start);
        let ending = descent.run(state, meter);
        if descent.best.missing < best.missing {
            best = Order { start: number, ..descent.best };
        }
        if best.missing == 0 || ending.is_err() {
            return (best, ending);
        }
    }
    (best, Ok(()))
}

/// A point at which there was a choice.
struct Fork {
    state: Opaque,
    pile: Pile,
    /// The latest call among the operations so far. One that returned before it is too late.
    time: u64,
    /// The operations yet to be tried, the most promising last, and the next outcome of that one.
    options: Vec<usize>,
    outcome: usize,
}

struct Descent<'a> {
    model: &'a AnyModel,
    excerpt: &'a Excerpt,
    guide: Option<&'a Guide>,
    is_owed: Vec<bool>,
    left: BTreeSet<usize>,
    path: Order,
    /// A hash of the owed operations on the path, and the others on it.
    taken: (u64, BTreeSet<usize>),
    /// By that hash and the state's, the other operations with which it led nowhere. With more of them
    /// used up, it leads nowhere either.
    dead_ends: HashMap<(u64, u64), Vec<BTreeSet<usize>>>,
    best: Order,
    /// How many steps `best` and `path` have in common.
    shared: usize,
}

impl<'a> Descent<'a> {
    fn new(
        model: &'a AnyModel,
        excerpt: &'a Excerpt,
        guide: Option<&'a Guide>,
        start: &Start,
    ) -> Self {
        let is_judged =
            |it: &AnyOperation| it.return_time().is_some_and(|time| time <= excerpt.until);
        let mut is_owed: Vec<_> = excerpt.operations.iter().map(is_judged).collect();
        start.applied.iter().chain(&start.optional).for_each(|&at| is_owed[at] = false);
        let matters = |&at: &usize| {
            let operation = &excerpt.operations[at];
            is_owed[at]
                || (!start.applied.contains(&at) && model.effect(operation) != Effect::Reads)
        };
        let left = (0..is_owed.len()).filter(matters).collect();
        let path =
            Order { missing: is_owed.iter().filter(|&&owed| owed).count(), ..Order::default() };
        let (taken, dead_ends, best) = (Default::default(), HashMap::default(), path.clone());
        Self { model, excerpt, guide, is_owed, left, path, taken, dead_ends, best, shared: 0 }
    }

    fn run(&mut self, state: &Opaque, meter: &mut Meter) -> Result<(), Reason> {
        let pile = self.guide.map(Guide::initial_pile).unwrap_or_default();
        let mut forks = VecDeque::from([self.fork(state.clone(), pile, 0)]);
        let mut size = 0;
        while self.path.missing > 0
            && let Some(fork) = forks.back_mut()
        {
            meter.spend(64 + 8 * fork.options.len())?;
            let Some(&at) = fork.options.last() else {
                let place = (self.taken.0, hash_and_weigh(&fork.state).0);
                self.dead_ends.entry(place).or_default().push(self.taken.1.clone());
                forks.pop_back();
                if self.step_back() {
                    forks.back().ok_or(Reason::Memory)?;
                }
                continue;
            };
            let Some((outcome, state)) = self.outcome(&fork.state, at, fork.outcome) else {
                fork.options.pop();
                fork.outcome = 0;
                continue;
            };
            fork.outcome = outcome + 1;
            let pile = self.guide.map(|guide| guide.pile_after(&fork.pile, at, &self.left));
            let time = fork.time.max(self.excerpt.operations[at].call);
            self.toggle(at);
            self.path.steps.push((at, outcome));
            if self.path.missing < self.best.missing {
                self.best.steps.truncate(self.shared);
                self.best.steps.extend(&self.path.steps[self.shared..]);
                (self.best.missing, self.shared) = (self.path.missing, self.path.steps.len());
            }
            let place = (self.taken.0, hash_and_weigh(&state).0);
            let tried = self.dead_ends.get(&place).map_or(&[][..], Vec::as_slice);
            meter.spend(tried.len() * (8 + self.taken.1.len()))?;
            if tried.iter().any(|used| used.is_subset(&self.taken.1)) {
                self.step_back();
                continue;
            }
            size = size.max(2 * size_of::<Fork>() + self.model.copy_weight(&state));
            meter.spend(size / 64)?;
            let dead_ends = self.dead_ends.len() * (256 + 8 * self.taken.1.len());
            // Going back less far is better than not finishing.
            while forks.len() > MOST_UNDONE.min(meter.memory / 2 / size) {
                forks.pop_front();
            }
            meter.hold(forks.len() * size + dead_ends)?;
            forks.push_back(self.fork(state, pile.unwrap_or_default(), time));
        }
        Ok(())
    }

    /// Takes the last operation off the path, if there is one.
    fn step_back(&mut self) -> bool {
        let Some((at, _)) = self.path.steps.pop() else { return false };
        self.toggle(at);
        self.shared = self.shared.min(self.path.steps.len());
        true
    }

    /// Puts the operation at `at` on the path, or takes it off again.
    fn toggle(&mut self, at: usize) {
        let is_taken = self.left.remove(&at) || !self.left.insert(at);
        if self.is_owed[at] {
            self.taken.0 ^=
                std::hash::BuildHasher::hash_one(&foldhash::quality::FixedState::default(), at);
            self.path.missing =
                if is_taken { self.path.missing - 1 } else { self.path.missing + 1 };
        } else if !self.taken.1.remove(&at) {
            self.taken.1.insert(at);
        }
    }

    /// The first outcome of an operation, from number `from` on, that has its result.
    fn outcome(&self, state: &Opaque, at: usize, from: usize) -> Option<(usize, Opaque)> {
        let (operation, observed) =
            (&self.excerpt.operations[at], self.excerpt.operations[at].result());
        let mut all = self.model.outcomes(state, operation).enumerate().skip(from);
        let (number, (next, _)) = all.find(|(_, (next, result))| {
            observed.is_none_or(|observed| observed == result)
                && (self.is_owed[at] || next != state)
        })?;
        Some((number, next))
    }

    fn fork(&self, state: Opaque, pile: Pile, time: u64) -> Fork {
        let options = self.options(&state, &pile, time);
        Fork { state, pile, time, options, outcome: 0 }
    }

    /// The operations that can come next: those called before every owed one has returned.
    fn options(&self, state: &Opaque, pile: &Pile, time: u64) -> Vec<usize> {
        let (operations, mut deadline, mut options) =
            (&self.excerpt.operations, NEVER, Vec::<usize>::new());
        for &at in &self.left {
            let operation = &operations[at];
            if operation.call > deadline {
                break;
            }
            if self.is_owed[at] {
                deadline = deadline.min(operation.end());
                // A read that fits now loses nothing by going first, unless it would be too late then
                // for an optional operation.
                if self.model.effect(operation) == Effect::Reads
                    && options.iter().all(|&other| operations[other].end() >= operation.call)
                {
                    if self.outcome(state, at, 0).is_some() {
                        return vec![at];
                    }
                    continue;
                }
            }
            let is_twin = |&other: &usize| {
                operations[other].is_pending() && operations[other].op == operation.op
            };
            if operation.end() >= time && (!operation.is_pending() || !options.iter().any(is_twin))
            {
                options.push(at);
            }
        }
        options.sort_by_key(|&at| std::cmp::Reverse((!self.is_owed[at], operations[at].end())));
        if let Some(guide) = self.guide {
            let next = guide.next_item(self.model, self.excerpt, state, &options);
            let later = operations.partition_point(|operation| operation.call <= deadline);
            guide.advise(&mut options, (next, later), pile, &self.left);
        }
        options
    }
}
