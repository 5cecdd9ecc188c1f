//! Which hosts the merge waits for, and when it stops waiting for one.

use serde::{Deserialize, Serialize};

use super::batch::HostId;
use super::clock::Nanos;
use super::host::Host;
use super::roster::{Roster, SILENCE};
use super::settings::HostSettings;
use crate::history::Fate;

/// Once memory is short, a silent host is waited for this long.
const PATIENCE: Nanos = 10 * SILENCE;

/// The end of waiting for a host. Journals store this, so the names of the fields are part of their format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Dismissal {
    pub(crate) host: HostId,
    pub(crate) at: Nanos,
    /// Whether the host goes on reporting, and only its lost operations are given up.
    stays: bool,
}

impl Roster {
    /// How long the service has been awake without hearing from `host`.
    pub(super) fn silence_of(&self, host: &Host) -> Nanos {
        self.released_at - host.heard_at.max(self.awake_since)
    }

    /// The hosts that the merge waits for.
    fn laggards(&self) -> impl Iterator<Item = &Host> {
        let least = self.hosts.iter().map(Host::horizon).min();
        self.hosts.iter().filter(move |host| Some(host.horizon()) == least)
    }

    /// Whether a batch of this host lets the merge go on. At the limit of a hold it does, or else a host that is slow to
    /// try again would renew that hold for ever.
    pub(crate) fn is_waiting_for(&self, id: &HostId) -> bool {
        self.laggards().any(|host| host.id == *id && host.horizon() <= self.holds.limit())
    }

    /// Whether the merge waits for a host that is not worth more memory.
    pub(crate) fn is_stuck(&self) -> bool {
        let patience = if self.is_in_gap() { SILENCE } else { PATIENCE };
        self.laggards().any(|host| host.has_lost_pending() || self.silence_of(host) >= patience)
    }

    /// Dismisses each run of the host `name` that stays silent, and says whether there is any run.
    pub(crate) fn ask_to_dismiss(&mut self, name: &str) -> bool {
        let named = self.hosts.iter_mut().filter(|host| host.id.name == name);
        named.map(|host| host.is_dismissed = true).count() > 0
    }

    /// The dismissals that were due at the last release.
    pub(crate) fn due_dismissals(&self) -> Vec<Dismissal> {
        let HostSettings { grace, dismiss_after, .. } = self.settings;
        let due = |host: &Host| {
            let asked = host.is_dismissed.then_some(grace);
            let wait = asked.into_iter().chain(dismiss_after).min()?.max(SILENCE);
            let is_silent = self.silence_of(host) >= wait;
            let stays = !is_silent && host.is_dismissed && host.has_lost_pending();
            let dismissal = || Dismissal { host: host.id.clone(), at: self.released_at, stays };
            (!host.is_over() && (is_silent || stays)).then(dismissal)
        };
        self.hosts.iter().filter_map(due).collect()
    }

    pub(crate) fn dismiss(&mut self, dismissal: &Dismissal) {
        let Some(at) = self.find(&dismissal.host) else { return };
        let host = &mut self.hosts[at];
        host.pending_received = host.pending_received.max(host.pending_declared);
        if !dismissal.stays {
            host.has_left = true;
            host.timeline.end_all(&Fate::Unknown);
        }
        self.note_loss();
    }
}
