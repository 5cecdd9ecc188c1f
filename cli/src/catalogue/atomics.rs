//! Objects that are one atomic word.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI64, AtomicU64};

use fastrand::Rng;
use linmon::models::{CasRegister, CasRegisterOp, Counter, CounterOp, Reply};
use linmon_objects::broken::RacyCounter;

use super::shared::Workload;

#[derive(Default)]
pub(super) struct AtomicRegister(AtomicU64);

impl Workload for AtomicRegister {
    type Spec = CasRegister<u64>;

    fn spec() -> Self::Spec {
        CasRegister::new(0)
    }

    fn draw(rng: &mut Rng, _: u64) -> CasRegisterOp<u64> {
        match rng.u8(..3) {
            0 => CasRegisterOp::Read,
            1 => CasRegisterOp::Write(rng.u64(..5)),
            _ => CasRegisterOp::Cas(rng.u64(..5), rng.u64(..5)),
        }
    }

    fn perform(&self, op: CasRegisterOp<u64>) -> Reply<u64> {
        match op {
            CasRegisterOp::Read => Reply::Value(self.0.load(SeqCst)),
            CasRegisterOp::Write(value) => {
                self.0.store(value, SeqCst);
                Reply::Done
            }
            CasRegisterOp::Cas(old, new) => {
                self.0.compare_exchange(old, new, SeqCst, SeqCst).is_ok().into()
            }
        }
    }
}

/// What the correct and the racy counter both offer.
pub(super) trait FetchAdd: Default + Send + Sync + 'static {
    fn fetch_add(&self, amount: i64) -> i64;

    fn get(&self) -> i64;
}

impl FetchAdd for AtomicI64 {
    fn fetch_add(&self, amount: i64) -> i64 {
        self.fetch_add(amount, SeqCst)
    }

    fn get(&self) -> i64 {
        self.load(SeqCst)
    }
}

impl FetchAdd for RacyCounter {
    fn fetch_add(&self, amount: i64) -> i64 {
        self.fetch_add(amount)
    }

    fn get(&self) -> i64 {
        self.get()
    }
}

#[derive(Default)]
pub(super) struct Counting<C = AtomicI64>(C);

pub(super) type Racy = Counting<RacyCounter>;

impl<C: FetchAdd> Workload for Counting<C> {
    type Spec = Counter;

    fn spec() -> Counter {
        Counter::new(0)
    }

    fn draw(rng: &mut Rng, _: u64) -> CounterOp {
        [CounterOp::Read, CounterOp::Add(1), CounterOp::FetchAdd(1)][rng.usize(..3)]
    }

    fn perform(&self, op: CounterOp) -> Reply<i64> {
        match op {
            CounterOp::Read => Reply::Value(self.0.get()),
            CounterOp::FetchAdd(amount) => Reply::Value(self.0.fetch_add(amount)),
            CounterOp::Add(amount) => {
                self.0.fetch_add(amount);
                Reply::Done
            }
        }
    }
}
