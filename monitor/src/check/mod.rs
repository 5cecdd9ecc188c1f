//! Checking a whole object: its keys, its open operations, its verdict.

mod checker;
mod lanes;
mod outcome;
mod start;
#[cfg(test)]
mod tests;
mod verifier;

use std::sync::Arc;

#[cfg(feature = "nats")]
pub(crate) use self::checker::SavedChecker;
pub(crate) use self::checker::{Checker, KeyedEvent};
pub(crate) use self::outcome::{Finding, Tally};
pub use self::outcome::{Outcome, Verdict};
pub use self::start::StartState;
pub use self::verifier::{Happening, Refusal, Verifier};
use crate::budget::{Budget, Meter, Reason};
use crate::engine::Tuning;
use crate::history::{Event, NEVER, Operation};
use crate::model::{Data, ExcerptOf, Model, Spec};
use crate::witness::{Certificate, NoCertificate};

/// What an object is checked against, and with what means.
pub(crate) struct Setup<K, M: Model> {
    pub(crate) model: Arc<M>,
    /// The state in which each key starts.
    pub(crate) initial: Initial<K, M::State>,
    pub(crate) budget: Budget,
    pub(crate) tuning: Tuning,
    /// Whether it keeps what it takes to go on after a gap.
    pub(crate) resumes: bool,
}

pub(crate) type Initial<K, S> = Arc<dyn Fn(&K) -> S + Send + Sync>;

impl<K, M: Model> Setup<K, M> {
    pub(crate) fn new(model: M, budget: Budget) -> Self {
        let model = Arc::new(model);
        let source = model.clone();
        let initial = Arc::new(move |_: &K| source.initial());
        Self { model, initial, budget, tuning: Tuning::default(), resumes: false }
    }
}

impl<K, M: Model> Clone for Setup<K, M> {
    fn clone(&self) -> Self {
        Self { model: self.model.clone(), initial: self.initial.clone(), ..*self }
    }
}

/// What a checker still has of the history of each key.
pub(crate) struct Windows<K, M: Model> {
    model: Arc<M>,
    keys: Vec<(K, ExcerptOf<M>)>,
}

impl<K: Data, M: Model> Windows<K, M> {
    pub(crate) fn add_to(
        &self,
        certificate: &mut Certificate,
        meter: &mut Meter,
    ) -> Result<(), Reason> {
        let add = || {
            self.keys
                .iter()
                .try_for_each(|(key, window)| certificate.add(&*self.model, key, window, meter))
        };
        guarded(add).unwrap_or(Err(Reason::Panic))
    }
}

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
    let history = history.into_iter().map(|operation| operation.map(S::split));
    guarded(|| Certificate::of_keys(&*setup.model, &*setup.initial, history, &mut meter))
        .unwrap_or(Err(Reason::Panic.into()))
}

fn check_tuned<S: Spec>(
    spec: S,
    history: Vec<Operation<S::Op, S::Ret>>,
    budget: Budget,
    tuning: Tuning,
) -> Outcome {
    check_against::<S>(Setup { tuning, ..Setup::new(spec.into_model(), budget) }, history)
}

fn check_against<S: Spec>(
    setup: Setup<S::Key, S::Model>,
    mut history: Vec<Operation<S::Op, S::Ret>>,
) -> Outcome {
    let total = history.len() as u64;
    let give_up = |reason| Outcome { unchecked: total, reason: Some(reason), ..Outcome::default() };
    if history.iter().any(|operation| operation.end() < operation.call) {
        return give_up(Reason::Malformed);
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
                if outcome.witness.is_some() || checker.is_out_of_time() {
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
        return give_up(Reason::Panic);
    };
    outcome.unchecked = total - outcome.checked;
    outcome
}

/// Runs code that calls a user's trait methods, and gives `None` if one of them panics.
///
/// Callers do not use what `task` was changing after that.
pub(crate) fn guarded<T>(task: impl FnOnce() -> T) -> Option<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(task)).ok()
}
