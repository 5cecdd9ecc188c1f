//! Values that are left in their encoded form, like `serde_json`'s `RawValue`.
//!
//! A structure of these is compiled once, whatever the types of the values. Raw bytes refer to the name table of
//! their document, and mean nothing in another.

use serde::de::{Deserialize, Deserializer, Visitor};
use serde::ser::{Serialize, Serializer};
use smallvec::SmallVec;

/// The name of the newtype by which a raw value makes itself known to `Input` and `Output`.
pub(super) const RAW: &str = "$linmon::raw";

/// A value that has been encoded, and waits for its place in the document.
pub(crate) struct RawBuf(pub(super) SmallVec<[u8; 16]>);

/// A value of a document that has yet to be decoded.
pub(crate) struct RawValue<'a>(pub(super) &'a [u8]);

impl Serialize for RawBuf {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(RAW, &RawValue(&self.0))
    }
}

impl Serialize for RawValue<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

impl<'a> Deserialize<'a> for RawValue<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(RAW, RawVisitor)
    }
}

struct RawVisitor;

impl<'a> Visitor<'a> for RawVisitor {
    type Value = RawValue<'a>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a raw value")
    }

    fn visit_borrowed_bytes<E>(self, bytes: &'a [u8]) -> Result<Self::Value, E> {
        Ok(RawValue(bytes))
    }
}
