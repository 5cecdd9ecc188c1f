//! The hosts of one object: who has joined, left or fallen silent, and the gaps that they cause.
//!
//! Any loss is handled in one way. A gap begins where the merge stands, and all that waits is passed on unchecked. The
//! missing operations were over when the service learnt of the loss, so the gap ends at the `through` of a report that
//! was made after that. The merge gets there only once every host has, and has listed what still runs.

use std::collections::VecDeque;

use super::batch::{HostBatch, HostId};
use super::clock::{Nanos, SharedTime};
use super::holds::Holds;
use super::host::Host;
use super::merge::Merge;
use super::settings::{HostSettings, Times};
use super::stored::StoredHost;
use crate::history::{Cause, Fate, Hint};
use crate::service::posted::{HostOperations, ParsedRequest};

/// A host that has not been heard from for this long is silent. Clients report ten times as often, and try twice as long to join.
pub(super) const SILENCE: Nanos = 1_000_000_000;

/// How many hosts an object can have, and how many of those that have gone are remembered.
pub(crate) const MOST_HOSTS: usize = 1024;

pub(super) struct Gap {
    /// The missing operations were over by this moment.
    over_by: Nanos,
    end: Option<SharedTime>,
}

pub(crate) struct Roster {
    pub(super) settings: HostSettings,
    /// How many operations may be open at once.
    most_open: usize,
    pub(super) hosts: Vec<Host>,
    /// The latest runs that have left or were dismissed, oldest first.
    pub(super) gone: VecDeque<StoredHost>,
    pub(super) holds: Holds,
    pub(super) gap: Option<Gap>,
    /// Whether a loss has shown since the last [`release`](Self::release).
    has_lost: bool,
    /// How many operations were dropped since then.
    missed: u64,
    /// Whether some record had a hint, which estimates would disturb.
    has_hints: bool,
    /// The latest that any return which has been passed on can have been.
    frontier: SharedTime,
    /// The latest that any time in a batch can have been.
    newest: SharedTime,
    /// When a request last came from any host.
    heard_at: Option<Nanos>,
    /// The first and the last of the latest series of refused requests.
    refusals: Option<(Nanos, Nanos)>,
    /// The time of the last release, and since when releases have followed each other closely.
    pub(super) released_at: Nanos,
    pub(super) awake_since: Nanos,
}

impl Roster {
    pub(crate) fn new(settings: HostSettings, most_open: usize) -> Self {
        let expected = |name: &String| HostId { name: name.clone(), run: String::new() };
        let hosts = settings.expected.iter().map(expected);
        Self {
            hosts: hosts.map(|id| Host::new(id, &settings, SharedTime::MIN, 0)).collect(),
            settings,
            most_open,
            gone: VecDeque::new(),
            holds: Holds::default(),
            gap: None,
            has_lost: false,
            missed: 0,
            has_hints: false,
            frontier: SharedTime::MIN,
            newest: SharedTime::MIN,
            heard_at: None,
            refusals: None,
            released_at: 0,
            awake_since: 0,
        }
    }

    /// An empty roster with the same settings, whose history is in a gap.
    pub(super) fn in_gap(&self) -> Self {
        let gap = Some(Gap { over_by: Nanos::MIN, end: None });
        Self { hosts: Vec::new(), gap, ..Self::new(self.settings.clone(), self.most_open) }
    }

    pub(crate) fn times(&self) -> Times {
        self.settings.times
    }

    pub(super) fn is_in_gap(&self) -> bool {
        self.gap.is_some()
    }

    pub(super) fn find(&self, id: &HostId) -> Option<usize> {
        self.hosts.iter().position(|host| host.id == *id)
    }

    pub(crate) fn has(&self, id: &HostId) -> bool {
        self.find(id).is_some()
    }

    /// Whether the batch has been taken, or a later one of its run.
    pub(crate) fn is_repeat(&self, batch: &HostBatch) -> bool {
        let gone = || self.gone.iter().find(|it| it.id == batch.host).map(|it| it.next_batch);
        let next = self.find(&batch.host).map(|at| self.hosts[at].next_batch).or_else(gone);
        next.is_some_and(|next| batch.number < next)
    }

    /// The time up to which every host has reported.
    fn horizon(&self) -> SharedTime {
        self.hosts.iter().map(Host::horizon).fold(self.newest.saturating_add(1), SharedTime::min)
    }

    /// Notes a request, whatever becomes of its records. A host that is new joins, unless there are too many.
    pub(crate) fn hear(&mut self, batch: &HostBatch) -> Result<(), String> {
        let (now, known) = (batch.handled, self.find(&batch.host));
        let heard_at = known.map(|at| self.hosts[at].heard_at).or(self.heard_at);
        if known.is_none() && self.hosts.len() >= MOST_HOSTS {
            return Err(format!("the limit of {MOST_HOSTS} hosts is reached"));
        }
        // Whatever kept the service from hearing may have kept another host from joining.
        if self.heard_at.is_none() || heard_at.is_some_and(|at| now - at >= SILENCE) {
            self.holds.add(self.horizon(), now, self.settings.grace);
        }
        self.heard_at = Some(now);
        if known.is_some() || !self.is_repeat(batch) {
            let at = known.unwrap_or_else(|| self.join(&batch.host, now));
            if !self.hosts[at].hear(batch) {
                self.note_loss();
            }
        }
        Ok(())
    }

    /// Notes that a request which may be a host's was refused. A host goes on trying, and soon makes its calls all the
    /// same, so refusals that last are a gap.
    pub(crate) fn note_refusal(&mut self, now: Nanos) {
        let series = self.refusals.filter(|&(_, last)| now - last < SILENCE);
        let first = series.map_or(now, |(first, _)| first);
        self.refusals = Some((first, now));
        self.holds.add(self.horizon(), now, self.settings.grace);
        self.has_lost |= now - first >= SILENCE;
    }

    fn join(&mut self, id: &HostId, now: Nanos) -> usize {
        self.hosts.retain(|host| !(host.is_expected() && host.id.name == id.name));
        let mut host = Host::new(id.clone(), &self.settings, self.frontier, now);
        if let Some(at) = self.gone.iter().position(|it| it.id == *id) {
            // The host was taken for gone, and has gone on.
            self.gone.remove(at).iter().for_each(|stored| stored.restore_to(&mut host));
            self.note_loss();
        }
        self.hosts.push(host);
        self.hosts.len() - 1
    }

    /// Adds a batch that has been [heard](Self::hear), and is no repeat.
    pub(crate) fn take(&mut self, batch: &HostBatch, records: HostOperations) {
        let Some(at) = self.find(&batch.host) else { return };
        let (horizon, host) = (self.horizon(), &mut self.hosts[at]);
        self.missed += u64::from(batch.dropped) + records.refused;
        let ends = || records.operations.iter().filter_map(|it| it.end.as_ref());
        self.has_hints |= ends().any(|end| end.hint != Hint::NONE);
        let last = ends().map(|end| end.time).fold(batch.through, i64::max);
        self.newest = self.newest.max(host.clock.latest(last));

        let news = host.take(batch, records);
        if let Some(gap @ Gap { end: None, .. }) = &mut self.gap
            && news.made_after.is_some_and(|made_after| made_after >= gap.over_by)
        {
            gap.end = Some(host.clock.latest(host.through));
        }
        if news.is_late {
            self.holds.add(horizon, batch.handled, self.settings.grace);
        }
        let running: usize = self.hosts.iter().map(|host| host.timeline.running_weight()).sum();
        if running > self.most_open {
            // Those that go on running are listed again, and no gap ends without such a list.
            self.hosts[at].timeline.end_all(&Fate::Over(0));
        }
        self.has_lost |= news.has_lost || news.is_late || running > self.most_open;
        if batch.leave {
            self.expect_again(at);
        }
    }

    fn expect_again(&mut self, left: usize) {
        let name = &self.hosts[left].id.name;
        let is_there = self.hosts.iter().any(|host| host.id.name == *name && !host.has_left);
        if !is_there && self.settings.expected.contains(name) {
            self.hosts.push(self.hosts[left].successor(&self.settings));
        }
    }

    /// Has the next [release](Self::release) begin a gap, or begin it anew.
    pub(crate) fn note_loss(&mut self) {
        self.has_lost = true;
    }

    /// An estimate of the memory that waits for the merge.
    pub(crate) fn bytes(&self) -> usize {
        self.hosts.iter().map(|host| host.timeline.bytes).sum()
    }

    /// Passes on all that can be at `now`, or at the time of the last release if that is later.
    pub(crate) fn release(&mut self, now: Nanos, out: &mut ParsedRequest) {
        let now = now.max(self.released_at);
        if now - self.released_at >= SILENCE {
            self.awake_since = now;
            self.holds.skip(self.released_at, now);
        }
        self.released_at = now;
        self.holds.expire(now);
        if !self.has_lost {
            self.merge(out);
            // Intervals this wide, as a suspended host leaves them, would only spend the checker's budget.
            let open: usize = self.hosts.iter().map(|host| host.timeline.returning()).sum();
            self.has_lost = open > self.most_open;
        }
        if std::mem::take(&mut self.has_lost) {
            self.break_off(out);
        }
        for host in &mut self.hosts {
            host.timeline.pass_unanswered(out);
            host.tidy();
        }
        let is_done = |host: &mut Host| host.is_over() && host.timeline.first_time().is_none();
        for host in self.hosts.extract_if(.., is_done).filter(|host| !host.is_expected()) {
            self.gone.drain(..self.gone.len().saturating_sub(MOST_HOSTS - 1));
            self.gone.push_back(StoredHost::of(&host));
        }
        let waiting = self.hosts.iter().map(|host| host.timeline.waiting() as u64).sum();
        out.count(std::mem::take(&mut self.missed), waiting);
    }

    fn merge(&mut self, out: &mut ParsedRequest) {
        let merge = Merge {
            hosts: &mut self.hosts,
            limit: self.holds.limit(),
            gap_end: match &mut self.gap {
                Some(gap) => &mut gap.end,
                None => &mut None,
            },
            frontier: &mut self.frontier,
            gives_hints: !self.has_hints,
        };
        if merge.run(out) {
            self.gap = None;
        }
    }

    fn break_off(&mut self, out: &mut ParsedRequest) {
        if self.gap.replace(Gap { over_by: self.released_at, end: None }).is_none() {
            out.begin_gap(Cause::Missing);
        }
        self.hosts.iter_mut().for_each(|host| host.timeline.pass_all(out));
    }

    /// Passes on all that waits, which takes a gap unless every host has left. If the object `is_deleted`, an
    /// operator says that no further host is on its way.
    pub(crate) fn finish(&mut self, is_deleted: bool, now: Nanos, out: &mut ParsedRequest) {
        if is_deleted {
            self.holds = Holds::default();
            self.hosts.retain(|host| !host.is_expected() || host.reported_at.is_none());
        }
        self.release(now, out);
        self.has_lost = !self.hosts.is_empty();
        self.release(now, out);
    }

    /// Passes on all that waits, and ends the running operations, which their hosts will list again. The history has
    /// to be in a gap.
    pub(crate) fn abandon(&mut self, out: &mut ParsedRequest) {
        for Host { timeline, .. } in &mut self.hosts {
            timeline.end_all(&Fate::Over(0));
            timeline.pass_all(out);
            timeline.pass_unanswered(out);
        }
    }
}
