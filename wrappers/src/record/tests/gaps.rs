//! Shedding, the off switch and futures, under loom.
//!
//! What has to hold: an operation that the history lacks is really before or really after each one that
//! lies outside every gap.

use std::panic::Location;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use linmon_monitor::Overload;
use linmon_monitor::runtime::{ReadStatus, VerifierWaker};
use loom::thread;

use super::{Flags, Rebuilt, raise};
use crate::record::control::Control;
use crate::record::ending::LoggedEnding;
use crate::record::fault::PlantedFault;
use crate::record::key_share::{KeyHash, KeyShare};
use crate::record::reader::LogReader;
use crate::record::recording::{Begun, Recording};
use crate::record::{Ending, RecordSettings, Recorder, Views};
use crate::sync::AtomicBool;

#[derive(Clone, Copy, PartialEq)]
enum CallKind {
    Plain,
    Future,
    /// It takes effect only after it has been given up on.
    TimedOut,
}

/// The main thread fills the one log. While another thread makes `calls`, it reads, makes a call of its
/// own, and reads again.
#[derive(Clone, Copy)]
struct GapScenario {
    views: Views,
    calls: &'static [CallKind],
    starts_off: bool,
    /// If all operations are on one key, whether that key is in the share after the first gap, the second and so on.
    shares: &'static [bool],
    /// The exploration stops after about this many schedules.
    most_schedules: Option<usize>,
    fault: Option<PlantedFault>,
}

const SHED: GapScenario = GapScenario {
    views: Views::Ticket,
    calls: &[CallKind::Plain],
    starts_off: false,
    shares: &[],
    most_schedules: None,
    fault: None,
};

struct FlagObject(Recorder<usize, Flags>, Vec<AtomicBool>);

impl FlagObject {
    fn call(&self, id: usize, call: CallKind) -> Flags {
        let Self(recorder, flags) = self;
        match call {
            CallKind::Plain => recorder.apply(id, || raise(flags, id)),
            CallKind::TimedOut => {
                recorder.observe(Location::caller(), id, || (), |()| Ending::Pending);
                raise(flags, id)
            }
            CallKind::Future => {
                let context = &mut Context::from_waker(Waker::noop());
                let call = || async { raise(flags, id) };
                let future = recorder.observe_async(
                    Location::caller(),
                    id,
                    call,
                    |seen| Ending::Returned(seen.clone()),
                    Ending::Pending,
                );
                let Poll::Ready(seen) = pin!(future).poll(context) else {
                    panic!("a client that sheds never waits");
                };
                seen
            }
        }
    }
}

impl GapScenario {
    fn explore(self) {
        let mut model = loom::model::Builder::new();
        (model.preemption_bound, model.max_branches) = (Some(2), 10_000);
        (model.max_permutations, model.checkpoint_interval) = (self.most_schedules, 100);
        model.check(move || self.run());
    }

    fn run(self) {
        let (views, total) = (self.views, 2 + self.calls.len());
        let settings = RecordSettings {
            views,
            capacity: 2,
            overload: Overload::Shed,
            sample: 1.0,
            processors: 2,
        };
        let key_hash =
            (!self.shares.is_empty()).then(|| Arc::new(|_: &usize| Some(1_u64)) as KeyHash<usize>);
        let mut recording =
            Recording::new(Control::new(settings, VerifierWaker::default()), key_hash);
        recording.control.announcer.fault = self.fault;
        let (recorder, mut reader) = Recorder::with_reader(recording);
        if let Some(follower) = &mut reader.calls.follower {
            let share = |&has_key: &bool| {
                if has_key { KeyShare::default() } else { KeyShare::default().halved() }
            };
            follower.script = Some(self.shares.iter().rev().map(share).collect());
        }
        let switch = recorder.recording();
        let object =
            Arc::new(FlagObject(recorder, (0..total).map(|_| AtomicBool::new(false)).collect()));
        let mut history = Rebuilt::default();

        switch.control().set_enabled(!self.starts_off);
        let mut seen = vec![object.call(0, CallKind::Plain)];
        let other = object.clone();
        let client = thread::spawn(move || {
            self.calls.iter().zip(2..).map(|(&call, id)| other.call(id, call)).collect::<Vec<_>>()
        });
        switch.control().set_enabled(true);
        if !self.shares.is_empty() {
            // This call is shed, and the other client may have read the mode before that.
            seen.push(object.call(1, CallKind::Plain));
            history.read(&mut reader, false);
        } else {
            history.read(&mut reader, false);
            seen.push(object.call(1, CallKind::Plain));
        }
        history.read(&mut reader, false);
        seen.extend(client.join().unwrap());
        assert_eq!(history.read(&mut reader, true), ReadStatus::Drained);

        assert!(history.open.is_empty() && history.gaps.last().is_none_or(|gap| gap.1 < u64::MAX));
        let recorded_counts =
            linmon_monitor::runtime::EventSource::count_reader(&reader)().unwrap();
        assert_eq!(
            (recorded_counts.logged, recorded_counts.logged + recorded_counts.missed),
            (history.operations.len() as u64, total as u64)
        );

        let is_missing = |id: &usize| history.operations.iter().all(|it| it.op() != id);
        for judged in &history.operations {
            let (id, Some(end)) = (*judged.op(), judged.return_time()) else { continue };
            if history.gaps.iter().any(|&(from, to)| end >= from && judged.call_time() < to) {
                continue;
            }
            let gaps_before = history.gaps.iter().filter(|gap| gap.1 <= judged.call_time()).count();
            let has_key = self.shares.iter().take(gaps_before).next_back();
            assert!(has_key != Some(&false), "an operation outside the share is judged");
            for missing in (0..total).filter(is_missing) {
                assert!(
                    seen[id][missing] != seen[missing][id],
                    "a missing operation overlaps one that is judged"
                );
            }
            for earlier in history
                .operations
                .iter()
                .filter(|it| it.return_time().is_some_and(|end| end < judged.call_time()))
            {
                assert!(seen[id][*earlier.op()], "a precedence is not real");
            }
        }
    }
}

#[test]
fn what_is_shed_lies_inside_a_gap() {
    SHED.explore();
    GapScenario { views: Views::Snapshot, ..SHED }.explore();
}

#[test]
fn an_unrecorded_slot_is_reused_without_a_race() {
    GapScenario { calls: &[CallKind::Plain, CallKind::Plain], ..SHED }.explore();
}

#[test]
fn what_runs_while_off_lies_inside_a_gap() {
    GapScenario { starts_off: true, ..SHED }.explore();
}

#[test]
fn futures_and_calls_that_time_out_are_accounted_for() {
    GapScenario { calls: &[CallKind::Future], ..SHED }.explore();
    GapScenario { calls: &[CallKind::TimedOut], ..SHED }.explore();
}

#[test]
#[should_panic(expected = "a missing operation overlaps one that is judged")]
fn resuming_without_the_running_operations_is_caught() {
    GapScenario { fault: Some(PlantedFault::NoSeizure), ..SHED }.explore();
}

#[test]
#[should_panic(expected = "a missing operation overlaps one that is judged")]
fn going_on_unrecorded_after_the_gap_has_ended_is_caught() {
    GapScenario { starts_off: true, fault: Some(PlantedFault::NoWithdrawal), ..SHED }.explore();
}

/// It has too many schedules to try them all every time. The planted fault shows that these are enough to find one.
const DROPPED_KEY: GapScenario =
    GapScenario { shares: &[false], most_schedules: Some(4000), ..SHED };

#[test]
fn a_key_can_leave_the_share_and_come_back() {
    DROPPED_KEY.explore();
    GapScenario { shares: &[false, true], ..DROPPED_KEY }.explore();
}

#[test]
#[should_panic(expected = "an operation outside the share is judged")]
fn judging_a_straggler_on_a_key_that_has_left_the_share_is_caught() {
    GapScenario { fault: Some(PlantedFault::EarlyResume), ..DROPPED_KEY }.explore();
}

#[test]
fn a_client_that_goes_by_an_earlier_mode_gets_no_result_through_on_a_key_outside_the_share() {
    loom::model(|| {
        let settings = RecordSettings { capacity: 4, ..RecordSettings::default() };
        let key_hash: KeyHash<usize> = Arc::new(|&key| Some(key as u64));
        let control = Control::new(settings, VerifierWaker::default());
        let recording = Arc::new(Recording::new(control, Some(key_hash)));
        let (mut reader, mut history) = (LogReader::new(recording.clone()), Rebuilt::default());
        reader.calls.follower.as_mut().unwrap().script = Some(vec![KeyShare::default().halved()]);
        let earlier = recording.control.switch.mode();
        let site = crate::record::caller::CallSite::blocking(Location::caller());
        let call = |key| match recording.begin_in_mode((key, earlier), site) {
            Ok(Begun::Recorded(entry, _)) => {
                recording.finish(entry, LoggedEnding::Returned(Flags::new()))
            }
            Ok(Begun::Unrecorded(slot)) => slot.leave(),
            _ => panic!("a client that sheds never waits"),
        };
        (0..4).for_each(call);
        history.read(&mut reader, false);
        (4..7).for_each(call);
        history.read(&mut reader, false);
        let results = history.operations.iter().map(|it| (*it.op(), it.result().is_some()));
        assert_eq!(Vec::from_iter(results.skip(3)), [(4, true), (5, false), (6, true)]);
    });
}
