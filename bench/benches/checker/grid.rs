//! Crowded histories from fresh seeds: how many get the right verdict in time.

use std::time::{Duration, Instant};

use linmon::{Budget, Verdict, Verification};
use linmon_bench::Spread;

use crate::crowds::{Crowd, Fault, Workload};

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

/// The time to check a fresh history, and whether it was decided in time. `None` if the fault cannot be planted.
///
/// It panics on a wrong verdict, and on a witness that does not verify.
fn measure(crowd: Crowd) -> Option<(Duration, bool)> {
    let seed = fastrand::u64(..);
    let check = crowd.prepare(seed)?;
    let start = Instant::now();
    // One window gets half of the budget.
    let outcome = check(Budget::default().time(2 * TIME_LIMIT));
    let time = start.elapsed();

    let case = format!("{crowd:?}, seed {seed}: {outcome}");
    let wrong = if crowd.fault == Fault::None { Verdict::Violation } else { Verdict::Linearizable };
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

pub(crate) fn run() {
    for clients in [8, 64, 256] {
        println!(
            "{clients} clients, {OPERATIONS} operations. Right verdicts within {TIME_LIMIT:?}:"
        );
        for workload in Workload::ALL {
            let results =
                Vec::from_iter(variants(workload, clients).into_iter().filter_map(measure));
            let right = results.iter().filter(|(_, is_decided)| *is_decided).count();
            let times = Vec::from_iter(results.iter().map(|(time, _)| time.as_secs_f64() * 1e3));
            let largest = times.iter().copied().fold(0.0, f64::max);
            println!(
                "  {:<15} {right:>2} of {:>2}, median {:.0} ms, largest {largest:.0} ms",
                format!("{workload:?}"),
                results.len(),
                Spread::of(times).median,
            );
        }
    }
}
