//! What the tests share: the definition of linearizability as a program, and histories to try it on.

mod bags;
mod bank;
mod crowds;
mod delivery;
mod stream;
mod traffic;
mod workload;

use fastrand::Rng;

pub(crate) use self::bags::{Bag, scheduled};
pub(crate) use self::bank::{Bank, BankOp, PlainBank, Queueing, small_bank, small_bank_op};
pub(crate) use self::crowds::{Crowd, Fault, Workload};
pub(crate) use self::delivery::Delivery;
pub(crate) use self::stream::{maybe_hand_over, stream};
pub(crate) use self::traffic::{Load, Mishap, Traffic};
pub(crate) use self::workload::{Clients, Shape, interleaved, overlapping};
use crate::engine::Tuning;
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Start};
use crate::history::{Completion, Fate, Hint, NEVER, Operation};
use crate::model::{Model, OperationOf};
use crate::models::{CasRegisterOp, CounterOp, KvOp};

impl<O, R: Clone> Operation<O, R> {
    /// How it ends, as a stream would say that after it was opened.
    pub(crate) fn fate(&self) -> Fate<R> {
        match &self.completion {
            Completion::Returned(result, time) => Fate::Returned(result.clone(), *time),
            &Completion::Over(time) => Fate::Over(time),
            Completion::Pending => Fate::Unknown,
        }
    }

    /// Changes the result of an operation that has one.
    pub(crate) fn set_result(&mut self, result: R) {
        if let Some(time) = self.return_time() {
            self.complete(result, time);
        }
    }

    /// Makes an operation that has a result return this much later.
    pub(crate) fn delay_return(&mut self, delay: u64) {
        if let Completion::Returned(_, time) = &mut self.completion {
            *time += delay;
        }
    }
}

/// Every next state and result that `operation` can have in `state`.
fn outcomes<M: Model>(
    model: &M,
    state: &M::State,
    operation: &OperationOf<M>,
) -> Vec<(M::State, M::Ret)> {
    if !model.is_enabled(state, &operation.op) {
        return Vec::new();
    }
    let (mut next, mut all) =
        (state.clone(), model.alternatives(state, &operation.op, operation.result()));
    let result = model.step(&mut next, &operation.op);
    all.push((next, result));
    all
}

/// All of `history` as an excerpt.
pub(crate) fn whole<M: Model>(model: &M, history: &[OperationOf<M>]) -> Excerpt {
    Excerpt::new([Opaque::new(model.initial())], history.iter().map(Operation::erased).collect())
}

/// Tries every order that respects real time. It remembers nothing and uses no hint of the model.
pub(crate) fn brute_force<M: Model>(model: &M, history: &[OperationOf<M>]) -> bool {
    fn extend<M: Model>(model: &M, state: &M::State, left: &[&OperationOf<M>]) -> bool {
        left.iter().all(|operation| operation.result().is_none())
            || left.iter().enumerate().any(|(at, next)| {
                let mut rest = [&left[..at], &left[at + 1..]].concat();
                rest.extract_if(.., |other| other.end() < next.call).all(|it| it.result().is_none())
                    && outcomes(model, state, next).into_iter().any(|(state, answer)| {
                        next.result().is_none_or(|result| *result == answer)
                            && extend(model, &state, &rest)
                    })
            })
    }
    extend(model, &model.initial(), &history.iter().collect::<Vec<_>>())
}

/// As [`brute_force`], for a stretch of a history.
pub(crate) fn brute_force_excerpt(model: &AnyModel, excerpt: &Excerpt) -> bool {
    /// Each operation comes with whether it has to take effect.
    fn extend(model: &AnyModel, state: Option<&Opaque>, left: &[(&AnyOperation, bool)]) -> bool {
        left.iter().all(|(_, is_owed)| !is_owed)
            || left.iter().enumerate().any(|(at, (next, _))| {
                let mut rest = [&left[..at], &left[at + 1..]].concat();
                rest.extract_if(.., |(other, _)| other.end() < next.call)
                    .all(|(_, is_owed)| !is_owed)
                    && match state {
                        Some(state) => {
                            model.successors(state, next).any(|it| extend(model, Some(&it), &rest))
                        }
                        None => extend(model, model.shown_state(next).as_ref(), &rest),
                    }
            })
    }
    excerpt.starts.iter().any(|Start { state, applied, optional }| {
        let left = excerpt.operations.iter().zip(0..).filter(|(_, at)| !applied.contains(at));
        let is_judged =
            |it: &AnyOperation| it.return_time().unwrap_or(NEVER) <= excerpt.until.min(NEVER - 1);
        let left = left.map(|(it, at)| (it, is_judged(it) && !optional.contains(&at)));
        extend(model, state.as_ref(), &left.collect::<Vec<_>>())
    })
}

/// How many seeds a property test tries: `LINMON_SEEDS`, or few enough to be quick.
pub(crate) fn seeds() -> u64 {
    seeds_or(1000)
}

/// The same, for a test that is quick only with its own number of seeds.
pub(crate) fn seeds_or(usual: u64) -> u64 {
    std::env::var("LINMON_SEEDS")
        .map_or(usual, |seeds| seeds.parse().expect("LINMON_SEEDS is a number"))
}

/// A schedule of at most `most` operations, often with ties and pending operations.
pub(crate) fn any_shape(rng: &mut Rng, most: usize) -> Shape {
    Shape {
        operations: rng.usize(most / 3 + 1..=most),
        processes: rng.usize(1..=4),
        crashes: [0.0, 0.0, 1.0, 3.0][rng.usize(..4)] / most as f64,
        ties: [0.0, 0.3, 0.6][rng.usize(..3)],
    }
}

/// A request, given a number that no other request of the history has.
pub(crate) type Draw<M> = fn(&mut Rng, u32) -> <M as Model>::Op;

/// A history of at most `most` operations, disturbed more often than not. Half of them have hints, which are random.
pub(crate) fn history<M: Model>(
    model: &M,
    draw: Draw<M>,
    most: usize,
    rng: &mut Rng,
) -> Vec<OperationOf<M>> {
    // Fresh numbers come in no order, for the models to which their order matters.
    let mut fresh: Vec<u32> = (0..most as u32).collect();
    rng.shuffle(&mut fresh);
    let shape = any_shape(rng, most);
    let mut history = overlapping(model, shape, rng, |rng, _| draw(rng, fresh.pop().unwrap()));
    for _ in 0..rng.usize(..4) {
        disturb::<M>(&mut history, rng);
    }
    let mut dice = rng.clone().fork();
    if dice.bool() {
        for operation in &mut history {
            operation.hint = if dice.u8(..4) == 0 { Hint::NONE } else { Hint::at(dice.u64(..8)) };
        }
    }
    history
}

pub(crate) fn cas_op(rng: &mut Rng, _: u32) -> CasRegisterOp<u32> {
    match rng.u8(..3) {
        0 => CasRegisterOp::Read,
        1 => CasRegisterOp::Write(rng.u32(..3)),
        _ => CasRegisterOp::Cas(rng.u32(..3), rng.u32(..3)),
    }
}

/// Some of its adds are so large that the counter wraps around.
pub(crate) fn counter_op(rng: &mut Rng, _: u32) -> CounterOp<u8> {
    let amount = [1, 1, 2, 3, 100, 255][rng.usize(..6)];
    [
        CounterOp::Read,
        CounterOp::Read,
        CounterOp::Add(amount),
        CounterOp::Add(amount),
        CounterOp::FetchAdd(amount),
    ][rng.usize(..5)]
}

pub(crate) fn kv_op(rng: &mut Rng, _: u32) -> KvOp {
    let text = ["", "a", "b", "c", "ab"][rng.usize(..5)].to_owned();
    match rng.u8(..6) {
        0 | 1 => KvOp::Get,
        2 => KvOp::Put(text),
        _ => KvOp::Append(text),
    }
}

/// Windows so small that forgetting happens all the time.
pub(crate) fn tiny_windows(rng: &mut Rng) -> Tuning {
    let mut shortcuts = Rng::with_seed(!rng.get_seed());
    Tuning {
        spacing: rng.u64(1..=3),
        lossy_spacing: rng.u64(1..=3),
        rewind: u64::MAX,
        exact_pending: [0, 0, 4][rng.usize(..3)],
        lookahead: [0, 2, 1000][rng.usize(..3)],
        window: [1, 1, 1000][rng.usize(..3)],
        exhaustive_effort: [(0, 0), (20, 60), (2000, 1 << 22)][rng.usize(..3)],
        beam_spacing: rng.usize(1..=3),
        beam_lookahead: [0, 2, 1000][rng.usize(..3)],
        beam_memory: usize::MAX / 4,
        most_paths: [1, 1, 8][rng.usize(..3)],
        most_setbacks: rng.u32(..12),
        batch: rng.usize(1..=2),
        active_keys: rng.usize(..3),
        first_sweep: usize::MAX,
        brief: [0, 3, 32][rng.usize(..3)],
        expects_gap: shortcuts.bool(),
        longest_shortcut: [3, 1000, 1000][shortcuts.usize(..3)],
    }
}

/// Changes a history in a way that may or may not break it: exchanges the results of two operations
/// of one kind, copies one to the other, or moves an operation in time.
pub(crate) fn disturb<M: Model>(history: &mut [OperationOf<M>], rng: &mut Rng) {
    let at = rng.usize(..history.len());
    let kind = std::mem::discriminant(&history[at].op);
    let peers = (at.saturating_sub(12)..history.len().min(at + 12)).filter(|&other| {
        other != at
            && history[other].result().is_some()
            && std::mem::discriminant(&history[other].op) == kind
    });
    match (rng.choice(peers.collect::<Vec<_>>()), rng.u8(..3)) {
        (Some(other), how @ (0 | 1)) => {
            let [ours, theirs] = history.get_disjoint_mut([at, other]).unwrap();
            if let (Completion::Returned(ours, _), Completion::Returned(theirs, _)) =
                (&mut ours.completion, &mut theirs.completion)
            {
                if how == 0 {
                    std::mem::swap(ours, theirs);
                } else {
                    *ours = theirs.clone();
                }
            }
        }
        _ => {
            let operation = &mut history[at];
            operation.call = operation.call.saturating_add_signed(rng.i64(-15..=15));
            if let Completion::Returned(_, time) = &mut operation.completion {
                *time = operation.call + rng.u64(..8);
            }
            history.sort_by_key(|operation| operation.call);
        }
    }
}
