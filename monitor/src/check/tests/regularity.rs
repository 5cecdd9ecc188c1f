//! The condition for regular registers, against its definition.

use fastrand::Rng;

use super::agreement::assert_outcome;
use crate::budget::Budget;
use crate::check::check;
use crate::conditions::{Conditional, Regular};
use crate::model::OperationOf;
use crate::models::{Register, RegisterOp, Reply};
use crate::testing::{Delivery, Draw, brute_force, history, seeds, stream, tiny_windows};

type Call = OperationOf<Register<u32>>;

/// Definition 71, word for word.
fn is_regular(history: &[Call]) -> bool {
    let precedes = |a: &Call, b: &Call| a.end() < b.call;
    let writes = || history.iter().filter(|it| it.op != RegisterOp::Read);
    history.iter().all(|it| match (&it.op, it.result()) {
        (RegisterOp::Read, Some(&Reply::Value(value))) => {
            let is_current = |write: &Call| {
                !precedes(it, write)
                    && !writes().any(|later| precedes(write, later) && precedes(later, it))
            };
            writes().any(|write| write.op == RegisterOp::Write(value) && is_current(write))
                || (value == 0 && !writes().any(|write| precedes(write, it)))
        }
        (RegisterOp::Read, result) => result.is_none(),
        (RegisterOp::Write(_), result) => result.is_none_or(|result| *result == Reply::Done),
    })
}

#[test]
fn the_condition_agrees_with_the_definition_and_raises_no_false_alarm_after_a_gap() {
    let draw: Draw<Register<u32>> =
        |rng, fresh| if rng.bool() { RegisterOp::Read } else { RegisterOp::Write(fresh % 5) };
    let (model, mut only_regular, mut wrong, mut caught_after_gaps) =
        (Conditional(Regular(0)), 0, 0, 0);
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let mut history = history(&Register::new(0), draw, 9, rng);
        // A condition takes an operation that is over without a result as pending.
        for operation in history.iter_mut().filter(|it| it.result().is_none()) {
            *operation = operation.clone().into_pending();
        }
        let (expected, context) = (is_regular(&history), || format!("seed {seed}, {history:#?}"));
        assert_outcome(
            &check(model.clone(), history.clone(), Budget::default()),
            expected,
            &context,
        );
        assert_outcome(
            &stream(model.clone(), &history, tiny_windows(rng), rng),
            expected,
            &context,
        );
        only_regular += u64::from(expected && !brute_force(&Register::new(0), &history));
        wrong += u64::from(!expected);

        let length = history.last().map_or(0, |last| last.call);
        let is_caught =
            Delivery::any(length, rng).check(model.clone(), &history, rng).witness.is_some();
        assert!(!(is_caught && expected), "a false alarm: {}", context());
        caught_after_gaps += u64::from(is_caught);
    }
    assert!(
        only_regular > 0 && caught_after_gaps > 0 && wrong > seeds() / 50,
        "{only_regular}, {wrong}"
    );
}
