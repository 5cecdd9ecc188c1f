//! Each algorithm under many schedules, with its step bounds, and with a fault that has to be caught.

use std::collections::HashSet;

use linmon::Monitor;

use crate::auditable::sliding::{self, LlSc, SlidingRegister};
use crate::auditable::*;
use crate::base::injected;
use crate::broken::deny_list_as_printed;
use crate::explore::{
    Body, Fault, assert_caught, assert_correct, observations, pick, repeat, within,
};
use crate::watched::{DenyLists, Rule, watch_consensus};

fn roles() -> Roles {
    Roles { readers: 1 + pick(2), writers: 1 + pick(2), auditors: 1 + pick(2) }
}

/// Few enough that values repeat.
fn value() -> u64 {
    pick(6) as u64
}

/// No writer writes more often than this.
const WRITES: usize = 4;

/// The most steps that a read, a write and an audit may take.
struct Bounds(usize, usize, usize);

fn processes<R, W, A>(handles: Handles<R, W, A>, Bounds(read, write, audit): Bounds) -> Vec<Body>
where
    R: Read + Send + 'static,
    W: Write<Input = u64> + Send + 'static,
    A: Release + Send + 'static,
{
    let Handles { readers, writers, auditors } = handles;
    let readers =
        readers.into_iter().map(|it| repeat(it, move |it| within(read, || _ = it.read())));
    let write = move |writer: &mut W| {
        within(write, || assert!(writer.write(value()).is_ok() || injected!(FourSequenceNumbers)));
    };
    let writers = writers.into_iter().map(|it| repeat(it, write));
    let audit = move |it: &mut A| {
        within(audit, || if pick(2) == 0 { _ = it.audit() } else { _ = it.release() })
    };
    let auditors = auditors.into_iter().map(|it| repeat(it, audit));
    readers.chain(writers).chain(auditors).collect()
}

/// An audit reads `R`, two registers for each of `values` at most, and updates `SN`.
fn padded_audit(values: usize) -> usize {
    2 + 2 * (values + 1)
}

fn register_scenario(monitor: &Monitor, name: &str) -> Vec<Body> {
    let roles @ Roles { readers: m, writers: n, .. } = roles();
    // The loop is entered m + 2 times at most. The last only reads, and the others take three steps.
    // One more frees a value that nobody has read.
    let bounds = Bounds(4, 3 + 3 * (m + 1) + 2, padded_audit(n * WRITES));
    processes(register(0, roles).unwrap().watch(monitor, name, Rule::register(0)), bounds)
}

/// An offer is in `R` within three sequence numbers, for each of which the loop is entered m + 2 times
/// at most, and takes n + 6 steps.
fn write_max(Roles { readers: m, writers: n, .. }: Roles) -> usize {
    4 + 3 * (m + 2) * (n + 6)
}

fn max_scenario(monitor: &Monitor, name: &str) -> Vec<Body> {
    let roles = roles();
    let bounds = Bounds(4, write_max(roles), padded_audit(roles.writers * WRITES));
    processes(max_register(0, roles).unwrap().watch(monitor, name, Rule::max_register(0)), bounds)
}

/// An update is a write and two scans of n + 2 collects each, and then a write to the max register.
fn versioned_bounds(roles @ Roles { writers: n, .. }: Roles) -> Bounds {
    Bounds(4, 1 + 2 * n * (n + 2) + write_max(roles), padded_audit(n * WRITES))
}

fn snapshot_scenario(monitor: &Monitor, name: &str) -> Vec<Body> {
    let roles = Roles { writers: 1 + pick(3), ..roles() };
    let rule = Rule::snapshot(0, roles.writers);
    processes(snapshot(0, roles).unwrap().watch(monitor, name, rule), versioned_bounds(roles))
}

fn no_reader_sees_a_pad_twice() {
    let mut seen = HashSet::new();
    for it in observations() {
        assert!(seen.insert((it.reader, it.sequence)), "a reader saw one pad twice");
    }
}

#[test]
fn auditable_register() {
    for variation in [None, Some(Fault::OtherInstruction), Some(Fault::FourSequenceNumbers)] {
        assert_correct(register_scenario, variation, no_reader_sees_a_pad_twice);
    }
    assert_caught(register_scenario, Some(Fault::AuditSkipsASlot));
}

#[test]
#[should_panic(expected = "a reader saw one pad twice")]
fn a_reader_that_does_not_help_the_write_sees_a_pad_twice() {
    let readers_and_writers = |monitor: &Monitor, name: &str| {
        let handles = register(0, Roles { auditors: 0, ..roles() }).unwrap();
        processes(handles.watch(monitor, name, Rule::register(0)), Bounds(4, usize::MAX, 0))
    };
    assert_correct(
        readers_and_writers,
        Some(Fault::ReaderDoesNotPublish),
        no_reader_sees_a_pad_twice,
    );
}

#[test]
#[should_panic(expected = "kept while it is held")]
fn a_reader_that_holds_nothing_finds_its_value_freed() {
    assert_caught(register_scenario, Some(Fault::ReaderHoldsNothing));
}

#[test]
fn auditable_max_register() {
    for variation in [None, Some(Fault::FourSequenceNumbers)] {
        assert_correct(max_scenario, variation, no_reader_sees_a_pad_twice);
    }
    assert_caught(max_scenario, Some(Fault::MaxGivesUp));
}

#[test]
fn auditable_snapshot() {
    for variation in [None, Some(Fault::FourSequenceNumbers)] {
        assert_correct(snapshot_scenario, variation, no_reader_sees_a_pad_twice);
    }
    assert_caught(snapshot_scenario, Some(Fault::OwnVersionOnly));
}

#[test]
fn auditable_counter() {
    let scenario = |monitor: &Monitor, name: &str| {
        let roles = roles();
        processes(
            counter(roles).unwrap().watch(monitor, name, Rule::counter()),
            versioned_bounds(roles),
        )
    };
    assert_correct(scenario, None, no_reader_sees_a_pad_twice);
    assert_caught(scenario, Some(Fault::MaxGivesUp));
}

#[test]
fn auditable_clock() {
    let scenario = |monitor: &Monitor, name: &str| {
        let roles = roles();
        processes(
            clock(roles).unwrap().watch(monitor, name, Rule::clock(roles.writers)),
            versioned_bounds(roles),
        )
    };
    assert_correct(scenario, None, no_reader_sees_a_pad_twice);
    assert_caught(scenario, Some(Fault::OwnVersionOnly));
}

/// A write to a sliding register of size k takes two steps for each of k attempts at most. A read
/// makes three attempts, and a write looks at two registers for each of m readers.
fn sliding_bounds(m: usize, k: usize) -> Bounds {
    Bounds(3 + 3 * (4 + 2 * k), 3 + 2 * m + 2 * k, 2)
}

fn sliding_scenario(monitor: &Monitor, name: &str) -> Vec<Body> {
    let roles = roles();
    let bounds = sliding_bounds(roles.readers, roles.readers + roles.writers);
    processes(sliding::register(0, roles).unwrap().watch(monitor, name, Rule::register(0)), bounds)
}

#[test]
fn sliding_auditable_register() {
    assert_correct(sliding_scenario, None, || ());
    assert_caught(sliding_scenario, Some(Fault::ShortWindow));
    assert_caught(sliding_scenario, Some(Fault::HelpIsIgnored));
    assert_caught(sliding_scenario, Some(Fault::FreesWhatOneHasSeen));
}

#[test]
fn auditable_llsc() {
    let scenario = |monitor: &Monitor, name: &str| {
        let n = 2 + pick(2);
        let Bounds(read, write, audit) = sliding_bounds(n, 2 * n);
        let handles = sliding::llsc(0, n, 1).unwrap().watch(monitor, name, 0);
        let processes = handles.processes.into_iter().map(|process| {
            repeat(process, move |process| {
                (0..pick(3)).for_each(|_| within(read, || _ = process.read()));
                within(write, || process.store_conditional(value()));
            })
        });
        let auditors = handles
            .auditors
            .into_iter()
            .map(|it| repeat(it, move |it| within(audit, || _ = it.audit())));
        processes.chain(auditors).collect()
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::AnonymousTuple));
}

#[test]
fn sliding_register() {
    let scenario = |monitor: &Monitor, name: &str| {
        let register = SlidingRegister::new(1 + pick(3)).unwrap().watch(monitor, name);
        let process = |_| {
            repeat(register.clone(), |register| match pick(2) {
                0 => drop(within(1, || register.read())),
                _ => within(2 * (2 * WRITES + 1), || register.write(value())),
            })
        };
        (0..3).map(process).collect()
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::LostWrite));
}

#[test]
fn consensus_among_readers_and_writers() {
    let scenario = |monitor: &Monitor, name: &str| {
        let proposers =
            watch_consensus(monitor, name, consensus(1 + pick(3), 1 + pick(3)).unwrap());
        let propose = |(proposer, value): (crate::watched::WatchedProposer<u64>, _)| -> Body {
            // Three contests at most, each with a write, an audit and two accesses to the choices.
            Box::new(move || _ = within(3 * (16 + padded_audit(3) + 2), || proposer.decide(value)))
        };
        proposers.into_iter().zip(0..).map(propose).collect()
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::WritersDoNotAudit));
}

const RESOURCES: [u64; 2] = [0, 1];

fn members<M: DenyList<Resource = u64> + Send + 'static>(
    monitor: &Monitor,
    name: &str,
    members: Vec<M>,
) -> Vec<Body> {
    let (n, resources) = (members.len(), 1 + pick(RESOURCES.len()));
    let (registers, append) = (n * RESOURCES.len(), (n - 1) * 10);
    let member = |member| {
        repeat(member, move |member: &mut crate::watched::WatchedMember<M, u64>| {
            match (pick(5), pick(resources)) {
                (0, at) => within(append, || member.append(&RESOURCES[at]).unwrap()),
                (1 | 2, at) => _ = within(4 + append, || member.prove(&RESOURCES[at]).unwrap()),
                _ => drop(within((registers + 1) * registers * padded_audit(n * WRITES), || {
                    member.read()
                })),
            }
        })
    };
    DenyLists::new(monitor, name).watch(members).into_iter().map(member).collect()
}

#[test]
fn repaired_deny_list() {
    let scenario = |monitor: &Monitor, name: &str| {
        members(monitor, name, deny_list(1 + pick(4), RESOURCES).unwrap())
    };
    assert_correct(scenario, None, || ());
    assert_caught(scenario, Some(Fault::ProveDoesNotFinishAppend));
    assert_caught(scenario, Some(Fault::SingleCollect));
}

#[test]
fn the_printed_deny_list_is_right_for_two_processes_and_wrong_for_three() {
    fn scenario<const N: usize>(monitor: &Monitor, name: &str) -> Vec<Body> {
        members(monitor, name, deny_list_as_printed(N, RESOURCES).unwrap())
    }
    assert_correct(scenario::<2>, None, || ());
    assert_caught(scenario::<3>, None);
}
