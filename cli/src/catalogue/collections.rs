//! A queue, stacks and a heap. Each adds or removes with equal chance, and no item is added twice.

use std::collections::BinaryHeap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use fastrand::Rng;
use linmon::models::{PriorityQueue, PriorityQueueOp, Queue, QueueOp, Reply, Stack, StackOp};
use linmon_objects::broken::{RacyStack, ShardedQueue};

use super::shared::Workload;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An odd factor keeps the items distinct, and puts them in no order.
pub(super) fn item(fresh: u64) -> u64 {
    u64::from((fresh as u32).wrapping_mul(0x9e37_79b9)) | fresh >> 32 << 32
}

macro_rules! workload {
    ($name:ident($object:ty): $model:ident, $op:ident { $add:ident => $push:expr, $remove:ident => $pop:expr }) => {
        #[derive(Default)]
        pub(super) struct $name($object);

        impl Workload for $name {
            type Spec = $model<u64>;

            fn spec() -> Self::Spec {
                $model::distinct()
            }

            fn draw(rng: &mut Rng, fresh: u64) -> $op<u64> {
                if rng.bool() { $op::$add(item(fresh)) } else { $op::$remove }
            }

            fn perform(&self, op: $op<u64>) -> Reply<u64> {
                let (push, pop): (fn(&$object, u64), fn(&$object) -> Option<u64>) = ($push, $pop);
                let $op::$add(item) = op else { return pop(&self.0).into() };
                push(&self.0, item);
                Reply::Done
            }
        }
    };
}

workload!(Sharded(ShardedQueue<u64>): Queue, QueueOp {
    Enqueue => ShardedQueue::push,
    Dequeue => ShardedQueue::pop
});
workload!(LockedStack(Mutex<Vec<u64>>): Stack, StackOp {
    Push => |stack, item| lock(stack).push(item),
    Pop => |stack| lock(stack).pop()
});
workload!(Racy(RacyStack<u64>): Stack, StackOp {
    Push => RacyStack::push,
    Pop => RacyStack::pop
});
workload!(LockedHeap(Mutex<BinaryHeap<u64>>): PriorityQueue, PriorityQueueOp {
    Insert => |heap, item| lock(heap).push(item),
    Poll => |heap| lock(heap).pop()
});
