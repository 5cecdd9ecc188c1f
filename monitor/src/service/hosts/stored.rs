//! What a roster keeps across a restart of the service. The names of the fields are part of the journal's format.

use serde::{Deserialize, Serialize};

use super::batch::HostId;
use super::clock::SharedTime;
use super::host::Host;
use super::roster::Roster;
use crate::service::posted::ProcessCall;

/// The name of the host that stands for those which a journal may have lost.
const FORGOTTEN: &str = "(forgotten)";

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StoredHost {
    pub(super) id: HostId,
    pub(super) next_batch: u64,
    pending_received: u64,
    pending_declared: u64,
    has_left: bool,
}

impl StoredHost {
    pub(super) fn of(host: &Host) -> Self {
        let Host { next_batch, pending_received, pending_declared, has_left, .. } = *host;
        Self { id: host.id.clone(), next_batch, pending_received, pending_declared, has_left }
    }

    pub(super) fn restore_to(&self, host: &mut Host) {
        host.next_batch = self.next_batch;
        (host.pending_received, host.pending_declared) =
            (self.pending_received, self.pending_declared);
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredRoster {
    hosts: Vec<StoredHost>,
    gone: Vec<StoredHost>,
}

impl Roster {
    pub(crate) fn snapshot(&self) -> StoredRoster {
        let hosts = self.hosts.iter().map(StoredHost::of).collect();
        StoredRoster { hosts, gone: self.gone.iter().cloned().collect() }
    }

    /// The operations that wait for the merge, and may take effect at any later time.
    pub(crate) fn pending(&self) -> impl Iterator<Item = &ProcessCall> {
        self.hosts.iter().flat_map(|host| host.timeline.pending())
    }

    /// Starts over in a gap, with the hosts of an earlier process and nothing of their clocks. Unless `stored`
    /// is `complete`, there may be other hosts or pending operations, and only an operator can say that there are none.
    pub(crate) fn take_over(&mut self, stored: &StoredRoster, complete: bool) {
        *self = self.in_gap();
        self.gone.extend(stored.gone.iter().cloned());
        let new_host = |id| Host::new(id, &self.settings, SharedTime::MIN, 0);
        for stored in &stored.hosts {
            let mut host = new_host(stored.id.clone());
            stored.restore_to(&mut host);
            host.has_left = stored.has_left;
            self.hosts.push(host);
        }
        let forgotten = HostId { name: FORGOTTEN.into(), run: String::new() };
        if !complete && !self.has(&forgotten) {
            self.hosts.push(new_host(forgotten));
        }
    }
}
