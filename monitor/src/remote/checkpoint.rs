//! All that a worker knows of one partition, as it is stored.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::account::Book;
use super::position::{MessageId, Position};
use super::strand::Standing;
use crate::remote::batch::StrandId;
use crate::remote::wire::Envelope;
use crate::remote::wire::Flaw;

const CHECKPOINT: Envelope = Envelope(*b"LMC", 2);

#[derive(Default)]
pub(crate) struct Checkpoint {
    pub(super) position: Position,
    /// The latest loss from the stream for which the objects in `books` have had a gap.
    pub(super) loss: Option<SystemTime>,
    pub(super) books: Vec<(String, Book)>,
    /// Each with its checker, which only a worker with its model can read.
    pub(crate) strands: Vec<(Standing, Option<Vec<u8>>)>,
    /// The latest strands to end, whose batches may still be repeated.
    pub(super) ended: Vec<StrandId>,
}

/// The checkers follow this, and it has their lengths.
#[derive(Serialize, Deserialize)]
struct Head {
    /// Format 1 has only a sequence number that it may not have earned, so its partition is read again.
    #[serde(default)]
    taken: MessageId,
    #[serde(alias = "position")]
    passed: MessageId,
    loss: Option<SystemTime>,
    books: Vec<(String, Book)>,
    strands: Vec<(Standing, Option<usize>)>,
    ended: Vec<StrandId>,
}

impl Checkpoint {
    pub(super) fn encode(self) -> Result<Vec<u8>, Flaw> {
        let Self { position: Position { taken, passed }, loss, books, strands, ended } = self;
        let mut body = Vec::new();
        let measure = |(standing, saved): (_, Option<Vec<u8>>)| {
            (standing, saved.inspect(|saved| body.extend_from_slice(saved)).as_ref().map(Vec::len))
        };
        let strands = strands.into_iter().map(measure).collect();
        CHECKPOINT.seal(&Head { taken, passed, loss, books, strands, ended }, &body)
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Flaw> {
        let (Head { taken, passed, loss, books, strands, ended }, mut body) =
            CHECKPOINT.open(bytes)?;
        let cut = |(standing, length): (_, Option<usize>)| {
            let saved = length.map(|length| body.split_off(..length).ok_or(Flaw::Damaged));
            Ok((standing, saved.transpose()?.map(Vec::from)))
        };
        let strands = strands.into_iter().map(cut).collect::<Result<_, Flaw>>()?;
        Ok(Self { position: Position { taken, passed }, loss, books, strands, ended })
    }
}
