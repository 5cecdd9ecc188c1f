//! The state that an observation is taken to be of, against brute force.

use std::sync::Arc;

use fastrand::Rng;

use super::{IndependenceChecker, Observation, ObservedModel};
use crate::budget::Budget;
use crate::erased::{AnyEvent, Opaque};
use crate::history::{Cause, Event, Hint, NEVER, Operation};
use crate::model::OperationOf;
use crate::models::{CasRegister, CasRegisterOp, Reply};
use crate::testing::{brute_force, cas_op, history, seeds};
use crate::witness::{IndependenceKind, Span};

type Call = OperationOf<CasRegister<u32>>;

/// The events of `history`. Some operations come as open, and those that end within `gap` are missing.
fn events(history: &[Call], gap: Option<(u64, u64)>, rng: &mut Rng) -> Vec<AnyEvent> {
    let mut timed = Vec::new();
    for (operation, id) in history.iter().zip(0..) {
        if gap.is_some_and(|(from, to)| operation.call >= from && operation.end() < to) {
            continue;
        }
        let whole = operation.erased().map(|op| (Opaque::new(()), op));
        if rng.bool() {
            timed.push(((operation.call, 1), Event::Whole(whole)));
            continue;
        }
        let closed = operation.return_time().unwrap_or(operation.call);
        timed.push(((closed, 2), Event::Closed(id, whole.fate(), Hint::NONE)));
        timed.push(((operation.call, 1), Event::Opened(id, whole.into_pending())));
    }
    if let Some((from, to)) = gap {
        timed.extend([((from, 0), Event::Gap(from, Cause::Shed)), ((to, 0), Event::Resume(to))]);
    }
    timed.sort_by_key(|(time, _)| *time);
    timed.into_iter().map(|(_, event)| event).collect()
}

#[test]
fn an_observation_counts_only_if_every_order_gives_one_state() {
    let (model, mut counted, mut after_gaps) = (CasRegister::new(0_u32), 0, 0);
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let history = history(&model, cas_op, 9, rng);
        let last = history.iter().map(|it| it.return_time().unwrap_or(it.call)).max().unwrap_or(0);
        let begin = rng.u64(..=last + 2);
        let span = Span { begin, end: begin + rng.u64(..2) };
        let gap = rng.bool().then(|| rng.u64(..=last / 2)).map(|from| (from, from + rng.u64(1..4)));
        let kind = [IndependenceKind::Perfect, IndependenceKind::Quiescent][rng.usize(..2)];
        if !brute_force(&model, &history) {
            continue;
        }

        let initial = Arc::new(|_: &Opaque| Opaque::new(0_u32));
        let spec = ObservedModel { model: Arc::new(model.clone()), initial, has_keys: false };
        let mut checker = IndependenceChecker::new(spec, kind, Budget::default());
        checker.observe(Observation { span, memory: Opaque::new(()) });
        checker.advance(events(&history, gap, rng), NEVER, NEVER).unwrap();
        let state =
            |value| Vec::from_iter((value != 0).then(|| (Opaque::new(()), Opaque::new(value))));
        let taken = (0..16_u32).find(|&value| checker.seen.get(&state(value).into()).is_some());
        assert_eq!(checker.counted, u64::from(taken.is_some()), "seed {seed}");

        // A read in the place of the observation gives the states that are possible then.
        let so_far = Vec::from_iter(history.iter().filter(|it| it.call <= span.end).cloned());
        let fits = |history: &[Call], value: u32| {
            let read = Operation::completed(
                9,
                CasRegisterOp::Read,
                Reply::Value(value),
                span.begin,
                span.end,
            );
            let mut history = [history, &[read]].concat();
            history.sort_by_key(|it| it.call);
            brute_force(&model, &history)
        };
        let is_quiet = so_far.iter().all(|it| it.end() < span.begin);
        if let Some(taken) = taken {
            assert!(is_quiet || kind == IndependenceKind::Perfect, "seed {seed}");
            assert!((0..16).all(|value| fits(&history, value) == (value == taken)), "seed {seed}");
            (counted, after_gaps) = (counted + 1, after_gaps + u64::from(gap.is_some()));
        } else if is_quiet && gap.is_none() {
            assert!((0..16).filter(|&value| fits(&so_far, value)).count() > 1, "seed {seed}");
        }
    }
    assert!(counted > seeds() / 50 && after_gaps > 0, "{counted} counted, {after_gaps} with gaps");
}
