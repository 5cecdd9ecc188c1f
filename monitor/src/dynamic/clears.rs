//! The clears of a cache in a file or a posted history.
//!
//! A clear has no key, and the [model](crate::models::Cache) learns of it only from the readings of puts and gets. A live cache
//! takes those as it runs. Here they come from the history's own times: a clear is numbered by the time of its call, and a
//! put is stamped with the time of its return. Both count from 1, since 0 stands for no clear.
//!
//! ```text
//! put    |---|                  stamp: 2
//! clear         |---|           number 3
//! get                  |---|    cleared: 3, so it cannot give that value
//! ```

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;

use super::{ObjectPart, Op, Ret};
use crate::history::{Completion, Event, Fate, Operation};
use crate::models::{CacheEntryOp, CacheReply, Lifetime};

/// Fills in what the puts and gets of a cache would have read of its clears.
#[derive(Default)]
pub(crate) struct ClearReadings {
    /// The open puts and clears, by the numbers that they were opened under.
    open: HashMap<u64, Update>,
    /// The return and the number of each clear that returns no earlier than the latest call.
    returning: BinaryHeap<Reverse<(u64, u64)>>,
    /// The highest number of a clear that returned before the latest call.
    cleared: u64,
}

#[derive(Clone, Copy)]
enum Update {
    Put,
    Clear { call: u64 },
}

impl ClearReadings {
    /// Takes each event of a history in turn. Those of other models stay as they are.
    #[inline]
    pub(crate) fn fill_in(&mut self, event: &mut Event<(ObjectPart, Op), Ret>) {
        match event {
            Event::Whole(Operation { op: (_, Op::Cache(op)), call, completion, .. }) => {
                if let (Some(update), Completion::Returned(result, time)) =
                    (self.called(op, *call), completion)
                {
                    self.returned(update, result, *time);
                }
            }
            Event::Opened(id, Operation { op: (_, Op::Cache(op)), call, .. }) => {
                let update = self.called(op, *call);
                self.open.extend(update.map(|update| (*id, update)));
            }
            Event::Closed(id, fate, _) if !self.open.is_empty() => {
                if let (Some(update), Fate::Returned(result, time)) = (self.open.remove(id), fate) {
                    self.returned(update, result, *time);
                }
            }
            _ => {}
        }
    }

    fn called<V>(&mut self, op: &mut CacheEntryOp<V>, call: u64) -> Option<Update> {
        while let Some(&Reverse((returned, number))) = self.returning.peek()
            && returned < call
        {
            self.returning.pop();
            self.cleared = self.cleared.max(number);
        }
        match op {
            CacheEntryOp::Get(lookup) => lookup.cleared = lookup.cleared.max(self.cleared),
            CacheEntryOp::Put(_) => return Some(Update::Put),
            CacheEntryOp::Clear => return Some(Update::Clear { call }),
            CacheEntryOp::Invalidate => {}
        }
        None
    }

    fn returned(&mut self, update: Update, result: &mut Ret, time: u64) {
        let stamp = time + 1;
        match (update, result) {
            (Update::Clear { call }, _) => self.returning.push(Reverse((time, call + 1))),
            (Update::Put, Ret::Cache(CacheReply::Stored(lifetime))) => {
                lifetime.stamp.get_or_insert(stamp);
            }
            (Update::Put, Ret::Cache(reply)) => {
                *reply = CacheReply::Stored(Lifetime { expires: None, stamp: Some(stamp) });
            }
            (Update::Put, _) => {}
        }
    }
}
