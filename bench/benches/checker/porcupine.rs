//! The same models and histories for porcupine-rs, as cheap as its interface allows.

use std::collections::BTreeMap;
use std::sync::Arc;

use linmon::models::{CasRegisterOp, KvOp, Reply};
use porcupine_rs::{Model, Operation};

fn convert<O, R, M: Model>(operation: &linmon::Operation<O, R>, op: M::Op) -> Operation<M> {
    Operation {
        client_id: None,
        call_time: operation.call_time() as i64,
        return_time: operation.return_time().map_or(i64::MAX, |time| time as i64),
        op,
        metadata: None,
    }
}

#[derive(Clone)]
pub(crate) struct Register;

type Value = Option<u8>;

impl Model for Register {
    type State = Value;
    type Op = (CasRegisterOp<Value>, Option<Reply<Value>>);
    type Metadata = ();

    fn init() -> Value {
        None
    }

    fn step(&state: &Value, (op, result): &Self::Op) -> (bool, Value) {
        let (answer, next) = match *op {
            CasRegisterOp::Read => (Reply::Value(state), state),
            CasRegisterOp::Write(value) => (Reply::Done, value),
            CasRegisterOp::Cas(old, new) => {
                (Reply::Flag(old == state), if old == state { new } else { state })
            }
        };
        (result.is_none_or(|result| result == answer), next)
    }
}

/// Pending reads are left out, since they explain nothing.
pub(crate) fn register(
    history: &[linmon::Operation<CasRegisterOp<Value>, Reply<Value>>],
) -> Vec<Operation<Register>> {
    let matter =
        history.iter().filter(|it| it.result().is_some() || *it.op() != CasRegisterOp::Read);
    matter.map(|it| convert(it, (it.op().clone(), it.result().copied()))).collect()
}

#[derive(Clone)]
pub(crate) struct Kv;

impl Model for Kv {
    type State = Arc<str>;
    type Op = Arc<(String, KvOp, Option<String>)>;
    type Metadata = ();

    fn partition_operations(history: &[Operation<Self>]) -> Vec<Vec<Operation<Self>>> {
        let mut keys: BTreeMap<&str, Vec<_>> = BTreeMap::new();
        history.iter().for_each(|it| keys.entry(&it.op.0).or_default().push(it.clone()));
        keys.into_values().collect()
    }

    fn init() -> Arc<str> {
        Arc::default()
    }

    fn step(state: &Arc<str>, op: &Self::Op) -> (bool, Arc<str>) {
        match &**op {
            (_, KvOp::Get, result) => {
                (result.as_deref().is_none_or(|text| text == &**state), state.clone())
            }
            (_, KvOp::Put(text), _) => (true, text.as_str().into()),
            (_, KvOp::Append(text), _) => (true, [state, text.as_str()].concat().into()),
        }
    }
}

pub(crate) fn kv(
    history: &[linmon::Operation<(String, KvOp), Reply<String>>],
) -> Vec<Operation<Kv>> {
    let one = |it: &linmon::Operation<(String, KvOp), Reply<String>>| {
        let (key, op) = it.op().clone();
        convert(it, Arc::new((key, op, it.result().cloned().and_then(Reply::value))))
    };
    history.iter().map(one).collect()
}
