//! Wait-freedom and its absence, against an adversary that acts before each of its victim's steps.

use crate::Error;
use crate::explore::{Fault, reset};
use crate::independent::*;
use crate::steps::{crash, until_crash, with_hook};

/// Whether `victim` finishes within 1000 steps. `adversary` is told how many it has taken.
fn survives<T>(mut adversary: impl FnMut(usize) + 'static, victim: impl FnOnce() -> T) -> bool {
    let mut steps = 0..1000;
    let interfere = move || adversary(steps.next().unwrap_or_else(|| crash()));
    until_crash(|| with_hook(interfere, victim)).is_some()
}

#[test]
fn a_writer_can_starve_the_lock_free_reader_and_not_the_wait_free_one() {
    let reads = |new: fn(usize, usize) -> Result<Register, Error>, phase: usize| {
        let Register { mut writer, mut reader, .. } = new(3, 0).unwrap();
        survives(move |step| writer.write((step + phase) % 3).unwrap(), || reader.read())
    };
    assert!(!reads(lock_free_register, 1));
    assert!((0..3).all(|phase| reads(wait_free_register, phase)));
}

#[test]
fn the_universal_construction_is_wait_free_only_with_its_escapes() {
    let finishes = |fault| {
        reset(0, fault);
        let mut processes = universal(Counter(0), 2).unwrap().processes;
        let (mut rival, mut victim) = (processes.remove(0), processes.remove(0));
        let add = CounterOp::FetchAdd(1);
        survives(move |_| _ = rival.apply(add), || victim.apply(add))
    };
    assert!(finishes(None) && !finishes(Some(Fault::NoEscape)));
}
