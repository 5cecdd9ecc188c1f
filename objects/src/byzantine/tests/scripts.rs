//! Single runs, step by step.

use std::sync::mpsc::sync_channel;
use std::time::Instant;

use linmon::{Monitor, Reason, Verdict};

use super::*;
use crate::Error;
use crate::byzantine::wires::Writes;
use crate::explore::{Fault, reset};
use crate::steps::{crash, crash_after, until_crash, with_hook};
use crate::watched::Party;

/// Runs `body` on a thread of its own, and gives a way to let it take so many more steps. It crashes
/// when that is dropped.
fn in_slow_motion(body: impl FnOnce() + Send + 'static) -> impl FnMut(usize) {
    let (go, orders) = sync_channel(0);
    let wait = move || (0..2).for_each(|_| orders.recv().unwrap_or_else(|_| crash()));
    std::thread::spawn(move || until_crash(|| with_hook(wait, body)));
    // The first message of a pair gets through once the thread has come to its next step.
    go.send(()).unwrap();
    move |steps| (0..2 * steps).for_each(|_| go.send(()).unwrap())
}

/// The run in which the printed algorithm blocks, with a crashed writer and nobody malicious. It gives
/// what `b` reads in the end, if it finishes.
///
/// `X` is the outer `R_wQ`, whose readers are `a`, `b` and `c`. `Y` is the `R_pQ` of `X`.
fn four_readers(drops_a_thread_inside_a_write: bool) -> Option<u64> {
    let Register { mut writer, mut readers } = recursive_register(0, 4).unwrap();
    let [_, a, b, _] = &mut readers[..] else { unreachable!() };
    // The outer lines 8 to 10 take 12 steps, and lines 8 and 9 of the second write to X five more.
    let mut w = in_slow_motion(move || writer.write(1));
    w(17);

    // `a` reads X, gets the outer PREPARE and forks. Then `w` does line 10 of X, and crashes. Thread 1
    // of `a` sees that commit in the read's second step, and in the next four it copies it to Y.
    let mut steps = 0;
    let hook = move || {
        steps += 1;
        match steps {
            2 => w(1),
            // Unwinding leaves behind just what dropping the thread would.
            6 if drops_a_thread_inside_a_write => crash(),
            _ => {}
        }
    };
    let first = until_crash(|| with_hook(hook, || a.read()));
    assert_eq!(first, (!drops_a_thread_inside_a_write).then_some(Ok(1)));

    assert_eq!(b.read(), Ok(1));
    // `a` begins another write to Y, whose line 8 publishes its `last_written`, and pauses.
    assert_eq!(crash_after(2, || a.read()), None);
    crash_after(10_000, || b.read().unwrap())
}

#[test]
fn the_four_reader_schedule_blocks_only_if_a_thread_is_dropped_inside_a_write() {
    assert_eq!((four_readers(false), four_readers(true)), (Some(1), None));
}

#[test]
fn a_read_that_may_wait_for_ever_gives_up_at_its_deadline_and_stays_pending() {
    let monitor = Monitor::builder().start().unwrap();
    let gave_up = (0..100).filter(|&seed| {
        let register = recursive_register(0, 3).unwrap();
        let mut register = register.watch(&monitor, "register", &[Party::Reader(2)]);
        crash_after(5, || register.writer.write(1));
        register.readers.remove(2).corrupt(seed).unwrap().lie();
        register.readers[1].read_before(Instant::now()) == Err(Error::Deadline)
    });
    let (gave_up, report) = (gave_up.count(), monitor.finish());
    let with_a_pending_read = report.iter().filter(|(_, outcome)| outcome.pending() == 2);
    assert!(gave_up > 0 && with_a_pending_read.count() == gave_up);
    assert_eq!(report.verdict(), Verdict::Linearizable);
}

#[test]
fn a_signature_from_another_register_of_the_same_key_is_refused() {
    let read_after_a_transplant = |fault| {
        reset(0, fault);
        let (mut ours, mut theirs) = (signed(2), signed(2));
        theirs.writer.write(5);
        let stolen = theirs.writer.ports.outlets[0].0.0.read();
        ours.readers[0]
            .ports
            .outlets
            .iter_mut()
            .for_each(|(outlet, _)| outlet.write(stolen.clone()));
        ours.readers[1].read()
    };
    assert_eq!([None, Some(Fault::NoIdentity)].map(read_after_a_transplant), [Ok(0), Ok(5)]);
}

#[test]
fn with_a_malicious_writer_nothing_is_claimed() {
    let monitor = Monitor::builder().start().unwrap();
    let mut register = two_reader_register(0).watch(&monitor, "register", &[Party::Writer]);
    let mut writer = register.writer.corrupt(0).unwrap();
    let reads: Vec<_> = (0..20).map(|_| (writer.forge(9), register.readers[1].read()).1).collect();
    assert!(reads.contains(&Ok(9)));
    assert_eq!(register.readers.remove(0).corrupt(0).unwrap_err(), Error::DeclaredCorrect);
    let report = monitor.finish();
    let outcome = report.get("register").unwrap();
    assert_eq!(
        (outcome.reason(), outcome.checked(), outcome.unchecked()),
        (Some(Reason::Excused), 0, 20)
    );
}

#[test]
fn the_recursive_register_is_as_large_as_documented_and_no_larger_than_its_limit() {
    for n in [1, 2, 3, MOST_RECURSIVE_READERS] {
        let Register { mut writer, mut readers } = recursive_register(0, n).unwrap();
        let ports = || readers.iter().map(|reader| &reader.ports).chain([&writer.ports]);
        let registers = (1 << (n + 2)) - n * n - 2 * n - 4;
        assert_eq!(ports().map(|ports| ports.outlets.len()).sum::<usize>(), registers);
        assert_eq!(ports().map(|ports| ports.inlets.len()).sum::<usize>(), registers);
        writer.write(1);
        assert!(readers.iter_mut().all(|reader| reader.read() == Ok(1)));
    }
    assert!(
        recursive_register(0, 0).is_err()
            && recursive_register(0, MOST_RECURSIVE_READERS + 1).is_err()
    );
    assert!(regular_register(0, MOST_READERS + 1).is_err());
}
