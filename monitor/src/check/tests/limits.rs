//! What the checker does at its edges: it says "unknown", and never "linearizable" or "violation".

use std::time::Duration;

use fastrand::Rng;

use crate::budget::{Budget, Reason};
use crate::check::{Checker, Finding, Setup, Verdict, check};
use crate::history::{Event, Fate, Hint, NEVER, Operation};
use crate::model::{Effect, Model};
use crate::models::{CasRegister, CasRegisterOp, Register, RegisterOp, Reply};
use crate::testing::{Shape, overlapping};

/// Remembers every operation in order, so that `n` concurrent ones have `n!` states.
struct Journal;

impl Model for Journal {
    type State = Vec<u64>;
    type Op = u64;
    type Ret = ();

    fn initial(&self) -> Vec<u64> {
        Vec::new()
    }

    fn step(&self, state: &mut Vec<u64>, op: &u64) {
        assert_ne!(*op, u64::MAX, "a model with a bug");
        state.push(*op);
    }
}

/// A journal in which the entry 0 is not written, but asks how long it is.
struct Measured;

impl Model for Measured {
    type State = Vec<u64>;
    type Op = u64;
    type Ret = usize;

    fn initial(&self) -> Vec<u64> {
        Vec::new()
    }

    fn step(&self, state: &mut Vec<u64>, op: &u64) -> usize {
        state.extend((*op > 0).then_some(op));
        if *op == 0 { state.len() } else { 0 }
    }
}

/// Thirty entries at once, and a wrong length. Only trying all their orders would show that none explains it.
fn too_hard() -> impl Iterator<Item = Operation<u64, usize>> {
    (1..=30)
        .map(|n| Operation::completed(n, n, 0, 0, 1))
        .chain([Operation::completed(0, 0, 7, 2, 3)])
}

#[test]
fn a_spent_budget_is_unknown() {
    let outcome = check(Measured, too_hard(), Budget::default().memory(1 << 20));
    assert_eq!((outcome.verdict(), outcome.reason()), (Verdict::Unknown, Some(Reason::Memory)));
    // The search may have gone back by then, and counts only what lies behind it.
    assert!(outcome.checked() <= 30 && outcome.checked() + outcome.unchecked() == 31, "{outcome}");
    let outcome = check(Measured, too_hard(), Budget::default().time(Duration::from_millis(5)));
    assert_eq!((outcome.verdict(), outcome.reason()), (Verdict::Unknown, Some(Reason::Time)));
}

#[test]
fn a_panicking_model_is_unknown() {
    let history =
        [Operation::completed(0, 1, (), 0, 1), Operation::completed(0, u64::MAX, (), 2, 3)];
    let outcome = check(Journal, history, Budget::default());
    assert_eq!(
        (outcome.reason(), outcome.checked(), outcome.unchecked()),
        (Some(Reason::Panic), 1, 1)
    );
}

#[test]
fn an_empty_or_malformed_history_does_not_pass() {
    assert_eq!(check(Journal, [], Budget::default()).reason(), Some(Reason::NoOperations));
    let backwards = [Operation::completed(0, 1, (), 5, 4)];
    assert_eq!(check(Journal, backwards, Budget::default()).reason(), Some(Reason::Malformed));
}

#[test]
fn an_engine_that_the_certifier_contradicts_raises_no_alarm() {
    /// A register that wrongly claims that its writes only read.
    struct Liar;

    impl Model for Liar {
        type State = u8;
        type Op = RegisterOp<u8>;
        type Ret = Reply<u8>;

        fn initial(&self) -> u8 {
            0
        }

        fn step(&self, state: &mut u8, op: &Self::Op) -> Self::Ret {
            Register::new(0).step(state, op)
        }

        fn effect(&self, _: &Self::Op, result: Option<&Self::Ret>) -> Effect {
            if result.is_some() { Effect::Reads } else { Effect::Updates }
        }
    }

    let history = [
        Operation::completed(0, RegisterOp::Write(1), Reply::Done, 0, 3),
        Operation::completed(1, RegisterOp::Read, Reply::Value(1), 1, 2),
    ];
    assert_eq!(check(Liar, history, Budget::default()).reason(), Some(Reason::Disagreement));
}

#[test]
fn a_result_that_comes_after_the_checker_moved_on_is_unchecked() {
    let mut checker = Checker::new(Setup::new(Register::new(0), Budget::default()), 4);
    checker.feed(Event::Opened(0, Operation::pending(0, ((), RegisterOp::Read), 0)));
    for time in 1..=10 {
        checker.feed(Event::Whole(Operation::completed(
            1,
            ((), RegisterOp::Write(1)),
            Reply::Done,
            time,
            time,
        )));
    }
    checker.feed(Event::Closed(0, Fate::Returned(Reply::Value(99), 11), Hint::NONE));
    checker.finish(NEVER);
    assert!(matches!(
        checker.findings().collect::<Vec<_>>()[..],
        [Finding::Undecided(Reason::LateResult)]
    ));
    assert_eq!(
        (checker.tally().checked, checker.tally().unchecked, checker.tally().pending),
        (10, 1, 0)
    );
}

#[test]
fn hundreds_of_operations_may_overlap() {
    let op = |n: u64| match n % 2 {
        0 => Operation::completed(n, RegisterOp::Write(n % 6), Reply::Done, n, 1000 + n),
        _ => Operation::completed(n, RegisterOp::Read, Reply::Value((n - 1) % 6), n, 1000 + n),
    };
    assert_eq!(
        check(Register::new(0), (0..200).map(op), Budget::default()).verdict(),
        Verdict::Linearizable
    );
}

fn crashing_cas_register(seed: u64) -> Vec<Operation<CasRegisterOp<u8>, Reply<u8>>> {
    let shape = Shape { operations: 10_000, processes: 8, crashes: 0.01, ties: 0.0 };
    overlapping(&CasRegister::new(0), shape, &mut Rng::with_seed(seed), |rng, _| {
        match rng.u8(..3) {
            0 => CasRegisterOp::Read,
            1 => CasRegisterOp::Write(rng.u8(..5)),
            _ => CasRegisterOp::Cas(rng.u8(..5), rng.u8(..5)),
        }
    })
}

#[test]
fn dozens_of_operations_may_never_finish() {
    for seed in 0..2 {
        let mut history = crashing_cas_register(seed);
        let outcome = check(CasRegister::new(0), history.clone(), Budget::default());
        assert_eq!(outcome.verdict(), Verdict::Linearizable, "seed {seed}: {outcome}");
        assert!(outcome.pending() > 60);

        let end = history[history.len() - 50].call;
        history.push(Operation::completed(9, CasRegisterOp::Read, Reply::Value(77), end, end + 10));
        let outcome = check(CasRegister::new(0), history, Budget::default());
        assert_eq!(outcome.verdict(), Verdict::Violation, "seed {seed}: {outcome}");
    }
}

#[test]
fn a_long_history_fits_in_a_small_budget() {
    let shape = Shape { operations: 50_000, processes: 4, crashes: 0.0, ties: 0.0 };
    let draw = |rng: &mut Rng, _: &u64| {
        if rng.bool() { RegisterOp::Read } else { RegisterOp::Write(rng.u64(..)) }
    };
    let history = overlapping(&Register::new(0), shape, &mut Rng::with_seed(0), draw);
    let outcome = check(Register::new(0), history, Budget::default().memory(256 << 10));
    assert_eq!((outcome.verdict(), outcome.checked()), (Verdict::Linearizable, 50_000));
}

#[test]
fn a_hard_key_leaves_time_for_the_others() {
    let hard = too_hard().map(|operation| operation.map(|op| (0, op)));
    let history = hard.chain([Operation::completed(0, (1, 0), 1, 2, 3)]);
    let budget = Budget::default().time(Duration::from_secs(3)).memory(usize::MAX);
    assert_eq!(check(crate::Keyed::new(Measured), history, budget).verdict(), Verdict::Violation);
}

#[test]
fn keys_at_rest_count_against_the_memory_budget() {
    let check_values_of = |bytes| {
        let write = |key: u64| {
            let op = (key, RegisterOp::Write(vec![0_u8; if key < 1000 { 1 } else { bytes }]));
            Operation::completed(0, op, Reply::Done, 2 * key, 2 * key + 1)
        };
        let spec = crate::Keyed::new(Register::new(Vec::new()));
        check(spec, (0..3000).map(write), Budget::default().memory(8 << 20))
    };
    assert_eq!(check_values_of(10).verdict(), Verdict::Linearizable);
    let outcome = check_values_of(10_000);
    assert!(outcome.reason() == Some(Reason::Memory) && outcome.unchecked() > 1000, "{outcome}");
}

#[test]
fn a_scout_that_outgrows_the_budget_raises_no_alarm() {
    /// Swaps a byte, of which it keeps ten thousand copies.
    struct Bulky;

    impl Model for Bulky {
        type State = Vec<u8>;
        type Op = u8;
        type Ret = Option<u8>;

        fn initial(&self) -> Vec<u8> {
            Vec::new()
        }

        fn step(&self, state: &mut Vec<u8>, op: &u8) -> Option<u8> {
            std::mem::replace(state, vec![*op; 10_000]).pop()
        }
    }

    let mut checker = Checker::new(Setup::new(Bulky, Budget::default().memory(8 << 20)), 1 << 20);
    for round in 1..=3 {
        let (start, keys) = (u64::from(round) << 20, if round == 1 { 600 } else { 1000 });
        for key in 0..keys {
            let found = (round == 3 || round == 2 && key < 600).then_some(round - 1);
            let time = start + key;
            checker.feed(Event::Whole(Operation::completed(0, (key, round), found, time, time)));
        }
        // From here on the scout does the work.
        checker.feed(Event::Opened(start, Operation::pending(1, (u64::MAX, 0), start + keys)));
        checker.flush(start + keys + 1);
    }
    assert!(checker.findings().all(|finding| finding.reason().is_some()));
    assert!(checker.tally().checked < 2600);
}

#[test]
fn a_state_that_grows_in_place_counts_against_the_memory_budget() {
    let one_by_one = (0..50_000).map(|n| Operation::completed(0, n, (), n, n));
    let outcome = check(Journal, one_by_one, Budget::default().memory(256 << 10));
    assert_eq!(outcome.reason(), Some(Reason::Memory));
}

#[test]
fn long_strings_at_rest_count_whole_against_the_memory_budget() {
    let put = |key: u64| {
        let op = crate::models::KvOp::Put("x".repeat(if key < 1000 { 1 } else { 50_000 }));
        Operation::completed(0, (key, op), Reply::Done, key, key)
    };
    let spec = crate::Keyed::new(crate::models::Kv);
    let outcome = check(spec, (0..1100).map(put), Budget::default().memory(4 << 20));
    assert_eq!(outcome.reason(), Some(Reason::Memory));
}

#[test]
fn a_panic_on_one_key_leaves_the_others_their_whole_budget() {
    let panicking = (0..40).map(|time| Operation::completed(0, (0, u64::MAX), (), time, time));
    let others = (40..200).map(|time| Operation::completed(0, (1, 7), (), time, time));
    let tuning = crate::engine::Tuning { exhaustive_effort: (8, 8), ..Default::default() };
    let (spec, history) = (crate::Keyed::new(Journal), panicking.chain(others).collect());
    let outcome = crate::check::in_memory::check_tuned(spec, history, Budget::default(), tuning);
    assert_eq!((outcome.reason(), outcome.checked()), (Some(Reason::Panic), 160));
}
