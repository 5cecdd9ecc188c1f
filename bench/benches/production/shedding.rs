//! Every built-in model, with logs so small that shedding is constant. The object is the model itself
//! under a mutex, until a bug is switched on: then it forgets some of its updates.

use std::collections::HashMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use linmon::models::*;
use linmon::{Ending, Keyed, Model, Monitor, Spec, Verdict};

use crate::share;

const OPERATIONS: u64 = 7_200_000;
const THREADS: usize = 4;

type State<S> = <<S as Spec>::Model as Model>::State;

/// Gives how many operations it ran without the bug.
fn soak<S: Spec<Op: Clone> + Clone>(spec: S, draw: fn(&mut Rng, u64) -> S::Op) -> u64 {
    let (alarms, model) = (Arc::new(AtomicU64::new(0)), spec.clone().into_model());
    let (counter, is_broken) = (alarms.clone(), AtomicBool::new(false));
    let registry = linmon::prometheus::Registry::new();
    let builder = Monitor::builder().log_capacity(64).registry(&registry);
    let monitor = builder.on_violation(move |_| _ = counter.fetch_add(1, SeqCst)).start().unwrap();
    let object = monitor.wrap("object", spec, Mutex::<HashMap<S::Key, State<S>>>::default());
    let operate = |rng: &mut Rng, fresh| {
        let (op, forgets) = (draw(rng, fresh), is_broken.load(SeqCst) && rng.u8(..8) == 0);
        let (key, own) = S::split(op.clone());
        let call = |states: &Mutex<HashMap<_, _>>| {
            let mut states = states.lock().unwrap();
            let state = states.entry(key).or_insert_with(|| model.initial());
            model.is_enabled(state, &own).then(|| match forgets {
                true => model.step(&mut state.clone(), &own),
                false => model.step(state, &own),
            })
        };
        object.observe(op, call, |result| result.clone().map_or(Ending::Failed, Ending::Returned));
    };
    let metric = |name: &str| -> f64 {
        let families = registry.gather();
        let series = families.iter().filter(|it| it.name() == name).flat_map(|it| it.get_metric());
        series.map(|it| it.get_counter().get_value()).sum()
    };

    share(THREADS, 0..OPERATIONS, operate);
    while metric("linmon_operations_verified_total") + metric("linmon_operations_unchecked_total")
        < OPERATIONS as f64
    {
        std::thread::yield_now();
    }
    std::thread::sleep(std::time::Duration::from_millis(100));
    assert_eq!(alarms.load(SeqCst), 0, "a false alarm on {}: {}", model.name(), monitor.finish());
    let (gaps, checked) = (metric("linmon_gaps_total"), metric("linmon_operations_verified_total"));

    is_broken.store(true, SeqCst);
    let mut done = OPERATIONS;
    while alarms.load(SeqCst) == 0 && done < 10 * OPERATIONS {
        share(THREADS, done..done + 10_000, operate);
        done += 10_000;
    }
    assert_eq!(monitor.finish().verdict(), Verdict::Violation, "{} missed the bug", model.name());
    println!("  {:<18} {gaps:>7} {checked:>9} {:>12}", model.name(), done - OPERATIONS);
    OPERATIONS
}

/// Adds are a little rarer than removals, since the exhaustive engine can follow only a short collection.
fn collection<Op>(rng: &mut Rng, add: Op, remove: Op) -> Op {
    if rng.u8(..16) < 6 { add } else { remove }
}

pub(crate) fn run() {
    println!(
        "Constant shedding: {THREADS} threads, logs of 64, {OPERATIONS} operations of each model"
    );
    println!("  {:<18} {:>7} {:>9} {:>12}", "model", "gaps", "checked", "bug found in");
    let total: u64 = [
        soak(Register::new(0), |rng, fresh| {
            if rng.bool() { RegisterOp::Read } else { RegisterOp::Write(fresh) }
        }),
        soak(CasRegister::new(0), |rng, _| match rng.u8(..3) {
            0 => CasRegisterOp::Read,
            1 => CasRegisterOp::Write(rng.u64(..5)),
            _ => CasRegisterOp::Cas(rng.u64(..5), rng.u64(..5)),
        }),
        soak(MultiRegister::new(), |rng, fresh| {
            MultiRegisterOp::Txn(vec![
                Access::Read(rng.u8(..4), None),
                Access::Write(rng.u8(..4), Some(fresh)),
            ])
        }),
        soak(Counter::new(0), |rng, _| {
            [CounterOp::Read, CounterOp::Add(1), CounterOp::FetchAdd(2)][rng.usize(..3)]
        }),
        soak(Word::new(0_u8), |rng, _| {
            [WordOp::Load, WordOp::FetchAdd(7), WordOp::Swap(3)][rng.usize(..3)]
        }),
        soak(
            linmon::models::Mutex,
            |rng, _| if rng.bool() { MutexOp::Acquire } else { MutexOp::Release },
        ),
        soak(Set::new(), |rng, _| {
            [SetOp::Add, SetOp::Remove, SetOp::Contains][rng.usize(..3)](rng.u8(..8))
        }),
        soak(Map::new(), |rng, fresh| match (rng.u8(..5), rng.u8(..8)) {
            (0, key) => MapOp::Insert(key, fresh),
            (1, key) => MapOp::TryInsert(key, fresh),
            (2, key) => MapOp::Remove(key),
            (3, key) => MapOp::Contains(key),
            (_, key) => MapOp::Get(key),
        }),
        soak(Keyed::new(Kv), |rng, _| {
            let (key, text) = (rng.u8(..4), rng.alphabetic().to_string());
            (key, [KvOp::Get, KvOp::Put(text.clone()), KvOp::Append(text)][rng.usize(..3)].clone())
        }),
        soak(Queue::distinct(), |rng, fresh| {
            if rng.bool() { QueueOp::Enqueue(fresh) } else { QueueOp::Dequeue }
        }),
        soak(Stack::new(), |rng, fresh| collection(rng, StackOp::Push(fresh), StackOp::Pop)),
        soak(PriorityQueue::distinct(), |rng, fresh| {
            let item = fresh.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            if rng.bool() { PriorityQueueOp::Insert(item) } else { PriorityQueueOp::Poll }
        }),
        soak(BoundedQueue::new(3), |rng, fresh| {
            collection(rng, QueueOp::Enqueue(fresh), QueueOp::Dequeue)
        }),
        soak(Deque::new(), |rng, fresh| match rng.bool() {
            true => collection(rng, DequeOp::PushFront(fresh), DequeOp::PopBack),
            false => collection(rng, DequeOp::PushBack(fresh), DequeOp::PopFront),
        }),
    ]
    .iter()
    .sum();
    println!("  no false alarm in {total} operations\n");
}
