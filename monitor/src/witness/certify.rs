//! From an engine's claim to a certified witness.

use serde_json::Value as Json;

use super::certifier::{Culprit, find_culprit};
use super::hindsight::{Hindsight, is_update};
use super::interval::Interval;
use super::order::find_order;
use super::refute::{refute, refute_part};
use super::refute_sequence::refute_sequence;
use super::shrink::shrink;
use super::violation::{
    HISTORY_FORMAT, LastChange, LegalOrder, Placed, StoredStart, WITNESS_FORMAT, Witness,
};
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Projection};
use crate::history::Completion;
use crate::model::{Effect, guarded};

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
    /// All that the engine had of the history, in call order and up to the culprit's return.
    window: Excerpt,
    /// The model that rejects the excerpt, if the excerpt is about one part of the state.
    projection: Option<Projection>,
    /// Whether the excerpt has only the operations that a [refutation](super::refute) needs.
    is_refutation: bool,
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
            if let Some((excerpt, culprit)) = refute(model, excerpt, &[until], meter) {
                let case = Self::new(key.to_json(), excerpt, culprit, window);
                return Ok(Self { is_refutation: true, ..case });
            }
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
        Some(Self {
            projection,
            is_refutation: true,
            ..Self::new(key.to_json(), excerpt, culprit, window)
        })
    }

    fn new(key: Json, mut excerpt: Excerpt, culprit: Culprit, window: &Excerpt) -> Self {
        let until = excerpt.operations[culprit.position].end();
        excerpt.until = until;
        let excerpt = excerpt.keep(&|at| excerpt.operations[at].call <= until);
        let window = Excerpt { until, ..window.keep(&|at| window.operations[at].call <= until) };
        Self { key, excerpt, culprit, window, projection: None, is_refutation: false }
    }

    /// The witness as the engine cut it.
    pub(crate) fn witness(&self, model: &AnyModel) -> Witness {
        let allowed = if self.is_exact(model) { &self.culprit.allowed[..] } else { &[] };
        self.write_down(model, &self.excerpt, &self.culprit, allowed, None)
    }

    /// The witness after shrinking, each step of which the certifier has confirmed.
    pub(crate) fn shrunk(&self, model: &AnyModel, meter: &mut Meter) -> Witness {
        let judge = self.projection.as_ref().map_or(model, |projection| projection);
        let mut hindsight = self.hindsight(model, &self.excerpt, &self.culprit, meter);
        let kept = hindsight.last_change.as_ref();
        let longer = kept.and_then(|kept| self.reaching_back_to(kept, model, meter));
        let (excerpt, culprit) =
            longer.unwrap_or_else(|| (self.excerpt.clone(), self.culprit.clone()));
        let (mut excerpt, mut culprit) = shrink(judge, excerpt, culprit, kept, meter);
        if self.projection.as_ref().is_some_and(|it| !it.is_named_in(model, &excerpt)) {
            (excerpt, culprit) = (self.excerpt.clone(), self.culprit.clone());
        }
        if let Some(by_part) =
            self.by_part(model, &excerpt, meter).map(|it| it.shrunk(model, meter))
        {
            let has_lost_it = kept.is_some_and(|kept| !excerpt.operations.contains(kept));
            if has_lost_it || by_part.operations.len() <= excerpt.operations.len() {
                return by_part;
            }
        }
        // Of two wrong results that return together, either can be the culprit.
        if excerpt.operations[culprit.position] != self.excerpt.operations[self.culprit.position] {
            hindsight = self.hindsight(model, &excerpt, &culprit, meter);
        }
        let Hindsight { allowed, last_change } = hindsight;
        Witness {
            order: longest_order(judge, &excerpt, meter),
            ..self.write_down(model, &excerpt, &culprit, &allowed, last_change)
        }
    }

    /// The whole window with its culprit, if the engine's excerpt begins after `update` and the certifier can follow the window.
    fn reaching_back_to(
        &self,
        update: &AnyOperation,
        model: &AnyModel,
        meter: &mut Meter,
    ) -> Option<(Excerpt, Culprit)> {
        if self.is_abridged(model, &self.excerpt) || self.excerpt.operations.contains(update) {
            return None;
        }
        first_rejected(model, std::slice::from_ref(&self.window), EFFORTS.1, meter).ok()?
    }

    /// The fault in one part of the state, from any state, if `shrunk` starts from a checkpoint. That needs no states
    /// to be taken on trust, and has none of the operations on other parts.
    fn by_part(&self, model: &AnyModel, shrunk: &Excerpt, meter: &mut Meter) -> Option<Self> {
        if self.projection.is_some() || model.capacity().is_some() || !shrunk.checkpoint {
            return None;
        }
        let (part, excerpt, culprit) = refute_part(model, &self.window, &[shrunk.until], meter)?;
        let is_any_state = excerpt.starts.iter().all(|start| start.state.is_none());
        let case = Self::new(self.key.clone(), excerpt, culprit, &self.window);
        is_any_state.then(|| Self { projection: Some(part), is_refutation: true, ..case })
    }

    /// Whether the certifier has listed just the results that the whole history allows. An engine may let a pending operation
    /// take effect more than once before the excerpt begins.
    fn is_exact(&self, model: &AnyModel) -> bool {
        let has_pending = self.window.operations.iter().any(AnyOperation::is_pending);
        !(self.is_abridged(model, &self.excerpt) || (self.excerpt.checkpoint && has_pending))
    }

    /// Whether updates or items are left out of `excerpt` and of its starts, so that its states need not be the object's.
    fn is_abridged(&self, model: &AnyModel, excerpt: &Excerpt) -> bool {
        let updates = |it: &Excerpt| it.operations.iter().filter(|it| is_update(model, it)).count();
        let is_whole = || {
            !excerpt.checkpoint
                && excerpt.starts == self.window.starts
                && updates(excerpt) == updates(&self.window)
        };
        // Of the orders of appends that no result tells apart, a checkpoint has only one.
        let mut appends =
            self.window.operations.iter().filter(|it| model.effect(it) == Effect::Appends);
        let has_rival_appends = excerpt.checkpoint
            && appends
                .clone()
                .skip(1)
                .any(|later| appends.next().is_some_and(|it| it.end() >= later.call));
        (self.is_refutation || model.collection().is_some() || has_rival_appends) && !is_whole()
    }

    /// What the window says of the culprit of `excerpt`. This only adds to a witness, so a model that panics here loses none.
    fn hindsight(
        &self,
        model: &AnyModel,
        excerpt: &Excerpt,
        culprit: &Culprit,
        meter: &mut Meter,
    ) -> Hindsight {
        if model.is_condition() {
            return Hindsight::default();
        }
        let operation = &excerpt.operations[culprit.position];
        let is_exact = self.is_exact(model)
            && !culprit.allowed.is_empty()
            && *operation == self.excerpt.operations[self.culprit.position];
        let guesses = if is_exact { &[] } else { &culprit.allowed[..] };
        let (models, outer) = ((model, self.projection.as_ref()), meter.limit(u64::MAX));
        let found = guarded(|| Hindsight::of(models, &self.window, operation, guesses, meter));
        meter.lift(outer);
        let found = found.unwrap_or_default();
        if is_exact { Hindsight { allowed: culprit.allowed.clone(), ..found } } else { found }
    }

    /// The last update in the window, of the part if there is one, that returned before `culprit` was called.
    fn latest_update(&self, model: &AnyModel, culprit: &AnyOperation) -> Option<AnyOperation> {
        let projected = self.projection.as_ref().map(|part| part.project(&self.window));
        let operations = projected.as_ref().unwrap_or(&self.window).operations.iter();
        let earlier = operations.filter(|it| it.result().is_some() && it.end() < culprit.call);
        earlier.filter(|it| is_update(model, it)).max_by_key(|it| it.end()).cloned()
    }

    /// `allowed` and `last_change` are what is known of the culprit from the whole window.
    fn write_down(
        &self,
        model: &AnyModel,
        excerpt: &Excerpt,
        culprit: &Culprit,
        allowed: &[Opaque],
        last_change: Option<AnyOperation>,
    ) -> Witness {
        let intervals = |operations: &[AnyOperation]| {
            operations.iter().map(|it| Interval::of(&self.key, it)).collect()
        };
        let context =
            &self.window.operations[self.window.operations.len().saturating_sub(CONTEXT)..];
        let is_ordered = last_change.is_some();
        let last_change = last_change
            .or_else(|| self.latest_update(model, &excerpt.operations[culprit.position]))
            .filter(|_| !model.is_condition());
        let allows_the_same = allowed.len() == culprit.allowed.len()
            && allowed.iter().all(|result| culprit.allowed.contains(result));
        let is_any_state = excerpt.starts.iter().any(|start| start.state.is_none());
        let abridged = !allows_the_same || (self.is_abridged(model, excerpt) && !is_any_state);

        let is_over = |it: &AnyOperation| matches!(it.completion, Completion::Over(_));
        let format = if abridged || last_change.is_some() {
            WITNESS_FORMAT
        } else if self.projection.is_some()
            || is_any_state
            || excerpt.operations.iter().chain(context).any(is_over)
        {
            HISTORY_FORMAT
        } else {
            1
        };
        let allowed = if allows_the_same { &culprit.allowed } else { allowed };
        Witness {
            format,
            condition: model.is_condition(),
            part: self.projection.as_ref().map(Projection::part),
            checkpoint: excerpt.checkpoint,
            abridged,
            start: Some(excerpt.starts.iter().map(StoredStart::of).collect()),
            until: Some(excerpt.until.into()),
            culprit: Some(culprit.position),
            allowed: allowed.iter().map(Opaque::to_json).collect(),
            last_change: last_change.map(|operation| {
                Box::new(LastChange { operation: Interval::of(&self.key, &operation), is_ordered })
            }),
            context: intervals(context),
            ..Witness::bare(model.name(), intervals(&excerpt.operations))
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
