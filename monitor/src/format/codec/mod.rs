//! The built-in models as files see them: found by name, with any JSON value for a value.

mod collections;
mod keyed;
mod registers;

use std::sync::Arc;

use super::value::Value;
use crate::budget::hash_and_weigh;
use crate::check::Initial;
use crate::model::{Model, Spec};
use crate::models::{
    BoundedQueue, CasRegister, Counter, Deque, Entry, Kv, MultiRegister, Mutex, PriorityQueue,
    Queue, Register, Set, Stack,
};

/// The names that [`with_codec`] knows. `N` stands for a capacity.
pub(crate) const MODELS: &[&str] = &[
    "register",
    "cas-register",
    "multi-register",
    "counter",
    "set",
    "map",
    "kv",
    "queue",
    "bounded-queue:N",
    "stack",
    "deque",
    "priority-queue",
    "mutex",
];

/// One independent part of the object in a file. A witness shows only its key.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[serde(transparent)]
pub(crate) struct Part {
    /// Null for an operation without a key.
    pub(crate) key: Value,
    /// See [`Codec::element`].
    #[serde(skip)]
    element: Value,
}

impl Part {
    pub(crate) fn of<M: Codec>(key: Value, op: &M::Op) -> Self {
        Self { key, element: M::element(op) }
    }

    /// A hash by which parts are dealt out to threads. It is zero for an object that has no parts.
    pub(crate) fn group(&self) -> u64 {
        match (&self.key, &self.element) {
            (Value::Null, Value::Null) => 0,
            _ => hash_and_weigh(self).0,
        }
    }
}

/// A model whose operations, results and states can be read from a file. Errors name the cause.
pub(crate) trait Codec: Model + Sized {
    /// The values that `f` can take.
    const OPERATIONS: &[&str];

    /// Whether an operation in a history has to have a `key`.
    const NEEDS_KEY: bool = false;

    /// The operation `f`, which is in lower case, or `None` if the model has no such operation.
    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>>;

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String>;

    fn state(&self, state: Value) -> Result<Self::State, String>;

    /// Where each part starts, given what the user said of the whole object.
    fn start(&self, initial: Value) -> Result<Initial<Part, Self::State>, String> {
        self.state(initial).map(everywhere)
    }

    /// For a set, the value that `op` concerns, which is checked apart from the others.
    fn element(_op: &Self::Op) -> Value {
        Value::Null
    }

    /// The one of [`OPERATIONS`](Self::OPERATIONS) that `f` is, in any letter case and with `_`
    /// for `-`.
    fn spelling(f: &str) -> Option<&'static str> {
        let usual = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
        let matches = |name: &&str| name.len() == f.len() && name.bytes().eq(f.bytes().map(usual));
        Self::OPERATIONS.iter().copied().find(matches)
    }

    /// The operation `f`, however it is [spelt](Self::spelling), or why there is none.
    fn decode(&self, f: &str, input: Value) -> Result<Self::Op, String> {
        match Self::spelling(f).and_then(|name| Some((name, self.op(name, input)?))) {
            Some((name, op)) => op.map_err(|cause| format!("`{name}` {cause}")),
            None => Err(format!(
                "unknown operation {}: the model {} has {}",
                Value::Text(f.into()),
                self.name(),
                Self::OPERATIONS.join(", ")
            )),
        }
    }
}

/// Work that is generic over the model.
pub(crate) trait WithCodec {
    type Output;

    fn run<M: Codec>(self, model: M) -> Self::Output;
}

/// Runs `work` on the built-in model called `name`, if there is one.
pub(crate) fn with_codec<W: WithCodec>(name: &str, work: W) -> Option<W::Output> {
    let blank = Some(Value::Null);
    Some(match name {
        "register" => work.run(Register::new(Value::Null)),
        "cas-register" => work.run(CasRegister::new(Value::Null)),
        "counter" => work.run(Counter::new(0_i128)),
        "set" => work.run(Set::<Value>::new().into_model()),
        "map" => work.run(Entry { absent: blank }),
        "multi-register" => work.run(MultiRegister::new()),
        "kv" => work.run(Kv),
        "mutex" => work.run(Mutex),
        "queue" => work.run(Queue { blank }),
        "stack" => work.run(Stack { blank }),
        "deque" => work.run(Deque { blank }),
        "priority-queue" => work.run(PriorityQueue::new()),
        _ => {
            let mut queue = BoundedQueue::new(name.strip_prefix("bounded-queue:")?.parse().ok()?);
            queue.queue.blank = blank;
            work.run(queue)
        }
    })
}

fn everywhere<S: Clone + Send + Sync + 'static>(state: S) -> Initial<Part, S> {
    Arc::new(move |_| state.clone())
}

fn list(value: &Value) -> Result<&[Value], String> {
    match value {
        Value::List(items) => Ok(items),
        _ => Err(format!("needs a list, not {value}")),
    }
}

fn integer(value: &Value) -> Result<i128, String> {
    let integer = if let Value::Number(number) = value { number.as_integer() } else { None };
    integer.ok_or_else(|| format!("needs a 64-bit integer, not {value}"))
}

fn flag(value: &Value) -> Result<bool, String> {
    match value {
        Value::Bool(flag) => Ok(*flag),
        _ => Err(format!("needs true or false, not {value}")),
    }
}

fn optional(value: Value) -> Option<Value> {
    (value != Value::Null).then_some(value)
}
