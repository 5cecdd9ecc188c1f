//! Files of events, which are checked as they are read.

use foldhash::HashMap;

use crate::check::KeyedEvent;
use crate::dynamic::{Builtin, ObjectPart};
use crate::files::parser::{EventType, OperationParser, Paired, Record, UnansweredCall};
use crate::history::{Event, Fate, Operation};
use crate::weight::weigh;

/// An event, and the [group](ObjectPart::group) of the part that it concerns.
pub(crate) struct GroupedEvent {
    pub(crate) group: u64,
    pub(crate) event: KeyedEvent<ObjectPart, Builtin>,
}

/// An open call, with its group and the bytes that it is charged.
type ChargedCall = UnansweredCall<(u64, usize)>;

#[derive(Default)]
pub(super) struct EventFile {
    /// The open calls by process, which is also the number that each is opened under.
    open: HashMap<u64, ChargedCall>,
    /// The time of the latest event: its line, or if that is not later, the time after the last.
    pub(super) time: u64,
    /// How many operations were invoked and have not failed.
    pub(super) operations: u64,
    pub(super) failures: u64,
    pub(super) bytes: usize,
}

impl EventFile {
    pub(super) fn take(
        &mut self,
        parser: &OperationParser<'_>,
        record: &Record<'_>,
        (kind, process, line): (EventType, u64, u64),
    ) -> Result<GroupedEvent, String> {
        self.time = line.max(self.time + 1);
        match parser.pair(record, kind, self.open.remove(&process), self.time)? {
            Paired::Invocation(call) => {
                let (group, op) = (call.part.group(), (call.part.clone(), call.op.clone()));
                let bytes = 3 * size_of::<ChargedCall>() + weigh(&call.part.key) + weigh(&call.op);
                self.open.insert(
                    process,
                    UnansweredCall { call, line: Some(line), extra: (group, bytes) },
                );
                self.bytes += bytes;
                self.operations += 1;
                let operation = Operation::pending(process, op, self.time);
                Ok(GroupedEvent { group, event: Event::Opened(process, operation) })
            }
            Paired::Completion(UnansweredCall { extra: (group, bytes), .. }, fate) => {
                self.bytes -= bytes;
                if matches!(fate, Fate::Failed) {
                    self.operations -= 1;
                    self.failures += 1;
                }
                Ok(GroupedEvent { group, event: Event::Closed(process, fate, record.hint()) })
            }
        }
    }
}
