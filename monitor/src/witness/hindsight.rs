//! What the whole window says of a culprit: the results that it could have had, and the update that it should have seen.
//!
//! A shrunk excerpt cannot say either. It lacks the operations that do not excuse the culprit, though those decide what would
//! have been right. So this looks for an order of the window itself, in which the culprit's result is left open.

use serde_json::Value as Json;

use super::certifier::MOST_ALLOWED;
use super::guide::Guide;
use super::order::{Order, find_order};
use crate::budget::Meter;
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Projection};
use crate::model::Effect;

/// The work for the first order, and for all that follows from it.
const EFFORT: (u64, u64) = (1 << 24, 1 << 24);

/// The work for trying another result, besides twice that for the first order.
const TRIAL_EFFORT: u64 = 1 << 17;

/// How many of the latest changes to the culprit's answer are looked at.
const MOST_CHANGES: usize = 256;

#[derive(Default)]
pub(super) struct Hindsight {
    /// Results with which the window has an order. There may be more.
    pub(super) allowed: Vec<Opaque>,
    /// The update that last changed what the culprit saw, in an order that was found.
    pub(super) last_change: Option<AnyOperation>,
}

impl Hindsight {
    /// `window` is in call order, and ends at the return of `culprit`. `guesses` are tried as results, besides those that the
    /// order suggests. With a `part`, the last change is one of that part.
    pub(super) fn of(
        (model, part): (&AnyModel, Option<&Projection>),
        window: &Excerpt,
        culprit: &AnyOperation,
        guesses: &[Opaque],
        meter: &mut Meter,
    ) -> Self {
        let mut found = Self::default();
        if let Some(inquiry) = Inquiry::new(model, window, culprit, meter) {
            let outer = meter.limit(EFFORT.1);
            let answer = |state: &Opaque| Some(model.outcomes(state, culprit).next()?.1);
            let answers = inquiry.follow(&answer, meter);
            found.last_change = answers.as_ref().and_then(|it| inquiry.last_change(it));
            found.allowed = inquiry.allowed(guesses, &answers.unwrap_or_default(), meter);
            meter.lift(outer);
        }
        let Some(part) = part else { return found };
        let projected = part.project(window);
        found.last_change.take_if(|update| !projected.operations.contains(update));
        if found.last_change.is_none()
            && let Some(inquiry) = Inquiry::new(part, &projected, culprit, meter)
        {
            let states = inquiry.follow(&|state| Some(state.clone()), meter).unwrap_or_default();
            found.last_change = states.last().and_then(|it| inquiry.update_at(it.step?));
        }
        found
    }
}

pub(crate) fn is_update(model: &AnyModel, operation: &AnyOperation) -> bool {
    !matches!(model.effect(operation), Effect::Reads | Effect::Reveals)
}

/// An order of a window in which the culprit is pending.
struct Inquiry<'a> {
    model: &'a AnyModel,
    window: Excerpt,
    culprit: &'a AnyOperation,
    position: usize,
    order: Order,
    /// The work that finding the order took.
    work: u64,
}

/// What the culprit would have answered from some step of an order on.
struct Answer {
    /// `None` is the start.
    step: Option<usize>,
    /// `None` if it could not have taken effect.
    result: Option<Opaque>,
}

impl<'a> Inquiry<'a> {
    /// `None` unless the order has at least the operations that precede the culprit.
    fn new(
        model: &'a AnyModel,
        window: &Excerpt,
        culprit: &'a AnyOperation,
        meter: &mut Meter,
    ) -> Option<Self> {
        let position = window.operations.iter().position(|it| it == culprit)?;
        let mut window = window.clone();
        window.operations[position] = culprit.clone().into_pending();
        // A read that returns together with the culprit may be wrong too, and has no bearing on it.
        for read in window.operations.iter_mut().filter(|it| it.end() == culprit.end()) {
            if let Some(result) = read.result().cloned().filter(|_| !is_update(model, read)) {
                read.complete(result, culprit.end() + 1);
            }
        }
        let before = meter.work();
        let order = search(model, &window, EFFORT.0, meter);
        let start = window.starts.get(order.start).filter(|_| order.missing != usize::MAX)?;
        let mut is_past = vec![false; window.operations.len()];
        let placed = order.steps.iter().map(|(at, _)| at);
        placed.chain(&start.applied).chain(&start.optional).for_each(|&at| is_past[at] = true);
        let is_missed = |(it, is_past): (&AnyOperation, bool)| {
            !is_past && it.return_time().is_some_and(|time| time < culprit.call)
        };
        let (work, is_short) =
            (meter.work() - before, window.operations.iter().zip(is_past).any(is_missed));
        (!is_short).then_some(Self { model, window, culprit, position, order, work })
    }

    /// The latest changes in what `answer` makes of the state, along the order and up to the culprit's place.
    fn follow(
        &self,
        answer: &dyn Fn(&Opaque) -> Option<Opaque>,
        meter: &mut Meter,
    ) -> Option<Vec<Answer>> {
        let mut state = self.window.starts[self.order.start].state.clone()?;
        let mut answers = vec![Answer { step: None, result: answer(&state) }];
        let steps = self.order.steps.iter().take_while(|(at, _)| *at != self.position);
        for (step, &(at, outcome)) in steps.enumerate() {
            meter.spend(32 + self.model.copy_weight(&state) / 64).ok()?;
            (state, _) = self.model.outcomes(&state, &self.window.operations[at]).nth(outcome)?;
            let result = answer(&state);
            if answers.last().is_none_or(|last| last.result != result) {
                answers.push(Answer { step: Some(step), result });
            }
            if answers.len() == 2 * MOST_CHANGES {
                answers.drain(..MOST_CHANGES);
            }
        }
        Some(answers)
    }

    /// The last update that changed the answer where the culprit's is wrong. The receipt of a transfer has two balances, and
    /// may be wrong in one.
    fn last_change(&self, answers: &[Answer]) -> Option<AnyOperation> {
        let json = |answer: &Answer| answer.result.as_ref().map(Opaque::to_json);
        let (expected, observed) = (json(answers.last()?), self.culprit.result()?.to_json());
        let matters = |earlier: Option<Json>| match (&earlier, &expected) {
            (Some(earlier), Some(expected)) => differs_where_wrong(earlier, expected, &observed),
            _ => earlier != expected,
        };
        let [_, changed] = answers.array_windows().rfind(|[earlier, _]| matters(json(earlier)))?;
        self.update_at(changed.step?)
    }

    fn update_at(&self, step: usize) -> Option<AnyOperation> {
        let operation = &self.window.operations[self.order.steps[step].0];
        is_update(self.model, operation).then(|| operation.clone())
    }

    /// Those of `guesses` and of the latest `answers` with which the window has an order.
    fn allowed(&self, guesses: &[Opaque], answers: &[Answer], meter: &mut Meter) -> Vec<Opaque> {
        if self.order.missing > 0 {
            return Vec::new();
        }
        // The order itself proves its last answer, unless the culprit had another outcome in it.
        let is_placed = self.order.steps.iter().any(|(at, _)| *at == self.position);
        let proved = answers.last().filter(|_| !is_placed).and_then(|it| it.result.as_ref());
        let latest = answers.iter().rev().take(4).filter_map(|it| it.result.as_ref());
        let (mut trial, mut tried, mut allowed) = (self.window.clone(), Vec::new(), Vec::new());
        for result in latest.chain(guesses) {
            if tried.contains(&result) || Some(result) == self.culprit.result() {
                continue;
            }
            tried.push(result);
            trial.operations[self.position].complete(result.clone(), self.culprit.end());
            let effort = 2 * self.work + TRIAL_EFFORT;
            if Some(result) == proved || search(self.model, &trial, effort, meter).missing == 0 {
                allowed.push(result.clone());
            }
        }
        allowed.truncate(MOST_ALLOWED);
        allowed
    }
}

/// The longest order of `window` that `effort` finds.
fn search(model: &AnyModel, window: &Excerpt, effort: u64, meter: &mut Meter) -> Order {
    let outer = meter.limit(effort);
    let order = match meter.spend(16 * window.operations.len()) {
        Ok(()) => find_order(model, window, Guide::of(model, window).as_ref(), meter).0,
        Err(_) => Order { missing: usize::MAX, ..Order::default() },
    };
    meter.lift(outer);
    order
}

/// Whether `earlier` differs from `expected` in a place where `observed` does too.
fn differs_where_wrong(earlier: &Json, expected: &Json, observed: &Json) -> bool {
    match (expected, observed) {
        (Json::Array(items), Json::Array(seen)) if items.len() == seen.len() => {
            (0..items.len()).any(|at| differs_where_wrong(&earlier[at], &items[at], &seen[at]))
        }
        (Json::Object(members), Json::Object(seen)) if members.keys().eq(seen.keys()) => members
            .iter()
            .any(|(name, member)| differs_where_wrong(&earlier[name], member, &seen[name])),
        _ => expected != observed && expected != earlier,
    }
}
