//! Crowded histories from fresh seeds: how many get the right verdict in time.

use std::fmt::Debug;
use std::time::{Duration, Instant};

use linmon::{Budget, Outcome, Verdict, Verification};
use linmon_bench::Spread;

use crate::crowds::{Crowd, Fault, Workload};
use crate::traffic::{Load, Mishap, Traffic};
use crate::workload::Clients;

const OPERATIONS: usize = 20_000;
const TIME_LIMIT: Duration = Duration::from_secs(3);

/// Each fault, with and without timeouts, under the plain scheduler and the rough one.
fn variants(workload: Workload, clients: usize) -> Vec<Crowd> {
    let mut crowds = Vec::new();
    for (has_timeouts, is_rough) in [(false, false), (true, false), (false, true), (true, true)] {
        for fault in [Fault::None, Fault::Plain, Fault::Subtle] {
            let operations = OPERATIONS;
            crowds.push(Crowd { workload, operations, clients, has_timeouts, is_rough, fault });
        }
    }
    crowds
}

/// The same for a collection, with each mishap under the plain scheduler.
fn collection_variants(load: Load, clients: usize, mishaps: &[Mishap]) -> Vec<Traffic> {
    let mut traffic = Vec::new();
    for has_timeouts in [false, true] {
        let clients = Clients { operations: OPERATIONS, clients, has_timeouts, is_rough: false };
        traffic.extend(mishaps.iter().map(|&mishap| Traffic { load, clients, mishap }));
    }
    traffic
}

/// The time to check a fresh history, and whether it was decided in time. `None` if the fault cannot be planted.
///
/// It panics on a wrong verdict, and on a witness that does not verify.
fn measure<C: FnOnce(Budget) -> Outcome>(
    case: impl Debug,
    is_sound: bool,
    prepare: impl FnOnce(u64) -> Option<C>,
) -> Option<(Duration, bool)> {
    let seed = fastrand::u64(..);
    let check = prepare(seed)?;
    let start = Instant::now();
    // One window gets half of the budget.
    let outcome = check(Budget::default().time(2 * TIME_LIMIT));
    let time = start.elapsed();

    let case = format!("{case:?}, seed {seed}: {outcome}");
    let wrong = if is_sound { Verdict::Violation } else { Verdict::Linearizable };
    assert_ne!(outcome.verdict(), wrong, "{case}");
    if let Some(witness) = outcome.witness() {
        let verification = witness.verify(Budget::default());
        assert!(matches!(verification, Ok(Verification::Confirmed(_))), "{verification:?}: {case}");
    }
    let is_decided = outcome.verdict() != Verdict::Unknown && time <= TIME_LIMIT;
    if !is_decided {
        eprintln!("    missed after {time:.1?}: {case}");
    }
    Some((time, is_decided))
}

fn report(name: impl Debug, results: impl Iterator<Item = (Duration, bool)>) {
    let results = Vec::from_iter(results);
    let right = results.iter().filter(|(_, is_decided)| *is_decided).count();
    let times = Vec::from_iter(results.iter().map(|(time, _)| time.as_secs_f64() * 1e3));
    let largest = times.iter().copied().fold(0.0, f64::max);
    println!(
        "  {:<15} {right:>2} of {:>2}, median {:.0} ms, largest {largest:.0} ms",
        format!("{name:?}"),
        results.len(),
        Spread::of(times).median,
    );
}

pub(crate) fn run() {
    for clients in [8, 64, 256] {
        println!(
            "{clients} clients, {OPERATIONS} operations. Right verdicts within {TIME_LIMIT:?}:"
        );
        for workload in Workload::ALL {
            let measure = |it: Crowd| measure(it, it.fault == Fault::None, |seed| it.prepare(seed));
            report(workload, variants(workload, clients).into_iter().filter_map(measure));
        }
    }
}

pub(crate) fn run_collections() {
    let (sound, plain) = (&Mishap::ALL[..1], &Mishap::ALL[1..2]);
    for (clients, mishaps) in [(8, sound), (8, &Mishap::ALL[1..]), (64, sound), (64, plain)] {
        println!("{clients} clients, {mishaps:?}. Right verdicts within {TIME_LIMIT:?}:");
        for load in Load::ALL {
            let measure =
                |it: Traffic| measure(it, it.mishap == Mishap::None, |seed| it.prepare(seed));
            let once = collection_variants(load, clients, mishaps);
            report(
                load,
                once.repeat(if clients == 8 { 3 } else { 1 }).into_iter().filter_map(measure),
            );
        }
    }
}
