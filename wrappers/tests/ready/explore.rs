//! The harness that explores schedules with shuttle.

use std::collections::BTreeSet;

use linmon::harness::{Rng, ShuttleHarness};
use linmon::models::{Counter, CounterOp, Register, RegisterOp, Reply, Set, SetOp};
use linmon::shuttle::sync::atomic::Ordering::SeqCst;
use linmon::shuttle::sync::atomic::{AtomicBool, AtomicI64};
use linmon::shuttle::sync::{Mutex, mpsc};
use linmon::shuttle::{future, thread};

/// A set whose `add` checks and then inserts, under one lock if it `is_fixed`.
fn names(is_fixed: bool) -> ShuttleHarness<Set<u64>> {
    ShuttleHarness::new(
        || (Set::new(), Mutex::new(BTreeSet::new())),
        |rng, _| [SetOp::Add, SetOp::Remove, SetOp::Contains][rng.usize(..3)](rng.u64(..2)),
        move |set, op| match op {
            SetOp::Add(name) if is_fixed => set.lock().unwrap().insert(name),
            SetOp::Add(name) => {
                let is_new = !set.lock().unwrap().contains(&name);
                set.lock().unwrap().insert(name);
                is_new
            }
            SetOp::Remove(name) => set.lock().unwrap().remove(&name),
            SetOp::Contains(name) => set.lock().unwrap().contains(&name),
        },
    )
}

fn add_or_read(rng: &mut Rng, _: u64) -> CounterOp {
    if rng.bool() { CounterOp::FetchAdd(1) } else { CounterOp::Read }
}

#[test]
fn a_race_is_shrunk_and_its_fix_passes() {
    let dir = tempfile::tempdir().unwrap();
    let failure = names(false).seed(1).witness_dir(dir.path()).try_run().unwrap_err();
    let text = failure.to_string();
    println!("{text}");
    assert_eq!(failure.witness().unwrap().operation_count(), 2, "{text}");
    assert!(
        text.contains("shrunk to 2 of its 12 operations") && text.contains("Witness: "),
        "{text}"
    );
    assert_eq!(dir.path().read_dir().unwrap().count(), 1);
    assert_eq!(names(true).seed(1).rounds(200).try_run().unwrap(), 2400);
}

#[test]
fn a_seed_gives_the_same_witness_100_times_in_100() {
    let run = |seed| {
        let failure = names(false).operations(6).seed(seed).try_run().unwrap_err();
        (serde_json::to_string(failure.witness().unwrap()).unwrap(), failure.to_string())
    };
    let first = run(1);
    assert!((1..100).all(|_| run(1) == first));
    assert!((2..10).any(|seed| run(seed).0 != first.0));
}

#[test]
fn a_stale_result_is_found_although_no_operations_have_to_overlap() {
    // Each thread keeps the first value that it has read.
    linmon::shuttle::thread_local!(static SEEN: std::cell::OnceCell<i64> = Default::default());
    let harness = ShuttleHarness::new(
        || (Register::new(0), AtomicI64::new(0)),
        |_, fresh| if fresh == 1 { RegisterOp::Write(1) } else { RegisterOp::Read },
        |cell, op| match op {
            RegisterOp::Read => {
                Reply::Value(SEEN.with(|seen| *seen.get_or_init(|| cell.load(SeqCst))))
            }
            RegisterOp::Write(value) => {
                cell.store(value, SeqCst);
                Reply::Done
            }
        },
    );
    let failure = harness.operations(3).seed(1).try_run().unwrap_err();
    assert!(failure.witness().is_some(), "{failure}");
}

#[test]
fn a_deadlock_says_who_is_stuck_in_which_operation() {
    let harness = ShuttleHarness::new(
        || (Counter::new(0), [Mutex::new(0), Mutex::new(0)]),
        add_or_read,
        |[a, b], op| match op {
            CounterOp::Read => Reply::Value(*b.lock().unwrap() + *a.lock().unwrap()),
            _ => {
                let (mut a, b) = (a.lock().unwrap(), b.lock().unwrap());
                *a += 1;
                Reply::Value(*a + *b - 1)
            }
        },
    );
    let text = harness.seed(1).try_run().unwrap_err().to_string();
    println!("{text}");
    assert!(text.contains("shrunk to 2 of") && text.contains("a deadlock"), "{text}");
    assert!(text.contains(" is in read()") && text.contains(" is in fetch-add(1)"), "{text}");
}

#[test]
fn a_livelock_and_a_panic_are_failures_too() {
    let why = |perform: fn(&AtomicBool)| {
        let perform = move |flag: &_, _| {
            perform(flag);
            Reply::Value(0)
        };
        let harness = ShuttleHarness::new(
            || (Counter::new(0), AtomicBool::new(false)),
            |_, _| CounterOp::Read,
            perform,
        );
        harness.operations(1).seed(1).try_run().unwrap_err().to_string()
    };
    let text = why(|flag| while !flag.load(SeqCst) {});
    assert!(text.contains("a livelock") && text.contains(" is in read()"), "{text}");
    let text = why(|flag| assert!(flag.load(SeqCst), "not set"));
    assert!(text.contains("a panic: not set") && text.contains("process 0: read()"), "{text}");
}

#[test]
fn an_object_that_shuttle_cannot_see_into_is_no_pass() {
    let make = || (Counter::new(0), std::sync::atomic::AtomicI64::new(0));
    let harness = ShuttleHarness::new(
        make,
        |_, _| CounterOp::FetchAdd(1),
        |count, _| Reply::Value(count.fetch_add(1, SeqCst)),
    );
    let text = harness.rounds(5).try_run().unwrap_err().to_string();
    assert!(text.contains("could not switch threads inside any operation"), "{text}");
}

#[test]
fn an_async_object_may_have_threads_and_tasks_that_never_end() {
    let make = async || {
        let (sender, receiver) = mpsc::channel::<()>();
        thread::spawn(move || (receiver.recv(), sender));
        (Counter::new(0), std::sync::Arc::new(AtomicI64::new(0)))
    };
    let harness = ShuttleHarness::new_async(make, add_or_read, async |count, op| {
        let (count, amount) = (count.clone(), i64::from(op != CounterOp::Read));
        Reply::Value(future::spawn(async move { count.fetch_add(amount, SeqCst) }).await.unwrap())
    });
    assert_eq!(harness.rounds(50).seed(1).try_run().unwrap(), 600);
}
