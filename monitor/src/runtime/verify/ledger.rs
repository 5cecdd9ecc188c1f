//! What it takes to replace a checker that has died or hangs: the operations that may still take effect.
//!
//! The ledger is kept apart from the checker, and notes each batch before the checker gets it. A new checker begins with
//! a gap, in which those operations come again, as they do at the end of any other gap.

use std::any::Any;

use foldhash::HashMap;

use super::live_checker::LiveChecker;
use super::shard::AnyLiveChecker;
use crate::check::{Checker, KeyedEvent, Setup};
use crate::history::{Cause, Event, Fate, Operation};
use crate::model::{Data, Effect, Keyed, Model};
use crate::runtime::feed::inbox::EventBatch;
use crate::witness::RunningOperation;

type KeyedOperation<K, M> = Operation<(K, <M as Model>::Op), <M as Model>::Ret>;

/// With more bytes of pending updates than this, they are forgotten, and a lost checker has no successor.
const MOST_PENDING: usize = 1 << 20;

/// No more running operations than this are described.
const MOST_DESCRIBED: usize = 64;

/// A [`Ledger`] of any model.
pub(crate) trait AnyLedger: Send {
    fn note(&mut self, events: &dyn EventBatch);

    /// A checker for a history that has not begun. Unless it `checks`, it only counts operations.
    fn first_checker(&self, checks: bool) -> Box<dyn AnyLiveChecker>;

    /// A checker that goes on from an unknown state, if one can, and how many operations it has been given again.
    fn next_checker(&self) -> Option<(Box<dyn AnyLiveChecker>, u64)>;

    /// How many operations have begun.
    fn operations(&self) -> u64;

    /// The oldest of the operations that have not ended.
    fn running(&self) -> Vec<RunningOperation>;
}

pub(crate) struct Ledger<K, M: Model> {
    setup: Setup<K, M>,
    most_held: usize,
    open: HashMap<u64, KeyedOperation<K, M>>,
    /// The updates that have ended without a result, and their bytes. `None` once there are too many.
    pending: Option<(Vec<KeyedOperation<K, M>>, usize)>,
    /// Every other operation is over by this time.
    settled: u64,
    is_in_gap: bool,
    operations: u64,
    /// Whether a batch is being noted. It stays set if a value's `Clone` panics.
    is_noting: bool,
}

impl<K: Data, M: Model> Ledger<K, M> {
    pub(crate) fn boxed(setup: Setup<K, M>, most_held: usize) -> Box<dyn AnyLedger> {
        Box::new(Self {
            setup,
            most_held,
            open: HashMap::default(),
            pending: Some((Vec::new(), 0)),
            settled: 0,
            is_in_gap: false,
            operations: 0,
            is_noting: false,
        })
    }

    #[inline(never)]
    fn note_rare(&mut self, event: &KeyedEvent<K, M>) {
        match event {
            Event::Whole(operation) => self.keep_pending(operation.clone()),
            Event::Opened(id, operation) => drop(self.open.insert(*id, operation.clone())),
            Event::Closed(id, fate, _) => match (self.open.remove(id), fate) {
                (Some(operation), Fate::Unknown) => self.keep_pending(operation),
                (_, Fate::Returned(_, time) | Fate::Over(time)) => {
                    self.settled = self.settled.max(*time)
                }
                _ => {}
            },
            Event::Gap(..) => self.is_in_gap = true,
            Event::Resume(time) => {
                (self.is_in_gap, self.settled) = (false, self.settled.max(*time))
            }
        }
    }

    fn keep_pending(&mut self, operation: KeyedOperation<K, M>) {
        if let Some((pending, bytes)) = &mut self.pending
            && self.setup.model.effect(&operation.op.1, None) != Effect::Reads
        {
            *bytes += size_of_val(&operation) + operation.weight();
            pending.push(operation);
        }
        self.pending.take_if(|(_, bytes)| *bytes > MOST_PENDING);
    }
}

impl<K: Data, M: Model> AnyLedger for Ledger<K, M> {
    fn note(&mut self, events: &dyn EventBatch) {
        let events: &Vec<KeyedEvent<K, M>> = (events as &dyn Any)
            .downcast_ref()
            .expect("a shard and its ledger have the same model");
        let was_cut_short = std::mem::replace(&mut self.is_noting, true);
        for event in events {
            self.operations += u64::from(matches!(event, Event::Whole(_) | Event::Opened(..)));
            match event {
                Event::Whole(operation) if !operation.is_pending() => {
                    self.settled = self.settled.max(operation.end());
                }
                event if !was_cut_short => self.note_rare(event),
                _ => {}
            }
        }
        self.is_noting = was_cut_short;
    }

    fn first_checker(&self, checks: bool) -> Box<dyn AnyLiveChecker> {
        Box::new(LiveChecker::new(checks.then(|| Checker::new(self.setup.clone(), self.most_held))))
    }

    fn next_checker(&self) -> Option<(Box<dyn AnyLiveChecker>, u64)> {
        let (pending, _) = self.pending.as_ref().filter(|_| !self.is_noting)?;
        let open = self.open.iter().map(|(&id, operation)| (Some(id), operation));
        let mut unfinished = Vec::from_iter(pending.iter().map(|it| (None, it)).chain(open));
        unfinished.sort_by_key(|(_, operation)| operation.call);

        let mut checker = Checker::new(self.setup.clone(), self.most_held);
        checker.note_unseen(self.settled);
        checker.feed(Event::Gap(0, Cause::Missing));
        for &(id, operation) in &unfinished {
            let operation = operation.clone();
            checker.feed(match id {
                Some(id) => Event::Opened(id, operation),
                None => Event::Whole(operation),
            });
        }
        if !self.is_in_gap {
            // Later than the calls of those that came again, whose results may depend on what is missing.
            checker.feed(Event::Resume(unfinished.last().map_or(0, |(_, last)| last.call + 1)));
        }
        Some((Box::new(LiveChecker::new(Some(checker))), unfinished.len() as u64))
    }

    fn operations(&self) -> u64 {
        self.operations
    }

    fn running(&self) -> Vec<RunningOperation> {
        let mut open = Vec::from_iter(self.open.values());
        open.sort_by_key(|operation| operation.call);
        let oldest = open.into_iter().take(MOST_DESCRIBED).cloned();
        oldest.map(RunningOperation::new::<Keyed<K, M>>).collect()
    }
}
