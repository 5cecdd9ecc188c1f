//! The objects that `linmon run` can drive.

mod atomics;
mod auditable;
mod collections;
mod deny_lists;
mod maps;
mod shared;

use anyhow::Result;
use linmon::Builder;
use linmon::Verdict::{self, Linearizable, Violation};

use self::shared::cast;
use crate::driver::{Cast, Load, Run, drive};

pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) model: &'static str,
    pub(crate) expect: Verdict,
    pub(crate) about: &'static str,
    cast: Cast,
}

impl Entry {
    /// Drives a new instance under a monitor with these settings, or bare.
    pub(crate) fn drive(&self, monitor: Option<Builder>, load: Load) -> Result<Run> {
        drive(self.name, self.cast, monitor, load)
    }
}

macro_rules! entries {
    ($($name:literal: $model:literal, $expect:ident, $cast:expr, $about:literal;)*) => {
        &[$(Entry { name: $name, model: $model, expect: $expect, about: $about, cast: $cast }),*]
    };
}

pub(crate) const ENTRIES: &[Entry] = entries! {
    "dashmap": "map", Linearizable, cast::<maps::Dash>,
        "dashmap's DashMap";
    "crossbeam-skipmap": "map", Violation, cast::<maps::Skip>,
        "crossbeam-skiplist 0.1.3: a key vanishes while it is overwritten";
    "atomic-counter": "counter", Linearizable, cast::<atomics::Counting>,
        "an AtomicI64 with fetch_add";
    "atomic-register": "cas-register", Linearizable, cast::<atomics::Cell>,
        "an AtomicU64 with compare_exchange";
    "racy-counter": "counter", Violation, cast::<atomics::Racy>,
        "adds with a load and then a store";
    "crossbeam-segqueue": "queue", Linearizable, cast::<collections::Segments>,
        "crossbeam's SegQueue";
    "mutex-stack": "stack", Linearizable, cast::<collections::LockedStack>,
        "a Vec under a mutex";
    "mutex-heap": "priority-queue", Linearizable, cast::<collections::LockedHeap>,
        "a BinaryHeap under a mutex";
    "sharded-queue": "queue", Violation, cast::<collections::Sharded>,
        "two queues that take turns, and can get out of step";
    "racy-stack": "stack", Violation, cast::<collections::Racy>,
        "lets go of its lock between reading the top and removing it";
    "auditable-register": "auditable-register", Linearizable, auditable::register,
        "hides its readers under one-time pads";
    "auditable-max-register": "auditable-max-register", Linearizable, auditable::max_register,
        "the same for the largest value, with nonces";
    "auditable-snapshot": "auditable-snapshot", Linearizable, auditable::snapshot,
        "a wait-free snapshot behind the max register";
    "auditable-counter": "auditable-counter", Linearizable, auditable::counter,
        "a counter behind the max register";
    "auditable-clock": "auditable-clock", Linearizable, auditable::clock,
        "a vector clock behind the max register";
    "sliding-auditable-register": "auditable-register", Linearizable, auditable::sliding_register,
        "from sliding registers, with helping";
    "auditable-llsc": "auditable-llsc", Linearizable, auditable::llsc,
        "load-link and store-conditional from sliding registers";
    "deny-list": "deny-list", Linearizable, deny_lists::repaired,
        "the immediate deny list, repaired";
    "deny-list-as-printed": "deny-list", Violation, deny_lists::as_printed,
        "BROKEN from three threads on: a read misses a proof that is half done";
};

pub(crate) fn find(name: &str) -> Result<&'static Entry> {
    ENTRIES.iter().find(|entry| entry.name == name).ok_or_else(|| {
        let names: Vec<_> = ENTRIES.iter().map(|entry| entry.name).collect();
        anyhow::anyhow!("no object is called {name:?}; there are {}", names.join(", "))
    })
}
