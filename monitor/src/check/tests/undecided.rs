//! Going on after a window that is too hard, or after a violation. With a few kilobytes for a budget, the first
//! happens all the time.

use fastrand::Rng;

use crate::budget::{Budget, Reason};
use crate::check::{Checker, Finding, Outcome, Setup};
use crate::history::{Event, Hint, NEVER, Operation};
use crate::model::{Model, OperationOf};
use crate::models::*;
use crate::testing::{Bag, Draw, Shape, cas_op, overlapping, seeds_or, tiny_windows};

/// Delivers `history` as a recorder might, with some operations open for a while, and flushes now and then.
fn deliver<M: Model>(
    setup: Setup<(), M>,
    history: &[OperationOf<M>],
    rng: &mut Rng,
) -> (Outcome, u64) {
    let (mut checker, mut open) = (Checker::new(setup, usize::MAX), Vec::new());
    for (operation, id) in history.iter().map(|it| it.clone().map(|op| ((), op))).zip(0..) {
        if rng.u8(..4) == 0 {
            checker.flush(operation.call);
        }
        if rng.u8(..4) == 0 {
            open.push(Event::Closed(id, operation.fate(), Hint::NONE));
            checker.feed(Event::Opened(id, operation.into_pending()));
        } else {
            checker.feed(Event::Whole(operation));
        }
        open.extract_if(.., |_| rng.u8(..4) == 0).for_each(|closed| checker.feed(closed));
    }
    open.into_iter().for_each(|closed| checker.feed(closed));
    checker.finish(NEVER);

    let (mut outcome, mut violations) = (Outcome::default(), 0);
    for finding in checker.findings() {
        assert!(!matches!(finding.reason(), Some(Reason::Panic | Reason::Disagreement)));
        violations += u64::from(matches!(finding, Finding::Violation(_)));
        outcome.note(finding);
    }
    outcome.count(checker.tally());
    assert_eq!(outcome.checked + outcome.unchecked, history.len() as u64);
    (outcome, violations)
}

fn never_alarms<M: Model + Clone>(model: &M, draw: Draw<M>) {
    let mut gone_on = 0;
    for seed in 0..seeds_or(60) {
        let (rng, mut fresh) = (&mut Rng::with_seed(seed), 0..);
        let crashes = [0.0, 0.02][rng.usize(..2)];
        let shape = Shape { operations: 150, processes: rng.usize(2..6), crashes, ties: 0.1 };
        let history = overlapping(model, shape, rng, |rng, _| draw(rng, fresh.next().unwrap()));
        let budget = Budget::default().memory(rng.usize(2000..12_000));
        let setup =
            Setup { tuning: tiny_windows(rng), resumes: true, ..Setup::new(model.clone(), budget) };
        let setup = if rng.bool() { setup.resuming_without_gaps() } else { setup };
        let (outcome, violations) = deliver(setup, &history, rng);
        assert_eq!(violations, 0, "seed {seed}: {outcome}");
        assert!(outcome.undecided_windows == 0 || outcome.reason().is_some(), "seed {seed}");
        gone_on += u64::from(outcome.undecided_windows > 1);
    }
    assert!(gone_on > 3, "only {gone_on} histories went on after an undecided window");
}

#[test]
fn a_correct_history_never_alarms_however_many_windows_stay_undecided() {
    never_alarms(&CasRegister::new(0), cas_op);
    never_alarms(&Counter::new(0_i64), |rng, _| {
        [CounterOp::Read, CounterOp::Add(2), CounterOp::FetchAdd(1)][rng.usize(..3)]
    });
    never_alarms(&Queue::distinct(), |rng, fresh| {
        if rng.bool() { Queue::<u32>::ADD(fresh) } else { Queue::<u32>::REMOVE }
    });
}

/// Each wrong read is far enough from the one before for the key to have come back, scout or no scout.
#[test]
fn a_key_that_is_checked_again_reports_each_fault_once() {
    for (seed, rechecks) in (0..seeds_or(100)).zip([true, false].into_iter().cycle()) {
        let rng = &mut Rng::with_seed(seed);
        let step = |at: u64| {
            let (op, result) = match at {
                _ if at % 100 == 51 => (RegisterOp::Read, Reply::Value(u64::MAX)),
                _ if at % 2 == 1 => (RegisterOp::Read, Reply::Value(at - 1)),
                _ => (RegisterOp::Write(at), Reply::Done),
            };
            Operation::completed(0, op, result, 2 * at, 2 * at + 1)
        };
        let setup =
            Setup { resumes: true, rechecks, ..Setup::new(Register::new(0), Budget::default()) };
        let (_, violations) = deliver(setup, &Vec::from_iter((0..300).map(step)), rng);
        assert_eq!(violations, if rechecks { 3 } else { 1 }, "seed {seed}");
    }
}
