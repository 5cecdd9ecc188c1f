//! All that a worker knows of one partition, as it is stored.

use serde::{Deserialize, Serialize};

use super::account::Book;
use super::strand::Standing;
use crate::format::Flaw;
use crate::format::batch::StrandId;
use crate::format::wire::Envelope;

const CHECKPOINT: Envelope = Envelope(*b"LMC", 1);

/// A place in the broker's stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Position {
    /// When the stream was created, in seconds and nanoseconds. One that is made anew counts from 1 again.
    pub(super) stream: (i64, u32),
    pub(super) sequence: u64,
}

#[derive(Default)]
pub(crate) struct Checkpoint {
    /// It covers every message up to this.
    pub(super) position: Position,
    pub(super) books: Vec<(String, Book)>,
    /// Each with its checker, which only a worker with its model can read.
    pub(crate) strands: Vec<(Standing, Option<Vec<u8>>)>,
    /// The latest strands to end, whose batches may still be repeated.
    pub(super) ended: Vec<StrandId>,
}

/// The checkers follow this, and it has their lengths.
#[derive(Serialize, Deserialize)]
struct Head {
    position: Position,
    books: Vec<(String, Book)>,
    strands: Vec<(Standing, Option<usize>)>,
    ended: Vec<StrandId>,
}

impl Checkpoint {
    pub(super) fn encode(self) -> Result<Vec<u8>, Flaw> {
        let (Self { position, books, strands, ended }, mut body) = (self, Vec::new());
        let measure = |(standing, saved): (_, Option<Vec<u8>>)| {
            (standing, saved.inspect(|saved| body.extend_from_slice(saved)).as_ref().map(Vec::len))
        };
        let strands = strands.into_iter().map(measure).collect();
        CHECKPOINT.seal(&Head { position, books, strands, ended }, &body)
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Flaw> {
        let (Head { position, books, strands, ended }, mut body) = CHECKPOINT.open(bytes)?;
        let cut = |(standing, length): (_, Option<usize>)| {
            let saved = length.map(|length| body.split_off(..length).ok_or(Flaw::Damaged));
            Ok((standing, saved.transpose()?.map(Vec::from)))
        };
        let strands = strands.into_iter().map(cut).collect::<Result<_, Flaw>>()?;
        Ok(Self { position, books, strands, ended })
    }
}
