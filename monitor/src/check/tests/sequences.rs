//! Queues, stacks and deques with repeats, lengths and bounds.

use std::sync::Arc;

use fastrand::Rng;

use super::agreement::assert_outcome;
use crate::budget::Budget;
use crate::check::in_memory::check_tuned;
use crate::engine::{Pace, Selector, Tuning, Workspace};
use crate::erased::{Excerpt, Opaque, Store};
use crate::model::Model;
use crate::models::*;
use crate::testing::{Clients, Draw, Load, Mishap, Traffic, any_shape, overlapping};
use crate::testing::{seeds, tiny_windows, whole};
use crate::witness::Case;

fn queue_op(rng: &mut Rng, _: u32) -> QueueOp<u32> {
    match rng.u8(..12) {
        0..5 => QueueOp::Enqueue(rng.u32(..3)),
        5..9 => QueueOp::Dequeue,
        roll => [QueueOp::Peek, QueueOp::Len, QueueOp::IsEmpty][usize::from(roll - 9)].clone(),
    }
}

fn stack_op(rng: &mut Rng, fresh: u32) -> StackOp<u32> {
    match queue_op(rng, fresh) {
        QueueOp::Enqueue(item) => StackOp::Push(item),
        QueueOp::Dequeue => StackOp::Pop,
        QueueOp::Peek => StackOp::Peek,
        QueueOp::Len => StackOp::Len,
        QueueOp::IsEmpty => StackOp::IsEmpty,
    }
}

fn deque_op(rng: &mut Rng, fresh: u32) -> DequeOp<u32> {
    match (queue_op(rng, fresh), rng.bool()) {
        (QueueOp::Enqueue(item), true) => DequeOp::PushFront(item),
        (QueueOp::Enqueue(item), false) => DequeOp::PushBack(item),
        (QueueOp::Dequeue, true) => DequeOp::PopFront,
        (QueueOp::Dequeue, false) => DequeOp::PopBack,
        (QueueOp::Peek, true) => DequeOp::PeekFront,
        (QueueOp::Peek, false) => DequeOp::PeekBack,
        (QueueOp::Len, _) => DequeOp::Len,
        (QueueOp::IsEmpty, _) => DequeOp::IsEmpty,
    }
}

/// The search seldom asks for the refutation of a correct history, so this asks at random, however much has been forgotten.
fn is_never_refuted<M: Model + Clone>(model: &M, draw: Draw<M>) {
    let mut from_stock = 0;
    for seed in 0..seeds() / 50 {
        let rng = &mut Rng::with_seed(seed);
        let mut history = overlapping(model, any_shape(rng, 60), rng, |rng, _| draw(rng, 0));
        for operation in history.iter_mut().filter(|it| !it.is_pending()) {
            match rng.u8(..30) {
                0 | 1 => operation.end_by(operation.end()),
                2 | 3 => operation.delay_return(rng.u64(..150)),
                _ => {}
            }
        }
        let tuning = Tuning { beam_memory: rng.usize(2..24), ..tiny_windows(rng) };
        let workspace = &mut Workspace::new(Budget::default(), tuning);
        let mut selector = Selector::new(Store::boxed(Arc::new(model.clone())), &whole(model, &[]));
        for (at, operation) in history.iter().enumerate() {
            if selector.advance(operation.call, Pace::Now, workspace).is_err() {
                break;
            }
            let suspect = history[at.saturating_sub(rng.usize(..6))].end();
            if suspect < operation.call && rng.u8(..8) == 0 {
                let window = Excerpt { until: operation.call - 1, ..selector.window() };
                from_stock += u64::from(!window.is_complete && window.stock.is_some());
                let case = Case::refute(
                    model,
                    &Opaque::new(()),
                    &window,
                    &[suspect],
                    &mut workspace.meter,
                );
                assert!(
                    case.is_none(),
                    "seed {seed}, {:#?} of {history:#?}",
                    case.map(|it| it.witness(model))
                );
            }
            selector.push::<M>(operation.clone());
        }
    }
    assert!(from_stock > seeds() / 500, "{from_stock}");
}

#[test]
fn no_window_of_a_correct_history_is_refuted() {
    is_never_refuted(&Queue::new(), queue_op);
    is_never_refuted(&BoundedQueue::new(4), queue_op);
    is_never_refuted(&Stack::new(), stack_op);
    is_never_refuted(&Deque::new(), deque_op);
}

#[test]
fn each_load_gets_its_verdict_with_8_clients() {
    let mut planted = 0;
    for (load, seed) in Load::ALL.into_iter().zip(0..) {
        let clients =
            Clients { operations: 2000, clients: 8, has_timeouts: false, is_rough: false };
        let timeouts = Clients { operations: 1000, has_timeouts: true, ..clients };
        let mishaps =
            Mishap::ALL.into_iter().filter(|&it| (load, it) != (Load::StackWithAll, Mishap::Lost));
        let with_timeouts = [(timeouts, Mishap::None), (timeouts, Mishap::Plain)];
        for (clients, mishap) in mishaps.map(|it| (clients, it)).chain(with_timeouts) {
            let traffic = Traffic { load, clients, mishap };
            let Some(check) = traffic.prepare(seed) else { continue };
            planted += 1;
            assert_outcome(&check(Budget::default()), mishap == Mishap::None, &|| {
                format!("{traffic:?}")
            });
        }
    }
    assert!(planted > 45, "{planted}");
}

/// The order forgets all the time here, and the sequence is never empty.
#[test]
fn long_histories_fit_a_small_budget_and_a_late_loss_is_still_proved() {
    let clients = Clients { operations: 12_000, clients: 4, has_timeouts: false, is_rough: false };
    let (tuning, budget) =
        (Tuning { beam_memory: 600, ..Tuning::default() }, Budget::default().memory(2 << 20));
    let rng = &mut Rng::with_seed(0);
    let mut queue = clients.history(&Queue::new(), rng, |rng, items| match rng.usize(..40) {
        0 => QueueOp::Len,
        roll if roll + 20 > items.len() => QueueOp::Enqueue(rng.u32(..100)),
        _ => QueueOp::Dequeue,
    });
    assert_outcome(&check_tuned(Queue::new(), queue.clone(), budget, tuning), true, &String::new);
    queue.remove((11_000..).find(|&at| queue[at].op == QueueOp::Dequeue).unwrap());
    assert_outcome(&check_tuned(Queue::new(), queue, budget, tuning), false, &String::new);

    // The items at the bottom were pushed long before they are popped.
    let (mut calls, rng) = (0, &mut Rng::with_seed(0));
    let stack = clients.history(&Stack::new(), rng, |rng, _| {
        calls += 1;
        let pushes = rng.u8(..100) < if calls < 6000 { 51 } else { 48 };
        if pushes { StackOp::Push(rng.u32(..100)) } else { StackOp::Pop }
    });
    assert_outcome(&check_tuned(Stack::new(), stack, budget, tuning), true, &String::new);
}
