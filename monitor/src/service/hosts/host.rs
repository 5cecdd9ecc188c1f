//! What the service knows of one run of one host.

use std::collections::VecDeque;
use std::mem::replace;

use super::batch::{HostBatch, HostId};
use super::clock::{ClockBounds, HostTime, Nanos, SharedTime};
use super::settings::{HostSettings, Times};
use super::timeline::Timeline;
use crate::history::Fate;
use crate::service::posted::HostOperations;

/// How many of the reports that wait for the merge are told apart.
const MOST_REPORTS: usize = 64;

pub(super) struct Host {
    pub(super) id: HostId,
    pub(super) clock: ClockBounds,
    pub(super) timeline: Timeline,
    /// The number of the next batch.
    pub(super) next_batch: u64,
    /// Every operation that began before this time is known, or is in a gap.
    pub(super) through: HostTime,
    /// Whether the last whole report was behind an earlier one, as after a reset of the counter of tickets.
    has_gone_back: bool,
    /// Returns up to this time may have been passed on before the host was known.
    joined_after: SharedTime,
    /// How many `info` records have come, or are excused by a dismissal.
    pub(super) pending_received: u64,
    /// How many there are, as of the host's last whole report, and with those that have come since.
    pub(super) pending_declared: u64,
    pub(super) dropped: u64,
    pub(super) has_left: bool,
    /// Whether an operator has dismissed the host, and it has not been heard from since.
    pub(super) is_dismissed: bool,
    /// When a request last came, or else when the waiting for one began.
    pub(super) heard_at: Nanos,
    /// When the last whole report came. The host makes its next only after that.
    pub(super) reported_at: Option<Nanos>,
    /// For the reports that wait for the merge: a moment before the report was made, and its `through`.
    reports: VecDeque<(Nanos, HostTime)>,
    /// All that the host had recorded by this moment has been passed on.
    pub(super) covered: Nanos,
}

/// What a batch has shown besides its operations.
#[derive(Default)]
pub(super) struct BatchNews {
    /// Operations of the host are missing.
    pub(super) has_lost: bool,
    /// The host made calls before the service knew of it or of its clock.
    pub(super) is_late: bool,
    /// If the batch ends a report: a moment before that report was made.
    pub(super) made_after: Option<Nanos>,
}

impl Host {
    pub(super) fn new(
        id: HostId,
        settings: &HostSettings,
        joined_after: SharedTime,
        now: Nanos,
    ) -> Self {
        Self {
            id,
            clock: ClockBounds::new((settings.times == Times::Clock).then_some(settings.drift_ppm)),
            timeline: Timeline::default(),
            next_batch: 0,
            through: -1,
            has_gone_back: false,
            joined_after,
            pending_received: 0,
            pending_declared: 0,
            dropped: 0,
            has_left: false,
            is_dismissed: false,
            heard_at: now,
            reported_at: None,
            reports: VecDeque::new(),
            covered: now,
        }
    }

    /// The stand-in for the next run of this host, which begins after this one has left.
    pub(super) fn successor(&self, settings: &HostSettings) -> Self {
        let id = HostId { name: self.id.name.clone(), run: String::new() };
        let mut expected = Self::new(id, settings, SharedTime::MIN, self.heard_at);
        (expected.clock, expected.through) =
            (ClockBounds::new(None), self.clock.earliest(self.through));
        Self { reported_at: self.reported_at, ..expected }
    }

    pub(super) fn is_expected(&self) -> bool {
        self.id.run.is_empty()
    }

    /// Whether an operation that may take effect at any later time is missing, so that no gap can end.
    pub(super) fn has_lost_pending(&self) -> bool {
        self.pending_received < self.pending_declared
    }

    /// Whether nothing more is to come from the host.
    pub(super) fn is_over(&self) -> bool {
        self.has_left && !self.has_lost_pending()
    }

    /// Learns what a request shows of the host's clock, and says false if the clock has run too fast.
    #[must_use]
    pub(super) fn hear(&mut self, batch: &HostBatch) -> bool {
        (self.heard_at, self.is_dismissed) = (batch.handled, false);
        if let Some((stamp, heard)) = batch.answer {
            self.clock.note_answer(stamp, heard);
        }
        batch.sent.is_none_or(|sent| self.clock.note_request(sent, batch.received))
    }

    pub(super) fn take(&mut self, batch: &HostBatch, records: HostOperations) -> BatchNews {
        let dropped = u64::from(batch.dropped) + records.refused;
        let mut news = BatchNews {
            has_lost: dropped > 0 || batch.number != self.next_batch || self.has_left,
            ..BatchNews::default()
        };
        (self.next_batch, self.has_left) = (batch.number.saturating_add(1), batch.leave);
        self.dropped = self.dropped.saturating_add(dropped);
        // Both grow, so that a later `info` record does not stand in for one that is lost.
        for count in [&mut self.pending_received, &mut self.pending_declared] {
            *count = count.saturating_add(records.pending);
        }
        for operation in records.operations {
            let earliest = self.timeline.add(operation, self.through, &self.clock);
            news.is_late |= earliest.is_some_and(|earliest| earliest <= self.joined_after);
        }
        self.through = self.through.max(batch.through);
        if batch.more {
            return news;
        }
        // Times that were given twice order nothing, and the first report past them still has some.
        let had_gone_back = replace(&mut self.has_gone_back, batch.through < self.through);
        news.has_lost |= had_gone_back || self.has_gone_back;
        news.has_lost |= self.timeline.end_report();
        self.pending_declared = batch.pending;
        news.has_lost |= self.has_lost_pending();
        if batch.leave {
            self.timeline.end_all(&Fate::Unknown);
        }
        news.made_after = self.reported_at.replace(batch.handled);
        if let Some(made_after) = news.made_after {
            self.reports.truncate(MOST_REPORTS - 1);
            self.reports.push_back((made_after, self.through));
        }
        news
    }

    /// No call that the host has yet to report began before this time.
    ///
    /// The host is held back by its uncertainty once more. After a request that was long on its way, the merge then
    /// waits for the next, which bounds the returns more tightly.
    pub(super) fn horizon(&self) -> SharedTime {
        match self.clock.uncertainty(self.through) {
            _ if self.is_over() => SharedTime::MAX,
            Some(uncertainty) if !self.has_lost_pending() && !self.has_gone_back => {
                self.clock.earliest(self.through).saturating_sub(uncertainty)
            }
            _ => SharedTime::MIN,
        }
    }

    /// Drops what only the events that have been passed on needed.
    pub(super) fn tidy(&mut self) {
        let first = self.timeline.first_time().unwrap_or(HostTime::MAX);
        self.clock.forget_before(first.min(self.through));
        while let Some((made_after, _)) = self.reports.pop_front_if(|it| it.1 < first) {
            self.covered = made_after;
        }
    }
}
