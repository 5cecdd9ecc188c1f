//! The objects that `linmon run` can drive.

mod atomics;
mod auditable;
mod bank;
mod byzantine;
mod caches;
mod channels;
mod collections;
mod coordination;
mod deny_lists;
mod enforced;
mod independent;
mod ready;
mod shared;

use anyhow::Result;
use linmon::Verdict::{self, Linearizable, Violation};
use linmon::models::{ByKey, CasRegister, Counter, Map, PriorityQueue, Queue, Stack};
use linmon::report::Judge;
use linmon::{
    Budget, Builder, Evidence, EvidenceError, Model, RunCertificate, RunVerification, Verification,
    Worker,
};

use self::shared::make_clients;
use crate::driver::{MakeClients, Run, RunPlan, drive};

pub(crate) struct CatalogueEntry {
    pub(crate) name: &'static str,
    pub(crate) model: &'static str,
    pub(crate) expect: Verdict,
    pub(crate) about: &'static str,
    make_clients: MakeClients,
}

impl CatalogueEntry {
    pub(crate) fn tolerates_faults(&self) -> bool {
        byzantine::NAMES.contains(&self.name)
    }

    pub(crate) fn has_observer(&self) -> bool {
        self.name.starts_with("hi-")
            || ["binary-array-register", "releasable-llsc"].contains(&self.name)
    }

    /// How many operations a run has if it is given no limit.
    pub(crate) fn default_operations(&self) -> u64 {
        if bank::NAMES.contains(&self.name) { 10_000 } else { 1_000_000 }
    }

    /// Drives a new instance under a monitor with these settings, or bare.
    pub(crate) fn drive(&self, monitor: Option<Builder>, plan: RunPlan<'_>) -> Result<Run> {
        let make_clients =
            if plan.checks.enforce.is_some() { self.enforced()? } else { self.make_clients };
        drive(self.name, make_clients, monitor, plan)
    }

    fn enforced(&self) -> Result<MakeClients> {
        let found = enforced::ENTRIES.iter().find(|(name, _)| *name == self.name);
        found.map(|(_, make_clients)| *make_clients).ok_or_else(|| {
            let names: Vec<_> = enforced::ENTRIES.iter().map(|(name, _)| *name).collect();
            anyhow::anyhow!("--enforce is not for {}, but for {}", self.name, names.join(", "))
        })
    }
}

macro_rules! entries {
    ($($name:literal: $model:literal, $expect:ident, $make_clients:expr, $about:literal;)*) => {
        &[$(CatalogueEntry { name: $name, model: $model, expect: $expect, about: $about, make_clients: $make_clients }),*]
    };
}

pub(crate) const ENTRIES: &[CatalogueEntry] = entries! {
    "dashmap": "map", Linearizable, ready::dashmap,
        "dashmap's DashMap";
    "papaya": "map", Linearizable, ready::papaya,
        "papaya's HashMap";
    "scc": "map", Linearizable, ready::scc,
        "scc's HashMap";
    "crossbeam-skipmap": "map", Violation, ready::skipmap,
        "crossbeam-skiplist 0.1.3: a key vanishes while it is overwritten";
    "atomic-counter": "counter", Linearizable, make_clients::<atomics::Counting>,
        "an AtomicI64 with fetch_add";
    "atomic-register": "cas-register", Linearizable, make_clients::<atomics::AtomicRegister>,
        "an AtomicU64 with compare_exchange";
    "atomic-word": "word:u64", Linearizable, ready::word,
        "an AtomicU64 with swaps, arithmetic and bitwise operations";
    "racy-counter": "counter", Violation, make_clients::<atomics::Racy>,
        "adds with a load and then a store";
    "crossbeam-segqueue": "queue", Linearizable, ready::segqueue,
        "crossbeam's SegQueue";
    "crossbeam-arrayqueue": "queue", Linearizable, ready::arrayqueue,
        "crossbeam's ArrayQueue, with room for 65,536 items";
    "mutex-stack": "stack", Linearizable, make_clients::<collections::LockedStack>,
        "a Vec under a mutex";
    "mutex-heap": "priority-queue", Linearizable, make_clients::<collections::LockedHeap>,
        "a BinaryHeap under a mutex";
    "sharded-queue": "queue", Violation, make_clients::<collections::Sharded>,
        "two queues that take turns, and can get out of step";
    "racy-stack": "stack", Violation, make_clients::<collections::Racy>,
        "lets go of its lock between reading the top and removing it";
    "crossbeam-channel": "bounded-queue:64", Linearizable, channels::crossbeam,
        "crossbeam's bounded channel, with one `len` in 20 calls";
    "tokio-mpsc": "bounded-queue:64", Linearizable, channels::tokio_mpsc,
        "200 tasks send, and one receives in a `select!` against a tick";
    "lossy-channel": "bounded-queue:64", Violation, channels::lossy,
        "the same, and one message in 200 is dropped";
    "moka-cache": "cache", Linearizable, caches::moka,
        "moka's cache, with room for half of the keys";
    "stale-cache": "cache", Violation, caches::stale,
        "each hit renews its entry, so one that is in use never expires";
    "contended-bank": "bank", Linearizable, bank::contended,
        "200 tasks queue for the locks of 16 accounts, and a tenth of the calls time out";
    "leaky-bank": "bank-by-account", Violation, bank::leaky,
        "the same with no timeouts, and one transfer in 50 loses its credit";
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
    "binary-array-register": "register", Linearizable, independent::binary_array,
        "from binary registers; its memory shows earlier values";
    "hi-lock-free-register": "register", Linearizable, independent::lock_free,
        "the same, history independent when no write is under way";
    "hi-wait-free-register": "register", Linearizable, independent::wait_free,
        "the same, wait-free, and history independent when nothing is under way";
    "hi-max-register": "max-register", Linearizable, independent::max,
        "the largest value written, from binary registers";
    "hi-set": "set", Linearizable, independent::set,
        "a bit for each value";
    "releasable-llsc": "releasable-llsc", Linearizable, independent::llsc,
        "load-link and store-conditional, with a release";
    "hi-counter": "hi-counter", Linearizable, independent::counter,
        "a counter from the history-independent universal construction";
    "hi-queue": "hi-queue", Linearizable, independent::queue,
        "a queue of eight bytes from the same";
    "hi-lock-free-counter": "hi-counter", Linearizable, independent::lock_free_counter,
        "a counter from the lock-free universal construction, history independent at every moment";
    "byzantine-register": "register", Linearizable, byzantine::recursive,
        "tolerates malicious readers, by recursion";
    "byzantine-two-reader-register": "register", Linearizable, byzantine::two_readers,
        "the same for two readers, and wait-free";
    "signed-register": "register", Linearizable, byzantine::signed,
        "the same for any number, with Ed25519 signatures";
    "regular-register": "register", Violation, byzantine::regular,
        "only regular: one reader can get a new value, and then another the old";
    "regular-register-as-regular": "regular", Linearizable, byzantine::regular,
        "the same register, held only to regularity";
    "torn-register": "regular", Violation, make_clients::<linmon_objects::broken::TornRegister>,
        "not even regular: it writes the two halves of a value one after the other";
    "exchanger": "exchanger", Linearizable, coordination::exchanger,
        "two threads swap values; set-linearizable";
    "hasty-exchanger": "exchanger", Violation, coordination::hasty_exchanger,
        "an offer can be accepted after its owner has given up";
    "write-snapshot": "write-snapshot", Linearizable, coordination::write_snapshot,
        "each process writes and sees what is written; interval-linearizable";
    "collecting-write-snapshot": "write-snapshot", Violation, coordination::collecting_write_snapshot,
        "reads each register once, so results need not be nested";
    "auditable-consensus": "consensus", Linearizable, coordination::auditable_consensus,
        "a one-shot task, solved with auditable registers";
    "register-consensus": "consensus", Violation, coordination::register_consensus,
        "tries it with one plain register";
};

/// Lets `worker` check every object here. It could do without the types of those with built-in models, but with
/// them it is faster.
pub(crate) fn equip(worker: Worker) -> Worker {
    linmon_objects::watched::equip(worker)
        .model(bank::PlainBank)
        .model(ByKey::new(bank::BankByAccount))
        .model(Map::<u64, u64>::new())
        .model(CasRegister::new(0_u64))
        .model(Counter::new(0_i64))
        .model(Queue::<u64>::distinct())
        .model(Stack::<u64>::distinct())
        .model(PriorityQueue::<u64>::distinct())
}

/// Every model that the command knows.
pub(crate) struct CatalogueModels;

impl Judge for CatalogueModels {
    fn verify(&self, evidence: &Evidence, budget: Budget) -> Result<Verification, EvidenceError> {
        let by_account = ByKey::new(bank::BankByAccount);
        match evidence.model() {
            name if name == bank::PlainBank.name() => {
                evidence.verify_with(&bank::PlainBank, budget)
            }
            name if name == by_account.name() => evidence.verify_with(&by_account, budget),
            _ => linmon_objects::watched::verify(evidence, budget),
        }
    }

    fn verify_run(
        &self,
        certificate: &RunCertificate,
        budget: Budget,
    ) -> Result<RunVerification, EvidenceError> {
        let by_account = ByKey::new(bank::BankByAccount);
        match certificate.model() {
            name if name == bank::PlainBank.name() => {
                certificate.verify_with(bank::PlainBank, budget)
            }
            name if name == by_account.name() => certificate.verify_with(by_account, budget),
            _ => linmon_objects::watched::verify_run(certificate, budget),
        }
    }
}

pub(crate) fn find(name: &str) -> Result<&'static CatalogueEntry> {
    ENTRIES.iter().find(|entry| entry.name == name).ok_or_else(|| {
        let names: Vec<_> = ENTRIES.iter().map(|entry| entry.name).collect();
        anyhow::anyhow!("no object is called {name:?}; there are {}", names.join(", "))
    })
}
