//! The reader's side of a gap: noting where the gap begins, seizing the unrecorded operations that outlast it,
//! and resuming the history.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use linmon_monitor::runtime::{Event, Fate, Hint};

use super::control::Control;
use super::ending::{EndStamp, LoggedEnding};
use super::open::{EventSink, OpenCall, OpenCalls};
use super::recording::Recording;
use super::unrecorded::{SeizedCall, Seizure};

/// In a witness, the process of an operation that began during a gap is this number or more.
const FIRST_UNRECORDED_PROCESS: u64 = 1_000_000;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum GapPhase {
    #[default]
    NoGap,
    /// A marker has been read.
    Open,
    /// Clients record again, in this generation, but some operation of the gap is not accounted for.
    Closing(u64),
}

/// Each recording has one reader, and that reader has the recording's only tracker.
#[derive(Default)]
pub(super) struct GapTracker {
    phase: GapPhase,
    seized: Vec<(OpenCall, Seizure)>,
    /// Every seized operation was passed on as called before this time.
    seized_before: u64,
}

impl GapTracker {
    /// Notes a marker, and says whether a gap begins with it. Several clients may each have announced one.
    pub(super) fn begin(&mut self) -> bool {
        std::mem::replace(&mut self.phase, GapPhase::Open) != GapPhase::Open
    }

    /// Lets the clients record again if the logs have room, and says whether that has happened just now.
    fn restart_recording(&mut self, control: &Control, is_drained: bool) -> bool {
        if self.phase == GapPhase::Open
            && (is_drained || !control.switch.mode().is_in_gap())
            && let Some(generation) = control.switch.end_gap()
        {
            self.phase = GapPhase::Closing(generation);
            #[cfg(test)]
            if control.announcer.fault == Some(super::fault::PlantedFault::NoSeizure) {
                return false;
            }
            return true;
        }
        false
    }

    /// Takes unrecorded operations from their slots, and passes them on as open. If `is_drained`, the logs
    /// have room, and a gap can end.
    ///
    /// The reader must first have handed back the entries that it has read.
    pub(super) fn seize<O, R: Clone>(
        &mut self,
        recording: &Recording<O, R>,
        (horizon, is_drained): (u64, bool),
        calls: &mut OpenCalls<R>,
        sink: EventSink<'_, O, R>,
    ) {
        let has_restarted = self.restart_recording(&recording.control, is_drained);
        // A seized operation was called before `horizon`, but saying so late is harmless inside the gap.
        let take = |op, seizure: Seizure| {
            recording.control.seized.fetch_add(1, Relaxed);
            let process = FIRST_UNRECORDED_PROCESS + seizure.index as u64;
            self.seized.push((calls.open(process, op, horizon, sink), seizure));
            self.seized_before = horizon + 1;
        };
        // SAFETY: a recording has one reader, which has one tracker, and `&mut self` is that tracker.
        unsafe { recording.unrecorded.seize(has_restarted, take) };
    }

    /// Closes the seized operations that have ended.
    pub(super) fn close_ended<O, R: Clone>(
        &mut self,
        recording: &Recording<O, R>,
        calls: &mut OpenCalls<R>,
        sink: EventSink<'_, O, R>,
    ) {
        for (open, seizure) in std::mem::take(&mut self.seized) {
            // SAFETY: `&mut self` is the recording's only tracker, and the seizure is from these slots.
            match unsafe { recording.unrecorded.inspect(seizure) } {
                SeizedCall::Running(seizure) => self.seized.push((open, seizure)),
                SeizedCall::Ended(ending, view_size) => {
                    let stamp = EndStamp { view_size, hint: Hint::NONE };
                    calls.close(open, (LoggedEnding::Ended(ending), stamp), sink);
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
            sink(Event::Resume(control.announcer.view_size().max(self.seized_before)));
            control.switch.set_resumed(generation);
            self.phase = GapPhase::NoGap;
        }
    }
}
