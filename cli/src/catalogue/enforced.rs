//! The objects that `linmon run --enforce` can drive: those that all threads use through one shared reference.

use anyhow::{Context, Result};
use crossbeam_queue::SegQueue;
use crossbeam_skiplist::SkipMap;
use dashmap::DashMap;
use fastrand::Rng;
use linmon::models::{Map, MapOp, Queue, QueueOp, Reply};

use super::shared::{Workload, share};
use super::{atomics, collections};
use crate::driver::{Client, Construction, MakeClients, RunSetup, client};

pub(super) const ENTRIES: &[(&str, MakeClients)] = &[
    ("dashmap", make_clients::<Entries<DashMap<u64, u64>>>),
    ("papaya", make_clients::<Entries<papaya::HashMap<u64, u64>>>),
    ("scc", make_clients::<Entries<scc::HashMap<u64, u64>>>),
    ("crossbeam-skipmap", make_clients::<Entries<SkipMap<u64, u64>>>),
    ("atomic-counter", make_clients::<atomics::Counting>),
    ("atomic-register", make_clients::<atomics::AtomicRegister>),
    ("racy-counter", make_clients::<atomics::Racy>),
    ("crossbeam-segqueue", make_clients::<SegQueue<u64>>),
    ("mutex-stack", make_clients::<collections::LockedStack>),
    ("mutex-heap", make_clients::<collections::LockedHeap>),
    ("sharded-queue", make_clients::<collections::Sharded>),
    ("racy-stack", make_clients::<collections::Racy>),
];

/// A client drops its refusals: the monitor reports the first, and ends the run.
fn make_clients<W: Workload>(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let monitor = setup.monitor.context("enforcement needs a monitor")?;
    let (name, spec, object) = (setup.name, W::spec(), W::default());
    if setup.checks.enforce == Some(Construction::Journal) {
        return Ok(share(setup, monitor.enforce(name, spec, object), |enforced, rng, fresh| {
            let op = W::draw(rng, fresh);
            enforced.apply(op.clone(), |object| object.perform(op))
        }));
    }
    let processes = monitor.enforce_with_registers(name, spec, object, setup.threads).into_iter();
    Ok(Vec::from_iter(processes.map(|mut process| {
        client(move |rng, fresh| {
            let op = W::draw(rng, fresh);
            process.apply(op.clone(), |object| object.perform(op))
        })
    })))
}

/// What the maps have in common.
trait PutAndGet: Default + Send + Sync + 'static {
    fn put(&self, key: u64, value: u64);

    fn get(&self, key: u64) -> Option<u64>;
}

macro_rules! maps {
    ($($map:ty: |$it:ident, $key:ident, $value:ident| $put:expr, $get:expr;)*) => {$(
        impl PutAndGet for $map {
            fn put(&self, $key: u64, $value: u64) {
                let $it = self;
                _ = $put;
            }

            fn get(&self, $key: u64) -> Option<u64> {
                let $it = self;
                $get
            }
        }
    )*};
}

maps! {
    DashMap<u64, u64>: |map, key, value| map.insert(key, value), map.get(&key).map(|entry| *entry);
    papaya::HashMap<u64, u64>: |map, key, value| map.pin().insert(key, value), map.pin().get(&key).copied();
    scc::HashMap<u64, u64>: |map, key, value| map.upsert_sync(key, value), map.read_sync(&key, |_, value| *value);
    SkipMap<u64, u64>: |map, key, value| map.insert(key, value), map.get(&key).map(|entry| *entry.value());
}

/// Puts and gets on a few keys of a map.
#[derive(Default)]
struct Entries<M>(M);

impl<M: PutAndGet> Workload for Entries<M> {
    type Spec = Map<u64, u64>;

    fn spec() -> Self::Spec {
        Map::new()
    }

    fn draw(rng: &mut Rng, fresh: u64) -> MapOp<u64, u64> {
        if rng.bool() { MapOp::Put(rng.u64(..4), fresh) } else { MapOp::Get(rng.u64(..4)) }
    }

    fn perform(&self, op: MapOp<u64, u64>) -> Reply<u64> {
        match op {
            MapOp::Put(key, value) => {
                self.0.put(key, value);
                Reply::Done
            }
            MapOp::Get(key) => self.0.get(key).into(),
            _ => unreachable!("only puts and gets are drawn"),
        }
    }
}

impl Workload for SegQueue<u64> {
    type Spec = Queue<u64>;

    fn spec() -> Self::Spec {
        Queue::distinct()
    }

    fn draw(rng: &mut Rng, fresh: u64) -> QueueOp<u64> {
        if rng.bool() { QueueOp::Enqueue(collections::item(fresh)) } else { QueueOp::Dequeue }
    }

    fn perform(&self, op: QueueOp<u64>) -> Reply<u64> {
        let QueueOp::Enqueue(item) = op else { return self.pop().into() };
        self.push(item);
        Reply::Done
    }
}
