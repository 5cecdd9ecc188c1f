//! Linearizing just in time: from every configuration, every way to get one operation done.
//!
//! Nothing takes effect until some operation is about to return. Then the search tries each
//! sequence of open operations that ends with that one, less those that another sequence covers:
//!
//! - A read takes effect as soon as a state explains it.
//! - An overwrite frees the open blind updates, since each could have come just before it.
//! - Among overwrites alone, one is not tried early unless it explains a read, since the next would hide it.
//! - Of equal operations, the one that returns first goes first.
//! - An append is not tried early if no coming result shows the state that it builds.

use super::config::{Antichain, Config};
use super::frontier::Frontier;
use super::open::PendingOperations;
use super::transitions::Edge;
use crate::budget::{Meter, Reason};
use crate::engine::mask::Mask;
use crate::engine::workspace::{Tuning, Workspace};
use crate::erased::{AnyStore, OpId, StateId};
use crate::model::Effect;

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
struct Scratch {
    /// Configurations in which the target has yet to take effect.
    open: Antichain,
    /// Configurations in which the target has taken effect.
    done: Antichain,
}

struct Exploration<'a> {
    frontier: &'a mut Frontier,
    store: &'a mut dyn AnyStore,
    scratch: &'a mut Scratch,
    meter: &'a mut Meter,
    /// The slot of the operation that is about to return.
    target: usize,
    target_reads: bool,
    /// Whether every update that is open or pending is an overwrite.
    all_overwrite: bool,
    /// The coming operations that could see an appended state, if the tape can tell.
    observers: Option<&'a [OpId]>,
    /// What the meter has yet to be told of.
    work: usize,
}

/// Moves `frontier` to the configurations in which the operation in the slot `target` may return.
#[inline]
pub(super) fn explore(
    frontier: &mut Frontier,
    target: usize,
    policy: Policy,
    observers: Option<&[OpId]>,
    store: &mut dyn AnyStore,
    workspace: &mut Workspace,
) -> Result<(), Reason> {
    // If the exploration runs out of budget or panics, its buffers are dropped with their configurations.
    let kept = workspace.scratch.take().and_then(|scratch| scratch.downcast().ok());
    let mut buffers: Box<Scratch> = kept.unwrap_or_default();
    let (target_reads, meter) = (frontier.open.reads.contains(target), &mut workspace.meter);
    let (scratch, open) = (&mut *buffers, &frontier.open);
    let mut kinds = frontier.pending.iter().flat_map(|pending| &pending.kinds);
    let all_overwrite = open.updates.is_subset(&open.blind)
        && open.appends.is_empty()
        && kinds.all(|kind| kind.effect == Effect::Overwrites);
    Exploration {
        frontier,
        store,
        scratch,
        meter,
        target,
        target_reads,
        all_overwrite,
        observers,
        work: 0,
    }
    .run(policy)?;
    workspace.scratch = Some(buffers);
    Ok(())
}

impl Exploration<'_> {
    fn run(mut self, policy: Policy) -> Result<(), Reason> {
        let mut configs = std::mem::take(&mut self.frontier.configs);
        let most_used = match policy {
            Policy::Beam(extra) => {
                configs.iter().map(|it| it.used.len()).min().unwrap_or(0) + extra
            }
            _ => u32::MAX,
        };
        // Past one word, each mask is a list on the heap.
        let words = 1 + 2 * (self.frontier.open.len() / 64);
        for mut config in configs.drain(..) {
            if policy == Policy::Generous {
                config.used = Mask::default();
            }
            self.seed(config);
            self.meter.spend(words * std::mem::take(&mut self.work))?;
        }
        let (pending, mut cursor) = (self.frontier.pending.clone(), 0);
        while let Some(from) = self.scratch.open.next(&mut cursor) {
            self.take_open(&from)?;
            if let Some(pending) = &pending {
                if from.used.len() < most_used {
                    self.take_pending(&from, pending, policy)?;
                } else {
                    self.frontier.lossy = true;
                }
            }
            let states = self.frontier.transitions.bytes_with_states();
            self.meter.hold(self.scratch.open.bytes() + self.scratch.done.bytes() + states)?;
            self.meter.spend(words * std::mem::take(&mut self.work))?;
        }
        self.scratch.open.drain(drop);
        self.scratch.done.drain(|config| configs.push(config));
        if let Policy::Beam(extra) = policy {
            self.frontier.lossy |= narrow(&mut configs, 2 << extra.min(24));
        }
        self.frontier.configs = configs;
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
        let Frontier { transitions, open, .. } = &mut *self.frontier;
        let (row, untaken) = (from.state as usize, open.updates.without(&from.spent));
        transitions.try_all(from.state, &untaken, open, self.store, self.meter)?;
        for slot in transitions.rows[row].enables.without(&from.spent).iter() {
            self.follow(from, slot, self.frontier.transitions.rows[row].next[slot])?;
        }
        for at in 0..self.frontier.transitions.rows[row].forks.len() {
            let Edge { via, to } = self.frontier.transitions.rows[row].forks[at];
            if !from.spent.contains(via as usize) {
                self.follow(from, via as usize, to)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn follow(&mut self, from: &Config, slot: usize, to: StateId) -> Result<(), Reason> {
        let open = self.frontier.open.get(slot);
        let twin_goes_first = !open.twins.is_subset(&from.spent)
            && (!from.owed.contains(slot) || open.twins.intersects(&from.owed));
        if twin_goes_first {
            return Ok(());
        }
        let mut next = Config { state: to, ..from.clone() };
        next.owed.remove(slot);
        next.spent.insert_if(slot != self.target, slot);
        self.arrive(next, open.effect, slot == self.target)
    }

    /// Follows each kind of pending operation that `from` has not used up.
    fn take_pending(
        &mut self,
        from: &Config,
        pending: &PendingOperations,
        policy: Policy,
    ) -> Result<(), Reason> {
        let (transitions, row) = (&mut self.frontier.transitions, from.state as usize);
        for kind in &pending.kinds[transitions.rows[row].kinds_tried..] {
            transitions.try_pending(from.state, kind.id, self.store, self.meter)?;
        }
        for at in 0..transitions.rows[row].pending_edges.len() {
            let Edge { via, to } = self.frontier.transitions.rows[row].pending_edges[at];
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
            Effect::Overwrites => config.owed.subtract(&self.frontier.open.blind),
            Effect::Appends if !took_target && !self.may_be_seen(config.state) => return Ok(()),
            _ => {}
        }
        let Frontier { transitions, open, .. } = &mut *self.frontier;
        let reads = config.owed.without(&open.updates);
        transitions.try_all(config.state, &reads, open, self.store, self.meter)?;
        let explains = &transitions.rows[config.state as usize].explains;
        if self.all_overwrite && !took_target && !reads.intersects(explains) {
            return Ok(());
        }
        config.owed.subtract(explains);
        let done = took_target || (self.target_reads && !config.owed.contains(self.target));
        let set = if done { &mut self.scratch.done } else { &mut self.scratch.open };
        self.work += set.insert(config);
        Ok(())
    }

    /// Whether some result that is yet to be explained could come from `state`.
    fn may_be_seen(&mut self, state: StateId) -> bool {
        let Some(ahead) = self.observers else { return true };
        let Frontier { open, pending, .. } = &*self.frontier;
        let looking = open.iter().filter(|(_, open)| !open.effect.is_blind());
        let mut observers = looking.map(|(_, open)| open.handle.id).chain(ahead.iter().copied());
        self.work += ahead.len() + open.len();
        pending.iter().flat_map(|pending| &pending.kinds).any(|kind| !kind.effect.is_blind())
            || observers.any(|observer| self.store.can_precede(state, observer))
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
