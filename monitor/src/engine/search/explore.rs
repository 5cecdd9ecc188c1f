//! Linearizing just in time: from every configuration, every way to get one operation done.
//!
//! Nothing takes effect until some operation is about to return. Then the search tries each
//! sequence of open operations that ends with that one, less those that another sequence covers:
//!
//! - A read takes effect as soon as a state explains it.
//! - An overwrite frees the open blind updates, since each could have come just before it.
//! - Of equal operations, the one that returns first goes first.
//! - An append is not tried early if no coming result shows the state that it builds.

use super::config::{Antichain, Config};
use super::flight::Pending;
use super::frontier::Frontier;
use super::mask::Mask;
use super::states::Edge;
use crate::budget::{Meter, Reason};
use crate::engine::{Tuning, Workspace};
use crate::model::{Effect, Model, OperationOf};

/// How the search treats the operations that never return.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Policy {
    /// Each takes effect at most once, wherever it can.
    Exact,
    /// `Exact` while they are few, and then `Beam(0)`.
    Thrifty,
    /// Keeps only configurations that use few of them: at most this many more than the thriftiest.
    /// Whatever it explains is really explained.
    Beam(u32),
    /// Each may take effect again before every return. Whatever it cannot explain is really wrong.
    Generous,
}

impl Policy {
    /// What the policy amounts to when there are this many pending operations.
    pub(super) fn given(self, pending: usize, tuning: &Tuning) -> Self {
        match self {
            _ if pending == 0 => Self::Exact,
            Self::Thrifty if pending <= tuning.exact_pending => Self::Exact,
            Self::Thrifty => Self::Beam(0),
            other => other,
        }
    }
}

/// The buffers of an exploration, kept from one to the next.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    /// Configurations in which the target has yet to take effect.
    open: Antichain,
    /// Those in which it has.
    done: Antichain,
}

pub(super) struct Exploration<'a, M: Model> {
    frontier: &'a mut Frontier<M>,
    model: &'a M,
    scratch: &'a mut Scratch,
    target: usize,
    target_reads: bool,
    /// The coming operations that could see an appended state, if the tape can tell.
    observers: Option<&'a [&'a OperationOf<M>]>,
    work: usize,
    meter: &'a mut Meter,
}

impl<'a, M: Model> Exploration<'a, M> {
    /// Moves `frontier` to the configurations in which the operation in `target` may return.
    pub(super) fn run(
        frontier: &'a mut Frontier<M>,
        model: &'a M,
        target: usize,
        policy: Policy,
        observers: Option<&'a [&'a OperationOf<M>]>,
        workspace: &'a mut Workspace,
    ) -> Result<(), Reason> {
        let Workspace { meter, scratch, .. } = workspace;
        // An exploration that ran out of budget, or panicked, left its configurations behind.
        scratch.open.drain(drop);
        scratch.done.drain(drop);
        let most_used = match policy {
            Policy::Beam(extra) => {
                frontier.configs.iter().map(|config| config.used.len()).min().unwrap_or(0) + extra
            }
            _ => u32::MAX,
        };
        let pending = frontier.pending.clone();
        let mut configs = std::mem::take(&mut frontier.configs);
        let target_reads = frontier.flight.reads.contains(target);
        let mut this =
            Self { frontier, model, scratch, target, target_reads, observers, work: 0, meter };

        for mut config in configs.drain(..) {
            if policy == Policy::Generous {
                config.used = Mask::default();
            }
            this.seed(config);
            this.meter.spend(std::mem::take(&mut this.work))?;
        }
        let mut cursor = 0;
        while let Some(from) = this.scratch.open.next(&mut cursor) {
            this.take_open(&from)?;
            if let Some(pending) = &pending {
                if from.used.len() < most_used {
                    this.take_pending(&from, pending, policy)?;
                } else {
                    this.frontier.lossy = true;
                }
            }
            let states = this.frontier.states.bytes();
            this.meter.hold(this.scratch.open.bytes() + this.scratch.done.bytes() + states)?;
            this.meter.spend(std::mem::take(&mut this.work))?;
        }
        this.scratch.open.drain(drop);
        this.scratch.done.drain(|config| configs.push(config));
        if let Policy::Beam(extra) = policy {
            this.frontier.lossy |= narrow(&mut configs, 2 << extra.min(24));
        }
        this.frontier.configs = configs;
        Ok(())
    }

    #[inline]
    fn seed(&mut self, mut config: Config) {
        if config.owed.contains(self.target) {
            self.work += self.scratch.open.insert(config);
            return;
        }
        if !self.target_reads && !config.spent.contains(self.target) {
            // The target may have been hidden, or may take effect only now.
            self.work += self.scratch.open.insert(config.clone());
        }
        config.spent.remove(self.target);
        self.work += self.scratch.done.insert(config);
    }

    /// Follows each open update that can take effect in `from`.
    #[inline]
    fn take_open(&mut self, from: &Config) -> Result<(), Reason> {
        let Frontier { states, flight, .. } = &mut *self.frontier;
        let row = from.state as usize;
        let untaken = flight.updates.without(&from.spent);
        states.try_all(self.model, flight, from.state, &untaken, self.meter)?;
        for slot in states.rows[row].enables.without(&from.spent).iter() {
            self.follow(from, slot, self.frontier.states.rows[row].next[slot])?;
        }
        for at in 0..self.frontier.states.rows[row].forks.len() {
            let Edge { via, to } = self.frontier.states.rows[row].forks[at];
            if !from.spent.contains(via as usize) {
                self.follow(from, via as usize, to)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn follow(&mut self, from: &Config, slot: usize, to: u32) -> Result<(), Reason> {
        let flight = &self.frontier.flight;
        let twins = &flight.twins[slot];
        let twin_goes_first = !twins.is_subset(&from.spent)
            && (!from.owed.contains(slot) || twins.intersects(&from.owed));
        if !twin_goes_first {
            let mut next = Config { state: to, ..from.clone() };
            next.owed.remove(slot);
            next.spent.insert_if(slot != self.target, slot);
            self.arrive(next, flight.get(slot).effect, slot == self.target)?;
        }
        Ok(())
    }

    /// Follows each kind of pending operation that `from` has not used up.
    fn take_pending(
        &mut self,
        from: &Config,
        pending: &Pending<M>,
        policy: Policy,
    ) -> Result<(), Reason> {
        let (states, row) = (&mut self.frontier.states, from.state as usize);
        for (via, kind) in (0..).zip(&pending.kinds).skip(states.rows[row].kinds_tried) {
            let targets = states.successors(self.model, from.state, pending.op(kind), None);
            states.rows[row].pending_edges.extend(targets.iter().map(|&to| Edge { via, to }));
            states.pay_for_transition(self.meter)?;
        }
        states.rows[row].kinds_tried = pending.kinds.len();

        for at in 0..states.rows[row].pending_edges.len() {
            let Edge { via, to } = self.frontier.states.rows[row].pending_edges[at];
            let kind = &pending.kinds[via as usize];
            let unused = if policy == Policy::Generous {
                // Only the number of uses is kept, to make the exploration end.
                Some(from.used.len() as usize).filter(|&uses| uses < pending.operations.len())
            } else {
                kind.members.iter().copied().find(|&member| !from.used.contains(member))
            };
            if let Some(member) = unused {
                let mut next = Config { state: to, ..from.clone() };
                next.used.insert(member);
                self.arrive(next, kind.effect, false)?;
            }
        }
        Ok(())
    }

    /// Files the configuration that an update with this effect has led to.
    #[inline]
    fn arrive(
        &mut self,
        mut config: Config,
        effect: Effect,
        took_target: bool,
    ) -> Result<(), Reason> {
        match effect {
            Effect::Overwrites => config.owed.subtract(&self.frontier.flight.blind),
            Effect::Appends if !took_target && !self.may_be_seen(config.state) => return Ok(()),
            _ => {}
        }
        let Frontier { states, flight, .. } = &mut *self.frontier;
        let reads = config.owed.without(&flight.updates);
        states.try_all(self.model, flight, config.state, &reads, self.meter)?;
        config.owed.subtract(&states.rows[config.state as usize].explains);
        let done = took_target || (self.target_reads && !config.owed.contains(self.target));
        let set = if done { &mut self.scratch.done } else { &mut self.scratch.open };
        self.work += set.insert(config);
        Ok(())
    }

    /// Whether some result that is yet to be explained could come from the state in `row`.
    fn may_be_seen(&mut self, row: u32) -> bool {
        let Some(ahead) = self.observers else { return true };
        let Frontier { states, flight, pending, .. } = &*self.frontier;
        let state = &states.rows[row as usize].state;
        let open = flight.iter().filter(|(_, open)| !open.effect.is_blind());
        let mut observers = open.map(|(_, open)| &open.operation).chain(ahead.iter().copied());
        self.work += ahead.len() + flight.len();
        pending.iter().flat_map(|pending| &pending.kinds).any(|kind| !kind.effect.is_blind())
            || observers.any(|observer| {
                observer.result().is_none_or(|r| self.model.can_precede(state, &observer.op, r))
            })
    }
}

/// Of configurations that differ only in the pending operations they used, keeps the `width` that
/// used fewest. Says whether it dropped any.
fn narrow(configs: &mut Vec<Config>, width: usize) -> bool {
    let before = configs.len();
    if before <= width {
        return false;
    }
    configs.sort_by(|a, b| {
        (a.state, &a.owed, &a.spent, a.used.len()).cmp(&(b.state, &b.owed, &b.spent, b.used.len()))
    });
    let mut rank = 0;
    configs.dedup_by(|next, kept| {
        let sibling =
            (next.state, &next.owed, &next.spent) == (kept.state, &kept.owed, &kept.spent);
        rank = if sibling { rank + 1 } else { 0 };
        rank >= width
    });
    configs.len() < before
}
