//! What a host says about a batch, besides its records.

use serde::{Deserialize, Serialize};

use super::clock::{HostTime, LATEST, Nanos, ServiceClock};
use super::settings::Times;

/// The most bytes in the name of a run.
const LONGEST_RUN: usize = 64;

/// One run of one host. Two runs under one name are as separate as two hosts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HostId {
    pub(crate) name: String,
    /// This is empty for a host that is only expected.
    pub(crate) run: String,
}

/// The parameters of a request.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct BatchQuery {
    pub(crate) run: String,
    pub(crate) batch: u64,
    pub(crate) through: u64,
    #[serde(default)]
    pub(crate) more: bool,
    #[serde(default)]
    pub(crate) dropped: u32,
    #[serde(default)]
    pub(crate) pending: u64,
    #[serde(default)]
    pub(crate) leave: bool,
    pub(crate) sent: Option<u64>,
    pub(crate) stamp: Option<String>,
    pub(crate) heard: Option<u64>,
}

/// A request whose parameters are in order. Journals store this, so the names of the fields are part of their format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HostBatch {
    pub(crate) host: HostId,
    pub(super) number: u64,
    /// Every operation that began before this time has been sent, listed or counted as dropped.
    pub(super) through: HostTime,
    /// Whether the report goes on in the next batch.
    pub(super) more: bool,
    pub(super) dropped: u32,
    /// How many operations of the run have ended as `info`.
    pub(super) pending: u64,
    pub(super) leave: bool,
    /// With a clock, a reading from before the request left.
    pub(super) sent: Option<HostTime>,
    /// The time of an earlier answer, and a reading from after that had come.
    pub(super) answer: Option<(Nanos, HostTime)>,
    /// When the head of the request had come.
    pub(super) received: Nanos,
    /// When the request had its turn at the object.
    pub(crate) handled: Nanos,
}

impl BatchQuery {
    /// The batch of the host `name`, which came at `received` and has its turn now.
    pub(crate) fn check(
        self,
        name: &str,
        times: Times,
        received: Nanos,
        clock: &ServiceClock,
    ) -> Result<HostBatch, String> {
        let Self { run, batch, through, more, dropped, pending, leave, sent, stamp, heard } = self;
        if run.is_empty() || run.len() > LONGEST_RUN || run.contains(char::is_control) {
            return Err(format!("`run` has 1 to {LONGEST_RUN} bytes, and no control characters"));
        }
        if more && leave {
            return Err("a batch with `more` cannot `leave`".into());
        }
        if [Some(through), sent, heard].into_iter().flatten().any(|time| time > LATEST as u64) {
            return Err("`through`, `sent` and `heard` have to be below 2^62".into());
        }
        let (sent, answer) = match (times, sent) {
            (Times::Tickets, _) => (None, None),
            (Times::Clock, None) => {
                return Err("`sent` is missing, and clock times need it".into());
            }
            (Times::Clock, Some(sent)) if through > sent || heard > Some(sent) => {
                return Err("`through` and `heard` cannot be later than `sent`".into());
            }
            (Times::Clock, Some(_)) if stamp.is_some() != heard.is_some() => {
                return Err("`stamp` and `heard` go together".into());
            }
            (Times::Clock, Some(sent)) => {
                let stamp = stamp.and_then(|stamp| clock.time_of(&stamp));
                (Some(sent as HostTime), stamp.zip(heard.map(|heard| heard as HostTime)))
            }
        };
        Ok(HostBatch {
            host: HostId { name: name.to_owned(), run },
            number: batch,
            through: through as HostTime,
            more,
            dropped,
            pending,
            leave,
            sent,
            answer,
            received,
            handled: clock.now(),
        })
    }
}

impl HostBatch {
    /// The latest time that a record of this batch may have.
    pub(crate) fn latest_time(&self) -> i64 {
        self.sent.unwrap_or(LATEST)
    }
}
