//! Histories in which too many operations overlap for the exhaustive engine.

use std::sync::Arc;

use fastrand::Rng;

use super::agreement::assert_outcome;
use crate::budget::{Budget, Reason};
use crate::check::in_memory::check_tuned;
use crate::check::{Checker, Setup, Tally};
use crate::engine::{Pace, Selector, Tuning, Workspace};
use crate::erased::{Opaque, Start, Store};
use crate::evidence::Verification;
use crate::history::{Event, NEVER, Operation};
use crate::model::{Model, OperationOf, Spec};
use crate::models::*;
use crate::testing::{
    Bank, BankOp, Crowd, Fault, PlainBank, Queueing, Shape, Workload, overlapping, whole,
};
use crate::witness::Witness;

/// The default sizes, but the exhaustive engine declines at once, which saves the test some time.
fn beam_only() -> Tuning {
    Tuning { exhaustive_effort: (0, 0), ..Tuning::default() }
}

#[test]
fn each_workload_gets_its_verdict_with_64_clients_and_timeouts() {
    for (workload, seed) in Workload::ALL.into_iter().zip(0..) {
        let fault = if workload == Workload::FiveValues { Fault::Plain } else { Fault::Subtle };
        let crowd = Crowd {
            workload,
            operations: 600,
            clients: 64,
            has_timeouts: true,
            is_rough: false,
            fault,
        };
        for crowd in [crowd, Crowd { fault: Fault::None, ..crowd }] {
            let outcome = crowd.prepare(seed).unwrap()(Budget::default());
            assert_outcome(&outcome, crowd.fault == Fault::None, &|| format!("{crowd:?}"));
        }
    }
}

/// Here the beam gives up early, and the exhaustive engine reaches the fault with 167 updates pending.
#[test]
fn the_last_resort_asks_for_a_refutation() {
    let crowd = Crowd {
        workload: Workload::FiveValues,
        operations: 20_000,
        clients: 8,
        has_timeouts: true,
        is_rough: true,
        fault: Fault::Plain,
    };
    let budget = Budget::default().time(std::time::Duration::from_secs(120));
    let outcome = crowd.prepare(4_001_600_304_274_171_455).unwrap()(budget);
    assert_outcome(&outcome, false, &|| format!("{crowd:?}"));
}

#[track_caller]
fn assert_passes<M: Model>(model: M, history: Vec<OperationOf<M>>, budget: Budget, tuning: Tuning) {
    let length = history.len() as u64;
    let outcome = check_tuned(model, history, budget, tuning);
    assert_eq!((outcome.reason(), outcome.checked()), (None, length));
}

#[test]
fn a_model_without_any_help_passes_behind_locks() {
    let slow =
        Queueing { operations: 2000, slow: (0.05, 30), cancelled: (0.1, 0.0), is_recorded: false };
    let landing = Queueing { slow: (0.0, 1), cancelled: (0.1, 0.25), ..slow };
    for (queueing, seed) in [slow, landing].into_iter().zip(0..) {
        let history = queueing.history(&PlainBank, &mut Rng::with_seed(seed));
        assert_passes(PlainBank, history, Budget::default(), Tuning::default());
    }
}

/// A live object is judged every few operations, with no later results to tell a true explanation from a coincidence.
#[test]
fn a_model_without_any_help_passes_behind_locks_when_it_is_judged_all_the_time() {
    let queueing =
        Queueing { operations: 3000, slow: (0.01, 100), cancelled: (0.12, 0.1), is_recorded: true };
    for seed in 0..4 {
        let mut history = queueing.history(&PlainBank, &mut Rng::with_seed(seed));
        history.sort_by_key(Operation::call_time);
        let mut checker = Checker::new(Setup::new(PlainBank.into_model(), Budget::default()), 0);
        for (at, operation) in history.into_iter().enumerate() {
            if at % 16 == 0 {
                checker.flush(operation.call);
            }
            checker.feed(Event::Whole(operation.map(<PlainBank as Spec>::split)));
        }
        checker.finish(NEVER);
        let Tally { checked, work, .. } = checker.tally();
        assert_eq!(checked, 3000, "seed {seed}");
        assert!(work + checker.meter().work() < 30_000_000, "seed {seed}");
    }
}

#[test]
fn hints_decide_what_the_returns_do_not_and_wrong_ones_change_nothing() {
    let rng = &mut Rng::with_seed(0);
    let scattered = Queueing { operations: 2000, slow: (1.0, 400), ..Queueing::default() };
    let history = scattered.history(&PlainBank, rng).into_iter().zip(0..);
    let history = history.map(|(operation, turn)| operation.with_hint(turn)).collect();
    assert_passes(PlainBank, history, Budget::default(), Tuning::default());

    let orderly = Queueing { slow: (0.05, 12), ..scattered }.history(&PlainBank, rng);
    let history = orderly.into_iter().map(|operation| operation.with_hint(rng.u64(..))).collect();
    assert_passes(PlainBank, history, Budget::default(), Tuning::default());
}

/// In each history a draft could mend many results by misusing an add of 10 that timed out.
#[test]
fn a_pending_operation_takes_effect_once_at_most_and_not_before_its_call() {
    let read = |count, call, end, hint| {
        Operation::completed(0, CounterOp::Read, Reply::Value(count), call, end).with_hint(hint)
    };
    let add = |amount, call| Operation::pending(0, CounterOp::Add(amount), call);
    let early = vec![add(10, 300), add(1, 301)];
    let twice = vec![
        add(10, 150).with_hint(120),
        add(1, 151),
        read(10, 195, 401, 121),
        read(21, 500, 501, 301),
    ];
    for mut history in [early, twice] {
        history.push(Operation::completed(0, CounterOp::Add(-1), Reply::Done, 600, 601));
        history.push(read(11, 190, 400, 100));
        history.extend((0..10).map(|n| read(10, 200 + 2 * n, 201 + 2 * n, 101 + n)));
        let outcome = check_tuned(Counter::new(0), history, Budget::default(), beam_only());
        assert_outcome(&outcome, false, &String::new);
    }
}

#[test]
fn cancelled_calls_do_not_pile_up_in_a_model_without_any_help() {
    let queueing = Queueing { operations: 20_000, cancelled: (0.1, 0.0), ..Queueing::default() };
    let history = queueing.history(&PlainBank, &mut Rng::with_seed(0));
    let tuning = Tuning { beam_memory: 600, beam_lookahead: 0, ..beam_only() };
    assert_passes(PlainBank, history, Budget::default().memory(400 << 10), tuning);
}

#[test]
fn a_lost_credit_among_200_tasks_is_proved_by_its_account_alone() {
    let model = ByKey::new(Bank { opening_balance: 1000, gives_receipts: true });
    let queueing = Queueing { operations: 700, slow: (0.05, 12), ..Queueing::default() };
    let mut history = queueing.history(&model, &mut Rng::with_seed(0));
    let guilty = (500..).find(|&at| matches!(history[at].op, BankOp::Transfer(..))).unwrap();
    // The transfer promises its account more than the bank goes on with.
    let (BankOp::Transfer(from, to, amount), Some(&Some([left, held]))) =
        (history[guilty].op, history[guilty].result())
    else {
        panic!("the transfer was refused");
    };
    history[guilty].set_result(Some([left, held + 1]));

    let outcome = check_tuned(model.clone(), history, Budget::default(), Tuning::default());
    let json = serde_json::to_value(outcome.witness().expect("a violation")).unwrap();
    let operations = json["operations"].as_array().unwrap();
    assert!(
        operations.iter().any(|it| it["input"] == serde_json::json!([from, to, amount])),
        "{json}"
    );
    assert_eq!(json["part"], to);
    let witness = Witness::from_json(json.to_string().as_bytes()).unwrap();
    assert!(witness.starts_from_any_state() && witness.operation_count() < 60, "{json}");
    assert!(matches!(
        witness.verify_with(&model, Budget::default()),
        Ok(Verification::Confirmed(_))
    ));
    assert!(serde_json::to_value(witness.redacted()).unwrap().get("part").is_none());
}

/// The beam alone runs out of small adds in this history, however far it goes back.
#[test]
fn annealing_fills_the_stages_of_a_counter_with_timeouts() {
    let crowd = Crowd {
        workload: Workload::CounterVaried,
        operations: 20_000,
        clients: 64,
        has_timeouts: true,
        is_rough: true,
        fault: Fault::None,
    };
    let outcome = crowd.prepare(2_944_982_445_147_569_780).unwrap()(Budget::default());
    assert_outcome(&outcome, true, &|| format!("{crowd:?}"));
}

#[test]
fn the_beam_forgets_and_still_proves_a_lost_add() {
    let (model, rng) = (Counter::new(0_i64), &mut Rng::with_seed(1));
    let shape = Shape { operations: 6000, processes: 32, crashes: 0.0, ties: 0.0 };
    let mut history = overlapping(&model, shape, rng, |rng, _| {
        if rng.bool() { CounterOp::Read } else { CounterOp::Add(1) }
    });
    let adds = history.iter().filter(|it| it.op == CounterOp::Add(1)).count() as i64;
    let (budget, tuning) =
        (Budget::default().memory(1 << 20), Tuning { beam_memory: 500, ..beam_only() });
    assert_eq!(
        check_tuned(model.clone(), history.clone(), budget, tuning).reason(),
        None::<Reason>
    );

    history.push(Operation::completed(
        0,
        CounterOp::Read,
        Reply::Value(adds - 1),
        1 << 30,
        1 << 31,
    ));
    assert_outcome(&check_tuned(model, history, budget, tuning), false, &String::new);
}

#[test]
fn a_register_whose_every_write_times_out_and_is_then_read_passes() {
    let pair = |n: u64| {
        let write = Operation::pending(n, RegisterOp::Write(n), 3 * n);
        [write, Operation::completed(0, RegisterOp::Read, Reply::Value(n), 3 * n + 1, 3 * n + 2)]
    };
    let outcome = check_tuned(
        Register::new(0),
        (1..=3000).flat_map(pair).collect(),
        Budget::default(),
        beam_only(),
    );
    assert_eq!((outcome.reason(), outcome.checked()), (None, 6000));
}

#[test]
fn a_key_goes_back_to_the_exhaustive_engine_after_a_crowd() {
    /// A counter that says nothing of itself, so that only the exhaustive engine can prove it wrong.
    #[derive(Clone)]
    struct Sum;

    impl Model for Sum {
        type State = u64;
        type Op = u64;
        type Ret = u64;

        fn initial(&self) -> u64 {
            0
        }

        fn step(&self, sum: &mut u64, amount: &u64) -> u64 {
            *sum += amount;
            if *amount == 0 { *sum } else { 0 }
        }
    }

    let crowd = (0..10).map(|n| Operation::completed(n, 1 << n, 0, 0, 1));
    let calm = (2..4000)
        .map(|time| Operation::completed(0, 0, if time < 3999 { 1023 } else { 7 }, time, time));
    let tuning = Tuning {
        exhaustive_effort: (200, 1000),
        beam_memory: 2500,
        beam_lookahead: 0,
        ..Tuning::default()
    };
    assert_outcome(
        &check_tuned(Sum, crowd.chain(calm).collect(), Budget::default(), tuning),
        false,
        &String::new,
    );
}

#[test]
fn a_read_that_straddles_a_hand_over_does_not_make_the_state_certain() {
    let (model, mut workspace) = (Register::new(0), Workspace::new(Budget::default(), beam_only()));
    let read = |value, call, end| {
        Operation::completed(0, RegisterOp::Read, Reply::Value(value), call, end)
    };
    // The read of 1 has taken effect, and a write of 2 may have come after it.
    let mut excerpt = whole(&model, &[read(1, 5, 30)]);
    excerpt.starts =
        [1, 2].map(|state| Start { applied: vec![0], ..Start::at(Opaque::new(state)) }).into();
    let mut selector = Selector::new(Store::boxed(Arc::new(model)), &excerpt);
    for time in 31..400 {
        selector.push::<Register<i32>>(read(2, time, time));
        assert!(selector.advance(time, Pace::Lazy, &mut workspace).is_ok(), "at {time}");
    }
    assert!(selector.advance(400, Pace::Last, &mut workspace).is_ok());
}
