//! The second opinion: a small, plain checker that shares only the model with the engines.
//!
//! It goes through the returns in order. Before each, it tries every sequence of the operations
//! that are open, and keeps the outcomes in which the returning one has taken effect.

use std::collections::{BTreeSet, HashMap, VecDeque};

use crate::budget::{Meter, Reason};
use crate::condition::Effort;
use crate::history::{Start, in_order};
use crate::model::{ConditionOf, Effect, ExcerptOf, Model, OperationOf, outcomes, weigh_state};

/// The first result that no order explains.
#[derive(Clone)]
pub(crate) struct Culprit<R> {
    /// Its position among the excerpt's operations.
    pub(crate) position: usize,
    /// What the model could have answered instead.
    pub(crate) allowed: Vec<R>,
}

/// At most this many of the allowed results are listed.
pub(super) const MOST_ALLOWED: usize = 16;

#[derive(Clone)]
struct Config<S> {
    state: S,
    /// The open operations that have taken effect.
    applied: BTreeSet<usize>,
    /// The open operations that need not.
    optional: BTreeSet<usize>,
    /// The pending operations that have taken effect.
    used: BTreeSet<usize>,
}

/// The culprit of `excerpt`, or `None` if some order explains it.
pub(crate) fn find_culprit<M: Model>(
    model: &M,
    excerpt: &ExcerptOf<M>,
    meter: &mut Meter,
) -> Result<Option<Culprit<M::Ret>>, Reason> {
    follow(model, excerpt, usize::MAX, meter).map(Result::err)
}

/// Every way things can stand, or the culprit.
type Standing<M> = Result<Vec<Start<<M as Model>::State>>, Culprit<<M as Model>::Ret>>;

/// Goes through the first `count` returns of `excerpt`.
pub(super) fn follow<M: Model>(
    model: &M,
    excerpt: &ExcerptOf<M>,
    count: usize,
    meter: &mut Meter,
) -> Result<Standing<M>, Reason> {
    let (operations, returns) = (&excerpt.operations, Vec::from_iter(excerpt.returns()));
    let completed = |at: &usize| operations[*at].completion.is_some();
    let mut configs = Vec::new();
    for start in &excerpt.starts {
        let (applied, used) = start.applied.iter().copied().partition(completed);
        let optional = start.optional.iter().copied().collect();
        configs.push(Config { state: start.state.clone(), applied, optional, used });
    }
    let calls = in_order(operations.iter().map(|operation| operation.call));
    let mut ahead = in_order(operations.iter().map(|operation| operation.end()));
    ahead.retain(completed);

    let (mut calls, mut open) = (calls.into_iter().peekable(), Vec::new());
    for (behind, &target) in returns.iter().enumerate().take(count) {
        let now = operations[target].end();
        open.extend(std::iter::from_fn(|| calls.next_if(|&at| operations[at].call <= now)));
        let mut round = Round { model, operations, open: &open, ahead: &ahead[behind..], meter };
        let allowed;
        (configs, allowed) = match model.condition() {
            None => round.before(target, configs)?,
            Some(condition) => (round.under(condition, target, configs)?, Vec::new()),
        };
        if configs.is_empty() {
            return Ok(Err(Culprit { position: target, allowed }));
        }
        open.retain(|&at| at != target);
    }
    let start = |Config { state, applied, optional, used }: Config<_>| Start {
        state,
        applied: applied.into_iter().chain(used).collect(),
        optional: optional.into_iter().collect(),
    };
    Ok(Ok(configs.into_iter().map(start).collect()))
}

struct Round<'a, M: Model> {
    model: &'a M,
    operations: &'a [OperationOf<M>],
    /// Called and not returned, in call order.
    open: &'a [usize],
    /// Completed operations that have not returned.
    ahead: &'a [usize],
    meter: &'a mut Meter,
}

type Survivors<M> = (Vec<Config<<M as Model>::State>>, Vec<<M as Model>::Ret>);

impl<M: Model> Round<'_, M> {
    /// The configurations in which a condition lets `target` return. To a condition, an operation is
    /// applied once it has been told of its call.
    fn under(
        &mut self,
        condition: &ConditionOf<M>,
        target: usize,
        from: Vec<Config<M::State>>,
    ) -> Result<Vec<Config<M::State>>, Reason> {
        let mut survivors = Vec::new();
        for mut config in from {
            self.meter.spend(32 + self.open.len())?;
            for &at in self.open {
                let (op, result) = (&self.operations[at].op, self.operations[at].result());
                if !config.used.contains(&at) && config.applied.insert(at) {
                    condition.call(&mut config.state, op, result);
                }
            }
            config.applied.remove(&target);
            let position = self.open.iter().take_while(|&&at| at != target).count();
            let result = self.operations[target].result().ok_or(Reason::Disagreement)?;
            if condition.answer(&mut config.state, position, result, Effort(self.meter))? {
                survivors.push(config);
            }
        }
        Ok(survivors)
    }

    /// The configurations in which `target` may return, and the other results it could have had.
    fn before(
        &mut self,
        target: usize,
        from: Vec<Config<M::State>>,
    ) -> Result<Survivors<M>, Reason> {
        let (mut todo, mut survivors, mut allowed) = (VecDeque::from(from), Vec::new(), Vec::new());
        let mut seen: HashMap<_, Vec<BTreeSet<usize>>> = HashMap::new();
        let (mut bytes, twins) = (0, self.twins()?);
        while let Some(mut config) = todo.pop_front() {
            // Having used fewer pending operations to get to the same place is never worse.
            let state = self.matters(&config.state).then(|| config.state.clone());
            let ways =
                seen.entry((state, config.applied.clone(), config.optional.clone())).or_default();
            self.meter.spend(32 + ways.len())?;
            if ways.iter().any(|used| used.is_subset(&config.used)) {
                continue;
            }
            ways.push(config.used.clone());
            let size = 1024 + 2 * weigh_state(self.model, &config.state);
            bytes += size;
            self.meter.spend(self.open.len() * size / 256)?;

            if config.applied.remove(&target) {
                config.optional.remove(&target);
                survivors.push(config);
                continue;
            }
            for (&at, twin) in self.open.iter().zip(&twins) {
                let is_taken = config.applied.contains(&at) || config.used.contains(&at);
                if is_taken || twin.is_some_and(|twin| !config.used.contains(&twin)) {
                    continue;
                }
                let operation = &self.operations[at];
                let observed = operation.result();
                for (state, result) in outcomes(self.model, &config.state, &operation.op, observed)
                {
                    if observed.is_none_or(|observed| *observed == result) {
                        let mut next = Config { state, ..config.clone() };
                        let set =
                            if observed.is_some() { &mut next.applied } else { &mut next.used };
                        set.insert(at);
                        self.meter.spend(32 + 2 * set.len() + size / 256)?;
                        self.meter.hold(bytes + todo.len() * size)?;
                        todo.push_back(next);
                    } else if at == target
                        && allowed.len() < MOST_ALLOWED
                        && !allowed.contains(&result)
                    {
                        allowed.push(result);
                    }
                }
            }
            if config.optional.remove(&target) {
                survivors.push(config);
            }
        }
        Ok((survivors, allowed))
    }

    /// For each open operation, the one that has to be used before it. Equal pending operations are
    /// interchangeable, so they are used in order.
    fn twins(&mut self) -> Result<Vec<Option<usize>>, Reason> {
        let mut latest = HashMap::new();
        let twin = |&at: &usize| {
            let operation = &self.operations[at];
            operation.completion.is_none().then(|| latest.insert(&operation.op, at))?
        };
        let twins = self.open.iter().map(twin).collect();
        self.meter.spend(8 * self.open.len()).map(|()| twins)
    }

    /// Whether the model allows that a result still to come depends on `state`. States on which
    /// none does are all alike, and without this the orders of a dozen appends are too many.
    fn matters(&self, state: &M::State) -> bool {
        let effect =
            |at: usize| self.model.effect(&self.operations[at].op, self.operations[at].result());
        let pending =
            (0..self.operations.len()).filter(|&at| self.operations[at].completion.is_none());
        !self.open.iter().any(|&at| effect(at) == Effect::Appends)
            || pending.into_iter().any(|at| !effect(at).is_blind() && effect(at) != Effect::Reads)
            || self.ahead.iter().filter(|&&at| !effect(at).is_blind()).any(|&at| {
                let operation = &self.operations[at];
                operation.result().is_some_and(|r| self.model.can_precede(state, &operation.op, r))
            })
    }
}
