//! Models whose state is a few values.

use super::interface::{Codec, everywhere, flag, list, optional};
use crate::check::Initial;
use crate::dynamic::{ObjectPart, Value};
use crate::models::{
    Access, CasRegister, CasRegisterOp, Knowledge, MultiRegister, MultiRegisterOp, Mutex, MutexOp,
    Register, RegisterOp, Registers, Reply,
};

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
            ("read", _) => Ok(CasRegisterOp::Read),
            ("write", _) => Ok(CasRegisterOp::Write(input)),
            ("cas", Value::List(pair)) if pair.len() == 2 => {
                Ok(CasRegisterOp::Cas(pair[0].clone(), pair[1].clone()))
            }
            ("cas", _) => Err(format!("needs a pair [old, new], not {input}")),
            _ => return None,
        })
    }

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        Ok(match op {
            CasRegisterOp::Read => Reply::Value(output),
            CasRegisterOp::Write(_) => Reply::Done,
            CasRegisterOp::Cas(..) => Reply::Flag(output != Value::Bool(false)),
        })
    }

    fn state(&self, state: Value) -> Result<Value, String> {
        Ok(state)
    }
}

impl Codec for Mutex {
    const OPERATIONS: &[&str] = &["acquire", "release"];

    fn op(&self, f: &str, _: Value) -> Option<Result<MutexOp, String>> {
        Some(Ok(match f {
            "acquire" => MutexOp::Acquire,
            "release" => MutexOp::Release,
            _ => return None,
        }))
    }

    fn result(&self, _: &MutexOp, _: Value) -> Result<(), String> {
        Ok(())
    }

    fn state(&self, held: Value) -> Result<bool, String> {
        flag(&held)
    }
}

fn accesses(value: &Value) -> Result<Vec<Access<String, Value>>, String> {
    let access = |step: &Value| {
        if let Ok([Value::Text(kind), name, rest @ ..]) = list(step) {
            let is = |word: &str| {
                kind.eq_ignore_ascii_case(word) || kind.eq_ignore_ascii_case(&word[..1])
            };
            match rest {
                [] if is("read") => return Ok(Access::Read(name.name(), None)),
                [value] if is("read") => {
                    return Ok(Access::Read(name.name(), optional(value.clone())));
                }
                [value] if is("write") => {
                    return Ok(Access::Write(name.name(), optional(value.clone())));
                }
                _ => {}
            }
        }
        Err(format!("needs steps of the form [read or write, name, value], not {step}"))
    };
    list(value)?.iter().map(access).collect()
}

/// What is asked, without what was read.
fn request(mut accesses: Vec<Access<String, Value>>) -> Vec<Access<String, Value>> {
    for access in &mut accesses {
        if let Access::Read(_, value) = access {
            *value = None;
        }
    }
    accesses
}

impl Codec for MultiRegister<String, Value> {
    const OPERATIONS: &[&str] = &["txn"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        (f == "txn").then(|| accesses(&input).map(request).map(MultiRegisterOp::Txn))
    }

    fn result(
        &self,
        MultiRegisterOp::Txn(asked): &Self::Op,
        output: Value,
    ) -> Result<Self::Ret, String> {
        if asked.iter().all(|access| matches!(access, Access::Write(..))) {
            return Ok(asked.clone());
        }
        let answered = accesses(&output)?;
        if request(answered.clone()) == *asked {
            Ok(answered)
        } else {
            Err(format!("needs the steps of the invocation with the values read, not {output}"))
        }
    }

    fn state(&self, state: Value) -> Result<Self::State, String> {
        let holds =
            |(name, value): (&str, &Value)| Some((name.to_owned(), optional(value.clone())?));
        let known = |pair: &Value| match list(pair) {
            Ok([name, value]) => Some((name.name(), optional(value.clone()))),
            _ => None,
        };
        let registers = match &state {
            Value::Object(registers) => Some(registers.iter().filter_map(holds).collect()),
            Value::List(pairs) => pairs
                .iter()
                .map(known)
                .collect::<Option<_>>()
                .map(Knowledge::Partial)
                .map(Registers),
            _ => None,
        };
        registers.ok_or_else(|| format!("needs an object of names and values, not {state}"))
    }

    /// A list is how a witness writes registers of which only some are known. A user says what all hold.
    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, Self::State>, String> {
        let Registers(knowledge) = self.state(initial)?;
        Ok(everywhere(match knowledge {
            Knowledge::Partial(known) => known
                .iter()
                .filter_map(|(name, value)| Some((name.clone(), value.clone()?)))
                .collect(),
            whole => Registers(whole),
        }))
    }
}
