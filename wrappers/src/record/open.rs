//! Turning logged operations into events, and following the operations that were passed on without an ending.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use linmon_monitor::Operation;
use linmon_monitor::runtime::{Event, Fate, Hint};

use super::announcer::Announcer;
use super::ending::{EndStamp, LoggedEnding, Promise, return_time};
use super::key_share::KeyFollower;

/// Where the reader's rarer events go. The usual completed operation goes to a sink that is inlined.
pub(super) type EventSink<'a, O, R> = &'a mut dyn FnMut(Event<O, R>);

/// An operation that has been passed on as open.
#[derive(Clone, Copy)]
pub(super) struct OpenCall {
    pub(super) id: u64,
    call: u64,
    /// Whether its key is in the [share](super::key_share). If not, its result is dropped.
    is_followed: bool,
}

pub(super) struct OpenCalls<O, R> {
    last_id: u64,
    /// The futures that have yet to end.
    promised: Vec<(OpenCall, Promise<R>)>,
    /// The ids of the calls that have ended, but may still take effect until these moments.
    lingering: BTreeSet<(Instant, u64)>,
    /// The ids that have joined `lingering`, and that the feeder has yet to hear of.
    pub(super) newly_lingering: Vec<u64>,
    pub(super) follower: Option<KeyFollower<O>>,
}

impl<O, R: Clone> OpenCalls<O, R> {
    pub(super) fn new(follower: Option<KeyFollower<O>>) -> Self {
        Self {
            last_id: 0,
            promised: Vec::new(),
            lingering: BTreeSet::new(),
            newly_lingering: Vec::new(),
            follower,
        }
    }

    /// Whether even the usual operation has to go through [`pass`](Self::pass).
    #[inline]
    pub(super) fn is_watching_keys(&self) -> bool {
        self.follower.as_ref().is_some_and(KeyFollower::is_watching)
    }

    fn follows(&mut self, op: &O) -> bool {
        self.follower.as_mut().is_none_or(|follower| follower.follows(op))
    }

    /// Passes an operation on as open.
    pub(super) fn open(
        &mut self,
        process: u64,
        op: O,
        call: u64,
        sink: EventSink<'_, O, R>,
    ) -> OpenCall {
        let is_followed = self.follows(&op);
        self.number(Operation::pending(process, op, call), is_followed, sink)
    }

    fn number(
        &mut self,
        operation: Operation<O, R>,
        is_followed: bool,
        sink: EventSink<'_, O, R>,
    ) -> OpenCall {
        self.last_id += 1;
        let open = OpenCall { id: self.last_id, call: operation.call_time(), is_followed };
        sink(Event::Opened(open.id, operation));
        open
    }

    /// Passes on an operation whose entry is complete.
    #[inline]
    pub(super) fn pass(
        &mut self,
        (process, op, call): (u64, O, u64),
        (ending, stamp): (LoggedEnding<R>, EndStamp),
        sink: EventSink<'_, O, R>,
    ) {
        let fulfilled =
            if let LoggedEnding::Promised(promise) = &ending { ending_of(promise) } else { None };
        let ((ending, stamp), is_followed) =
            (fulfilled.unwrap_or((ending, stamp)), self.follows(&op));
        let whole = match ending {
            LoggedEnding::Returned(result) if is_followed => {
                Operation::completed(process, op, result, call, return_time(call, stamp.view_size))
            }
            LoggedEnding::Pending => Operation::pending(process, op, call),
            ending => {
                let open = self.number(Operation::pending(process, op, call), is_followed, sink);
                return self.close(open, (ending, stamp), sink);
            }
        };
        sink(Event::Whole(whole.hinted(stamp.hint)));
    }

    /// Closes an open operation whose entry has been completed, or follows it from now on if it may still take effect.
    pub(super) fn close(
        &mut self,
        open: OpenCall,
        (ending, stamp): (LoggedEnding<R>, EndStamp),
        sink: EventSink<'_, O, R>,
    ) {
        let time = return_time(open.call, stamp.view_size);
        let fate = match ending {
            LoggedEnding::Returned(result) if open.is_followed => Fate::Returned(result, time),
            LoggedEnding::Returned(_) | LoggedEnding::Over => Fate::Over(time),
            LoggedEnding::Failed => Fate::Failed,
            LoggedEnding::Pending => Fate::Unknown,
            LoggedEnding::Promised(promise) => return self.promised.push((open, promise)),
            // The time counts from now and not from the ending, which can only be too late, and so is sound.
            LoggedEnding::Within(nanos) => {
                match Instant::now().checked_add(Duration::from_nanos(nanos)) {
                    Some(deadline) => {
                        self.lingering.insert((deadline, open.id));
                        return self.newly_lingering.push(open.id);
                    }
                    None => Fate::Unknown,
                }
            }
        };
        sink(Event::Closed(open.id, fate, stamp.hint));
    }

    /// Closes the operations whose futures have ended.
    pub(super) fn close_fulfilled(&mut self, sink: EventSink<'_, O, R>) {
        let mut promised = std::mem::take(&mut self.promised);
        promised.retain(|(open, promise)| {
            ending_of(promise).map(|ending| self.close(*open, ending, sink)).is_none()
        });
        // No promise holds another, so none has been added meanwhile.
        self.promised = promised;
    }

    /// Closes the operations whose time to take effect is up.
    pub(super) fn close_expired(&mut self, announcer: &Announcer, sink: EventSink<'_, O, R>) {
        while let Some(&(deadline, id)) = self.lingering.first()
            && deadline <= Instant::now()
        {
            self.lingering.pop_first();
            sink(Event::Closed(id, Fate::Over(announcer.view_size()), Hint::NONE));
        }
    }
}

/// The ending of a future, if the future has ended.
#[inline]
fn ending_of<R: Clone>(promise: &Promise<R>) -> Option<(LoggedEnding<R>, EndStamp)> {
    promise.get().map(|(ending, stamp)| (ending.clone().into(), *stamp))
}
