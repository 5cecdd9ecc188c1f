//! The objects that `linmon run` can drive.

mod atomics;
mod collections;
mod maps;

use anyhow::Result;
use linmon::Verdict::{self, Linearizable, Violation};
use linmon::{Builder, Model, Spec};

use crate::driver::{Load, Run, Workload, drive};

pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) expect: Verdict,
    pub(crate) about: &'static str,
    model: fn() -> String,
    drive: fn(&str, Option<Builder>, Load) -> Result<Run>,
}

impl Entry {
    const fn of<W: Workload>(name: &'static str, expect: Verdict, about: &'static str) -> Self {
        let model = || W::spec().into_model().name().to_owned();
        Self { name, expect, about, model, drive: drive::<W> }
    }

    pub(crate) fn model(&self) -> String {
        (self.model)()
    }

    /// Drives a new instance under a monitor with these settings, or bare.
    pub(crate) fn drive(&self, monitor: Option<Builder>, load: Load) -> Result<Run> {
        (self.drive)(self.name, monitor, load)
    }
}

pub(crate) const DASHMAP: Entry =
    Entry::of::<maps::Dash>("dashmap", Linearizable, "dashmap's DashMap");

pub(crate) const SKIPMAP: Entry = Entry::of::<maps::Skip>(
    "crossbeam-skipmap",
    Violation,
    "crossbeam-skiplist 0.1.3: a key vanishes while it is overwritten",
);

pub(crate) const ENTRIES: &[Entry] = &[
    DASHMAP,
    SKIPMAP,
    Entry::of::<atomics::Counting>("atomic-counter", Linearizable, "an AtomicI64 with fetch_add"),
    Entry::of::<atomics::Cell>(
        "atomic-register",
        Linearizable,
        "an AtomicU64 with compare_exchange",
    ),
    Entry::of::<atomics::Racy>("racy-counter", Violation, "adds with a load and then a store"),
    Entry::of::<collections::Segments>("crossbeam-segqueue", Linearizable, "crossbeam's SegQueue"),
    Entry::of::<collections::LockedStack>("mutex-stack", Linearizable, "a Vec under a mutex"),
    Entry::of::<collections::LockedHeap>("mutex-heap", Linearizable, "a BinaryHeap under a mutex"),
    Entry::of::<collections::Sharded>(
        "sharded-queue",
        Violation,
        "two queues that take turns, and can get out of step",
    ),
    Entry::of::<collections::Racy>(
        "racy-stack",
        Violation,
        "lets go of its lock between reading the top and removing it",
    ),
];

pub(crate) fn find(name: &str) -> Result<&'static Entry> {
    ENTRIES.iter().find(|entry| entry.name == name).ok_or_else(|| {
        let names: Vec<_> = ENTRIES.iter().map(|entry| entry.name).collect();
        anyhow::anyhow!("no object is called {name:?}; there are {}", names.join(", "))
    })
}
