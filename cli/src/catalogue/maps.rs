//! Concurrent maps from crates.io, unmodified.

use crossbeam_skiplist::SkipMap;
use dashmap::DashMap;
use fastrand::Rng;
use linmon::models::{Map, MapOp, Reply};

use super::shared::Workload;

#[derive(Default)]
pub(super) struct Dash(DashMap<u64, u64>);

impl Workload for Dash {
    type Spec = Map<u64, u64>;

    fn spec() -> Self::Spec {
        Map::new()
    }

    fn draw(rng: &mut Rng, fresh: u64) -> MapOp<u64, u64> {
        let key = rng.u64(..16);
        match rng.u8(..4) {
            0 => MapOp::Insert(key, fresh),
            1 => MapOp::Remove(key),
            _ => MapOp::Get(key),
        }
    }

    fn perform(&self, op: MapOp<u64, u64>) -> Reply<u64> {
        match op {
            MapOp::Get(key) => self.0.get(&key).map(|entry| *entry).into(),
            MapOp::Put(key, value) => {
                self.0.insert(key, value);
                Reply::Done
            }
            MapOp::Insert(key, value) => self.0.insert(key, value).into(),
            MapOp::Remove(key) => self.0.remove(&key).map(|(_, value)| value).into(),
            _ => unreachable!("`draw` gives no other"),
        }
    }
}

/// Its `insert` unlinks the old entry before it links the new one (crossbeam issue 1023).
#[derive(Default)]
pub(super) struct Skip(SkipMap<u64, u64>);

impl Workload for Skip {
    type Spec = Map<u64, u64>;

    fn spec() -> Self::Spec {
        Map::new()
    }

    /// Nothing is ever removed, so a key that has been put must always be found.
    fn draw(rng: &mut Rng, fresh: u64) -> MapOp<u64, u64> {
        if rng.bool() { MapOp::Put(0, fresh) } else { MapOp::Get(0) }
    }

    fn perform(&self, op: MapOp<u64, u64>) -> Reply<u64> {
        match op {
            MapOp::Get(key) => self.0.get(&key).map(|entry| *entry.value()).into(),
            MapOp::Put(key, value) => {
                self.0.insert(key, value);
                Reply::Done
            }
            _ => unreachable!("`draw` gives only gets and puts"),
        }
    }
}
