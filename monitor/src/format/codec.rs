//! The built-in models as files see them: found by name, with any JSON value for a value.

use super::value::Value;
use crate::model::{Model, Spec};
use crate::models::{
    CasOp, CasRegister, Counter, CounterOp, Entry, EntryOp, Membership, Register, RegisterOp,
    Reply, Set, SetOp,
};

/// A model whose operations, results and states can be read from a file. Errors name the cause.
pub(crate) trait Codec: Model + Sized {
    /// The values that `f` can take.
    const OPERATIONS: &[&str];

    /// The operation `f`, which is in lower case, or `None` if the model has no such operation.
    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>>;

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String>;

    fn state(&self, state: Value) -> Result<Self::State, String>;

    /// The part of the object that `op` concerns, where that is in its input and not in its key.
    fn part(_op: &Self::Op) -> Value {
        Value::Null
    }

    /// The operation `f`, in any letter case, or why there is none.
    fn decode(&self, f: &str, input: Value) -> Result<Self::Op, String> {
        let lower;
        let name = if f.bytes().any(|byte| byte.is_ascii_uppercase()) {
            lower = f.to_ascii_lowercase();
            &lower
        } else {
            f
        };
        match self.op(name, input) {
            Some(op) => op.map_err(|cause| format!("`{name}` {cause}")),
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
    Some(match name {
        "register" => work.run(Register::new(Value::Null)),
        "cas-register" => work.run(CasRegister::new(Value::Null)),
        "counter" => work.run(Counter::new(0_i128)),
        "set" => work.run(Set::<Value>::new().into_model()),
        "map" => work.run(Entry { absent: Some(Value::Null) }),
        _ => return None,
    })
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

impl Codec for Register<Value> {
    const OPERATIONS: &[&str] = &["read", "write"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(Ok(match f {
            "read" => RegisterOp::Read,
            "write" => RegisterOp::Write(input),
            _ => return None,
        }))
    }

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        Ok(if *op == RegisterOp::Read { Reply::Value(output) } else { Reply::Done })
    }

    fn state(&self, state: Value) -> Result<Value, String> {
        Ok(state)
    }
}

impl Codec for CasRegister<Value> {
    const OPERATIONS: &[&str] = &["read", "write", "cas"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(match (f, &input) {
            ("read", _) => Ok(CasOp::Read),
            ("write", _) => Ok(CasOp::Write(input)),
            ("cas", Value::List(pair)) if pair.len() == 2 => {
                Ok(CasOp::Cas(pair[0].clone(), pair[1].clone()))
            }
            ("cas", _) => Err(format!("needs a pair [old, new], not {input}")),
            _ => return None,
        })
    }

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        Ok(match op {
            CasOp::Read => Reply::Value(output),
            CasOp::Write(_) => Reply::Done,
            CasOp::Cas(..) => Reply::Flag(output != Value::Bool(false)),
        })
    }

    fn state(&self, state: Value) -> Result<Value, String> {
        Ok(state)
    }
}

impl Codec for Counter<i128> {
    const OPERATIONS: &[&str] = &["add", "fetch-add", "read"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(match f {
            "add" => integer(&input).map(CounterOp::Add),
            "fetch-add" => integer(&input).map(CounterOp::FetchAdd),
            "read" => Ok(CounterOp::Read),
            _ => return None,
        })
    }

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        match op {
            CounterOp::Add(_) => Ok(Reply::Done),
            _ => integer(&output).map(Reply::Value),
        }
    }

    fn state(&self, state: Value) -> Result<i128, String> {
        integer(&state)
    }
}

impl Codec for Membership<Value> {
    const OPERATIONS: &[&str] = &["add", "remove", "contains"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(Ok(match f {
            "add" => SetOp::Add(input),
            "remove" => SetOp::Remove(input),
            "contains" => SetOp::Contains(input),
            _ => return None,
        }))
    }

    fn result(&self, _: &Self::Op, output: Value) -> Result<bool, String> {
        flag(&output)
    }

    fn state(&self, state: Value) -> Result<bool, String> {
        flag(&state)
    }

    fn part(op: &Self::Op) -> Value {
        op.value().clone()
    }
}

impl Codec for Entry<Value> {
    const OPERATIONS: &[&str] = &["get", "put", "insert", "remove"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(Ok(match f {
            "get" => EntryOp::Get,
            "put" => EntryOp::Put(input),
            "insert" => EntryOp::Insert(input),
            "remove" => EntryOp::Remove,
            _ => return None,
        }))
    }

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        Ok(if matches!(op, EntryOp::Put(_)) { Reply::Done } else { optional(output).into() })
    }

    fn state(&self, state: Value) -> Result<Option<Value>, String> {
        Ok(optional(state))
    }
}
