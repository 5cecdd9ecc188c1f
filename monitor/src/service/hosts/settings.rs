//! What a registration says about an object's hosts.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::clock::Nanos;

/// Where the times of the hosts come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Times {
    /// Each host has a monotonic clock of its own.
    Clock,
    /// All hosts draw from one linearizable counter.
    Tickets,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HostSettings {
    pub(crate) times: Times,
    /// How much faster than the service's clock a host's may run, in millionths.
    pub(crate) drift_ppm: u32,
    /// The names of the hosts that are waited for even while they have not joined.
    pub(crate) expected: BTreeSet<String>,
    /// How long judgement waits for hosts that may have begun without the service.
    pub(crate) grace: Nanos,
    /// The silence after which a host is dismissed.
    pub(crate) dismiss_after: Option<Nanos>,
}
