//! From a concluded request to the operations that a checker gets for it.

use crate::check::KeyedEvent;
use crate::dynamic::{Builtin, ObjectPart, Ret};
use crate::files::parser::{Conclusion, Invocation};
use crate::history::{Event, Fate, Hint, Operation};
use crate::models::Reply;

/// An event, and the [group](ObjectPart::group) of the part that it concerns.
pub(crate) struct GroupedEvent {
    pub(crate) group: u64,
    pub(crate) event: KeyedEvent<ObjectPart, Builtin>,
}

/// What the reader has passed on so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    /// The operations that were invoked and have not failed.
    pub(crate) operations: u64,
    pub(crate) failures: u64,
    /// The pending operations that a checker got as operations that return.
    pub(crate) replaced: u64,
    /// The offers that a checker got besides their adds. `operations` includes them.
    pub(crate) offers: u64,
    /// The most items that the collections can have held.
    pub(crate) items: u64,
}

/// Who called an operation and when, in a checker's terms.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) process: u64,
    pub(super) call: u64,
    pub(super) end: u64,
    pub(super) hint: Hint,
}

/// How the removals of a drain share its time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DrainTiming {
    /// Each takes the whole of it, which says nothing of their order.
    Overlapping,
    /// One at each tick from the call on. That is exact if no other operation begins or ends during the drain.
    InTurn,
}

impl Counts {
    /// Gives `emit` the events of `conclusion`.
    pub(super) fn spread(
        &mut self,
        conclusion: Conclusion,
        span: Span,
        timing: DrainTiming,
        emit: &mut impl FnMut(GroupedEvent),
    ) {
        match conclusion {
            Conclusion::Single(call, fate) => self.single(call, fate, span, emit),
            Conclusion::Nothing => self.failures += 1,
            Conclusion::Drained { removal, results, .. } => {
                for (result, tick) in results.into_iter().zip(span.call..) {
                    let span = match timing {
                        DrainTiming::Overlapping => span,
                        DrainTiming::InTurn => Span { call: tick, end: tick, ..span },
                    };
                    self.single(removal.clone(), Fate::Returned(result, 0), span, emit);
                }
            }
            Conclusion::MayHaveDrained(removal) => {
                for _ in 0..self.items.max(1) {
                    self.single(removal.clone(), Fate::Unknown, span, emit);
                }
            }
        }
    }

    /// Any time in `fate` gives way to the end of `span`.
    #[inline]
    fn single(
        &mut self,
        call: Invocation,
        fate: Fate<Ret>,
        span: Span,
        emit: &mut impl FnMut(GroupedEvent),
    ) {
        let Invocation { part, op, .. } = call;
        let (group, Span { process, call, end, hint }) = (part.group(), span);
        let mut operation = Operation::pending(process, (part, op), call).hinted(hint);
        match fate {
            Fate::Returned(result, _) => operation.complete(result, end),
            Fate::Over(_) => operation.end_by(end),
            Fate::Unknown => {
                if let Some(offer) = operation.op.1.in_place_of_pending() {
                    operation.op.1 = offer;
                    operation.complete(Ret::ReadableSet(Reply::Done), call);
                    self.replaced += 1;
                }
            }
            Fate::Failed => {
                self.failures += 1;
                emit(GroupedEvent { group, event: Event::Opened(process, operation) });
                return emit(GroupedEvent { group, event: Event::Closed(process, fate, hint) });
            }
        }
        self.operations += 1;
        emit(GroupedEvent { group, event: Event::Whole(operation) });
    }
}
