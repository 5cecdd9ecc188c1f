//! A history that is kept in memory: for a certificate, a drawing, or the likely cause of a violation.

use foldhash::HashMap;

use super::error::ReadError;
use super::reader::HistoryReader;
use crate::budget::{Meter, Reason};
use crate::check::{KeyedEvent, Setup};
use crate::dynamic::{Builtin, ObjectPart, Op, Ret};
use crate::erased::{Opaque, to_json};
use crate::history::{Event, Fate, Operation};
use crate::witness::{Certificate, Interval, NoCertificate};

pub(super) type PartOperation = Operation<(ObjectPart, Op), Ret>;

pub(super) struct KeptOperation {
    pub(super) operation: PartOperation,
    pub(super) has_failed: bool,
}

impl KeptOperation {
    /// As a witness has it, in a checker's times.
    pub(super) fn interval(&self) -> Interval {
        let (part, operation) = self.operation.clone().split();
        Interval::of(&to_json(&part), &operation.erased())
    }
}

pub(super) struct KeptHistory {
    /// In call order for each key.
    pub(super) operations: Vec<KeptOperation>,
    /// By shard and process. A process that has an operation open in one shard can begin its next in another.
    open: HashMap<(usize, u64), usize>,
    /// The bytes that are left. Once there are none, the rest of the history is not kept.
    room: usize,
}

impl KeptHistory {
    pub(super) fn within(memory: usize) -> Self {
        Self { operations: Vec::new(), open: HashMap::default(), room: memory }
    }

    /// The operations of `reader` that `wanted` picks. Reading ends early if that gives `None`.
    pub(super) fn read(
        reader: &mut HistoryReader<'_>,
        meter: &Meter,
        mut wanted: impl FnMut(&HistoryReader<'_>, &PartOperation) -> Option<bool>,
    ) -> Result<Self, ReadError> {
        let (mut kept, mut is_closing) = (Self::within(meter.memory / 2), false);
        while !(is_closing && kept.open.is_empty()) {
            let event = match reader.next() {
                Ok(Some(grouped)) => grouped.event,
                Ok(None) => break,
                Err(ReadError::Idle) => continue,
                Err(interruption) => return Err(interruption),
            };
            if let Event::Whole(operation) | Event::Opened(_, operation) = &event {
                let is_wanted = if is_closing { None } else { wanted(reader, operation) };
                is_closing = is_wanted.is_none();
                if is_wanted != Some(true) {
                    continue;
                }
            }
            kept.add(0, &event);
            if kept.room == 0 {
                return Err(ReadError::Spent(Reason::Memory));
            }
        }
        Ok(kept)
    }

    pub(super) fn add(&mut self, shard: usize, event: &KeyedEvent<ObjectPart, Builtin>) {
        if self.room == 0 {
            return;
        }
        match event {
            Event::Whole(operation) | Event::Opened(_, operation) => {
                if let Event::Opened(id, _) = event {
                    self.open.insert((shard, *id), self.operations.len());
                }
                self.operations
                    .push(KeptOperation { operation: operation.clone(), has_failed: false });
            }
            Event::Closed(id, fate, hint) => {
                let Some(at) = self.open.remove(&(shard, *id)) else { return };
                let KeptOperation { operation, has_failed } = &mut self.operations[at];
                operation.hint = *hint;
                match fate {
                    Fate::Returned(result, time) => operation.complete(result.clone(), *time),
                    Fate::Over(time) => operation.end_by(*time),
                    Fate::Failed => *has_failed = true,
                    Fate::Unknown => {}
                }
            }
            // A file has no gaps.
            Event::Gap(..) | Event::Resume(_) => {}
        }
        self.room = self.room.saturating_sub(2 * size_of::<KeptOperation>() + event.weight());
    }

    pub(super) fn certify(
        self,
        setup: &Setup<ObjectPart, Builtin>,
        meter: &mut Meter,
    ) -> Result<Certificate, NoCertificate> {
        if self.room == 0 {
            return Err(Reason::Memory.into());
        }
        let mut history = self.operations.into_iter().filter(|kept| !kept.has_failed).map(|kept| {
            let (part, operation) = kept.operation.split();
            (Opaque::new(part), operation.erased())
        });
        Certificate::of_keys(&*setup.model, &|part| setup.erased_initial(part), &mut history, meter)
    }
}
