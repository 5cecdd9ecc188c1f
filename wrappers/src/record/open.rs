//! Turning logged operations into events, and following the operations that were passed on without an ending.

use linmon_monitor::Operation;
use linmon_monitor::runtime::{Event, Fate, Hint};

use super::ending::{EndStamp, LoggedEnding, Promise};

/// Where the reader's rarer events go. The usual completed operation goes to a sink that is inlined.
pub(super) type EventSink<'a, O, R> = &'a mut dyn FnMut(Event<O, R>);

/// An operation that has been passed on as open.
#[derive(Clone, Copy)]
pub(super) struct OpenCall {
    pub(super) id: u64,
    call: u64,
}

pub(super) struct OpenCalls<R> {
    last_id: u64,
    /// The futures that have yet to end.
    promised: Vec<(OpenCall, Promise<R>)>,
}

impl<R: Clone> OpenCalls<R> {
    pub(super) fn new() -> Self {
        Self { last_id: 0, promised: Vec::new() }
    }

    /// Passes an operation on as open.
    pub(super) fn open<O>(
        &mut self,
        process: u64,
        op: O,
        call: u64,
        sink: EventSink<'_, O, R>,
    ) -> OpenCall {
        self.last_id += 1;
        sink(Event::Opened(self.last_id, Operation::pending(process, op, call)));
        OpenCall { id: self.last_id, call }
    }

    /// Passes on an operation whose entry is complete.
    #[inline]
    pub(super) fn pass<O>(
        &mut self,
        (process, op, call): (u64, O, u64),
        (ending, stamp): (LoggedEnding<R>, EndStamp),
        sink: EventSink<'_, O, R>,
    ) {
        let (fate, hint) = match ending {
            LoggedEnding::Ended(ending) => (ending.fate(call, stamp.view_size), stamp.hint),
            LoggedEnding::Promised(promise) => match fate_of(&promise, call) {
                Some(ended) => ended,
                None => {
                    let open = self.open(process, op, call, sink);
                    return self.promised.push((open, promise));
                }
            },
        };
        match fate {
            Fate::Returned(result, time) => {
                sink(Event::Whole(
                    Operation::completed(process, op, result, call, time).hinted(hint),
                ));
            }
            Fate::Unknown => sink(Event::Whole(Operation::pending(process, op, call).hinted(hint))),
            fate => {
                let open = self.open(process, op, call, sink);
                sink(Event::Closed(open.id, fate, hint));
            }
        }
    }

    /// Closes an open operation whose entry has been completed, or follows its promise from now on.
    pub(super) fn close<O>(
        &mut self,
        open: OpenCall,
        (ending, stamp): (LoggedEnding<R>, EndStamp),
        sink: EventSink<'_, O, R>,
    ) {
        match ending {
            LoggedEnding::Ended(ending) => {
                sink(Event::Closed(open.id, ending.fate(open.call, stamp.view_size), stamp.hint))
            }
            LoggedEnding::Promised(promise) => self.promised.push((open, promise)),
        }
    }

    /// Closes the operations whose futures have ended.
    pub(super) fn close_fulfilled<O>(&mut self, sink: EventSink<'_, O, R>) {
        let mut kept = 0;
        for index in 0..self.promised.len() {
            let (open, promise) = &self.promised[index];
            if let Some((fate, hint)) = fate_of(promise, open.call) {
                sink(Event::Closed(open.id, fate, hint));
            } else {
                self.promised.swap(kept, index);
                kept += 1;
            }
        }
        self.promised.truncate(kept);
    }
}

/// The fate and the hint of the future that was called at `call`, if the future has ended.
#[inline]
fn fate_of<R: Clone>(promise: &Promise<R>, call: u64) -> Option<(Fate<R>, Hint)> {
    let (ending, stamp) = promise.get()?;
    Some((ending.clone().fate(call, stamp.view_size), stamp.hint))
}
