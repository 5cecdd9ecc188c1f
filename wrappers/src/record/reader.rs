//! The verifier's side: from the logs and their views back to a history.
//!
//! Times count announcements. An operation is called at the size of the largest view that lacks it
//! (for a ticket, its own number), and returns at the size of its own view less one. So `a` returns
//! before `b` is called exactly when `b` is not in the view of `a`.
//!
//! A client can stop anywhere. When the reader may not wait for one, it passes the operation on as
//! open and called at the present horizon, which can only be too early, and so is sound.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, SeqCst};

use linmon_monitor::Operation;
use linmon_monitor::runtime::{CountReader, Event, EventSource, ReadStatus};

use super::ending::{Sequel, return_time};
use super::log::{Cursor, Phase, Request};
use super::relay::{Open, Relay};
use super::shared::Shared;
use super::view::{Seen, Views};

/// Rebuilds the history of one object. Dropping it ends the recording.
pub struct LogReader<O, R> {
    shared: Arc<Shared<O, R>>,
    tracks: Vec<Track<O, R>>,
    relay: Relay<R>,
    horizon: u64,
}

/// The reader's place in one process.
struct Track<O, R> {
    process: u64,
    cursor: Cursor<O, R>,
    /// Whether the head has been passed on before it had finished.
    is_passed: bool,
    /// If so, and if it is no marker, as what.
    open: Option<Open>,
    /// The size and contents of the last view taken from it, for [`LogReader::read_snapshots`].
    last_view: Option<(u64, Arc<[u64]>)>,
}

impl<O, R: Clone> Track<O, R> {
    /// Whether its head is there to be passed on and has not finished.
    fn is_running(&self) -> bool {
        !self.is_passed && matches!(self.cursor.phase(), Phase::Posted | Phase::Announced)
    }

    #[inline]
    fn ticket(&mut self) -> Option<u64> {
        if self.is_passed { None } else { self.cursor.ticket() }
    }

    /// How many of its operations have been passed on.
    fn passed(&self) -> u64 {
        self.cursor.position() + u64::from(self.is_passed)
    }

    /// Passes the head on as called at `call`: whole if it has finished, and otherwise open.
    fn pass(&mut self, call: u64, relay: &mut Relay<R>, sink: &mut impl FnMut(Event<O, R>)) {
        let Some(request) = self.cursor.take_request() else { return };
        let ending = self.take_ending();
        self.is_passed = ending.is_none();
        match (request, ending) {
            (Request::Op(op), Some(ending)) => relay.pass((self.process, op, call), ending, sink),
            (Request::Op(op), None) => self.open = Some(relay.open(self.process, op, call, sink)),
            (Request::Marker(cause), _) => relay.break_off(call, cause, sink),
        }
    }

    /// With the size of its view.
    #[inline]
    fn take_ending(&mut self) -> Option<(Sequel<R>, u64)> {
        let (sequel, Seen { size, positions }) = self.cursor.take_ending()?;
        if let Some(positions) = positions {
            self.last_view = Some((size, positions));
        }
        Some((sequel, size))
    }

    /// Its smallest view that reaches past `horizon`, with that view's size.
    fn next_view(&mut self, horizon: u64) -> Option<(u64, Arc<[u64]>)> {
        self.last_view.take_if(|(size, _)| *size <= horizon);
        let head = |seen: Seen| Some((seen.size, seen.positions?));
        self.last_view.clone().or_else(|| head(self.cursor.seen()?))
    }
}

impl<O, R> LogReader<O, R> {
    pub(super) fn new(shared: Arc<Shared<O, R>>) -> Self {
        Self { shared, tracks: Vec::new(), relay: Relay::default(), horizon: 0 }
    }
}

impl<O, R: Clone> LogReader<O, R> {
    /// Looks at every log again, and closes the open operations that have finished.
    fn refresh(&mut self, sink: &mut impl FnMut(Event<O, R>)) {
        while let Some(process) = self.shared.processes.get(self.tracks.len())
            && let Some(cursor) = Cursor::new(&process.log)
        {
            let process = self.tracks.len() as u64;
            self.tracks.push(Track {
                process,
                cursor,
                is_passed: false,
                open: None,
                last_view: None,
            });
        }
        for track in &mut self.tracks {
            track.cursor.refresh();
            if track.is_passed
                && let Some(ending) = track.take_ending()
            {
                track.is_passed = false;
                if let Some(open) = track.open.take() {
                    self.relay.close(open, ending, sink);
                }
            }
        }
    }

    /// Merges the logs by ticket.
    fn read_tickets(
        &mut self,
        limit: usize,
        patient: bool,
        sink: &mut impl FnMut(Event<O, R>),
    ) -> ReadStatus {
        // ORDERING: pairs with the announcements. The refresh after it finds every operation with a
        // ticket below this at least posted.
        let drawn = self.shared.tickets.load(Acquire);
        self.refresh(sink);
        let (mut at, mut passed) = (0, 0);
        while passed < limit {
            let next = Some(self.horizon);
            if self.tracks.get_mut(at).is_some_and(|track| track.ticket() == next) {
                let (track, call) = (&mut self.tracks[at], self.horizon);
                if let Some((op, result, seen)) = track.cursor.take_usual() {
                    let time = return_time(call, seen);
                    sink(Event::Whole(Operation::completed(track.process, op, result, call, time)));
                } else if patient && track.is_running() {
                    return ReadStatus::Stalled;
                } else {
                    track.pass(call, &mut self.relay, sink);
                }
                self.horizon += 1;
                passed += 1;
            } else if let Some(holder) = self.tracks.iter_mut().position(|it| it.ticket() == next) {
                at = holder;
            } else if let Some(unnumbered) = self
                .tracks
                .iter_mut()
                .find(|it| !it.is_passed && it.cursor.phase() == Phase::Posted)
            {
                // It may have drawn the next ticket and not written it down.
                if patient {
                    return ReadStatus::Stalled;
                }
                unnumbered.pass(self.horizon, &mut self.relay, sink);
            } else if self.horizon < drawn {
                // The ticket is that of an operation that was passed on before it had one.
                self.horizon += 1;
            } else {
                return ReadStatus::Drained;
            }
        }
        ReadStatus::Limited
    }

    /// Goes through the views from the smallest up, and calls what each adds to the one before.
    fn read_snapshots(
        &mut self,
        limit: usize,
        patient: bool,
        sink: &mut impl FnMut(Event<O, R>),
    ) -> ReadStatus {
        self.refresh(sink);
        let mut passed = 0;
        while passed < limit {
            let horizon = self.horizon;
            let views = self.tracks.iter_mut().filter_map(|track| track.next_view(horizon));
            let Some((size, view)) = views.min_by_key(|(size, _)| *size) else {
                // No view holds the operations that are left.
                let mut running =
                    self.tracks.iter_mut().filter(|track| track.is_running()).peekable();
                if patient && running.peek().is_some() {
                    return ReadStatus::Stalled;
                }
                running.for_each(|track| track.pass(horizon, &mut self.relay, sink));
                return ReadStatus::Drained;
            };

            // An operation that the view adds, and that had not finished at the last refresh, may
            // turn out to have a smaller view.
            let adds = |process: usize, track: &Track<O, R>| {
                view.get(process).is_some_and(|&count| count > track.passed())
            };
            let unfinished = |process: usize| match self.tracks.get(process) {
                Some(track) => adds(process, track) && track.cursor.phase() != Phase::Finished,
                None => view[process] > 0,
            };
            if let Some(process) = (0..view.len()).find(|&process| unfinished(process)) {
                let before =
                    self.tracks.get(process).map(|track| (track.passed(), track.cursor.phase()));
                self.refresh(sink);
                match self.tracks.get_mut(process) {
                    Some(track) if before != Some((track.passed(), track.cursor.phase())) => {}
                    Some(track) if !patient && track.is_running() => {
                        track.pass(horizon, &mut self.relay, sink)
                    }
                    _ => return ReadStatus::Stalled,
                }
                continue;
            }
            for (process, track) in self.tracks.iter_mut().enumerate() {
                if adds(process, track) {
                    track.pass(horizon, &mut self.relay, sink);
                    passed += 1;
                }
            }
            self.horizon = size;
        }
        ReadStatus::Limited
    }
}

impl<O: Send + 'static, R: Clone + Send + Sync + 'static> EventSource for LogReader<O, R> {
    type Op = O;
    type Ret = R;

    fn read(
        &mut self,
        limit: usize,
        patient: bool,
        sink: &mut impl FnMut(Event<O, R>),
    ) -> ReadStatus {
        let reading = match self.shared.settings.views {
            Views::Ticket => self.read_tickets(limit, patient, sink),
            Views::Snapshot => self.read_snapshots(limit, patient, sink),
        };
        if self.tracks.iter_mut().fold(false, |any, track| track.cursor.publish() | any) {
            self.shared.gate.open();
        }
        if limit > 0 {
            self.relay.seize(&self.shared, self.horizon, reading == ReadStatus::Drained, sink);
        }
        self.relay.tend(&self.shared, sink);
        reading
    }

    fn horizon(&self) -> u64 {
        self.horizon
    }

    fn is_orphaned(&self) -> bool {
        self.shared.orphaned.load(SeqCst)
    }

    fn is_lost(&self) -> bool {
        self.shared.bays.has_lost_a_stray()
    }

    fn count_reader(&self) -> CountReader {
        let shared = Arc::downgrade(&self.shared);
        Box::new(move || Some(shared.upgrade()?.recorded_counts()))
    }
}

impl<O, R> Drop for LogReader<O, R> {
    fn drop(&mut self) {
        self.shared.switch.close();
        self.shared.gate.open();
    }
}

impl<O, R> fmt::Debug for LogReader<O, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogReader").field("horizon", &self.horizon).finish_non_exhaustive()
    }
}
