//! An object of your own, its model, and a wrapper that keeps its methods. Copy it for your type.
//!
//! `cargo run -p linmon --example custom_object`

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::thread;

use linmon::{Ending, Model, Monitor, Monitored, Overload, Resume, StartError, Verdict};

/// The object: a limited number of permits.
struct Permits(AtomicU32);

impl Permits {
    /// Takes `count` permits if there are that many, and returns how many there were.
    fn take(&self, count: u32) -> Result<u32, u32> {
        self.0.try_update(AcqRel, Acquire, |free| free.checked_sub(count))
    }

    /// Returns how many were free before.
    fn give(&self, count: u32) -> u32 {
        self.0.fetch_add(count, AcqRel)
    }
}

/// The model: what the object does when one thread uses it.
struct PermitsModel {
    total: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, linmon::serde::Serialize)]
#[serde(crate = "linmon::serde")]
enum PermitsOp {
    Take(u32),
    Give(u32),
}

impl Model for PermitsModel {
    type State = u32;
    type Op = PermitsOp;
    type Ret = Result<u32, u32>;

    fn initial(&self) -> u32 {
        self.total
    }

    fn step(&self, free: &mut u32, op: &PermitsOp) -> Self::Ret {
        let before = *free;
        *free = match *op {
            PermitsOp::Take(count) => before.checked_sub(count).ok_or(before)?,
            PermitsOp::Give(count) => before.wrapping_add(count),
        };
        Ok(before)
    }

    /// Optional. Each result shows the state, so checking can go on after a gap in the record.
    fn resume(&self, op: &PermitsOp, &(Ok(mut free) | Err(mut free)): &Self::Ret) -> Resume<u32> {
        _ = self.step(&mut free, op);
        Resume::At(free)
    }
}

/// The wrapper. Its field is private, so nothing reaches the object unrecorded.
#[derive(Clone)]
struct WatchedPermits(Monitored<PermitsModel, Permits>);

impl WatchedPermits {
    fn new(monitor: &Monitor, name: &str, total: u32) -> Self {
        Self(monitor.wrap(name, PermitsModel { total }, Permits(AtomicU32::new(total))))
    }

    /// `apply`, where the method answers as the model does.
    fn take(&self, count: u32) -> Result<u32, u32> {
        self.0.apply(PermitsOp::Take(count), |permits| permits.take(count))
    }

    /// `observe`, where its result has to be put in the model's terms.
    fn give(&self, count: u32) -> u32 {
        let describe = |&before: &u32| Ending::Returned(Ok(before));
        self.0.observe(PermitsOp::Give(count), |permits| permits.give(count), describe)
    }
}

fn main() -> Result<(), StartError> {
    let monitor = Monitor::builder().overload(Overload::Block).start()?;
    let permits = WatchedPermits::new(&monitor, "permits", 5);
    thread::scope(|scope| {
        for count in 1..=4 {
            let permits = permits.clone();
            scope.spawn(move || {
                for _ in 0..10_000 {
                    if permits.take(count).is_ok() {
                        permits.give(count);
                    }
                }
            });
        }
    });

    let report = monitor.finish();
    print!("{report}");
    assert_eq!(report.verdict(), Verdict::Linearizable);
    Ok(())
}
