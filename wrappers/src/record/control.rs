//! The part of a recording that does not depend on the types of the operations, and so is compiled once.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use linmon_monitor::Overload;
use linmon_monitor::runtime::{Cause, CountReader, RecordedCounts, VerifierWaker, is_verifier};

use super::announcer::Announcer;
use super::caller::OriginSettings;
use super::hint::ReturnOrder;
use super::key_sample::KeySample;
use super::mode::{Mode, ModeSwitch};
use super::settings::RecordSettings;
use crate::sync::{AtomicBool, AtomicU64, RoomWaiters};

/// How long switching on waits for the reader.
const SWITCH_PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct Control {
    pub(super) settings: RecordSettings,
    pub(super) origins: OriginSettings,
    pub(super) switch: ModeSwitch,
    pub(super) announcer: Announcer,
    pub(super) return_order: CachePadded<ReturnOrder>,
    pub(super) sample: Option<Box<KeySample>>,
    /// Set when the recorder is gone.
    pub(super) is_orphaned: AtomicBool,
    pub(super) verifiers: VerifierWaker,
    pub(super) waiters: CachePadded<RoomWaiters>,
    // ORDERING: these two counters are statistics, which guard no data.
    markers: AtomicU64,
    /// How many unrecorded operations the reader has passed on after all.
    pub(super) seized: AtomicU64,
}

impl Control {
    pub(super) fn new(settings: RecordSettings, verifiers: VerifierWaker) -> Self {
        Self {
            settings,
            origins: OriginSettings::default(),
            switch: ModeSwitch::new(),
            announcer: Announcer::new(settings.views),
            return_order: CachePadded::default(),
            sample: KeySample::of(settings.sample),
            is_orphaned: AtomicBool::new(false),
            verifiers,
            waiters: CachePadded::default(),
            markers: AtomicU64::new(0),
            seized: AtomicU64::new(0),
        }
    }

    /// Whether an operation that begins now is likely to be recorded, or `None` if none ever will be again.
    pub(crate) fn is_recording(&self) -> Option<bool> {
        let mode = self.switch.mode();
        (!mode.is_closed()).then_some(mode.is_recording())
    }

    /// Whether a client whose log is full is to wait for room. If so, the verifiers are woken.
    pub(super) fn begin_waiting(&self) -> bool {
        let waits = self.settings.overload == Overload::Block && !is_verifier();
        if waits {
            self.verifiers.wake();
        }
        waits
    }

    /// Opens a gap, unless one is open. `announce_marker` is called first.
    ///
    /// This tries again only if the reader or the off switch has changed the mode meanwhile.
    #[cold]
    pub(super) fn open_gap(&self, announce_marker: &dyn Fn(Cause)) {
        loop {
            let mode = self.switch.mode();
            if mode.is_in_gap() || mode.is_closed() {
                return;
            }
            announce_marker(if mode.is_off() { Cause::Off } else { Cause::Shed });
            if self.switch.open_gap(mode) {
                return self.verifiers.wake();
            }
        }
    }

    /// Counts an announcement that stands for no operation.
    pub(super) fn count_marker(&self) {
        self.markers.fetch_add(1, Relaxed);
    }

    /// Tells the clients that nobody reads any more.
    pub(super) fn close(&self) {
        self.switch.close();
        self.waiters.wake_all();
    }

    /// Switches recording off or on without waiting, and gives the mode before.
    pub(super) fn set_enabled(&self, is_enabled: bool) -> Mode {
        let before = self.switch.set_off(!is_enabled);
        self.waiters.wake_all();
        self.verifiers.wake();
        before
    }
}

/// The recording of an object of any type.
pub(crate) trait AnyRecording: Send + Sync {
    fn control(&self) -> &Control;

    /// How many operations and markers have been posted to the logs.
    fn posted(&self) -> u64;

    /// How many operations have begun unrecorded.
    fn unrecorded(&self) -> u64;

    /// Whether some log has no room, so that clients may be waiting for the verifiers.
    fn has_a_full_log(&self) -> bool;
}

/// Reads the counts of `recording` for as long as the recording exists.
pub(super) fn count_reader(recording: Arc<dyn AnyRecording>) -> CountReader {
    let recording = Arc::downgrade(&recording);
    Box::new(move || {
        let recording = recording.upgrade()?;
        let control = recording.control();
        let (seized, mode) = (control.seized.load(Relaxed), control.switch.mode());
        let announced = recording.posted();
        Some(RecordedCounts {
            announced,
            logged: (announced + seized).saturating_sub(control.markers.load(Relaxed)),
            missed: recording.unrecorded().saturating_sub(seized),
            sampled: control.sample.as_ref().map_or(0, |sample| sample.left_out()),
            is_recording: !mode.is_off() && !mode.is_closed(),
            judged: None,
        })
    })
}

/// Switches all `recordings` off or on, and waits a little for the histories that have to resume.
pub(crate) fn set_enabled(recordings: &[Arc<dyn AnyRecording>], is_enabled: bool) {
    let controls = recordings.iter().map(|recording| recording.control());
    let switched: Vec<_> =
        controls.map(|control| (&control.switch, control.set_enabled(is_enabled))).collect();
    let has_resumed = |&(switch, before): &(&ModeSwitch, Mode)| {
        switch.has_resumed_since(before) || switch.mode().is_closed()
    };
    let start = Instant::now();
    while is_enabled && !switched.iter().all(has_resumed) && start.elapsed() < SWITCH_PATIENCE {
        std::thread::sleep(Duration::from_micros(100));
    }
}
