//! What the reader follows outside the logs: futures that have yet to end, and the gap, with the
//! operations that it has seized from their bays.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use linmon_monitor::Operation;
use linmon_monitor::runtime::{Cause, Event, Fate};

use super::bay::{Found, Seizure};
use super::ending::{Promise, Sequel};
use super::shared::Shared;

/// An operation that has been passed on as open.
#[derive(Clone, Copy)]
pub(super) struct Open {
    number: u64,
    call: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stream {
    Whole,
    /// A marker has been read.
    Broken,
    /// Clients record again, in this generation, but some operation of the gap is not accounted for.
    Mending(u64),
}

pub(super) struct Relay<R> {
    opened: u64,
    promised: Vec<(Open, Promise<R>)>,
    seized: Vec<(Open, Seizure)>,
    /// Every seized operation was passed on as called before this time.
    seized_before: u64,
    stream: Stream,
}

impl<R: Clone> Relay<R> {
    pub(super) fn open<O>(
        &mut self,
        process: u64,
        op: O,
        call: u64,
        sink: &mut impl FnMut(Event<O, R>),
    ) -> Open {
        self.opened += 1;
        sink(Event::Opened(self.opened, Operation::pending(process, op, call)));
        Open { number: self.opened, call }
    }

    /// Passes on an operation whose entry is complete, with a view of the size `seen`.
    #[inline]
    pub(super) fn pass<O>(
        &mut self,
        (process, op, call): (u64, O, u64),
        (sequel, seen): (Sequel<R>, u64),
        sink: &mut impl FnMut(Event<O, R>),
    ) {
        let fate = match sequel {
            Sequel::Ended(ending) => ending.fate(call, seen),
            Sequel::Promised(promise) => match promise.get().cloned() {
                Some((ending, seen)) => ending.fate(call, seen),
                None => {
                    let open = self.open(process, op, call, sink);
                    return self.promised.push((open, promise));
                }
            },
        };
        match fate {
            Fate::Returned(result, time) => {
                sink(Event::Whole(Operation::completed(process, op, result, call, time)));
            }
            Fate::Unknown => sink(Event::Whole(Operation::pending(process, op, call))),
            fate => {
                let open = self.open(process, op, call, sink);
                sink(Event::Closed(open.number, fate));
            }
        }
    }

    /// The entry of an open operation has been completed.
    pub(super) fn close<O>(
        &mut self,
        open: Open,
        (sequel, seen): (Sequel<R>, u64),
        sink: &mut impl FnMut(Event<O, R>),
    ) {
        match sequel {
            Sequel::Ended(ending) => sink(Event::Closed(open.number, ending.fate(open.call, seen))),
            Sequel::Promised(promise) => self.promised.push((open, promise)),
        }
    }

    pub(super) fn break_off<O>(
        &mut self,
        time: u64,
        cause: Cause,
        sink: &mut impl FnMut(Event<O, R>),
    ) {
        // Several clients may each have announced a marker.
        if std::mem::replace(&mut self.stream, Stream::Broken) != Stream::Broken {
            sink(Event::Gap(time, cause));
        }
    }

    /// Takes operations from their bays. If `is_drained`, the logs have room, and a gap can end.
    ///
    /// Only the one reader of `shared` calls this, and it has handed back the entries that it has read.
    pub(super) fn seize<O>(
        &mut self,
        shared: &Shared<O, R>,
        horizon: u64,
        is_drained: bool,
        sink: &mut impl FnMut(Event<O, R>),
    ) {
        let mut has_ended = false;
        if self.stream == Stream::Broken
            && (is_drained || !shared.switch.mode().is_in_gap())
            && let Some(generation) = shared.switch.end_gap()
        {
            (self.stream, has_ended) = (Stream::Mending(generation), true);
        }
        #[cfg(test)]
        let has_ended = has_ended && shared.fault != Some(super::tests::Fault::NoSeizure);

        // Such an operation was called earlier than this says, which is harmless inside the gap.
        let take = |op, seizure: Seizure| {
            shared.seized.fetch_add(1, Relaxed);
            let open = self.open(UNRECORDED + seizure.index as u64, op, horizon, sink);
            self.seized.push((open, seizure));
            self.seized_before = horizon + 1;
        };
        // SAFETY: a recorder has one reader, which has one relay, and `&mut self` is that.
        unsafe { shared.bays.seize(has_ended, take) };
    }

    /// Catches up with all that it follows, and resumes the history if that can be done.
    pub(super) fn tend<O>(&mut self, shared: &Shared<O, R>, sink: &mut impl FnMut(Event<O, R>)) {
        for (open, seizure) in std::mem::take(&mut self.seized) {
            // SAFETY: as in `seize`, and the seizure is from these bays.
            match unsafe { shared.bays.inspect(seizure) } {
                Found::Running(seizure) => self.seized.push((open, seizure)),
                Found::Ended(ending, seen) => self.close(open, (Sequel::Ended(ending), seen), sink),
                Found::Gone => sink(Event::Closed(open.number, Fate::Over(shared.look().size))),
            }
        }
        self.promised.retain(|(open, promise)| {
            let fate = promise.get().cloned().map(|(ending, seen)| ending.fate(open.call, seen));
            fate.map(|fate| sink(Event::Closed(open.number, fate))).is_none()
        });

        if let Stream::Mending(generation) = self.stream
            && !shared.bays.has_strays()
        {
            // Every other operation of the gap has returned, and so comes before this view.
            sink(Event::Resume(shared.look().size.max(self.seized_before)));
            shared.switch.set_resumed(generation);
            self.stream = Stream::Whole;
        }
    }
}

/// In a witness, the process of an operation that began during a gap is this or more.
const UNRECORDED: u64 = 1_000_000;

impl<R> Default for Relay<R> {
    fn default() -> Self {
        Self {
            opened: 0,
            promised: Vec::new(),
            seized: Vec::new(),
            seized_before: 0,
            stream: Stream::Whole,
        }
    }
}
