//! The auditable objects.

use super::interface::{Codec, everywhere, flag, integer, list};
use crate::check::Initial;
use crate::dynamic::{ObjectPart, Value};
use crate::model::Model;
use crate::models::{Auditable, AuditableOp, AuditableReply, AuditableState};

/// The most writers that the name of a snapshot or a clock can give.
const MOST_WRITERS: usize = 1 << 16;

const COUNTER: &str = "auditable-counter";
const SNAPSHOT: &str = "auditable-snapshot";
const CLOCK: &str = "auditable-clock";

impl Auditable<Value> {
    /// The kind with this name, if there is one.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let zero = Value::Number(0.into());
        let Some((kind, writers)) = name.split_once(':') else {
            let kinds =
                [Self::register, Self::llsc, Self::max_register].map(|new| new(Value::Null));
            let counter = Self::new(COUNTER, zero, |count, _, amount| add(count, amount));
            return kinds.into_iter().chain([counter]).find(|model| model.kind() == name);
        };
        let writers =
            writers.parse().ok().filter(|writers| (1..=MOST_WRITERS).contains(writers))?;
        let each = |value| Value::List(vec![value; writers].into());
        let model = match kind {
            SNAPSHOT => Self::new(SNAPSHOT, each(Value::Null), |all, writer, input| {
                change(all, writer, |own| own.clone_from(input))
            }),
            CLOCK => Self::new(CLOCK, each(zero), |all, writer, ticks| {
                change(all, writer, |own| add(own, ticks))
            }),
            _ => return None,
        };
        Some(model.with_writers(writers))
    }

    /// How many writers there are, if the value has a part for each.
    fn writers(&self) -> Option<usize> {
        list(self.initial_value()).ok().map(<[_]>::len)
    }

    /// `value`, if this kind takes it as the input of a write, and so as one writer's part.
    fn input(&self, value: Value) -> Result<Value, String> {
        if [COUNTER, CLOCK].contains(&self.kind()) {
            count(&value)?;
        }
        Ok(value)
    }

    /// `value`, if this kind can hold it.
    fn held(&self, value: Value) -> Result<Value, String> {
        match (self.writers(), list(&value)) {
            (None, _) => self.input(value),
            (Some(writers), Ok(parts)) if parts.len() == writers => parts
                .iter()
                .map(|part| self.input(part.clone()))
                .collect::<Result<_, _>>()
                .map(Value::List),
            (Some(writers), _) => Err(format!("needs a list of {writers} values, not {value}")),
        }
    }

    fn writer_and_input(&self, value: &Value) -> Result<(usize, Value), String> {
        let (writer, input) = numbered(value)?;
        match self.writers() {
            Some(writers) if writer >= writers => {
                Err(format!("needs a writer below {writers}, not {writer}"))
            }
            _ => Ok((writer, self.input(input)?)),
        }
    }
}

fn count(value: &Value) -> Result<u64, String> {
    let count = integer(value).ok().and_then(|count| count.try_into().ok());
    count.ok_or_else(|| format!("needs an integer that is not negative, not {value}"))
}

fn add(sum: &mut Value, amount: &Value) {
    let [before, amount] = [&*sum, amount].map(|it| count(it).unwrap_or(0));
    *sum = Value::Number(before.saturating_add(amount).into());
}

fn change(all: &mut Value, writer: usize, change: impl FnOnce(&mut Value)) {
    if let Value::List(parts) = all
        && let Some(own) = std::sync::Arc::make_mut(parts).get_mut(writer)
    {
        change(own);
    }
}

fn process(value: &Value) -> Result<usize, String> {
    let number = count(value).ok().and_then(|number| number.try_into().ok());
    number.ok_or_else(|| format!("needs the number of a reader or a writer, not {value}"))
}

fn numbered(value: &Value) -> Result<(usize, Value), String> {
    match list(value) {
        Ok([number, value]) => Ok((process(number)?, value.clone())),
        _ => Err(format!("needs a pair [number, value], not {value}")),
    }
}

fn reads(value: &Value) -> Result<Vec<(usize, Value)>, String> {
    list(value)?.iter().map(numbered).collect()
}

impl Codec for Auditable<Value> {
    const OPERATIONS: &[&str] =
        &["read", "write", "update", "load-link", "store-conditional", "audit", "release"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(match f {
            "read" => process(&input).map(AuditableOp::Read),
            "write" => self.input(input).map(AuditableOp::Write),
            "update" => self
                .writer_and_input(&input)
                .map(|(writer, input)| AuditableOp::Update(writer, input)),
            "load-link" => process(&input).map(AuditableOp::LoadLink),
            "store-conditional" => self
                .writer_and_input(&input)
                .map(|(writer, input)| AuditableOp::StoreConditional(writer, input)),
            "audit" => Ok(AuditableOp::Audit),
            "release" => Ok(AuditableOp::Release),
            _ => return None,
        })
    }

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        match op {
            AuditableOp::Read(_) | AuditableOp::LoadLink(_) => Ok(AuditableReply::Value(output)),
            AuditableOp::Write(_) | AuditableOp::Update(..) => Ok(AuditableReply::Done),
            AuditableOp::StoreConditional(..) => flag(&output).map(AuditableReply::Stored),
            AuditableOp::Audit | AuditableOp::Release => reads(&output).map(AuditableReply::Reads),
        }
    }

    fn state(&self, state: Value) -> Result<Self::State, String> {
        let field = |name: &str| {
            let fields = if let Value::Object(fields) = &state { Some(fields) } else { None };
            let found = fields.and_then(|fields| fields.iter().find(|(other, _)| *other == name));
            found
                .map(|(_, value)| value)
                .ok_or_else(|| format!("needs the field `{name}`, which {state} lacks"))
        };
        let mut linked =
            list(field("linked")?)?.iter().map(process).collect::<Result<Vec<_>, _>>()?;
        linked.sort_unstable();
        Ok(AuditableState {
            value: field("value")?.clone(),
            reads: reads(field("reads")?)?.into_iter().collect(),
            linked,
            has_unknown_reads: flag(field("has_unknown_reads")?)?,
            has_unknown_links: flag(field("has_unknown_links")?)?,
        })
    }

    /// The user gives only the value.
    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, Self::State>, String> {
        Ok(everywhere(AuditableState { value: self.held(initial)?, ..self.initial() }))
    }
}
