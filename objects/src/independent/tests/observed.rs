//! The monitor observes the memory between any two steps of the processes, under many schedules.

use linmon::{MemoryObserver, Monitor};

use crate::Error;
use crate::explore::{Body, Fault, assert_caught, assert_correct, pick, repeat};
use crate::independent::Independence::{Perfect, Quiescent, StateQuiescent};
use crate::independent::*;
use crate::steps::step;

/// Lets the processes go on between the words that `observer` reads.
fn slow(observer: Observer) -> Observer {
    let word = move |observer: &Observer, at: usize| {
        step();
        observer.memory()[at]
    };
    Observer::new(move || (0..observer.memory().len()).map(|at| word(&observer, at)).collect())
}

/// `processes`, and one more that observes at any moment. Each process observes when it is done, too.
fn observed(observer: MemoryObserver, processes: Vec<Body>) -> Vec<Body> {
    observer.observe();
    let then_observe = |process: Body| -> Body {
        let observer = observer.clone();
        Box::new(move || {
            process();
            observer.observe();
        })
    };
    let mut processes: Vec<_> = processes.into_iter().map(then_observe).collect();
    processes.push(repeat(observer, |observer| (0..3).for_each(|_| observer.observe())));
    processes
}

fn register(
    monitor: &Monitor,
    name: &str,
    new: fn(usize, usize) -> Result<Register, Error>,
    independence: Independence,
) -> Vec<Body> {
    let Register { writer, reader, observer } = new(3, pick(3)).unwrap().watch(monitor, name);
    let observer = writer.observe_memory(monitor, independence, slow(observer)).unwrap();
    let writer = repeat(writer, |it| it.write(pick(3)).unwrap());
    observed(observer, vec![writer, repeat(reader, |it| _ = it.read())])
}

#[test]
fn each_register_keeps_its_own_guarantee() {
    assert_correct(|it, name| register(it, name, lock_free_register, StateQuiescent), None, || ());
    assert_correct(|it, name| register(it, name, wait_free_register, Quiescent), None, || ());
    assert_correct(|it, name| register(it, name, max_register, StateQuiescent), None, || ());
}

#[test]
fn a_register_that_claims_more_is_caught() {
    assert_caught(|it, name| register(it, name, binary_array_register, Quiescent), None);
    assert_caught(|it, name| register(it, name, wait_free_register, StateQuiescent), None);
    assert_caught(|it, name| register(it, name, wait_free_register, Perfect), None);
}

fn up_or_down() -> CounterOp {
    [CounterOp::FetchAdd(1), CounterOp::FetchAdd(-1), CounterOp::FetchAdd(0), CounterOp::Read]
        [pick(4)]
}

#[test]
fn the_universal_construction_needs_its_releases() {
    let scenario = |monitor: &Monitor, name: &str| {
        let Group { processes, observer } =
            universal(Counter(0), 2).unwrap().watch(monitor, name, Counter(0));
        let observer =
            processes[0].observe_memory(monitor, StateQuiescent, slow(observer)).unwrap();
        let process = |it| {
            repeat(it, |it: &mut crate::watched::Watched<Process<_>, _>| _ = it.apply(up_or_down()))
        };
        observed(observer, processes.into_iter().map(process).collect())
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::NoRelease));
}

#[test]
fn the_lock_free_construction_is_linearizable_and_perfect() {
    let scenario = |monitor: &Monitor, name: &str| {
        let counter = lock_free_universal(Counter(0)).unwrap();
        let memory = slow(counter.observer());
        let counter = counter.watch(monitor, name, Counter(0));
        let observer = counter.observe_memory(monitor, Perfect, memory).unwrap();
        let process = |_| repeat(counter.clone(), |it| _ = it.apply(up_or_down()));
        observed(observer, (0..3).map(process).collect())
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::SingleAttempt));
}

#[test]
fn the_set_is_perfect_over_all_its_keys() {
    let scenario = |monitor: &Monitor, name: &str| {
        let set = Set::new(3).unwrap();
        let memory = slow(set.observer());
        let set = set.watch(monitor, name);
        let observer = set.observe_memory(monitor, Perfect, memory).unwrap();
        let update = |_| {
            repeat(set.clone(), |it| {
                _ = if pick(2) == 0 { it.insert(pick(3)) } else { it.remove(pick(3)) }
            })
        };
        observed(observer, (0..3).map(update).collect())
    };
    assert_correct(scenario, None, || ());
}
