//! The values of history files: JSON's, but cheap to clone, hash and order.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::Value as Json;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(untagged)]
// As for a `Reply`, a whole word for the tag makes it faster to move.
#[repr(isize)]
pub(crate) enum Value {
    #[default]
    Null,
    Bool(bool),
    Number(Number),
    Text(Arc<str>),
    List(Arc<[Value]>),
    Object(Members),
}

impl Value {
    /// The name under which a JSON object would have it as a key.
    pub(crate) fn name(&self) -> String {
        match self {
            Self::Text(text) => text.to_string(),
            other => serde_json::to_string(other).unwrap_or_default(),
        }
    }

    /// Whether another value has the same [name](Self::name), as `1` and `"1"` do.
    pub(crate) fn has_lookalike(&self) -> bool {
        let Self::Text(text) = self else { return true };
        let may_be_json = text.starts_with(|c: char| c.is_ascii_digit() || "-[{\"".contains(c));
        matches!(&**text, "null" | "true" | "false")
            || may_be_json && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
    }

    /// A name that no other value has. A string keeps its quotes if it needs them for that.
    pub(crate) fn distinct_name(&self) -> String {
        match self {
            Self::Text(text) if !self.has_lookalike() => text.to_string(),
            other => serde_json::to_string(other).unwrap_or_default(),
        }
    }
}

/// The names and values of an object, sorted by name. A small tree would take five times the memory.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Members(Arc<[(Box<str>, Value)]>);

impl Members {
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(name, value)| (&**name, value))
    }
}

impl From<BTreeMap<String, Value>> for Value {
    fn from(members: BTreeMap<String, Value>) -> Self {
        Self::Object(Members(members.into_iter().map(|(name, it)| (name.into(), it)).collect()))
    }
}

impl Hash for Members {
    /// Each value goes before its name, since a length followed by text is weighed as a tree.
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_usize(self.0.len());
        self.iter().for_each(|(name, value)| (value, name).hash(hasher));
    }
}

impl Serialize for Members {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

/// A number in its one canonical form, so that `1` and `1.0` are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Number {
    Int(i64),
    /// Above `i64::MAX`.
    Big(u64),
    /// The bits of a float that equals no 64-bit integer.
    Float(u64),
}

impl Number {
    pub(crate) fn as_integer(self) -> Option<i128> {
        match self {
            Self::Int(int) => Some(int.into()),
            Self::Big(big) => Some(big.into()),
            Self::Float(_) => None,
        }
    }

    /// The whole part, saturated, and then the float itself to order the rest.
    fn rank(self) -> (i128, f64) {
        match self {
            Self::Int(int) => (int.into(), f64::NEG_INFINITY),
            Self::Big(big) => (big.into(), f64::NEG_INFINITY),
            Self::Float(bits) => (f64::from_bits(bits).floor() as i128, f64::from_bits(bits)),
        }
    }
}

impl From<u64> for Number {
    fn from(big: u64) -> Self {
        i64::try_from(big).map_or(Self::Big(big), Self::Int)
    }
}

impl From<f64> for Number {
    fn from(float: f64) -> Self {
        let whole = (float.fract() == 0.0).then_some(float as i128);
        whole
            .and_then(|n| i64::try_from(n).map(Self::Int).or(u64::try_from(n).map(Self::Big)).ok())
            .unwrap_or(Self::Float(float.to_bits()))
    }
}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        let (ours, theirs) = (self.rank(), other.rank());
        ours.0.cmp(&theirs.0).then(ours.1.total_cmp(&theirs.1))
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Int(int) => serializer.serialize_i64(int),
            Self::Big(big) => serializer.serialize_u64(big),
            Self::Float(bits) => serializer.serialize_f64(f64::from_bits(bits)),
        }
    }
}

impl From<&Json> for Value {
    fn from(json: &Json) -> Self {
        match json {
            Json::Null => Self::Null,
            Json::Bool(flag) => Self::Bool(*flag),
            Json::Number(number) => Self::Number(match (number.as_i64(), number.as_u64()) {
                (Some(int), _) => Number::Int(int),
                (None, Some(big)) => Number::Big(big),
                (None, None) => number.as_f64().unwrap_or(f64::NAN).into(),
            }),
            Json::String(text) => Self::Text(text.as_str().into()),
            Json::Array(items) => Self::List(items.iter().map(Self::from).collect()),
            Json::Object(fields) => {
                BTreeMap::from_iter(fields.iter().map(|(k, v)| (k.clone(), v.into()))).into()
            }
        }
    }
}

/// As JSON, cut short and with no control characters: the form for error messages.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::witness::write_safely(f, &serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

/// A user's text in an error message: quoted, cut short, and with no control characters.
pub(crate) struct Quoted<'a>(pub(crate) &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("`")?;
        crate::witness::write_safely(f, self.0)?;
        f.write_str("`")
    }
}

#[cfg(test)]
mod tests {
    use super::Value;

    fn value(text: &str) -> Value {
        (&serde_json::from_str::<serde_json::Value>(text).unwrap()).into()
    }

    #[test]
    fn numbers_are_exact_and_ordered_by_size() {
        let ascending = [
            "-1e300",
            "-9223372036854775808",
            "-1.5",
            "-1",
            "-0.5",
            "0",
            "0.5",
            "9007199254740992",
            "9007199254740993",
            "9223372036854775808",
            "18446744073709551615",
            "1e20",
            "1e300",
        ];
        assert!(ascending.map(value).is_sorted_by(|a, b| a < b));
        assert_eq!(value("[1.0, -0.0]"), value("[1, 0]"));
    }
}
