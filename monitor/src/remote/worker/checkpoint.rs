//! All that a worker knows of one partition, as it is stored.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::objects::ObjectFindings;
use super::position::{MessageId, ReadPosition};
use super::tracker::SubstreamProgress;
use crate::remote::batch::SubstreamId;
use crate::remote::wire::{Envelope, WireError};

const CHECKPOINT: Envelope = Envelope(*b"LMC", 2);

#[derive(Default)]
pub(crate) struct Checkpoint {
    pub(crate) position: ReadPosition,
    /// The latest loss from the stream for which the objects in `findings` have had a gap.
    pub(crate) loss: Option<SystemTime>,
    pub(crate) findings: Vec<(String, ObjectFindings)>,
    /// Each substream with its saved checker, which only a worker with its model can read.
    pub(crate) substreams: Vec<(SubstreamProgress, Option<Vec<u8>>)>,
    /// The latest substreams to end, whose batches may still be repeated.
    pub(crate) ended: Vec<SubstreamId>,
}

/// The first part of a stored checkpoint. The saved checkers follow, and the head has their lengths.
#[derive(Serialize, Deserialize)]
struct CheckpointHead {
    /// Format 1 has only a sequence number that it may not have earned, so its partition is read again.
    #[serde(default)]
    taken: MessageId,
    #[serde(alias = "position")]
    passed: MessageId,
    loss: Option<SystemTime>,
    #[serde(rename = "books")]
    findings: Vec<(String, ObjectFindings)>,
    #[serde(rename = "strands")]
    substreams: Vec<(SubstreamProgress, Option<usize>)>,
    ended: Vec<SubstreamId>,
}

impl Checkpoint {
    pub(crate) fn encode(self) -> Result<Vec<u8>, WireError> {
        let Self { position: ReadPosition { taken, passed }, loss, findings, substreams, ended } =
            self;
        let mut body = Vec::new();
        let measure = |(progress, saved): (_, Option<Vec<u8>>)| {
            (progress, saved.inspect(|saved| body.extend_from_slice(saved)).as_ref().map(Vec::len))
        };
        let substreams = substreams.into_iter().map(measure).collect();
        CHECKPOINT.seal(&CheckpointHead { taken, passed, loss, findings, substreams, ended }, &body)
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, WireError> {
        let (CheckpointHead { taken, passed, loss, findings, substreams, ended }, mut body) =
            CHECKPOINT.open(bytes)?;
        let cut = |(progress, length): (_, Option<usize>)| {
            let saved = length.map(|length| body.split_off(..length).ok_or(WireError::Damaged));
            Ok((progress, saved.transpose()?.map(Vec::from)))
        };
        let substreams = substreams.into_iter().map(cut).collect::<Result<_, WireError>>()?;
        Ok(Self { position: ReadPosition { taken, passed }, loss, findings, substreams, ended })
    }
}
