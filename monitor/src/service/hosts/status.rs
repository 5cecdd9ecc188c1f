//! How the hosts of an object stand, for verdicts, pages and metrics.

use std::fmt::{self, Display};

use serde::Serialize;

use super::batch::HostId;
use super::clock::Nanos;
use super::host::Host;
use super::roster::{Roster, SILENCE};
use super::settings::Times;
use crate::dynamic::Quoted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum HostState {
    Reporting,
    Silent,
    /// The host has not joined, and is waited for.
    Expected,
    /// The host has lost an operation that may still take effect.
    Incomplete,
}

impl HostState {
    pub(crate) const ALL: [Self; 4] =
        [Self::Reporting, Self::Silent, Self::Expected, Self::Incomplete];

    pub(crate) fn name(self) -> &'static str {
        ["reporting", "silent", "expected", "incomplete"][self as usize]
    }
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct HostSummary {
    #[serde(flatten)]
    pub(crate) id: HostId,
    pub(crate) state: HostState,
    /// How long ago the moment is up to which the host has reported.
    pub(crate) lag_seconds: f64,
    /// By how much the host's latest intervals are widened in all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) uncertainty_seconds: Option<f64>,
    pub(crate) dropped: u64,
}

/// A roster as of its last release.
#[derive(Clone, Debug)]
pub(crate) struct RosterStatus {
    pub(crate) hosts: Vec<HostSummary>,
    /// All that any host had recorded by this moment has been passed on.
    pub(crate) covered: Nanos,
    /// When the waiting for unknown hosts ends, if it goes on.
    pub(crate) held_until: Option<Nanos>,
    /// An estimate of the memory that waits for the merge.
    pub(crate) bytes: usize,
}

impl RosterStatus {
    /// Why a verdict is not up to date.
    pub(crate) fn delay(&self) -> impl Display {
        let absent = self.hosts.iter().find(|host| host.state != HostState::Reporting);
        fmt::from_fn(move |f| match absent {
            Some(HostSummary { id, state, .. }) => {
                write!(f, "the host {} is {}", Quoted(&id.name), state.name())
            }
            None if self.held_until.is_some() => f.write_str("hosts may still be joining"),
            None => f.write_str("the hosts have not caught up"),
        })
    }
}

impl Roster {
    pub(crate) fn status(&self) -> RosterStatus {
        let now = self.released_at;
        let summary = |host: &Host| {
            let has_clock = self.settings.times == Times::Clock && !host.is_expected();
            let uncertainty = host.clock.uncertainty(host.through).filter(|_| has_clock);
            let reported = match uncertainty {
                Some(_) => host.clock.earliest(host.through),
                None => host.reported_at.unwrap_or(host.heard_at),
            };
            let state = match host {
                _ if host.is_expected() => HostState::Expected,
                _ if host.has_lost_pending() => HostState::Incomplete,
                _ if self.silence_of(host) >= SILENCE => HostState::Silent,
                _ => HostState::Reporting,
            };
            HostSummary {
                id: host.id.clone(),
                state,
                lag_seconds: seconds(now.saturating_sub(reported).max(0)),
                uncertainty_seconds: uncertainty.map(seconds),
                dropped: host.dropped,
            }
        };
        RosterStatus {
            hosts: self.hosts.iter().filter(|host| !host.is_over()).map(summary).collect(),
            covered: self.hosts.iter().map(|host| host.covered).min().unwrap_or(Nanos::MAX),
            held_until: self.holds.until(),
            bytes: self.bytes(),
        }
    }
}

fn seconds(nanos: Nanos) -> f64 {
    nanos as f64 / 1e9
}
