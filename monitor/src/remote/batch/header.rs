//! The header of a batch. The names of its fields are part of the format.

use serde::{Deserialize, Serialize};

use super::signature::Signature;
use crate::dynamic::{Builtin, Count};
use crate::models::{Bits, Entry, Map};
use crate::remote::wire::Envelope;

/// Substreams are dealt out to this many partitions, and the partitions to the workers. The number never changes, so that a
/// substream stays in its partition however many workers there are.
pub(crate) const PARTITIONS: usize = 64;

pub(crate) const BATCH: Envelope = Envelope(*b"LMB", 2);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct BatchHeader {
    #[serde(rename = "strand")]
    pub(crate) substream: Substream,
    pub(crate) number: u64,
    /// How many operations the earlier batches have.
    pub(crate) before: u64,
    /// How many operations this batch has.
    pub(crate) operations: u64,
    /// In part 0, how many of the object's operations so far fell into gaps, and outside the sample.
    pub(crate) missed: u64,
    pub(crate) sampled: u64,
    /// No operation of a later batch is called before this time.
    pub(crate) horizon: u64,
    pub(crate) is_last: bool,
}

/// What all batches of a substream have in common.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Substream {
    pub(crate) id: SubstreamId,
    pub(crate) object: String,
    pub(crate) model: Signature,
    pub(crate) is_distinct: bool,
    pub(crate) is_redacted: bool,
    pub(crate) is_excused: bool,
    /// Whether keys and values are serialized alike exactly when they are equal.
    pub(crate) is_faithful: bool,
    /// Whether clients wait, so that nothing is to be given up on lightly.
    pub(crate) blocks: bool,
    /// The width at which the producer's `usize` and `isize` wrap around.
    #[serde(default = "native_bits")]
    pub(crate) usize_bits: u32,
}

/// Format 1 does not give the producer's width.
fn native_bits() -> u32 {
    usize::BITS
}

/// A random number for each time that an object is wrapped, and the part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct SubstreamId(pub(crate) u64, pub(crate) u32);

impl SubstreamId {
    /// The parts of an object follow one another, so that any number of workers share them evenly.
    pub(crate) fn partition(self) -> usize {
        let Self(incarnation, part) = self;
        (incarnation % PARTITIONS as u64 + u64::from(part)) as usize % PARTITIONS
    }
}

impl Substream {
    /// Whether the types in the signature mean here what they mean at the producer.
    pub(crate) fn has_native_types(&self) -> bool {
        self.usize_bits == usize::BITS || !self.model.names_usize()
    }

    /// The built-in model that gives the same verdicts on this substream's values without knowing their types. There is
    /// none if the model does more than compare them, unless they are integers.
    pub(crate) fn equivalent_builtin(&self) -> Option<Builtin> {
        let Signature { name, model, .. } =
            Some(&self.model).filter(|it| it.is_builtin && self.is_faithful)?;
        let parameters = model.split_once('<').and_then(|(_, rest)| rest.strip_suffix('>'));
        let integer = parameters.map(|it| it.replace("size", &self.usize_bits.to_string()));
        match name.as_str() {
            "map" => Some(Builtin::Map(Entry { absent: None })),
            "whole-map" => Some(Builtin::WholeMap(Map::whole_of(Entry { absent: None }))),
            "counter" => Count::of_type(&integer?).map(Builtin::Counter),
            "priority-queue" if Bits::of_type(integer.as_ref()?).is_none() => None,
            "multi-register" if !matches!(parameters?.split_once(',')?.0, "String" | "&str") => {
                None
            }
            "auditable-max-register" if Bits::of_type(integer?.split_once(',')?.0).is_none() => {
                None
            }
            _ if model.starts_with("Auditable<") != name.starts_with("auditable-") => None,
            _ => Builtin::named(name)?.without_null_items(self.is_distinct).ok(),
        }
    }
}
