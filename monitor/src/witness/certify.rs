//! From an engine's claim to a certified witness.

use serde_json::Value as Json;

use super::certifier::{Culprit, find_culprit};
use super::interval::Interval;
use super::order::find_order;
use super::refute::{refute, refute_part};
use super::refute_sequence::refute_sequence;
use super::shrink::shrink;
use super::violation::{HISTORY_FORMAT, LegalOrder, Placed, StoredStart, Witness};
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Projection};
use crate::history::Completion;

/// The work that the certifier is given for each excerpt: at first, and if no relaxation helps. After that it
/// has what is left for the easiest.
const EFFORTS: (u64, u64) = (1 << 17, 1 << 23);

/// The work for finding the longest legal order.
const ORDER_EFFORT: u64 = 1 << 22;

/// How many operations of context a witness keeps.
const CONTEXT: usize = 128;

/// A witness does not repeat a state of more bytes than this after each step of its order.
const LARGEST_STATE: usize = 4096;

/// A violation that the certifier has confirmed.
pub(crate) struct Case {
    key: Json,
    /// It is in call order, and ends at the culprit's return.
    excerpt: Excerpt,
    culprit: Culprit,
    context: Vec<AnyOperation>,
    /// The model that rejects the excerpt, if the excerpt is about one part of the state.
    projection: Option<Projection>,
}

impl Case {
    /// Confirms an engine's claim that no order explains any of `excerpts`, with the first that the certifier can
    /// reject with modest effort. `window` is what the engine had of the history.
    pub(crate) fn certify(
        model: &AnyModel,
        key: &Opaque,
        excerpts: &[Excerpt],
        window: &Excerpt,
        meter: &mut Meter,
    ) -> Result<Self, Reason> {
        let easiest = &excerpts[excerpts.len().saturating_sub(1)..];
        let mut found = first_rejected(model, excerpts, EFFORTS.0, meter)?;
        // The collection engine has relaxed its excerpt as far as that can be done.
        if let (None, [excerpt], None) = (&found, easiest, model.collection()) {
            // The window reaches further back, which a witness from any state needs.
            let until = excerpt.until;
            let longer = Excerpt { until, ..window.clone() };
            if let Some(case) = Self::refute(model, key, &longer, &[until], meter) {
                return Ok(case);
            }
            found = refute(model, excerpt, &[until], meter);
        }
        for (excerpts, effort) in [(excerpts, EFFORTS.1), (easiest, u64::MAX)] {
            if found.is_none() {
                found = first_rejected(model, excerpts, effort, meter)?;
            }
        }
        let (excerpt, culprit) = found.ok_or(Reason::Uncertified)?;
        Ok(Self::new(key.to_json(), excerpt, culprit, window))
    }

    /// Looks for a violation among the operations of `window` that return at the times `suspects`, where an engine
    /// has found no order without trying them all.
    pub(crate) fn refute(
        model: &AnyModel,
        key: &Opaque,
        window: &Excerpt,
        suspects: &[u64],
        meter: &mut Meter,
    ) -> Option<Self> {
        let by_part = |(part, excerpt, culprit)| (Some(part), excerpt, culprit);
        let whole = |(excerpt, culprit)| (None, excerpt, culprit);
        let (projection, excerpt, culprit) = refute_sequence(model, window, suspects, meter)
            .or_else(|| refute_part(model, window, suspects, meter).map(by_part))
            .or_else(|| refute(model, window, suspects, meter).map(whole))?;
        Some(Self { projection, ..Self::new(key.to_json(), excerpt, culprit, window) })
    }

    fn new(key: Json, mut excerpt: Excerpt, culprit: Culprit, window: &Excerpt) -> Self {
        let until = excerpt.operations[culprit.position].end();
        excerpt.until = until;
        let excerpt = excerpt.keep(&|at| excerpt.operations[at].call <= until);
        let mut context = window.keep(&|at| window.operations[at].call <= until).operations;
        context.drain(..context.len().saturating_sub(CONTEXT));
        Self { key, excerpt, culprit, context, projection: None }
    }

    /// The witness as the engine cut it.
    pub(crate) fn witness(&self, model: &AnyModel) -> Witness {
        self.write_down(model, &self.excerpt, &self.culprit)
    }

    /// The witness after shrinking, each step of which the certifier has confirmed.
    pub(crate) fn shrunk(&self, model: &AnyModel, meter: &mut Meter) -> Witness {
        let judge = self.projection.as_ref().map_or(model, |projection| projection);
        let (excerpt, culprit) = shrink(judge, self.excerpt.clone(), self.culprit.clone(), meter);
        if self.projection.as_ref().is_some_and(|it| !it.is_named_in(model, &excerpt)) {
            return self.witness(model);
        }
        Witness {
            order: longest_order(judge, &excerpt, meter),
            ..self.write_down(model, &excerpt, &culprit)
        }
    }

    fn write_down(&self, model: &AnyModel, excerpt: &Excerpt, culprit: &Culprit) -> Witness {
        let start = excerpt.starts.iter().map(StoredStart::of);
        let intervals = |operations: &[AnyOperation]| {
            operations.iter().map(|it| Interval::of(&self.key, it)).collect()
        };
        let is_over = |it: &AnyOperation| matches!(it.completion, Completion::Over(_));
        let needs_latest_format = self.projection.is_some()
            || excerpt.starts.iter().any(|start| start.state.is_none())
            || excerpt.operations.iter().chain(&self.context).any(is_over);
        Witness {
            format: if needs_latest_format { HISTORY_FORMAT } else { 1 },
            model: model.name().to_owned(),
            model_sha256: None,
            object: None,
            condition: model.is_condition(),
            redacted: None,
            part: self.projection.as_ref().map(Projection::part),
            checkpoint: excerpt.checkpoint,
            start: Some(start.collect()),
            until: Some(excerpt.until.into()),
            culprit: Some(culprit.position),
            allowed: culprit.allowed.iter().map(Opaque::to_json).collect(),
            operations: intervals(&excerpt.operations),
            order: None,
            context: intervals(&self.context),
            leak: None,
        }
        .judged_by(model)
    }
}

/// The first of `excerpts` that the certifier rejects within `effort`, in call order and with its culprit.
fn first_rejected(
    model: &AnyModel,
    excerpts: &[Excerpt],
    effort: u64,
    meter: &mut Meter,
) -> Result<Option<(Excerpt, Culprit)>, Reason> {
    for excerpt in excerpts {
        // A witness spells out each start state, with nothing shared between them.
        let states = excerpt.starts.iter().skip(1).flat_map(|start| &start.state);
        if !excerpt.is_complete
            || meter.hold(states.map(|it| 4 * model.whole_weight(it)).sum()).is_err()
        {
            continue;
        }
        let (excerpt, outer) = (excerpt.sorted(), meter.limit(effort));
        let opinion = find_culprit(model, &excerpt, meter);
        let time_left = meter.restore(outer).is_ok();
        match opinion {
            Ok(Some(culprit)) => return Ok(Some((excerpt, culprit))),
            Ok(None) => return Err(Reason::Disagreement),
            Err(_) if time_left => {}
            Err(_) => return Err(Reason::Uncertified),
        }
    }
    Ok(None)
}

/// The order that explains most of `excerpt`, which is in call order, with the state after each step.
/// A condition has none. Nor has an excerpt that starts from any state, or one for which the search takes too long.
pub(crate) fn longest_order(
    model: &AnyModel,
    excerpt: &Excerpt,
    meter: &mut Meter,
) -> Option<LegalOrder> {
    let outer = meter.limit(ORDER_EFFORT);
    let (order, ending) = find_order(model, excerpt, None, meter);
    let _ = meter.restore(outer);
    ending.ok().filter(|()| !model.is_condition())?;
    let mut state = excerpt.starts[order.start].state.clone()?;
    let mut place = |&(at, outcome): &(usize, usize)| {
        let operation = &excerpt.operations[at];
        let (next, _) = model.outcomes(&state, operation).nth(outcome)?;
        state = next;
        let is_small = model.whole_weight(&state) <= LARGEST_STATE;
        Some(Placed {
            operation: at,
            state: if is_small { state.to_json() } else { "(too large to show)".into() },
        })
    };
    Some(LegalOrder {
        start: order.start,
        steps: order.steps.iter().map(&mut place).collect::<Option<_>>()?,
    })
}
