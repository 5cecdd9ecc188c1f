//! Overlapping operations of 8 processes. Registers mix read, write and cas equally over 5 values.
//! Collections add or remove with equal chance, with distinct values.

use std::collections::BTreeSet;

use fastrand::Rng;
use linmon::models::*;
use linmon::{Model, Operation};
use serde_json::{Value, json};

use crate::History;
use crate::workload::{Shape, overlapping};

fn history<M: Model>(
    model: &M,
    operations: usize,
    mut draw: impl FnMut(&mut Rng) -> M::Op,
) -> History<M> {
    let shape = Shape { operations, processes: 8, crashes: 0.0, ties: 0.0 };
    overlapping(model, shape, &mut Rng::with_seed(1), |rng, _| draw(rng))
}

pub(crate) fn register(operations: usize) -> History<CasRegister<Option<u8>>> {
    history(&CasRegister::new(None), operations, |rng| match rng.u8(..3) {
        0 => CasRegisterOp::Read,
        1 => CasRegisterOp::Write(Some(rng.u8(..5))),
        _ => CasRegisterOp::Cas(Some(rng.u8(..5)), Some(rng.u8(..5))),
    })
}

/// `history` as JSON Lines of events. `request` gives `f` and the input.
fn events<O, R>(
    history: &[Operation<O, R>],
    request: fn(&O) -> (&str, Value),
    result: fn(Option<&R>) -> Value,
) -> String {
    let mut events = Vec::new();
    for operation in history {
        let ((f, input), process) = (request(operation.op()), operation.process());
        let event = |kind, value| {
            format!("{}\n", json!({"process": process, "type": kind, "f": f, "value": value}))
        };
        events.push((Some(operation.call_time()), event("invoke", input)));
        events.push((operation.return_time(), event("ok", result(operation.result()))));
    }
    events.sort();
    events.into_iter().map(|(_, line)| line).collect()
}

pub(crate) fn register_events(operations: usize) -> String {
    let request: fn(&CasRegisterOp<_>) -> (&str, Value) = |op| match op {
        CasRegisterOp::Read => ("read", json!(null)),
        CasRegisterOp::Write(value) => ("write", json!(value)),
        CasRegisterOp::Cas(old, new) => ("cas", json!([old, new])),
    };
    events(&register(operations), request, |result| json!(result))
}

pub(crate) fn queue_events(operations: usize) -> String {
    let request: fn(&QueueOp<_>) -> (&str, Value) = |op| match op {
        QueueOp::Enqueue(item) => ("enqueue", json!(item)),
        _ => ("dequeue", json!(null)),
    };
    events(&queue(operations), request, |result| json!(result))
}

/// Distinct numbers in no order.
fn fresh() -> impl FnMut() -> u64 {
    let mut count = 0_u64;
    move || {
        count += 1;
        count
            .wrapping_mul(0xd134_2543_de82_ef95)
            .rotate_left(32)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

fn collection<M: Model>(
    model: &M,
    operations: usize,
    add: fn(u64) -> M::Op,
    remove: &M::Op,
) -> History<M> {
    let mut fresh = fresh();
    history(model, operations, |rng| if rng.bool() { add(fresh()) } else { remove.clone() })
}

pub(crate) fn queue(operations: usize) -> History<Queue<u64>> {
    collection(&Queue::new(), operations, QueueOp::Enqueue, &QueueOp::Dequeue)
}

pub(crate) fn stack(operations: usize) -> History<Stack<u64>> {
    collection(&Stack::new(), operations, StackOp::Push, &StackOp::Pop)
}

pub(crate) fn priority_queue(operations: usize) -> History<PriorityQueue<u64>> {
    collection(&PriorityQueue::new(), operations, PriorityQueueOp::Insert, &PriorityQueueOp::Poll)
}

/// A removal asks for a random one of the values that were added and not yet asked for.
pub(crate) fn set(operations: usize) -> History<Set<u64>> {
    struct Whole;

    impl Model for Whole {
        type State = BTreeSet<u64>;
        type Op = SetOp<u64>;
        type Ret = bool;

        fn initial(&self) -> Self::State {
            BTreeSet::new()
        }

        fn step(&self, set: &mut Self::State, op: &Self::Op) -> bool {
            match op {
                SetOp::Add(value) => set.insert(*value),
                SetOp::Remove(value) => set.remove(value),
                SetOp::Contains(value) => set.contains(value),
            }
        }
    }

    let (mut fresh, mut added) = (fresh(), Vec::new());
    history(&Whole, operations, |rng| match (rng.bool(), added.len()) {
        (true, _) => SetOp::Add(*added.push_mut(fresh())),
        (false, 0) => SetOp::Remove(fresh()),
        (false, count) => SetOp::Remove(added.swap_remove(rng.usize(..count))),
    })
}
