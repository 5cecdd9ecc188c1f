//! Correct readers under every faulty behaviour: linearizable, and finished whenever the paper says so.
//!
//! A read that does not finish fails its test, by running into the scheduler's limit on steps.

use linmon::Monitor;

use super::*;
use crate::explore::{Body, Fault, assert_caught, assert_correct, pick, repeat, stop_in, within};
use crate::watched::Party;

/// Which failures a run has, besides correct readers that crash.
#[derive(Clone, Copy, PartialEq)]
enum Failures {
    WriterCrashes,
    ReadersAreMalicious,
    Both,
}

/// `read` bounds a read's steps. Without a bound, it need not finish under both kinds of failure.
fn processes(
    monitor: &Monitor,
    name: &str,
    register: Register<u64>,
    write: usize,
    read: Option<usize>,
) -> Vec<Body> {
    let failures =
        [Failures::WriterCrashes, Failures::ReadersAreMalicious, Failures::Both][pick(3)];
    let count = register.readers.len();
    let traitors = if failures == Failures::WriterCrashes { 0 } else { 1 + pick(count - 1) };
    let malicious: Vec<_> = (0..traitors).map(|_| Party::Reader(pick(count))).collect();
    let register = register.watch(monitor, name, &malicious);

    let (mut writer, writes) = (register.writer, 1 + pick(3));
    let mut processes: Vec<Body> = vec![Box::new(move || {
        stop_in((failures != Failures::ReadersAreMalicious).then(|| pick(writes * write)));
        (1..=writes as u64).for_each(|value| within(write, || writer.write(value)));
    })];
    for mut reader in register.readers {
        if malicious.contains(&Party::Reader(reader.id())) {
            // One behaviour throughout, or a mix.
            let (traitor, habit) = (reader.corrupt(pick(1000) as u64).unwrap(), pick(5));
            processes.push(repeat(traitor, move |it| {
                (0..2).for_each(|_| match if habit < 4 { habit } else { pick(4) } {
                    0 => it.lie(),
                    1 => it.replay(),
                    2 => it.withdraw(),
                    _ => it.forge(99),
                })
            }));
            continue;
        }
        processes.push(Box::new(move || {
            if failures == Failures::Both && read.is_none() {
                stop_in(Some(300));
            }
            (0..2 + pick(6)).for_each(|_| _ = within(read.unwrap_or(usize::MAX), || reader.read()));
        }));
    }
    processes
}

fn recursive<const N: usize>(monitor: &Monitor, name: &str) -> Vec<Body> {
    processes(monitor, name, recursive_register(0, N).unwrap(), 3 * (1 << (N - 1)) - 2, None)
}

#[test]
fn the_recursive_register_with_two_readers() {
    assert_correct(recursive::<2>, None, || ());
    assert_caught(recursive::<2>, Some(Fault::ExitReturnsOld));
}

#[test]
fn the_recursive_register_with_three_readers() {
    assert_correct(recursive::<3>, None, || ());
    assert_caught(recursive::<3>, Some(Fault::TrustsPeers));
}

#[test]
fn the_recursive_register_with_four_readers() {
    assert_correct(recursive::<4>, None, || ());
}

#[test]
fn the_two_reader_register() {
    let scenario =
        |it: &Monitor, name: &str| processes(it, name, two_reader_register(0), 4, Some(2));
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::ForgetsLastRead));
}

#[test]
fn the_signed_register_with_two_to_four_readers() {
    let scenario = |monitor: &Monitor, name: &str| {
        let n = 2 + pick(3);
        processes(monitor, name, signed(n), n, Some(2 * n + 1))
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::SkipsVerification));
    assert_caught(scenario, Some(Fault::DoesNotForward));
}

#[test]
fn the_regular_register_has_a_new_old_inversion() {
    assert_caught(
        |it, name| processes(it, name, regular_register(0, 2).unwrap(), 2, Some(1)),
        None,
    );
}
