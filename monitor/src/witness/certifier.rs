//! The second opinion: a small, plain checker that shares only the model with the engines.
//!
//! It goes through the returns in order. Before each, it tries every sequence of the operations
//! that are open, and keeps the outcomes in which the returning one has taken effect.

use std::collections::{BTreeSet, HashMap, VecDeque};

use super::bounds::Counting;
use crate::budget::{Meter, Reason};
use crate::condition::Effort;
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Projection, Start};
use crate::history::in_order;
use crate::model::Effect;

/// The first result that no order explains.
#[derive(Clone)]
pub(crate) struct Culprit {
    /// Its position among the excerpt's operations.
    pub(crate) position: usize,
    /// What the model could have answered instead.
    pub(crate) allowed: Vec<Opaque>,
}

/// At most this many of the allowed results are listed.
pub(super) const MOST_ALLOWED: usize = 16;

#[derive(Clone)]
struct Standing {
    /// `None` is any state.
    state: Option<Opaque>,
    /// The open operations that have taken effect.
    applied: BTreeSet<usize>,
    /// The open operations that need not.
    optional: BTreeSet<usize>,
    /// The pending operations that have taken effect.
    used: BTreeSet<usize>,
}

/// The culprit of `excerpt`, or `None` if some order explains it.
pub(crate) fn find_culprit(
    model: &AnyModel,
    excerpt: &Excerpt,
    meter: &mut Meter,
) -> Result<Option<Culprit>, Reason> {
    // Bounds cannot say what else the result could have been, so they are only for where the search would be too long.
    let is_long = |it: &Counting<'_>| {
        it.results().iter().filter(|&&at| !it.is_add(at)).count() <= 2
            && excerpt.operations.len() > 12
    };
    if let Some(counting) = Counting::of(model, excerpt).filter(is_long)
        && let Some(position) = counting.culprit(meter)?
    {
        return Ok(Some(Culprit { position, allowed: Vec::new() }));
    }
    follow(model, excerpt, usize::MAX, meter).map(Result::err)
}

/// Every way things can stand, or the culprit.
type Reached = Result<Vec<Start>, Culprit>;

/// Goes through the first `count` returns of `excerpt`. Of the states that no later result of the excerpt depends on, it
/// keeps only one.
pub(super) fn follow(
    model: &AnyModel,
    excerpt: &Excerpt,
    count: usize,
    meter: &mut Meter,
) -> Result<Reached, Reason> {
    follow_returns(model, excerpt, count, false, meter)
}

/// Every way things can stand after the first `count` returns of `excerpt`. There is none if no order explains them.
pub(crate) fn every_way(
    model: &AnyModel,
    excerpt: &Excerpt,
    count: usize,
    meter: &mut Meter,
) -> Result<Vec<Start>, Reason> {
    follow_returns(model, excerpt, count, true, meter).map(Result::unwrap_or_default)
}

fn follow_returns(
    model: &AnyModel,
    excerpt: &Excerpt,
    count: usize,
    keeps_every_state: bool,
    meter: &mut Meter,
) -> Result<Reached, Reason> {
    let (operations, returns) = (&excerpt.operations, Vec::from_iter(excerpt.returns()));
    let ends = |at: &usize| !operations[*at].is_pending();
    let mut configs = Vec::new();
    for start in &excerpt.starts {
        let (applied, used) = start.applied.iter().copied().partition(ends);
        let optional = start.optional.iter().copied().collect();
        configs.push(Standing { state: start.state.clone(), applied, optional, used });
    }
    let calls = in_order(operations.iter().map(|operation| operation.call));
    let mut ahead = in_order(operations.iter().map(|operation| operation.end()));
    ahead.retain(ends);

    let (mut calls, mut open) = (calls.into_iter().peekable(), Vec::new());
    for (behind, &target) in returns.iter().enumerate().take(count) {
        let now = operations[target].end();
        open.extend(std::iter::from_fn(|| calls.next_if(|&at| operations[at].call <= now)));
        let ahead = &ahead[behind..];
        let mut round =
            NextReturn { model, operations, open: &open, ahead, keeps_every_state, meter };
        let allowed;
        (configs, allowed) = match model.is_condition() {
            false => round.before(target, configs)?,
            true => (round.under_condition(target, configs)?, Vec::new()),
        };
        if configs.is_empty() {
            return Ok(Err(Culprit { position: target, allowed }));
        }
        open.retain(|&at| at != target);
    }
    let start = |Standing { state, applied, optional, used }: Standing| Start {
        state,
        applied: applied.into_iter().chain(used).collect(),
        optional: optional.into_iter().collect(),
    };
    Ok(Ok(configs.into_iter().map(start).collect()))
}

struct NextReturn<'a> {
    model: &'a AnyModel,
    operations: &'a [AnyOperation],
    /// Called and not returned, in call order.
    open: &'a [usize],
    /// The operations that have yet to end.
    ahead: &'a [usize],
    keeps_every_state: bool,
    meter: &'a mut Meter,
}

type Survivors = (Vec<Standing>, Vec<Opaque>);

impl NextReturn<'_> {
    /// The configurations in which a condition lets `target` return. To a condition, an operation is
    /// applied once it has been told of its call.
    fn under_condition(
        &mut self,
        target: usize,
        from: Vec<Standing>,
    ) -> Result<Vec<Standing>, Reason> {
        let mut survivors = Vec::new();
        for mut config in from {
            self.meter.spend(32 + self.open.len())?;
            let state = config.state.as_mut().ok_or(Reason::Disagreement)?;
            for &at in self.open {
                if !config.used.contains(&at) && config.applied.insert(at) {
                    self.model.call(state, &self.operations[at]);
                }
            }
            config.applied.remove(&target);
            let position = self.open.iter().take_while(|&&at| at != target).count();
            let result = self.operations[target].result().ok_or(Reason::Disagreement)?;
            if self.model.answer(state, position, result, Effort(self.meter))?.is_some() {
                survivors.push(config);
            }
        }
        Ok(survivors)
    }

    /// The configurations in which `target` may return, and the other results it could have had.
    fn before(&mut self, target: usize, from: Vec<Standing>) -> Result<Survivors, Reason> {
        let (mut todo, mut survivors, mut allowed) = (VecDeque::from(from), Vec::new(), Vec::new());
        let mut seen: HashMap<_, Vec<BTreeSet<usize>>> = HashMap::new();
        let (mut bytes, twins) = (0, self.twins()?);
        while let Some(mut config) = todo.pop_front() {
            // Having used fewer pending operations to get to the same place is never worse.
            let matters = config.state.as_ref().is_none_or(|state| self.matters(state));
            let state = matters.then(|| config.state.clone());
            let ways =
                seen.entry((state, config.applied.clone(), config.optional.clone())).or_default();
            self.meter.spend(32 + ways.len())?;
            if ways.iter().any(|used| used.is_subset(&config.used)) {
                continue;
            }
            ways.push(config.used.clone());
            let size = 1024 + config.state.as_ref().map_or(0, |it| 2 * self.model.copy_weight(it));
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
                for (state, result) in self.outcomes(config.state.as_ref(), operation) {
                    if observed.is_none_or(|observed| *observed == result) {
                        let mut next = Standing { state, ..config.clone() };
                        let set =
                            if operation.is_pending() { &mut next.used } else { &mut next.applied };
                        set.insert(at);
                        self.meter.spend(32 + 2 * set.len() + size / 256)?;
                        self.meter.hold(bytes + todo.len() * size)?;
                        todo.push_back(next);
                    } else if at == target
                        && allowed.len() < MOST_ALLOWED
                        && !allowed.contains(&result)
                        && Projection::is_answer(&result)
                    {
                        allowed.push(result);
                    }
                }
            }
            if config.optional.remove(&target) || self.operations[target].result().is_none() {
                survivors.push(config);
            }
        }
        Ok((survivors, allowed))
    }

    /// Every next state and result of `operation`. In an unknown state any result is possible, and may show the
    /// state. An operation without a result leaves it unknown, and so changes nothing.
    fn outcomes(
        &self,
        state: Option<&Opaque>,
        operation: &AnyOperation,
    ) -> Vec<(Option<Opaque>, Opaque)> {
        match (state, operation.result()) {
            (Some(state), _) => self
                .model
                .outcomes(state, operation)
                .map(|(next, result)| (Some(next), result))
                .collect(),
            (None, Some(result)) => vec![(self.model.shown_state(operation), result.clone())],
            (None, None) => Vec::new(),
        }
    }

    /// For each open operation, the one that has to be used before it. Equal pending operations are
    /// interchangeable, so they are used in order.
    fn twins(&mut self) -> Result<Vec<Option<usize>>, Reason> {
        let mut latest = HashMap::new();
        let twin = |&at: &usize| {
            let operation = &self.operations[at];
            operation.is_pending().then(|| latest.insert(&operation.op, at))?
        };
        let twins = self.open.iter().map(twin).collect();
        self.meter.spend(8 * self.open.len()).map(|()| twins)
    }

    /// Whether the model allows that a result still to come depends on `state`. States on which
    /// none does are all alike, and without this the orders of a dozen appends are too many.
    fn matters(&self, state: &Opaque) -> bool {
        let effect = |at: usize| self.model.effect(&self.operations[at]);
        let unanswered =
            (0..self.operations.len()).filter(|&at| self.operations[at].result().is_none());
        self.keeps_every_state
            || !self.open.iter().any(|&at| effect(at) == Effect::Appends)
            || unanswered
                .into_iter()
                .any(|at| !effect(at).is_blind() && effect(at) != Effect::Reads)
            || self.ahead.iter().filter(|&&at| !effect(at).is_blind()).any(|&at| {
                let operation = &self.operations[at];
                operation.result().is_some_and(|r| self.model.can_precede(state, &operation.op, r))
            })
    }
}
