//! Every configuration that is possible at one point of the history, and the step to the next.

use std::sync::Arc;

use super::config::Config;
use super::explore::{Exploration, Policy};
use super::flight::{Flight, Pending};
use super::states::States;
use super::tape::{Sight, Tape};
use crate::budget::Reason;
use crate::engine::{Pace, Workspace};
use crate::history::{Excerpt, Start};
use crate::model::{Effect, ExcerptOf, Model, OperationOf};

pub(super) struct Frontier<M: Model> {
    pub(super) configs: Vec<Config>,
    pub(super) states: States<M::State>,
    pub(super) flight: Flight<M>,
    pub(super) pending: Option<Arc<Pending<M>>>,
    /// The position of the next operation to call.
    pub(super) called: u64,
    /// How many returns are behind it. Every policy meets them in the same order.
    pub(super) returned: u64,
    /// The time of the last of them.
    pub(super) time: u64,
    /// Whether a possible configuration may have been left out.
    pub(super) lossy: bool,
    /// No operation from `called` up to this position looks at the state.
    blind_until: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// The next return is explained.
    Explained,
    /// No configuration explains it.
    Stuck,
    /// More of the history is needed.
    Waiting,
}

impl<M: Model> Frontier<M> {
    pub(super) fn new(states: &[M::State]) -> Self {
        let mut frontier = Self {
            configs: Vec::new(),
            states: States::new(),
            flight: Flight::new(),
            pending: None,
            called: 0,
            returned: 0,
            time: 0,
            lossy: false,
            blind_until: 0,
        };
        frontier.restart(states);
        frontier
    }

    /// Starts a frontier that has nothing in flight over from `states`, keeping its buffers.
    #[inline]
    pub(super) fn restart(&mut self, states: &[M::State]) {
        self.states.reset(states.iter().cloned());
        self.configs.clear();
        self.configs
            .extend((0..states.len() as u32).map(|state| Config { state, ..Config::default() }));
        (self.called, self.returned, self.blind_until) = (0, 0, 0);
    }

    pub(super) fn pending_count(&self) -> usize {
        self.pending.as_ref().map_or(0, |pending| pending.operations.len())
    }

    /// Whether no operation is open or pending, so that the states say everything.
    #[inline]
    pub(super) fn is_calm(&self) -> bool {
        self.flight.len() == 0 && self.pending.is_none()
    }

    /// Calls the operations that come before the next return, and then explains that return.
    #[inline]
    pub(super) fn step(
        &mut self,
        model: &M,
        tape: &Tape<M>,
        policy: Policy,
        workspace: &mut Workspace,
    ) -> Result<Step, Reason> {
        if self.is_calm() && self.called >= tape.optional {
            let Some(operation) = tape.get(self.called) else { return Ok(Step::Waiting) };
            let next_call = tape.get(self.called + 1).map(|next| next.call);
            if operation.end() < next_call.unwrap_or(tape.horizon) {
                if let Some(step) = self.step_alone(model, operation) {
                    return workspace.meter.spend(4).map(|()| step);
                }
            } else if next_call.is_none() && tape.pace < Pace::Now {
                return Ok(Step::Waiting);
            }
        }
        self.step_among_others(model, tape, policy, workspace)
    }

    /// An operation that overlaps nothing changes the only state in place, with no clone or hash.
    #[inline]
    fn step_alone(&mut self, model: &M, operation: &OperationOf<M>) -> Option<Step> {
        let [config] = &mut self.configs[..] else { return None };
        let state = self.states.isolate(std::mem::take(&mut config.state));
        let (op, result) = (&operation.op, operation.result());
        if !model.is_enabled(state, op) || !model.alternatives(state, op, result).is_empty() {
            return None;
        }
        let explained = Some(&model.step(state, op)) == result;
        self.called += 1;
        self.returned += 1;
        self.time = operation.end();
        Some(if explained { Step::Explained } else { Step::Stuck })
    }

    fn step_among_others(
        &mut self,
        model: &M,
        tape: &Tape<M>,
        policy: Policy,
        workspace: &mut Workspace,
    ) -> Result<Step, Reason> {
        while let Some(operation) = tape.get(self.called)
            && operation.call <= self.flight.next_return().0
        {
            self.call(model, operation.clone(), self.called < tape.optional);
            let tries = self.configs.len() * self.states.transition_cost();
            workspace.meter.spend(tries + self.flight.len() + self.pending_count())?;
        }
        let (time, slot) = self.flight.next_return();
        if time >= tape.horizon {
            return Ok(Step::Waiting);
        }
        let reads = self.flight.reads.contains(slot);
        let is_done =
            |config: &Config| !config.owed.contains(slot) & (reads | config.spent.contains(slot));
        if self.configs.iter().fold(true, |all, config| all & is_done(config)) {
            self.configs.iter_mut().for_each(|config| config.spent.remove(slot));
        } else if !self.explore(model, tape, slot, policy, workspace)? {
            return Ok(Step::Waiting);
        }
        self.flight.close();
        self.states.release(slot);
        self.states.collect(&mut self.configs);
        self.returned += 1;
        self.time = time;
        Ok(if self.configs.is_empty() { Step::Stuck } else { Step::Explained })
    }

    /// Gets the operation in `slot` done, unless it is better to wait for more of the history.
    #[inline]
    fn explore(
        &mut self,
        model: &M,
        tape: &Tape<M>,
        slot: usize,
        policy: Policy,
        workspace: &mut Workspace,
    ) -> Result<bool, Reason> {
        let mut observers = None;
        // An optional operation may never look at the state, so it rules out no later observer.
        if self.appends_compete() && self.called >= tape.optional {
            self.blind_until = self.blind_until.max(self.called);
            match tape.sight(model, &mut self.blind_until) {
                Sight::Only(ahead) => observers = Some(ahead),
                Sight::Short => {
                    let backlog = tape.end() - self.called;
                    if tape.pace < Pace::Now && backlog < workspace.tuning.lookahead {
                        return Ok(false);
                    }
                }
            }
        }
        let policy = policy.given(self.pending_count(), &workspace.tuning);
        Exploration::run(self, model, slot, policy, observers.as_deref(), workspace).map(|()| true)
    }

    #[inline]
    pub(super) fn call(&mut self, model: &M, operation: OperationOf<M>, is_optional: bool) {
        self.called += 1;
        let effect = model.effect(&operation.op, operation.result());
        if operation.completion.is_none() {
            if effect != Effect::Reads {
                Pending::add(&mut self.pending, operation, effect);
            }
            return;
        }
        let slot = self.flight.open(operation, effect);
        if is_optional {
            return;
        }
        for config in &mut self.configs {
            let row = config.state as usize;
            if effect == Effect::Reads && !self.states.rows[row].tried.contains(slot) {
                self.states.try_read(model, config.state, slot, &self.flight.get(slot).operation);
            }
            config.owed.insert_if(!self.states.rows[row].explains.contains(slot), slot);
        }
    }

    /// Whether the next return can be preceded by an append of choice.
    fn appends_compete(&self) -> bool {
        let mut pending = self.pending.iter().flat_map(|pending| &pending.kinds);
        (!self.flight.appends.is_empty() && self.flight.len() > 1)
            || pending.any(|kind| kind.effect == Effect::Appends)
    }

    /// Steps until `returned` returns are behind it, and says whether it got there.
    pub(super) fn replay(
        &mut self,
        model: &M,
        tape: &Tape<M>,
        policy: Policy,
        returned: u64,
        workspace: &mut Workspace,
    ) -> Result<bool, Reason> {
        while self.returned < returned {
            if self.step(model, tape, policy, workspace)? != Step::Explained {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The history from here up to the time `until`.
    pub(super) fn excerpt(&self, tape: &Tape<M>, until: u64) -> ExcerptOf<M> {
        let pending = self.pending.iter().flat_map(|pending| &pending.operations);
        let mut operations: Vec<_> = pending.cloned().collect();
        let open: Vec<(usize, usize)> =
            self.flight.iter().map(|(slot, _)| slot).zip(operations.len()..).collect();
        operations.extend(self.flight.iter().map(|(_, open)| open.operation.clone()));
        let uncalled = operations.len();
        operations.extend(tape.from(self.called).take_while(|next| next.call <= until).cloned());
        let optional = (uncalled..operations.len())
            .take(tape.optional.saturating_sub(self.called) as usize)
            .filter(|&at| operations[at].completion.is_some());

        let start = |config: &Config| {
            let mut start = Start::at(self.states.rows[config.state as usize].state.clone());
            start.applied.extend(config.used.iter());
            for &(slot, position) in open.iter().filter(|(slot, _)| !config.owed.contains(*slot)) {
                if config.spent.contains(slot) || self.flight.reads.contains(slot) {
                    start.applied.push(position);
                } else {
                    start.optional.push(position);
                }
            }
            start.optional.extend(optional.clone());
            start
        };
        let starts = self.configs.iter().map(start).collect();
        Excerpt { starts, checkpoint: self.called > 0, operations, until }
    }

    pub(super) fn bytes(&self) -> usize {
        self.states.bytes()
            + self.configs.len() * size_of::<Config>()
            + (self.flight.len() + self.pending_count()) * 2 * size_of::<OperationOf<M>>()
    }
}

clone_fields!(Frontier {
    configs,
    states,
    flight,
    pending,
    called,
    returned,
    time,
    lossy,
    blind_until
});
