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
use std::sync::atomic::Ordering::SeqCst;

use linmon_monitor::runtime::{CountReader, Event, EventSource, Origins, ReadStatus};
use linmon_monitor::{Operation, Overload};

use super::caller::OriginSettings;
use super::control::count_reader;
use super::ending::{EndStamp, LoggedEnding, return_time};
use super::gap::GapTracker;
use super::key_share::KeyFollower;
use super::log::{EntryPhase, LogCursor, LoggedCall};
use super::open::{EventSink, OpenCall, OpenCalls};
use super::origins::OriginTracker;
use super::recording::Recording;
use super::snapshot_merge::{HeadStatus, LogHeads, merge};
use super::view::{AnnouncedSet, Views};

/// A client that so many others have overtaken has likely lost its processor, and will not be back in a moment.
const OVERTAKEN: u64 = 256;

/// Rebuilds the history of one object. Dropping the reader ends the recording.
pub struct LogReader<O, R> {
    recording: Arc<Recording<O, R>>,
    /// The head of each process's log.
    heads: Vec<LogHead<O, R>>,
    pub(super) calls: OpenCalls<O, R>,
    gap: GapTracker,
    horizon: u64,
    origins: Option<Box<OriginTracker>>,
    /// For a planted bug, what may change each result before the checker sees it.
    pub(crate) tamper: Option<Tamper<R>>,
}

type Tamper<R> = Box<dyn FnMut(&mut R) + Send>;

/// The oldest entry of one log that the reader is not done with.
struct LogHead<O, R> {
    cursor: LogCursor<O, R>,
    /// Whether the entry has been passed on before it had finished.
    is_passed: bool,
    /// The entry's operation, if the checker already has it as open. A marker has none.
    open: Option<OpenCall>,
    /// The size and contents of the last snapshot that was taken from the log.
    last_view: Option<(u64, Arc<[u64]>)>,
}

impl<O, R> LogHead<O, R> {
    /// Whether the entry is there to be passed on, and has not finished.
    fn is_running(&self) -> bool {
        !self.is_passed && matches!(self.cursor.phase(), EntryPhase::Posted | EntryPhase::Announced)
    }

    #[inline]
    fn has_ticket(&mut self, ticket: u64) -> bool {
        !self.is_passed && self.cursor.ticket() == Some(ticket)
    }

    /// The process to pass the entry on with, if that can be had without a call.
    #[inline(always)]
    fn usual_process(&mut self, process: u64, origins: Option<&OriginTracker>) -> Option<u64> {
        let Some(origins) = origins else { return Some(process) };
        self.cursor.with_caller(|caller| origins.tag_if_cached(process, caller))
    }

    /// Takes the ending of a finished entry with its stamp, and moves on to the next entry.
    #[inline]
    fn take_ending(&mut self) -> Option<(LoggedEnding<R>, EndStamp)> {
        let (ending, AnnouncedSet { size, positions }, hint) = self.cursor.take_ending()?;
        if let Some(positions) = positions {
            self.last_view = Some((size, positions));
        }
        Some((ending, EndStamp { view_size: size, hint }))
    }
}

impl<O, R: Clone> LogReader<O, R> {
    pub(super) fn new(recording: Arc<Recording<O, R>>) -> Self {
        let follower = recording.key_hash.clone().map(KeyFollower::new);
        let (calls, gap) = (OpenCalls::new(follower), GapTracker::default());
        Self { recording, heads: Vec::new(), calls, gap, horizon: 0, origins: None, tamper: None }
    }

    /// Looks at every log again, and closes the open operations that have finished.
    fn refresh(&mut self, sink: EventSink<'_, O, R>) {
        while let Some(log) = self.recording.logs.get(self.heads.len())
            && let Some(cursor) = LogCursor::new(log)
        {
            self.heads.push(LogHead { cursor, is_passed: false, open: None, last_view: None });
        }
        for head in &mut self.heads {
            head.cursor.refresh();
            if head.is_passed
                && let Some(ending) = head.take_ending()
            {
                head.is_passed = false;
                if let Some(open) = head.open.take() {
                    self.calls.close(open, ending, sink);
                }
            }
        }
    }

    /// Passes the head of `process` on as called at `call`: whole if it has finished, and otherwise open.
    #[inline(never)]
    fn pass(&mut self, process: usize, call: u64, sink: EventSink<'_, O, R>) {
        let (head, process) = (&mut self.heads[process], process as u64);
        let Some(logged) = head.cursor.take_call() else { return };
        let tag = |origins: &mut OriginTracker| {
            head.cursor.with_caller(|caller| Some(origins.tag(process, caller)))
        };
        let process = self.origins.as_deref_mut().and_then(tag).unwrap_or(process);
        let ending = head.take_ending();
        head.is_passed = ending.is_none();
        match (logged, ending) {
            (LoggedCall::Op(op), Some(ending)) => {
                self.calls.pass((process, op, call), ending, sink)
            }
            (LoggedCall::Op(op), None) => {
                head.open = Some(self.calls.open(process, op, call, sink))
            }
            (LoggedCall::Marker(cause), _) => self.gap.begin(call, cause, sink),
            (LoggedCall::Tick, _) => {}
        }
    }

    #[inline]
    fn read_logs(
        &mut self,
        limit: usize,
        patient: bool,
        sink: &mut impl FnMut(Event<O, R>),
    ) -> ReadStatus {
        let status = match self.recording.control.settings.views {
            Views::Ticket => self.merge_tickets(limit, patient, sink),
            Views::Snapshot => {
                let (mut horizon, patient) = (self.horizon, self.patience(patient) > 0);
                let heads = &mut (&mut *self, sink as EventSink<'_, O, R>);
                let status = merge(heads, &mut horizon, limit, patient);
                self.horizon = horizon;
                status
            }
        };
        self.follow_up(limit, status, sink);
        self.read_clock();
        status
    }

    fn read_clock(&self) {
        if let Some(origins) = &self.origins {
            origins.read_clock(&self.recording.control.announcer);
        }
    }

    /// By how many announcements a running operation may be overtaken before the reader goes on without it.
    fn patience(&self, patient: bool) -> u64 {
        let control = &self.recording.control;
        match control.settings.overload {
            _ if !patient => 0,
            Overload::Block => u64::MAX,
            // Each moment of waiting makes the gap longer.
            _ if control.switch.mode().is_in_gap() => 0,
            _ => OVERTAKEN,
        }
    }

    /// Merges the logs in the order of their tickets.
    fn merge_tickets(
        &mut self,
        limit: usize,
        patient: bool,
        sink: &mut impl FnMut(Event<O, R>),
    ) -> ReadStatus {
        let drawn = self.recording.control.announcer.tickets_drawn();
        self.refresh(sink);
        let (mut process, mut previous, mut passed) = (0, 0, 0);
        let (is_usual, patience) = (!self.calls.is_watching_keys(), self.patience(patient));
        while passed < limit {
            let call = self.horizon;
            if let Some(head) = self.heads.get_mut(process)
                && head.has_ticket(call)
            {
                if is_usual
                    && let Some(process) =
                        head.usual_process(process as u64, self.origins.as_deref())
                    && let Some((op, result, EndStamp { view_size, hint })) =
                        head.cursor.take_usual()
                {
                    let time = return_time(call, view_size);
                    let operation = Operation::completed(process, op, result, call, time);
                    sink(Event::Whole(operation.hinted(hint)));
                } else if drawn.saturating_sub(call) < patience && head.is_running() {
                    return ReadStatus::Stalled;
                } else {
                    self.pass(process, call, sink);
                }
                self.horizon += 1;
                passed += 1;
            } else if self.heads.get_mut(previous).is_some_and(|head| head.has_ticket(call)) {
                (process, previous) = (previous, process);
            } else if let Some(holder) =
                self.heads.iter_mut().position(|head| head.has_ticket(call))
            {
                (process, previous) = (holder, process);
            } else if let Some(unnumbered) = self
                .heads
                .iter()
                .position(|head| !head.is_passed && head.cursor.phase() == EntryPhase::Posted)
            {
                // That client may have drawn the next ticket and not written it down.
                if drawn.saturating_sub(call) < patience {
                    return ReadStatus::Stalled;
                }
                self.pass(unnumbered, call, sink);
            } else if call < drawn {
                // The ticket belongs to an operation that was passed on before it had drawn one.
                self.horizon += 1;
            } else {
                return ReadStatus::Drained;
            }
        }
        ReadStatus::Limited
    }

    /// Hands back the entries that have been read, and catches up with what happens outside the logs.
    fn follow_up(&mut self, limit: usize, status: ReadStatus, sink: EventSink<'_, O, R>) {
        let Self { recording, heads, calls, gap, horizon, .. } = self;
        let mut has_made_room = false;
        for head in heads {
            has_made_room |= head.cursor.publish();
        }
        if has_made_room {
            recording.control.waiters.wake_all();
        }
        if limit > 0 {
            gap.seize(recording, (*horizon, status == ReadStatus::Drained), calls, sink);
        }
        gap.close_ended(recording, calls, sink);
        calls.close_fulfilled(sink);
        calls.close_expired(&recording.control.announcer, sink);
        gap.resume(recording, sink);
    }
}

impl<O, R: Clone> LogHeads for (&mut LogReader<O, R>, EventSink<'_, O, R>) {
    fn refresh(&mut self) {
        let (reader, sink) = self;
        reader.refresh(sink);
    }

    fn len(&self) -> usize {
        self.0.heads.len()
    }

    fn status(&self, process: usize) -> HeadStatus {
        let head = &self.0.heads[process];
        let passed = head.cursor.position() + u64::from(head.is_passed);
        HeadStatus { passed, phase: head.cursor.phase(), is_running: head.is_running() }
    }

    fn next_view(&mut self, process: usize, horizon: u64) -> Option<(u64, Arc<[u64]>)> {
        let head = &mut self.0.heads[process];
        if matches!(head.last_view, Some((size, _)) if size > horizon) {
            return head.last_view.clone();
        }
        let view = head.cursor.view()?;
        Some((view.size, view.positions?))
    }

    fn pass(&mut self, process: usize, call: u64) {
        let (reader, sink) = self;
        reader.pass(process, call, sink);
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
        let Some(mut tamper) = self.tamper.take() else {
            return self.read_logs(limit, patient, sink);
        };
        let mut tampered: EventSink<'_, O, R> = &mut |mut event| {
            if let Some(result) = event.result_mut() {
                tamper(result);
            }
            sink(event);
        };
        let status = self.read_logs(limit, patient, &mut tampered);
        self.tamper = Some(tamper);
        status
    }

    fn take_lingering(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.calls.newly_lingering)
    }

    fn horizon(&self) -> u64 {
        self.horizon
    }

    fn is_orphaned(&self) -> bool {
        self.recording.control.is_orphaned.load(SeqCst)
    }

    fn is_lost(&self) -> bool {
        self.recording.unrecorded.has_lost_a_call()
    }

    fn count_reader(&self) -> CountReader {
        count_reader(self.recording.clone())
    }

    fn track_origins(&mut self) -> Option<Arc<dyn Origins>> {
        if matches!(self.recording.control.origins, OriginSettings::Off) {
            return None;
        }
        let origins = self.origins.insert(Box::new(OriginTracker::new())).origins();
        self.read_clock();
        Some(origins)
    }
}

impl<O, R> Drop for LogReader<O, R> {
    fn drop(&mut self) {
        self.recording.control.close();
    }
}

impl<O, R> fmt::Debug for LogReader<O, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogReader").field("horizon", &self.horizon).finish_non_exhaustive()
    }
}
