//! Between JSON's values and Lua's.
//!
//! Null is `nil`, so Lua cannot tell a null member from a missing one, nor `[]` from `{}`. A table is a list if its keys
//! are 1 to n, and otherwise an object. Lua has no integers above `i64::MAX`, so those are light userdata: exact, and good
//! for comparing and as keys, but for no arithmetic.

use std::collections::BTreeMap;

use mlua::{Error, LightUserData, Lua, Result, Table, Value as LuaValue};

use crate::dynamic::{Number, Value};

/// A little deeper than a history's values, and shallow enough for a witness to be read back.
const DEEPEST: usize = 110;

/// What the keys of a table become in an object.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keys {
    /// As a history has them: each is a string.
    Text,
    /// As a state needs them, which has to come back as it was: `7` is a number, and `"7"` with its quotes a string.
    Exact,
}

pub(super) fn to_lua(lua: &Lua, value: &Value, keys: Keys) -> Result<LuaValue> {
    Ok(match value {
        Value::Null => LuaValue::Nil,
        &Value::Bool(flag) => LuaValue::Boolean(flag),
        &Value::Number(Number::Int(int)) => LuaValue::Integer(int),
        &Value::Number(Number::Float(bits)) => LuaValue::Number(f64::from_bits(bits)),
        &Value::Number(Number::Big(big)) => {
            let bits = big.try_into().map_err(|_| Error::runtime("an integer is too large"))?;
            LuaValue::LightUserData(LightUserData(std::ptr::without_provenance_mut(bits)))
        }
        Value::Text(text) => LuaValue::String(lua.create_string(&**text)?),
        Value::List(items) => {
            let table = lua.create_table_with_capacity(items.len(), 0)?;
            for (index, item) in (1..).zip(items.iter()) {
                table.raw_seti(index, to_lua(lua, item, keys)?)?;
            }
            LuaValue::Table(table)
        }
        Value::Object(members) => {
            let table = lua.create_table_with_capacity(0, members.iter().count())?;
            for (name, member) in members.iter() {
                let member = to_lua(lua, member, keys)?;
                match (keys == Keys::Exact).then(|| key_named(name)).flatten() {
                    Some(key) => table.raw_set(to_lua(lua, &key, keys)?, member)?,
                    None => table.raw_set(name, member)?,
                }
            }
            LuaValue::Table(table)
        }
    })
}

/// The key whose [distinct name](Value::distinct_name) is `name`, unless that is the string itself.
fn key_named(name: &str) -> Option<Value> {
    let may_be_json = name.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '"');
    let key = (may_be_json || matches!(name, "true" | "false")).then(|| serde_json::from_str(name));
    key?.ok()
}

/// Copies values out of Lua. A table may be shared, or hold itself, so there is a limit on the copy.
pub(super) struct Copier {
    pub(super) keys: Keys,
    /// The bytes that the copy may still take.
    pub(super) room: usize,
}

impl Copier {
    pub(super) fn copy(&mut self, value: &LuaValue) -> Result<Value> {
        self.copy_at(0, value)
    }

    fn take(&mut self, bytes: usize) -> Result<()> {
        let left = self.room.checked_sub(bytes);
        left.map(|left| self.room = left).ok_or_else(|| Error::MemoryError(String::new()))
    }

    fn copy_at(&mut self, depth: usize, value: &LuaValue) -> Result<Value> {
        self.take(2 * size_of::<Value>())?;
        let refuse = |what: &str| Err(Error::runtime(format!("it returns {what}")));
        Ok(match value {
            LuaValue::Nil => Value::Null,
            &LuaValue::Boolean(flag) => Value::Bool(flag),
            &LuaValue::Integer(int) => Value::Number(Number::Int(int)),
            &LuaValue::Number(float) if float.is_finite() => Value::Number(float.into()),
            LuaValue::Number(_) => return refuse("infinity or NaN, which JSON does not have"),
            LuaValue::LightUserData(big) => Value::Number((big.0.addr() as u64).into()),
            LuaValue::String(text) => {
                let Ok(text) = text.to_str() else { return refuse("a string that is not UTF-8") };
                self.take(text.len())?;
                Value::Text((*text).into())
            }
            LuaValue::Table(_) if depth == DEEPEST => {
                return refuse("a table that holds itself, or is nested too deep");
            }
            LuaValue::Table(table) => self.copy_table(depth + 1, &entries(table)?)?,
            other => return refuse(&format!("a {}, which is not data", other.type_name())),
        })
    }

    fn copy_table(&mut self, depth: usize, table: &Table) -> Result<Value> {
        let mut pairs = Vec::new();
        table.for_each(|key: LuaValue, value: LuaValue| {
            if key.is_table() {
                return Err(Error::runtime("it returns a table that has a table for a key"));
            }
            pairs.push((self.copy_at(depth, &key)?, self.copy_at(depth, &value)?));
            Ok(())
        })?;
        let count = pairs.len();
        let is_index = |key: &Value| matches!(key, &Value::Number(Number::Int(at)) if (1..=count as i64).contains(&at));
        if pairs.iter().all(|(key, _)| is_index(key)) {
            pairs.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            return Ok(Value::List(pairs.into_iter().map(|(_, item)| item).collect()));
        }
        let name = if self.keys == Keys::Exact { Value::distinct_name } else { Value::name };
        let members = BTreeMap::from_iter(pairs.into_iter().map(|(key, it)| (name(&key), it)));
        if members.len() < count {
            return Err(Error::runtime("a result has a number and a string for the same key"));
        }
        Ok(members.into())
    }
}

/// The table that has the entries of `table`. Only a frozen table has a metatable.
pub(super) fn entries(table: &Table) -> Result<Table> {
    table.metatable().map_or_else(|| Ok(table.clone()), |frozen| frozen.raw_get("entries"))
}

/// One form for all the results that a script cannot tell apart, or cannot choose between.
pub(super) fn comparable(value: &Value) -> Value {
    let is_present = |value: &Value| *value != Value::Null;
    let members: BTreeMap<String, Value> = match value {
        Value::List(items) if items.iter().all(is_present) => {
            return Value::List(items.iter().map(comparable).collect());
        }
        Value::List(items) => {
            let present = (1..).zip(items.iter()).filter(|(_, item)| is_present(item));
            present.map(|(index, item): (u64, _)| (index.to_string(), comparable(item))).collect()
        }
        Value::Object(members) => {
            let present = members.iter().filter(|(_, member)| is_present(member));
            present.map(|(name, member)| (name.to_owned(), comparable(member))).collect()
        }
        plain => return plain.clone(),
    };
    let items = (1..=members.len()).map(|index| members.get(&index.to_string()).cloned());
    items.collect::<Option<_>>().map_or_else(|| members.into(), Value::List)
}
