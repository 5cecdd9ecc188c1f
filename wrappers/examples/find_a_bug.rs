//! A test that finds a bug. `cargo run -p linmon --example find_a_bug` shows how it fails.

use std::collections::HashSet;
use std::sync::RwLock;

use linmon::harness::Harness;
use linmon::models::{Set, SetOp};

/// User names, each of which only one caller may get.
#[derive(Default)]
struct Names(RwLock<HashSet<u64>>);

impl Names {
    fn is_taken(&self, name: u64) -> bool {
        self.0.read().unwrap().contains(&name)
    }

    /// The bug: another caller can claim the name between the two locks.
    fn claim(&self, name: u64) -> bool {
        if self.is_taken(name) {
            return false;
        }
        self.0.write().unwrap().insert(name);
        true
    }

    fn release(&self, name: u64) -> bool {
        self.0.write().unwrap().remove(&name)
    }
}

fn harness() -> Harness<'static> {
    Harness::new(
        || (Set::new(), Names::default()),
        |rng, _| [SetOp::Add, SetOp::Remove, SetOp::Contains][rng.usize(..3)](rng.u64(..2)),
        |names, op| match op {
            SetOp::Add(name) => names.claim(name),
            SetOp::Remove(name) => names.release(name),
            SetOp::Contains(name) => names.is_taken(name),
        },
    )
}

/// Without `should_panic`, this is the test that you would write.
#[test]
#[should_panic(expected = "a violation of the model set")]
fn a_name_is_given_out_once() {
    harness().rounds(2000).run();
}

fn main() {
    println!("{}", harness().try_run().expect_err("the race was not hit"));
}
