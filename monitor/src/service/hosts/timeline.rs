//! The calls and returns of one host that wait for the merge, in the order of the host's own times.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::clock::{ClockBounds, HostTime, SharedTime};
use crate::dynamic::Ret;
use crate::files::parser::KeptRecords;
use crate::history::{Fate, Hint};
use crate::service::posted::{HostOperation, OperationEnd, ParsedRequest, ProcessCall};

/// A time, and a serial number that tells equal times apart.
type Place = (HostTime, u64);

struct WaitingCall {
    id: u64,
    call: ProcessCall,
    earliest: SharedTime,
    /// `None` while the operation runs.
    end: Option<OperationEnd>,
    record: Option<Box<KeptRecords>>,
    bytes: usize,
}

/// The end of an operation whose call has been passed on.
struct WaitingReturn {
    /// The rank of the call.
    invoked: u64,
    end: OperationEnd,
    bytes: usize,
}

struct RunningCall {
    place: Place,
    /// Once the call has been passed on, its rank.
    invoked: Option<u64>,
    call: ProcessCall,
    weight: usize,
    /// Whether the present report has listed the operation.
    is_listed: bool,
}

#[derive(Default)]
pub(super) struct Timeline {
    calls: BTreeMap<Place, WaitingCall>,
    returns: BTreeMap<Place, WaitingReturn>,
    /// The operations that were passed on as running and have no return to wait for, with the ranks of their calls.
    unanswered: Vec<(u64, ProcessCall, Fate<Ret>)>,
    /// The running operations, by their ids.
    running: HashMap<u64, RunningCall>,
    serial: u64,
    /// An estimate of the memory that `calls` and `returns` hold.
    pub(super) bytes: usize,
}

impl Timeline {
    fn place(&mut self, time: HostTime) -> Place {
        self.serial += 1;
        (time, self.serial)
    }

    /// Takes a record of a batch. Unless it was listed as running, its operation began after `through`. Gives the earliest
    /// that it can have begun, if the operation is new.
    pub(super) fn add(
        &mut self,
        operation: HostOperation,
        through: HostTime,
        clock: &ClockBounds,
    ) -> Option<SharedTime> {
        let (bytes, weight) = (size_of::<WaitingCall>() + operation.bytes(), operation.weight());
        let HostOperation { id, call, time, end, record } = operation;
        match (self.running.get_mut(&id).filter(|running| running.call.1 == call.1), end) {
            (Some(running), None) => running.is_listed = true,
            (Some(_), Some(end)) => self.end_running(id, end, bytes),
            (None, end) => {
                let place = self.place(time.max(through));
                if end.is_none() {
                    // Should the host use an id twice, the first operation may still take effect.
                    self.end_running(id, OperationEnd::without_result(Fate::Unknown), 0);
                    let (call, is_listed) = (call.clone(), true);
                    let running = RunningCall { place, invoked: None, call, weight, is_listed };
                    self.running.insert(id, running);
                }
                let earliest = clock.earliest(place.0);
                self.bytes += bytes;
                self.calls.insert(place, WaitingCall { id, call, earliest, end, record, bytes });
                return Some(earliest);
            }
        }
        None
    }

    fn end_running(&mut self, id: u64, end: OperationEnd, bytes: usize) {
        let Some(RunningCall { place, invoked, call, .. }) = self.running.remove(&id) else {
            return;
        };
        match (invoked, self.calls.get_mut(&place)) {
            (Some(invoked), _) if !end.has_return() => {
                self.unanswered.push((invoked, call, end.fate));
            }
            (Some(invoked), _) => {
                self.bytes += bytes;
                self.await_return(place.0, WaitingReturn { invoked, end, bytes });
            }
            (None, Some(waiting)) => {
                self.bytes += bytes.saturating_sub(waiting.bytes);
                (waiting.end, waiting.bytes) = (Some(end), waiting.bytes.max(bytes));
            }
            (None, None) => unreachable!("a call waits until it has a rank"),
        }
    }

    fn await_return(&mut self, called: HostTime, waiting: WaitingReturn) {
        let place = self.place(waiting.end.time.max(called));
        self.returns.insert(place, waiting);
    }

    /// Ends a report, and says whether it lacked an operation that was running. That one is over, and its result is lost.
    pub(super) fn end_report(&mut self) -> bool {
        let is_missing = |it: &mut RunningCall| !std::mem::take(&mut it.is_listed);
        self.end_where(is_missing, &Fate::Over(0))
    }

    /// Gives every running operation the `fate`.
    pub(super) fn end_all(&mut self, fate: &Fate<Ret>) {
        self.end_where(|_| true, fate);
    }

    fn end_where(
        &mut self,
        is_chosen: impl Fn(&mut RunningCall) -> bool,
        fate: &Fate<Ret>,
    ) -> bool {
        let chosen = self.running.iter_mut().filter_map(|(&id, it)| is_chosen(it).then_some(id));
        let mut ids: Vec<u64> = chosen.collect();
        ids.sort_unstable();
        for &id in &ids {
            self.end_running(id, OperationEnd::without_result(fate.clone()), 0);
        }
        !ids.is_empty()
    }

    /// The time of the next call, and the earliest that it can have been.
    pub(super) fn next_call(&self) -> Option<(HostTime, SharedTime)> {
        self.calls.first_key_value().map(|(place, waiting)| (place.0, waiting.earliest))
    }

    pub(super) fn next_return(&self) -> Option<HostTime> {
        self.returns.first_key_value().map(|(place, _)| place.0)
    }

    /// The time of the first call or return that waits.
    pub(super) fn first_time(&self) -> Option<HostTime> {
        self.next_call().map(|(time, _)| time).into_iter().chain(self.next_return()).min()
    }

    pub(super) fn pass_call(&mut self, out: &mut ParsedRequest) {
        let Some((place, waiting)) = self.calls.pop_first() else { return };
        let WaitingCall { id, call, end, record, bytes, .. } = waiting;
        let invoked = out.open_call(&call, record.as_deref());
        match end {
            Some(end) if end.has_return() => {
                return self.await_return(place.0, WaitingReturn { invoked, end, bytes });
            }
            Some(end) => out.end_unanswered(invoked, call, end.fate),
            None => drop(self.running.entry(id).and_modify(|it| it.invoked = Some(invoked))),
        }
        self.bytes -= bytes;
    }

    /// `estimate` is the hint for an operation that has none.
    pub(super) fn pass_return(&mut self, estimate: Hint, out: &mut ParsedRequest) {
        let Some((_, WaitingReturn { invoked, end, bytes })) = self.returns.pop_first() else {
            return;
        };
        self.bytes -= bytes;
        out.end_call(invoked, end.fate, if end.hint == Hint::NONE { estimate } else { end.hint });
    }

    /// Passes on the ends that come before nothing, and so need not wait.
    pub(super) fn pass_unanswered(&mut self, out: &mut ParsedRequest) {
        for (invoked, call, fate) in self.unanswered.drain(..) {
            out.end_unanswered(invoked, call, fate);
        }
    }

    /// Passes on all that waits, with no regard for other hosts. That is sound only in a gap.
    pub(super) fn pass_all(&mut self, out: &mut ParsedRequest) {
        while let Some(first) = self.first_time() {
            match self.next_call() {
                Some((time, _)) if time == first => self.pass_call(out),
                _ => self.pass_return(Hint::NONE, out),
            }
        }
    }

    /// How many operations have not been passed on.
    pub(super) fn waiting(&self) -> usize {
        self.calls.len()
    }

    /// How many operations have been passed on, while their returns wait.
    pub(super) fn returning(&self) -> usize {
        self.returns.len()
    }

    /// How many operations are running. One counts once more for each KiB of its key and input.
    pub(super) fn running_weight(&self) -> usize {
        self.running.values().map(|it| it.weight).sum()
    }

    /// The operations that wait here, and may take effect at any later time.
    pub(super) fn pending(&self) -> impl Iterator<Item = &ProcessCall> {
        let is_pending = |end: &OperationEnd| matches!(end.fate, Fate::Unknown);
        self.calls
            .values()
            .filter(move |it| it.end.as_ref().is_some_and(is_pending))
            .map(|it| &it.call)
    }
}
