//! The whole of a file's history, kept only when a certificate of it is wanted.

use foldhash::HashMap;

use super::shards::EventRound;
use crate::budget::{Meter, Reason};
use crate::check::Setup;
use crate::dynamic::{Builtin, ObjectPart, Op, Ret};
use crate::erased::Opaque;
use crate::history::{Event, Fate, Operation};
use crate::witness::{Certificate, NoCertificate};

type PartOperation = Operation<(ObjectPart, Op), Ret>;

pub(super) struct KeptHistory {
    /// An operation that failed leaves a hole.
    operations: Vec<Option<PartOperation>>,
    open: HashMap<(usize, u64), usize>,
    /// The bytes that are left. Once there are none, the rest of the history is not kept.
    room: usize,
}

impl KeptHistory {
    pub(super) fn within(memory: usize) -> Self {
        Self { operations: Vec::new(), open: HashMap::default(), room: memory }
    }

    /// Each shard has keys of its own, so their order does not matter. A process that has an operation
    /// open in one can begin its next in another, so its number alone does not name an operation.
    pub(super) fn extend(&mut self, round: &EventRound) {
        let events = round
            .batches
            .iter()
            .zip(0..)
            .flat_map(|(batch, shard)| batch.iter().map(move |it| (it, shard)));
        for (event, shard) in events {
            self.room = self.room.saturating_sub(2 * size_of::<PartOperation>() + event.weight());
            if self.room == 0 {
                return;
            }
            match event.clone() {
                Event::Whole(operation) => self.operations.push(Some(operation)),
                Event::Opened(id, operation) => {
                    self.open.insert((shard, id), self.operations.len());
                    self.operations.push(Some(operation));
                }
                Event::Closed(id, fate, hint) => {
                    let Some(at) = self.open.remove(&(shard, id)) else { continue };
                    if let Some(operation) = &mut self.operations[at] {
                        operation.hint = hint;
                    }
                    match (fate, &mut self.operations[at]) {
                        (Fate::Returned(result, time), Some(operation)) => {
                            operation.complete(result, time)
                        }
                        (Fate::Failed, operation) => *operation = None,
                        _ => {}
                    }
                }
                // A file has no gaps.
                Event::Gap(..) | Event::Resume(_) => {}
            }
        }
    }

    pub(super) fn certify(
        self,
        setup: &Setup<ObjectPart, Builtin>,
        meter: &mut Meter,
    ) -> Result<Certificate, NoCertificate> {
        if self.room == 0 {
            return Err(Reason::Memory.into());
        }
        let mut history = self.operations.into_iter().flatten().map(|operation| {
            let (part, operation) = operation.split();
            (Opaque::new(part), operation.erased())
        });
        Certificate::of_keys(&*setup.model, &|part| setup.erased_initial(part), &mut history, meter)
    }
}
