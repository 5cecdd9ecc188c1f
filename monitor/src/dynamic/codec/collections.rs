//! Collections. Their states are lists: oldest first, or for a deque front first. In a witness from after a gap,
//! a state can be an object of the `known` list and the `unknown` items.

use serde::Deserialize;

use super::interface::{Codec, everywhere, flag, integer, list, optional};
use crate::check::Initial;
use crate::dynamic::{Number, ObjectPart, Value};
use crate::model::{Data, Model};
use crate::models::{
    BoundedQueue, Deque, DequeOp, Items, PriorityQueue, PriorityQueueOp, Queue, QueueOp, Reply,
    Stack, StackOp,
};
use crate::sequence::Unknown;

type Parsed<T> = Result<T, String>;

fn number(value: Value) -> Parsed<Number> {
    match value {
        Value::Number(number) => Ok(number),
        _ => Err(format!("needs a number, not {value}")),
    }
}

pub(super) fn len<T>(output: &Value) -> Parsed<Reply<T>> {
    let len = integer(output).ok().and_then(|len| usize::try_from(len).ok());
    len.map(Reply::Len).ok_or_else(|| format!("needs a length, not {output}"))
}

/// The known and the unknown items of a state that has both.
fn partly_known(state: &Value) -> Option<(Value, Unknown)> {
    let Value::Object(_) = state else { return None };
    let parts = serde_json::to_value(state).ok()?;
    Some((parts.get("known")?.into(), Unknown::deserialize(parts.get("unknown")?).ok()?))
}

/// The state that adding each of `items` leads to.
fn holding<T: Data, M: Model<State = Items<T>>>(
    model: &M,
    items: &Value,
    add: &dyn Fn(Value) -> Parsed<M::Op>,
) -> Parsed<Items<T>> {
    if let Some((known @ Value::List(_), unknown)) = partly_known(items) {
        let state = holding(model, &known, add)?.around(unknown);
        return state.ok_or_else(|| format!("has no place for its unknown items: {items}"));
    }
    let mut state = model.initial();
    for item in list(items)? {
        model.step(&mut state, &add(item.clone())?);
    }
    Ok(state)
}

/// A user says what all the items are.
fn wholly_known<M: Codec>(model: &M, initial: Value) -> Parsed<Initial<ObjectPart, M::State>> {
    list(&initial)?;
    model.state(initial).map(everywhere)
}

macro_rules! codec {
    ($model:ty, $op:ident { $add:ident: $add_name:literal, $remove:ident: $remove_name:literal }, $item:expr) => {
        impl Codec for $model {
            const OPERATIONS: &[&str] = &[$add_name, $remove_name, "peek", "len", "is-empty"];

            fn op(&self, f: &str, input: Value) -> Option<Parsed<Self::Op>> {
                Some(match f {
                    $add_name => $item(input).map($op::$add),
                    $remove_name => Ok($op::$remove),
                    "peek" => Ok($op::Peek),
                    "len" => Ok($op::Len),
                    "is-empty" => Ok($op::IsEmpty),
                    _ => return None,
                })
            }

            fn result(&self, op: &Self::Op, output: Value) -> Parsed<Self::Ret> {
                match op {
                    $op::$add(_) => Ok(Reply::Done),
                    $op::$remove | $op::Peek => Ok(optional(output).map($item).transpose()?.into()),
                    $op::Len => len(&output),
                    $op::IsEmpty => flag(&output).map(Reply::Flag),
                }
            }

            fn state(&self, items: Value) -> Parsed<Self::State> {
                holding(self, &items, &|item| $item(item).map($op::$add))
            }

            fn start(&self, initial: Value) -> Parsed<Initial<ObjectPart, Self::State>> {
                wholly_known(self, initial)
            }
        }
    };
}

codec!(Queue<Value>, QueueOp { Enqueue: "enqueue", Dequeue: "dequeue" }, Parsed::Ok);
codec!(Stack<Value>, StackOp { Push: "push", Pop: "pop" }, Parsed::Ok);
codec!(PriorityQueue<Number>, PriorityQueueOp { Insert: "insert", Poll: "poll" }, number);

impl Codec for BoundedQueue<Value> {
    const OPERATIONS: &[&str] = Queue::OPERATIONS;

    fn op(&self, f: &str, input: Value) -> Option<Parsed<Self::Op>> {
        self.queue.op(f, input)
    }

    fn result(&self, op: &Self::Op, output: Value) -> Parsed<Self::Ret> {
        match (op, &output) {
            (QueueOp::Enqueue(_), Value::Bool(false)) => Ok(Reply::Full),
            (QueueOp::Enqueue(_), Value::Text(text)) if &**text == "full" => Ok(Reply::Full),
            _ => self.queue.result(op, output),
        }
    }

    fn state(&self, items: Value) -> Parsed<Items<Value>> {
        let items = self.queue.state(items)?;
        if items.len() > self.capacity {
            return Err(format!("needs at most {} items, not {}", self.capacity, items.len()));
        }
        Ok(items)
    }

    fn start(&self, initial: Value) -> Parsed<Initial<ObjectPart, Self::State>> {
        wholly_known(self, initial)
    }
}

impl Codec for Deque<Value> {
    const OPERATIONS: &[&str] = &[
        "push-front",
        "push-back",
        "pop-front",
        "pop-back",
        "peek-front",
        "peek-back",
        "len",
        "is-empty",
    ];

    fn op(&self, f: &str, input: Value) -> Option<Parsed<Self::Op>> {
        Some(Ok(match f {
            "push-front" => DequeOp::PushFront(input),
            "push-back" => DequeOp::PushBack(input),
            "pop-front" => DequeOp::PopFront,
            "pop-back" => DequeOp::PopBack,
            "peek-front" => DequeOp::PeekFront,
            "peek-back" => DequeOp::PeekBack,
            "len" => DequeOp::Len,
            "is-empty" => DequeOp::IsEmpty,
            _ => return None,
        }))
    }

    fn result(&self, op: &Self::Op, output: Value) -> Parsed<Self::Ret> {
        match op {
            DequeOp::PushFront(_) | DequeOp::PushBack(_) => Ok(Reply::Done),
            DequeOp::Len => len(&output),
            DequeOp::IsEmpty => flag(&output).map(Reply::Flag),
            _ => Ok(optional(output).into()),
        }
    }

    fn state(&self, items: Value) -> Parsed<Items<Value>> {
        holding(self, &items, &|item| Ok(DequeOp::PushBack(item)))
    }

    fn start(&self, initial: Value) -> Parsed<Initial<ObjectPart, Self::State>> {
        wholly_known(self, initial)
    }
}
