//! The three collections behind one trait, so that a test is written once for all.

use fastrand::Rng;

use super::{Shape, overlapping};
use crate::model::{Model, OperationOf};
use crate::models::*;

/// A collection of numbers, with its add, its removal and its peek.
pub(crate) trait Bag: Model<Ret = Reply<u32>> + Default + Clone {
    const ADD: fn(u32) -> Self::Op;
    const REMOVE: Self::Op;
    const PEEK: Self::Op;
}

macro_rules! bags {
    ($($model:ident, $op:ident { $add:ident, $remove:ident };)*) => {$(
        impl Bag for $model<u32> {
            const ADD: fn(u32) -> $op<u32> = $op::$add;
            const REMOVE: $op<u32> = $op::$remove;
            const PEEK: $op<u32> = $op::Peek;
        }
    )*};
}

bags! {
    Queue, QueueOp { Enqueue, Dequeue };
    Stack, StackOp { Push, Pop };
    PriorityQueue, PriorityQueueOp { Insert, Poll };
}

/// A correct history of distinct items, with `peeks` peeks to every eight other operations.
pub(crate) fn scheduled<B: Bag>(shape: Shape, peeks: u8, rng: &mut Rng) -> Vec<OperationOf<B>> {
    let mut fresh = 0_u32;
    overlapping(&B::default(), shape, rng, |rng, _| {
        fresh += 1;
        match rng.u8(..8 + peeks) {
            0..4 => B::ADD(fresh.wrapping_mul(0x9e37_79b9)),
            4..8 => B::REMOVE,
            _ => B::PEEK,
        }
    })
}
