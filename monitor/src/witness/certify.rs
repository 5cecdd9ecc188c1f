//! From an engine's claim to a certified witness.

use serde_json::Value as Json;

use super::certifier::{Culprit, find_culprit};
use super::order::find_order;
use super::shrink::shrink;
use super::{FORMAT, Interval, LegalOrder, Placed, Witness, to_json};
use crate::budget::{Meter, Reason};
use crate::history::Start;
use crate::model::{Data, ExcerptOf, Model, OperationOf, outcomes, weigh_state};

/// The work that the certifier is given for each excerpt in turn, until one is enough.
const EFFORTS: [u64; 3] = [1 << 17, 1 << 23, u64::MAX];

/// The work for finding the longest legal order.
const ORDER_EFFORT: u64 = 1 << 22;

/// How many operations of context a witness keeps.
const CONTEXT: usize = 128;

/// A witness does not repeat a state of more bytes than this after each step of its order.
const LARGEST_STATE: usize = 4096;

/// A violation that the certifier has confirmed, still in the model's own types.
pub(crate) struct Case<M: Model> {
    key: Json,
    /// It is in call order, and ends at the culprit's return.
    excerpt: ExcerptOf<M>,
    culprit: Culprit<M::Ret>,
    context: Vec<OperationOf<M>>,
}

impl<M: Model> Case<M> {
    /// The first of `excerpts` that the certifier can reject with modest effort. `window` is what the
    /// engine had of the history.
    pub(crate) fn certify(
        model: &M,
        key: &impl Data,
        excerpts: &[ExcerptOf<M>],
        window: &ExcerptOf<M>,
        meter: &mut Meter,
    ) -> Result<Self, Reason> {
        for effort in EFFORTS {
            let skip = if effort == u64::MAX { excerpts.len().saturating_sub(1) } else { 0 };
            for excerpt in &excerpts[skip..] {
                let (excerpt, outer) = (excerpt.keep(|_| true), meter.limit(effort));
                let opinion = find_culprit(model, &excerpt, meter);
                let time_left = meter.restore(outer).is_ok();
                match opinion {
                    Ok(Some(culprit)) => {
                        return Ok(Self::new(to_json(key), excerpt, culprit, window));
                    }
                    Ok(None) => return Err(Reason::Disagreement),
                    Err(_) if time_left => {}
                    Err(_) => return Err(Reason::Uncertified),
                }
            }
        }
        Err(Reason::Uncertified)
    }

    fn new(
        key: Json,
        mut excerpt: ExcerptOf<M>,
        culprit: Culprit<M::Ret>,
        window: &ExcerptOf<M>,
    ) -> Self {
        let until = excerpt.operations[culprit.position].end();
        excerpt.until = until;
        let excerpt = excerpt.keep(|at| excerpt.operations[at].call <= until);
        let mut context = window.keep(|at| window.operations[at].call <= until).operations;
        context.drain(..context.len().saturating_sub(CONTEXT));
        Self { key, excerpt, culprit, context }
    }

    /// Says that the key had a history before the engine saw it.
    pub(crate) fn resumed(mut self, resumed: bool) -> Self {
        self.excerpt.checkpoint |= resumed;
        self
    }

    /// The witness as the engine cut it.
    pub(crate) fn witness(&self, model: &M) -> Witness {
        self.write_down(model, &self.excerpt, &self.culprit)
    }

    /// The witness after shrinking, each step of which the certifier has confirmed.
    pub(crate) fn shrunk(&self, model: &M, meter: &mut Meter) -> Witness {
        let (excerpt, culprit) = shrink(model, self.excerpt.clone(), self.culprit.clone(), meter);
        Witness {
            order: longest_order(model, &excerpt, meter),
            ..self.write_down(model, &excerpt, &culprit)
        }
    }

    fn write_down(&self, model: &M, excerpt: &ExcerptOf<M>, culprit: &Culprit<M::Ret>) -> Witness {
        let start = excerpt.starts.iter().map(|Start { state, applied, optional }| Start {
            state: to_json(state),
            applied: applied.clone(),
            optional: optional.clone(),
        });
        let intervals = |operations: &[OperationOf<M>]| {
            operations.iter().map(|it| Interval::of(&self.key, it)).collect()
        };
        Witness {
            format: FORMAT,
            model: model.name().to_owned(),
            object: None,
            condition: model.condition().is_some(),
            redacted: None,
            checkpoint: excerpt.checkpoint,
            start: Some(start.collect()),
            until: Some(excerpt.until.into()),
            culprit: Some(culprit.position),
            allowed: culprit.allowed.iter().map(to_json).collect(),
            operations: intervals(&excerpt.operations),
            order: None,
            context: intervals(&self.context),
        }
    }
}

/// The order that explains most of `excerpt`, which is in call order, with the state after each step.
/// A condition has none, and nor has an excerpt for which the search takes too long.
pub(crate) fn longest_order<M: Model>(
    model: &M,
    excerpt: &ExcerptOf<M>,
    meter: &mut Meter,
) -> Option<LegalOrder> {
    let outer = meter.limit(ORDER_EFFORT);
    let (order, ending) = find_order(model, excerpt, None, meter);
    let _ = meter.restore(outer);
    ending.ok().filter(|()| model.condition().is_none())?;
    let mut state = excerpt.starts[order.start].state.clone();
    let mut place = |&(at, outcome): &(usize, usize)| {
        let operation = &excerpt.operations[at];
        let (next, _) = outcomes(model, &state, &operation.op, operation.result()).nth(outcome)?;
        state = next;
        let is_small = weigh_state(model, &state) <= LARGEST_STATE;
        Some(Placed {
            operation: at,
            state: if is_small { to_json(&state) } else { "(too large to show)".into() },
        })
    };
    Some(LegalOrder {
        start: order.start,
        steps: order.steps.iter().map(&mut place).collect::<Option<_>>()?,
    })
}
