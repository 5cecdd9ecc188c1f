//! The reader's side of a gap: noting where the gap begins, seizing the unrecorded operations that outlast it,
//! and resuming the history.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use linmon_monitor::runtime::{Cause, Event, Fate, Hint};

use super::control::Control;
use super::ending::EndStamp;
use super::key_share::KeyFollower;
use super::open::{EventSink, OpenCall, OpenCalls};
use super::recording::Recording;
use super::unrecorded::{SeizedCall, Seizure};

/// In a witness, the process of an operation that began during a gap is this number or more.
const FIRST_UNRECORDED_PROCESS: u64 = 1_000_000;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum GapPhase {
    #[default]
    NoGap,
    /// A marker has been read, or the share of the keys is to grow.
    Open(Cause),
    /// Clients record again, in this generation, but some operation of the gap is not accounted for.
    Closing(u64),
}

/// Each recording has one reader, and that reader has the recording's only tracker.
#[derive(Default)]
pub(super) struct GapTracker {
    phase: GapPhase,
    seized: Vec<(OpenCall, Seizure)>,
    /// The history resumes no earlier than this, so that the operations passed on during the gap are inside it.
    resumes_from: u64,
}

impl GapTracker {
    /// Begins a gap at `time`, unless one is open. Several clients may each have announced a marker.
    pub(super) fn begin<O, R>(&mut self, time: u64, cause: Cause, sink: EventSink<'_, O, R>) {
        if !matches!(self.phase, GapPhase::Open(_)) {
            self.phase = GapPhase::Open(cause);
            sink(Event::Gap(time, cause));
        }
    }

    /// Lets the clients record again if the logs have room, and says whether that has happened just now.
    fn restart_recording<O>(
        &mut self,
        control: &Control,
        follower: Option<&mut KeyFollower<O>>,
        is_drained: bool,
    ) -> bool {
        let GapPhase::Open(cause) = self.phase else { return false };
        if !is_drained && control.switch.mode().is_in_gap() {
            return false;
        }
        let share = follower.as_ref().map(|it| it.next_share(cause)).unwrap_or_default();
        let Some(generation) = control.switch.end_gap(share) else { return false };
        self.phase = GapPhase::Closing(generation);
        if let Some(follower) = follower {
            follower.begin_window(share, Instant::now());
        }
        #[cfg(test)]
        if control.announcer.fault == Some(super::fault::PlantedFault::NoSeizure) {
            return false;
        }
        true
    }

    /// Takes unrecorded operations from their slots, and passes them on as open. If `is_drained`, the logs
    /// have room, and a gap can end.
    ///
    /// The reader must first have handed back the entries that it has read.
    pub(super) fn seize<O, R: Clone>(
        &mut self,
        recording: &Recording<O, R>,
        (horizon, is_drained): (u64, bool),
        calls: &mut OpenCalls<O, R>,
        sink: EventSink<'_, O, R>,
    ) {
        if calls
            .follower
            .as_mut()
            .is_some_and(|it| it.is_watching() && it.wants_gap(Instant::now()))
        {
            self.begin(horizon, Cause::Shed, sink);
        }
        let has_restarted =
            self.restart_recording(&recording.control, calls.follower.as_mut(), is_drained);
        if has_restarted && !recording.control.switch.mode().share().is_all() {
            // An operation that was passed on as called at `horizon` keeps its result, even if its key has just left the share.
            self.resumes_from = horizon + 1;
            #[cfg(test)]
            if recording.control.announcer.fault == Some(super::fault::PlantedFault::EarlyResume) {
                self.resumes_from = horizon;
            }
        }
        // A seized operation was called before `horizon`, but saying so late is harmless inside the gap.
        let take = |op, seizure: Seizure| {
            recording.control.seized.fetch_add(1, Relaxed);
            let process = FIRST_UNRECORDED_PROCESS + seizure.index as u64;
            self.seized.push((calls.open(process, op, horizon, sink), seizure));
            self.resumes_from = horizon + 1;
        };
        // SAFETY: a recording has one reader, which has one tracker, and `&mut self` is that tracker.
        unsafe { recording.unrecorded.seize(has_restarted, take) };
    }

    /// Closes the seized operations that have ended.
    pub(super) fn close_ended<O, R: Clone>(
        &mut self,
        recording: &Recording<O, R>,
        calls: &mut OpenCalls<O, R>,
        sink: EventSink<'_, O, R>,
    ) {
        for (open, seizure) in std::mem::take(&mut self.seized) {
            // SAFETY: `&mut self` is the recording's only tracker, and the seizure is from these slots.
            match unsafe { recording.unrecorded.inspect(seizure) } {
                SeizedCall::Running(seizure) => self.seized.push((open, seizure)),
                SeizedCall::Ended(ending, view_size) => {
                    let stamp = EndStamp { view_size, hint: Hint::NONE };
                    calls.close(open, (ending.into(), stamp), sink);
                }
                SeizedCall::Gone => {
                    let time = recording.control.announcer.view_size();
                    sink(Event::Closed(open.id, Fate::Over(time), Hint::NONE));
                }
            }
        }
    }

    /// Resumes the history if every operation of the gap is accounted for.
    pub(super) fn resume<O, R>(&mut self, recording: &Recording<O, R>, sink: EventSink<'_, O, R>) {
        if let GapPhase::Closing(generation) = self.phase
            && !recording.unrecorded.has_slotless_calls()
        {
            // Every operation of the gap that was not seized has returned, and so comes before this view.
            let control = &recording.control;
            sink(Event::Resume(control.announcer.view_size().max(self.resumes_from)));
            control.switch.set_resumed(generation);
            self.phase = GapPhase::NoGap;
        }
    }
}
