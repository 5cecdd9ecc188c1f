//! Refutation never accuses a correct history, and it proves what the certifier alone cannot follow.

use fastrand::Rng;

use crate::budget::{Budget, Meter};
use crate::check::check;
use crate::evidence::Verification;
use crate::history::Operation;
use crate::model::{Effect, Model, Resume};
use crate::models::*;
use crate::testing::*;
use crate::witness::Witness;
use crate::witness::bounds::Counting;
use crate::witness::refute::{refute, refute_part};

/// How many of the wrong histories were refuted from any state.
fn refutes_only_wrong_histories<M: Model>(model: &M, draw: Draw<M>) -> u64 {
    let mut from_any_state = 0;
    for seed in 0..seeds() {
        let history = history(model, draw, 9, &mut Rng::with_seed(seed));
        let suspects = history.iter().filter_map(Operation::return_time);
        let suspects = Rng::with_seed(seed).choose_multiple(suspects, 2);
        let meter = &mut Meter::start(Budget::default());
        let Some((excerpt, _)) = refute(model, &whole(model, &history), &suspects, meter) else {
            continue;
        };
        assert!(!brute_force(model, &history), "seed {seed}: {history:#?} became {excerpt:#?}");
        assert!(!brute_force_excerpt(model, &excerpt), "seed {seed}: {excerpt:#?}");
        from_any_state += u64::from(excerpt.starts[0].state.is_none());
    }
    from_any_state
}

#[test]
fn only_wrong_histories_are_refuted() {
    assert!(refutes_only_wrong_histories(&CasRegister::new(0), cas_op) > seeds() / 500);
    assert!(refutes_only_wrong_histories(&Kv, kv_op) > seeds() / 500);
    assert!(refutes_only_wrong_histories(&Counter::new(0), counter_op) > seeds() / 500);
}

/// How many histories were refuted by one part.
fn refutes_only_wrong_parts<M: Model>(model: &M, draw: Draw<M>) -> u64 {
    let mut refuted = 0;
    for seed in 0..seeds() {
        let history = history(model, draw, 9, &mut Rng::with_seed(seed));
        let suspects = Rng::with_seed(seed)
            .choose_multiple(history.iter().filter_map(Operation::return_time), 2);
        let meter = &mut Meter::start(Budget::default());
        if let Some((part, excerpt, _)) =
            refute_part(model, &whole(model, &history), &suspects, meter)
        {
            assert!(!brute_force(model, &history), "seed {seed}: {history:#?} became {excerpt:#?}");
            assert!(!brute_force_excerpt(&part, &excerpt), "seed {seed}: {excerpt:#?}");
            refuted += 1;
        }
    }
    refuted
}

#[test]
fn only_wrong_histories_are_refuted_by_one_part() {
    let txn: Draw<MultiRegister<u8, u8>> = |rng, _| {
        let access = |_| match (rng.u8(..3), rng.bool()) {
            (name, true) => Access::Read(name, None),
            (name, false) => Access::Write(name, rng.choice([None, Some(0), Some(1)]).unwrap()),
        };
        MultiRegisterOp::Txn((0..3).map(access).collect())
    };
    assert!(refutes_only_wrong_parts(&MultiRegister::new(), txn) > seeds() / 200);
    assert!(refutes_only_wrong_parts(&small_bank(true), small_bank_op) > seeds() / 200);
    assert!(refutes_only_wrong_parts(&small_bank(false), small_bank_op) > seeds() / 200);
}

#[test]
fn a_count_is_out_of_bounds_only_in_a_wrong_history() {
    let (model, mut caught) = (Counter::new(0), 0);
    for seed in 0..seeds() {
        let history = history(&model, counter_op, 9, &mut Rng::with_seed(seed));
        let excerpt = whole(&model, &history);
        let counting = Counting::of(&model, &excerpt).unwrap();
        let results = counting.results();
        let is_out = |&later: &usize| {
            counting.contradicts_starts(later)
                || results.iter().any(|&earlier| counting.contradicts(earlier, later))
        };
        if results.iter().any(is_out) {
            assert!(!brute_force(&model, &history), "seed {seed}: {history:#?}");
            caught += 1;
        }
    }
    assert!(caught > seeds() / 20);
}

#[test]
fn a_read_of_a_value_that_nobody_wrote_is_certified_however_many_writes_are_open() {
    for (writes, has_earlier_write) in [(16, false), (16, true), (200, false), (200, true)] {
        let write =
            |n, call, end| Operation::completed(n, RegisterOp::Write(n), Reply::Done, call, end);
        let mut history: Vec<_> = (1..=writes).map(|n| write(n, 10, 40)).collect();
        history.push(Operation::completed(0, RegisterOp::Read, Reply::Value(7777), 20, 30));
        history.extend(has_earlier_write.then(|| write(5555, 0, 1)));
        let outcome = check(Register::new(0), history, Budget::default());
        let json = serde_json::to_vec(outcome.witness().expect("a violation")).unwrap();
        let witness = Witness::from_json(&json).unwrap();
        assert!(matches!(witness.verify(Budget::default()), Ok(Verification::Confirmed(_))));
        assert_eq!(witness.operation_count(), 1 + usize::from(has_earlier_write));
        assert_eq!(witness.starts_from_any_state(), has_earlier_write);
        assert_eq!(witness.format == 4, witness.abridged || witness.last_change.is_some());
        assert!(witness.format >= 2 || !has_earlier_write);
    }
}

#[test]
fn an_operation_that_every_kept_start_owes_may_still_precede_forgotten_ones() {
    let read = |value, call, end| {
        Operation::completed(0, RegisterOp::Read, Reply::Value(value), call, end)
    };
    // The read of 2 came before a write of 3 that the window has forgotten.
    let history = [
        read(2, 5, 100),
        Operation::pending(1, RegisterOp::Write(2), 6),
        read(3, 30, 40),
        read(3, 110, 120),
    ];
    let mut window = whole(&Register::new(3), &history);
    let meter = &mut Meter::start(Budget::default());
    assert!(refute(&Register::new(3), &window, &[120], meter).is_some());
    window.is_complete = false;
    assert!(refute(&Register::new(3), &window, &[100, 120], meter).is_none());
}

#[test]
fn a_write_that_shows_only_a_part_of_the_state_hides_no_update() {
    /// A value, and a flag that stays set. `None` is a flag that is not known.
    struct Flagged;

    #[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize)]
    enum FlaggedOp {
        Set(u8),
        Raise,
        Get,
    }

    impl Model for Flagged {
        type State = (u8, Option<bool>);
        type Op = FlaggedOp;
        type Ret = Option<(u8, Option<bool>)>;

        fn initial(&self) -> Self::State {
            (0, Some(false))
        }

        fn step(&self, state: &mut Self::State, op: &FlaggedOp) -> Self::Ret {
            match *op {
                FlaggedOp::Set(value) => state.0 = value,
                FlaggedOp::Raise => state.1 = state.1.map(|_| true),
                FlaggedOp::Get => return Some(*state),
            }
            None
        }

        fn alternatives(
            &self,
            state: &Self::State,
            _: &FlaggedOp,
            seen: Option<&Self::Ret>,
        ) -> Vec<(Self::State, Self::Ret)> {
            let fits = seen.copied().flatten().filter(|seen| *state == (seen.0, None));
            Vec::from_iter(fits.map(|seen| (*state, Some(seen))))
        }

        fn effect(&self, op: &FlaggedOp, _: Option<&Self::Ret>) -> Effect {
            match op {
                FlaggedOp::Set(_) => Effect::Overwrites,
                FlaggedOp::Raise => Effect::Updates,
                FlaggedOp::Get => Effect::Reads,
            }
        }

        fn resume(&self, op: &FlaggedOp, result: &Self::Ret) -> Resume<Self::State> {
            if let FlaggedOp::Set(value) = *op {
                Resume::At((value, None))
            } else {
                (*result).into()
            }
        }
    }

    let draw: Draw<Flagged> = |rng, _| match rng.u8(..5) {
        0 => FlaggedOp::Raise,
        1 | 2 => FlaggedOp::Set(rng.u8(..3)),
        _ => FlaggedOp::Get,
    };
    assert!(refutes_only_wrong_histories(&Flagged, draw) > 0);
}
