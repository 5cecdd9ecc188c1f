use fastrand::Rng;

use crate::budget::Budget;
use crate::check::{Checker, Outcome, Setup, Tally};
use crate::engine::Tuning;
use crate::history::{Event, Fate, Hint, NEVER, Operation};
use crate::model::{Data, Model, Spec};

/// Now and then, replaces a checker that has just been flushed by one from its checkpoint.
pub(crate) fn maybe_hand_over<K: Data, M: Model>(
    checker: &mut Checker<K, M>,
    (setup, most_held): (&Setup<K, M>, usize),
    rng: &mut Rng,
) {
    // A checkpoint costs as much as there is in it, so a long history gets them ever more rarely.
    let Tally { checked, unchecked, .. } = checker.tally();
    if rng.u64(..4 + (checked + unchecked) / 16) == 0 && !checker.has_findings() {
        #[cfg(feature = "nats")]
        {
            use crate::check::{ValueLoader, ValueSaver};
            let saved = checker.save(&mut ValueSaver(&mut |value, _| value.to_opaque()));
            let loader = &mut ValueLoader(&mut |value, _| Some(value));
            *checker = Checker::resume(setup.clone(), most_held, saved, loader).unwrap();
        }
        let _ = (setup, most_held);
    }
}

/// Checks `history`, which is in call order, as a live object would deliver it: some operations
/// come open and are closed later, some of those never happened, and flushes and checkpoints come at any time.
pub(crate) fn stream<S: Spec<Op: Clone>>(
    spec: S,
    history: &[Operation<S::Op, S::Ret>],
    tuning: Tuning,
    rng: &mut Rng,
) -> Outcome {
    let setup = Setup { tuning, ..Setup::new(spec.into_model(), Budget::default()) };
    let (mut checker, mut open) = (Checker::new(setup.clone(), usize::MAX), Vec::new());
    for (id, operation) in (0..).step_by(2).zip(history) {
        if rng.u8(..3) == 0 {
            checker.flush(operation.call);
            maybe_hand_over(&mut checker, (&setup, usize::MAX), rng);
        }
        let operation = operation.clone().map(S::split);
        let pending = operation.clone().into_pending();
        // A second, open add of an item would give a long collection to the exhaustive engine.
        if rng.u8(..10) == 0 && history.len() < 100 {
            checker.feed(Event::Opened(id + 1, pending.clone()));
            open.push(Event::Closed(id + 1, Fate::Failed, Hint::NONE));
        }
        if rng.u8(..4) == 0 {
            checker.feed(Event::Opened(id, pending));
            open.push(Event::Closed(id, operation.fate(), operation.hint));
        } else {
            checker.feed(Event::Whole(operation));
        }
        open.extract_if(.., |_| rng.u8(..3) == 0).for_each(|it| checker.feed(it));
    }
    open.into_iter().for_each(|it| checker.feed(it));
    checker.finish(NEVER);
    let mut outcome = Outcome::default();
    checker.findings().for_each(|finding| outcome.note(finding));
    outcome.count(checker.tally());
    assert_eq!(outcome.checked + outcome.unchecked, history.len() as u64);
    outcome
}
