//! Each algorithm is linearizable under many schedules, and a fault in it is caught.

use linmon::Monitor;

use crate::Error;
use crate::explore::{Body, Fault, assert_caught, assert_correct, pick, repeat, within};
use crate::independent::*;

const SIZE: usize = 4;

fn register(
    monitor: &Monitor,
    name: &str,
    new: fn(usize, usize) -> Result<Register, Error>,
    [read, write]: [usize; 2],
) -> Vec<Body> {
    let Register { writer, reader, .. } = new(SIZE, pick(SIZE)).unwrap().watch(monitor, name);
    vec![
        repeat(writer, move |it| {
            (0..2).for_each(|_| within(write, || it.write(pick(SIZE)).unwrap()))
        }),
        repeat(reader, move |it| (0..2).for_each(|_| _ = within(read, || it.read()))),
    ]
}

#[test]
fn the_registers() {
    assert_correct(
        |it, name| register(it, name, binary_array_register, [2 * SIZE, SIZE]),
        None,
        || (),
    );

    let lock_free =
        |it: &Monitor, name: &str| register(it, name, lock_free_register, [usize::MAX, SIZE]);
    assert_correct(lock_free, None, || ());
    assert_caught(lock_free, Some(Fault::NoDownwardScan));

    let wait_free = |it: &Monitor, name: &str| {
        register(it, name, wait_free_register, [4 * SIZE + 4, 2 * SIZE + 5])
    };
    assert_correct(wait_free, None, || ());
    assert_caught(wait_free, Some(Fault::NoDownwardScan));

    let max = |it: &Monitor, name: &str| register(it, name, max_register, [2 * SIZE, SIZE]);
    assert_correct(max, None, || ());
    assert_caught(max, Some(Fault::MaxWritesSmaller));
}

#[test]
fn the_set() {
    let scenario = |monitor: &Monitor, name: &str| {
        let set = Set::new(2).unwrap().watch(monitor, name);
        let process = |set| {
            repeat(set, |set: &mut crate::watched::Watched<Set, _>| {
                _ = match pick(3) {
                    0 => set.insert(pick(2)),
                    1 => set.remove(pick(2)),
                    _ => within(1, || set.contains(pick(2))),
                }
            })
        };
        vec![set; 3].into_iter().map(process).collect()
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::TestThenSet));
}

#[test]
fn the_releasable_llsc() {
    let scenario = |monitor: &Monitor, name: &str| {
        let group = releasable_llsc(0_u64, 3).unwrap().watch(monitor, name, 0);
        let process = |process| {
            repeat(process, |it: &mut crate::watched::Watched<LlSc<u64>, _>| {
                (0..pick(2)).for_each(|_| _ = it.load_link());
                match pick(6) {
                    0 => _ = within(1, || it.validate()),
                    1 => _ = within(1, || it.load()),
                    2 => within(1, || it.store(!(pick(3) as u64)).unwrap()),
                    3 => it.release(),
                    _ => _ = it.store_conditional(pick(3) as u64),
                }
            })
        };
        group.processes.into_iter().map(process).collect()
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::SingleAttempt));
    assert_caught(scenario, Some(Fault::NoRelease));
}

fn processes<S>(monitor: &Monitor, name: &str, initial: S, draw: fn() -> S::Op) -> Vec<Body>
where
    S: Sequential<Op: linmon::Data, Ret: linmon::Data> + linmon::Data,
{
    let group = universal(initial.clone(), 2 + pick(3)).unwrap().watch(monitor, name, initial);
    group.processes.into_iter().map(|it| repeat(it, move |it| _ = it.apply(draw()))).collect()
}

#[test]
fn the_universal_counter() {
    let scenario = |monitor: &Monitor, name: &str| {
        let initial = [Counter(0), Counter((1 << 39) - 3)][pick(2)];
        processes(monitor, name, initial, || match pick(4) {
            0 => CounterOp::Read,
            _ => CounterOp::FetchAdd(pick(5) as i32 - 1),
        })
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::NoValidation));
}

#[test]
fn the_universal_queue() {
    let scenario = |monitor: &Monitor, name: &str| {
        let initial = Queue::try_from(vec![0; [0, 7][pick(2)]]).unwrap();
        processes(monitor, name, initial, || {
            [QueueOp::Enqueue(pick(256) as u8), QueueOp::Dequeue, QueueOp::Peek][pick(5) / 2]
        })
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::NoValidation));
}
