//! Certificates of a whole run, as a monitor writes them.

use std::sync::atomic::AtomicU64;

use linmon::models::{Register, RegisterOp};
use linmon::{
    Budget, Monitor, Reason, RunCertificate, RunVerification, StartState, Verdict, Verification,
};

use crate::{blocking, cell, churn, finish, misread, park};

fn certify(run: impl FnOnce(&Monitor)) -> RunVerification {
    let file = tempfile::NamedTempFile::new().unwrap();
    let monitor = blocking().certificate("cell", file.path()).start().unwrap();
    run(&monitor);
    let outcome = finish(monitor);
    let found =
        RunCertificate::open(file.path()).unwrap().unwrap().verify(Budget::default()).unwrap();
    assert_eq!(outcome.run_digest(), found.digest.as_deref().map(Ok));
    assert_eq!(outcome.verdict() == Verdict::Violation, found.outcome.witness().is_some());
    found
}

#[test]
fn a_run_with_a_client_that_never_returns_is_valid() {
    let mut parked = None;
    let found = certify(|monitor| {
        let cell = cell(monitor, "cell");
        parked = Some(park(&cell, RegisterOp::Read));
        churn(&cell, 1000);
    });
    let counts = (found.outcome.checked(), found.outcome.pending());
    assert_eq!((found.verification, counts), (Verification::Valid, (1001, 1)));
}

#[test]
fn each_gap_is_named_and_checking_goes_on_after_it() {
    let run = |monitor: &Monitor, ends_wrongly: bool| {
        let start = StartState::after([RegisterOp::Write(7)]);
        let cell = monitor.wrap_from("cell", Register::new(0), start, AtomicU64::new(7));
        for is_enabled in [true, false, true] {
            monitor.set_enabled(is_enabled);
            churn(&cell, 100);
        }
        misread(&cell, if ends_wrongly { 49 } else { 50 });
    };
    let found = certify(|monitor| run(monitor, false));
    assert_eq!(found.verification, Verification::Undecided(Reason::UnknownStart));
    let gaps: Vec<_> = found.gaps.iter().map(|gap| (gap.after, gap.reason)).collect();
    assert_eq!(gaps, [(0, Reason::UnknownStart), (100, Reason::Off)]);
    assert!(matches!(certify(|monitor| run(monitor, true)).verification, Verification::Invalid(_)));
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_costs_the_certificate_and_not_the_verdict() {
    let monitor = blocking().certificate("cell", "/dev/full").start().unwrap();
    churn(&cell(&monitor, "cell"), 20_000);
    let outcome = finish(monitor);
    assert_eq!(outcome.verdict(), Verdict::Linearizable);
    assert!(matches!(outcome.run_digest(), Some(Err(cause)) if cause.contains("No space")));
}
