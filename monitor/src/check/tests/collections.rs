//! Cases aimed at the collection engine.

use std::sync::Arc;

use fastrand::Rng;

use super::agreement::{assert_outcome, certifier_accepts, certifiers_opinion};
use crate::budget::Budget;
use crate::check::{Checker, Outcome, Setup, Verdict, check};
use crate::engine::Tuning;
use crate::history::{Event, NEVER, Operation};
use crate::model::OperationOf;
use crate::models::*;
use crate::testing::{
    Bag, Shape, brute_force, disturb, overlapping, scheduled, seeds, stream, tiny_windows,
};

macro_rules! bag {
    ($name:ident, $model:ident) => {
        mod $name {
            bag!(@tests $model: scattered_lives_agreement, initial_contents_agreement,
                forgetting_changes_no_verdict, long_histories_fit_a_small_budget,
                serial_stretches_agreement, a_serial_backlog_of_repeats_fits_a_small_budget,
                a_repeat_hands_over_in_mid_stream, a_peek_in_flight_keeps_what_it_may_contradict);
        }
    };
    (@tests $model:ident: $($test:ident),*) => {$(
        #[test]
        fn $test() {
            super::$test::<super::$model<u32>>();
        }
    )*};
}

bag!(queue, Queue);
bag!(stack, Stack);
bag!(priority_queue, PriorityQueue);

/// Each item's operations are in order, but the items know nothing of each other. That gives the
/// tangles of overlapping stays that a scheduler with one planted fault hardly ever does.
fn scattered<B: Bag>(items: u32, rng: &mut Rng) -> Vec<OperationOf<B>> {
    let (width, stay, mut history) = (rng.u64(2..12), rng.u64(2..14), Vec::new());
    let mut put = |rng: &mut Rng, op, result: Option<Reply<u32>>, at: u64| {
        let (call, end) = (at.saturating_sub(rng.u64(..width) / 2), at + rng.u64(..width) / 2);
        history.push(match result {
            Some(result) => Operation::completed(0, op, result, call, end),
            None => Operation::pending(0, op, call),
        });
    };
    for item in 0..items {
        let added = rng.u64(..5 * u64::from(items));
        let removed = added + rng.u64(..=stay);
        let result = (rng.u8(..10) > 0).then_some(Reply::Done);
        put(rng, B::ADD(item), result, added);
        while rng.u8(..4) == 0 {
            let at = rng.u64(added..=removed);
            put(rng, B::PEEK, Some(Reply::Value(item)), at);
        }
        match rng.u8(..8) {
            0 => {}
            1 | 2 => put(rng, B::REMOVE, None, removed),
            _ => put(rng, B::REMOVE, Some(Reply::Value(item)), removed),
        }
        if rng.u8(..10) == 0 {
            put(rng, B::REMOVE, Some(Reply::Empty), removed + 2);
        }
    }
    history.sort_by_key(|operation| operation.call);
    history
}

fn scattered_lives_agreement<B: Bag>() {
    let mut passed = 0;
    for seed in 0..seeds() {
        let (rng, model) = (&mut Rng::with_seed(seed), B::default());
        let history = scattered::<B>(rng.u32(2..=7), rng);
        let opinion = match history.len() {
            ..=10 => Some(brute_force(&model, &history)),
            _ => certifiers_opinion(&model, &history),
        };
        let Some(linearizable) = opinion else {
            passed += 1;
            assert!(passed < seeds() / 1000, "the oracle has no opinion on {passed} histories");
            continue;
        };
        let tuning = tiny_windows(rng);
        let outcome = stream(model, &history, tuning, rng);
        assert_outcome(&outcome, linearizable, &|| {
            format!("seed {seed}, {tuning:?}, {history:#?}")
        });
    }
}

fn initial_contents_agreement<B: Bag>() {
    for seed in 0..seeds() / 2 {
        let (rng, model) = (&mut Rng::with_seed(seed), B::default());
        let given: Vec<_> = (0..rng.u64(1..=3)).map(|at| (B::ADD(rng.u32(..6)), at)).collect();
        let mut history = scattered::<B>(rng.u32(2..=4), rng);
        history.retain(|operation| {
            given.iter().all(|(add, _)| *add != operation.op) || rng.u8(..8) == 0
        });

        let adds = given
            .iter()
            .map(|(add, at)| Operation::completed(0, add.clone(), Reply::Done, *at, *at));
        let later = history.iter().cloned().map(|mut operation| {
            operation.call += 3;
            operation.delay_return(3);
            operation
        });
        let linearizable = certifier_accepts(&model, &adds.chain(later).collect::<Vec<_>>());

        let mut state = model.initial();
        given.iter().for_each(|(add, _)| assert_eq!(model.step(&mut state, add), Reply::Done));
        let (initial, tuning) = (Arc::new(move |(): &()| state.clone()), tiny_windows(rng));
        let mut checker =
            Checker::new(Setup { initial, tuning, ..Setup::new(model, Budget::default()) }, 0);
        history
            .iter()
            .for_each(|operation| checker.feed(Event::Whole(operation.clone().map(|op| ((), op)))));
        checker.finish(NEVER);
        let mut outcome = Outcome::default();
        checker.findings().for_each(|finding| outcome.note(finding));
        outcome.count(checker.tally());
        if !history.is_empty() {
            assert_outcome(&outcome, linearizable, &|| {
                format!("seed {seed}, {given:?}, {history:#?}")
            });
        }
    }
}

/// Too long for any other checker, so the monitor that forgets nothing is the oracle.
fn forgetting_changes_no_verdict<B: Bag>() {
    let mut violations = 0;
    for seed in 0..seeds() / 8 {
        let rng = &mut Rng::with_seed(seed);
        let crashes = [0.0, 0.02][rng.usize(..2)];
        let shape = Shape { operations: 200, processes: rng.usize(2..8), crashes, ties: 0.2 };
        let mut history = scheduled::<B>(shape, rng.u8(..6), rng);
        disturb::<B>(&mut history, rng);
        let verdict = check(B::default(), history.clone(), Budget::default()).verdict();
        assert_ne!(verdict, Verdict::Unknown, "seed {seed}");
        violations += u64::from(verdict == Verdict::Violation);
        let outcome = stream(
            B::default(),
            &history,
            Tuning { window: 1, batch: 1, ..Tuning::default() },
            rng,
        );
        assert_outcome(&outcome, verdict == Verdict::Linearizable, &|| format!("seed {seed}"));
    }
    assert!((1..seeds() / 8).contains(&violations));
}

fn long_histories_fit_a_small_budget<B: Bag>() {
    let shape = Shape { operations: 60_000, processes: 8, crashes: 0.001, ties: 0.0 };
    let mut history = scheduled::<B>(shape, 4, &mut Rng::with_seed(0));
    let budget = Budget::default().memory(6 << 20);
    let outcome = check(B::default(), history.clone(), budget);
    assert!(outcome.verdict() == Verdict::Linearizable && outcome.pending() > 40, "{outcome}");

    // The last item that was removed is removed again.
    let again = history
        .iter()
        .rfind(|it| it.op == B::REMOVE && matches!(it.result(), Some(Reply::Value(_))));
    history.push(again.unwrap().clone());
    assert_outcome(&check(B::default(), history, budget), false, &String::new);
}

/// One process, so that the window is replayed, and then one operation that overlaps the next few.
fn serial_stretches_agreement<B: Bag>() {
    let mut violations = 0;
    for seed in 0..seeds() / 4 {
        let (rng, model) = (&mut Rng::with_seed(seed), B::default());
        let (shape, items) = (
            Shape { operations: 24, processes: 1, crashes: 0.0, ties: 0.0 },
            [4, 1000][rng.usize(..2)],
        );
        let mut history = overlapping(&model, shape, rng, |rng, _| match rng.u8(..5) {
            0 | 1 => B::ADD(rng.u32(..items)),
            2 | 3 => B::REMOVE,
            _ => B::PEEK,
        });
        history[rng.usize(..24)].delay_return(rng.u64(..12));
        disturb::<B>(&mut history, rng);
        let linearizable = certifier_accepts(&model, &history);
        violations += u64::from(!linearizable);
        let tuning = Tuning { window: [1, 4, 16][rng.usize(..3)], ..tiny_windows(rng) };
        let outcome = stream(model, &history, tuning, rng);
        assert_outcome(&outcome, linearizable, &|| format!("seed {seed}, {history:#?}"));
    }
    assert!((seeds() / 40..seeds() / 4).contains(&violations), "{violations} violations");
}

fn a_serial_backlog_of_repeats_fits_a_small_budget<B: Bag>() {
    let add = |time| Operation::completed(0, B::ADD(0), Reply::Done, time, time);
    let outcome = check(B::default(), (0..20_000).map(add), Budget::default().memory(4 << 20));
    assert_outcome(&outcome, true, &String::new);
}

fn a_repeat_hands_over_in_mid_stream<B: Bag>() {
    // The exhaustive engine could not follow the first part, and the collection engine cannot decide the second.
    let shape = Shape { operations: 20_000, processes: 8, crashes: 0.0, ties: 0.0 };
    let mut first = scheduled::<B>(shape, 0, &mut Rng::with_seed(0));
    let removed: Vec<_> =
        first.iter().filter_map(|operation| operation.result()?.value()).map(B::ADD).collect();
    first.retain(|operation| operation.op == B::REMOVE || removed.contains(&operation.op));

    for (third, linearizable) in [(Reply::Empty, true), (Reply::Value(7), false)] {
        let adds = [(B::ADD(7), Reply::Done), (B::ADD(7), Reply::Done)];
        let removals = [Reply::Value(7), Reply::Value(7), third].map(|result| (B::REMOVE, result));
        let second = adds.into_iter().chain(removals).zip(1_000_000..);
        let second =
            second.map(|((op, result), time)| Operation::completed(0, op, result, time, time));
        let outcome = check(B::default(), first.iter().cloned().chain(second), Budget::default());
        assert_outcome(&outcome, linearizable, &String::new);
    }
}

/// Each item is pushed while the one before is certainly present, and so lies above it. The first is
/// popped before the last can be, and that is wrong only as long as no link of the chain is missing.
#[test]
fn a_stack_violation_can_need_every_item() {
    for count in [3, 4, 5, 12, 60] {
        let pushed = |item: u32| 10 * u64::from(item) + 1;
        let life = |item: u32| {
            let (at, popped) = (pushed(item), pushed(count - 1) + if item == 0 { 11 } else { 99 });
            [
                Operation::completed(0, StackOp::Push(item), Reply::Done, at - 1, at),
                Operation::completed(0, StackOp::Pop, Reply::Value(item), at + 12, popped),
            ]
        };
        let without = |left_out| (0..count).filter(move |&item| item != left_out).flat_map(life);
        let outcome = check(Stack::new(), without(count), Budget::default());
        assert_outcome(&outcome, false, &|| format!("{count} items"));
        for left_out in 0..count {
            assert_outcome(
                &check(Stack::new(), without(left_out), Budget::default()),
                true,
                &|| format!("{left_out} of {count}"),
            );
        }
    }
}

/// ```text
/// add(1)  |-|
/// remove      |-------| empty
/// remove          |---------| 1
/// peek                   |---------| 1
/// add(2)                       |-|
/// ```
fn a_peek_in_flight_keeps_what_it_may_contradict<B: Bag>() {
    let history = vec![
        Operation::completed(0, B::ADD(1), Reply::Done, 0, 0),
        Operation::completed(1, B::REMOVE, Reply::Empty, 1, 6),
        Operation::completed(0, B::REMOVE, Reply::Value(1), 5, 8),
        Operation::completed(1, B::PEEK, Reply::Value(1), 7, 12),
        Operation::completed(0, B::ADD(2), Reply::Done, 10, 11),
    ];
    let tuning = Tuning { window: 5, batch: 5, ..Tuning::default() };
    let outcome =
        crate::check::in_memory::check_tuned(B::default(), history, Budget::default(), tuning);
    assert_eq!(outcome.verdict(), Verdict::Violation);
}

#[test]
fn a_queue_goes_back_to_the_fast_engine_after_one_length() {
    use crate::models::QueueOp::{Enqueue, Len};
    let alone = |op, result, time| Operation::completed(0, op, result, time, time);
    let mut history = vec![alone(Enqueue(0), Reply::Done, 0), alone(Len, Reply::Len(1), 1)];
    history.extend((2..3000).map(|n| alone(Enqueue(n), Reply::Done, n)));
    // The exhaustive engine would keep every order of these.
    history
        .extend((3000..4000).map(|n| Operation::completed(0, Enqueue(n), Reply::Done, n, n + 8)));
    let outcome = crate::check(Queue::new(), history, Budget::default().memory(16 << 20));
    assert_eq!((outcome.reason(), outcome.checked()), (None, 4000));
}
