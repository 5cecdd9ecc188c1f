//! Checking a history that is in memory, on the caller's thread.

use super::outcome::Outcome;
use super::setup::Setup;
use super::stream::Checker;
use crate::budget::{Budget, Meter, Reason};
use crate::engine::Tuning;
use crate::erased::Opaque;
use crate::history::{Event, NEVER, Operation};
use crate::model::{Spec, guarded};
use crate::witness::{Certificate, NoCertificate};

/// Checks a history that is in memory, on this thread. It stops at the first violation.
///
/// The operations may come in any order.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::models::{Register, RegisterOp, Reply};
/// use linmon::{Budget, Operation, Verdict, check};
///
/// let stale_read = [
///     Operation::completed(0, RegisterOp::Write(1), Reply::Done, 10, 20),
///     Operation::completed(1, RegisterOp::Read, Reply::Value(0), 30, 40),
/// ];
/// let outcome = check(Register::new(0), stale_read, Budget::default());
/// assert_eq!(outcome.verdict(), Verdict::Violation);
/// println!("{}", outcome.witness().unwrap());
/// ```
pub fn check<S: Spec>(
    spec: S,
    history: impl IntoIterator<Item = Operation<S::Op, S::Ret>>,
    budget: Budget,
) -> Outcome {
    check_tuned(spec, history.into_iter().collect(), budget, Tuning::default())
}

/// As [`check`], and gives a certificate of the whole history if it is linearizable.
pub fn certify<S: Spec<Op: Clone>>(
    spec: S,
    history: impl IntoIterator<Item = Operation<S::Op, S::Ret>>,
    budget: Budget,
) -> Result<Certificate, NoCertificate> {
    let (history, mut meter) = (Vec::from_iter(history), Meter::start(budget));
    let setup = Setup::new(spec.into_model(), budget);
    let outcome = check_against::<S>(setup.clone(), history.clone());
    outcome.witness().map_or(Ok(()), |_| Err(NoCertificate::Violation))?;
    outcome.reason().map_or(Ok(()), Err)?;
    let mut history = history.into_iter().map(|operation| {
        let (key, operation) = operation.map(S::split).split();
        (Opaque::new(key), operation.erased())
    });
    guarded(|| {
        Certificate::of_keys(
            &*setup.model,
            &|key| setup.erased_initial(key),
            &mut history,
            &mut meter,
        )
    })
    .unwrap_or(Err(Reason::Panic.into()))
}

pub(super) fn check_tuned<S: Spec>(
    spec: S,
    history: Vec<Operation<S::Op, S::Ret>>,
    budget: Budget,
    tuning: Tuning,
) -> Outcome {
    check_against::<S>(Setup { tuning, ..Setup::new(spec.into_model(), budget) }, history)
}

pub(super) fn check_against<S: Spec>(
    setup: Setup<S::Key, S::Model>,
    mut history: Vec<Operation<S::Op, S::Ret>>,
) -> Outcome {
    let total = history.len() as u64;
    if history.iter().any(|operation| operation.end() < operation.call) {
        return Outcome::unknown(Reason::Malformed, total);
    }
    if !history.is_sorted_by_key(|operation| operation.call) {
        history.sort_by_cached_key(|operation| operation.call);
    }
    let Some(mut outcome) = guarded(|| {
        let mut checker = Checker::new(setup, 0);
        let mut outcome = Outcome::default();
        for operation in history {
            checker.feed(Event::Whole(operation.map(S::split)));
            if checker.has_findings() {
                checker.findings().for_each(|finding| outcome.note(finding));
                if outcome.witness.is_some() || checker.meter().is_late() {
                    outcome.reason.get_or_insert(Reason::Time);
                    outcome.count(checker.tally());
                    return outcome;
                }
            }
        }
        checker.finish(NEVER);
        checker.findings().for_each(|finding| outcome.note(finding));
        outcome.count(checker.tally());
        outcome
    }) else {
        return Outcome::unknown(Reason::Panic, total);
    };
    outcome.unchecked = total - outcome.checked;
    outcome
}
