//! No relaxation invents a violation, and shrinking does make witnesses small.

use fastrand::Rng;

use crate::budget::{Budget, Meter};
use crate::check::check;
use crate::erased::{AnyModel, Excerpt};
use crate::model::{Model, OperationOf};
use crate::models::*;
use crate::testing::*;
use crate::witness::find_culprit;
use crate::witness::relax::{Relaxation, items, reads};
use crate::witness::shrink::shrink;

fn meter() -> Meter {
    Meter::start(Budget::default())
}

fn any_step(model: &AnyModel, excerpt: &mut Excerpt, rng: &mut Rng) -> Relaxation {
    match rng.u8(..8) {
        0 => {
            let returns = Vec::from_iter(excerpt.returns());
            excerpt.until =
                rng.choice(returns).map_or(excerpt.until, |at| excerpt.operations[at].end());
            Relaxation::Suffix
        }
        1 => Relaxation::Reads(reads(model, excerpt).into_iter().filter(|_| rng.bool()).collect()),
        2 => {
            let items = items(model, excerpt).into_iter().flatten().flatten();
            Relaxation::Items(items.filter(|_| rng.u8(..3) == 0).collect())
        }
        3 => {
            Relaxation::AnyStart(rng.u64(..=excerpt.operations.last().map_or(0, |last| last.call)))
        }
        6 => Relaxation::Sum(rng.u64(..=excerpt.operations.last().map_or(0, |last| last.call))),
        4 | 5 => {
            Relaxation::Only((0..excerpt.operations.len()).filter(|_| rng.u8(..3) == 0).collect())
        }
        _ => Relaxation::Prefix(rng.usize(..=excerpt.returns().count())),
    }
}

fn is_sound<M: Model>(model: &M, draw: Draw<M>) {
    let (mut steps, mut witnesses) = (0, 0);
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let mut excerpt = whole(model, &history(model, draw, 9, rng));
        if let Some(culprit) = find_culprit(model, &excerpt, &mut meter()).unwrap() {
            let (small, _) = shrink(model, excerpt.clone(), culprit, None, &mut meter());
            assert!(
                !brute_force_excerpt(model, &small),
                "seed {seed}: {excerpt:#?} became {small:#?}"
            );
            witnesses += u64::from(small.operations.len() < excerpt.operations.len());
            continue;
        }
        for _ in 0..4 {
            let step = any_step(model, &mut excerpt, rng);
            let Some(next) = step.apply(model, &excerpt, &mut meter()).unwrap() else { continue };
            assert!(brute_force_excerpt(model, &next), "seed {seed}: {step:?} of {excerpt:#?}");
            assert!(
                find_culprit(model, &next, &mut meter()).unwrap().is_none(),
                "seed {seed}: {next:#?}"
            );
            steps += u64::from(next.operations.len() < excerpt.operations.len());
            excerpt = next;
        }
    }
    assert!(
        steps > seeds() / 4 && witnesses > seeds() / 50,
        "{steps} steps, {witnesses} witnesses"
    );
}

#[test]
fn no_step_breaks_a_correct_register_and_every_witness_is_wrong() {
    is_sound(&CasRegister::new(0), cas_op);
}

#[test]
fn no_step_breaks_a_correct_counter() {
    is_sound(&Counter::new(0), counter_op);
}

#[test]
fn no_step_breaks_a_correct_history_of_appends() {
    is_sound(&Kv, kv_op);
}

#[test]
fn no_step_breaks_a_correct_collection_even_with_repeated_items() {
    fn draw<B: Bag>(rng: &mut Rng, fresh: u32) -> B::Op {
        rng.choice([B::ADD(fresh), B::ADD(fresh), B::ADD(0), B::REMOVE, B::REMOVE, B::PEEK])
            .unwrap()
    }
    is_sound(&Queue::new(), draw::<Queue<u32>>);
    is_sound(&Stack::new(), draw::<Stack<u32>>);
    is_sound(&PriorityQueue::new(), draw::<PriorityQueue<u32>>);
}

/// What the tests above would say of the step that is tempting and wrong.
#[test]
fn removing_any_operation_would_be_caught() {
    let model = CasRegister::new(0);
    assert!((0..100).any(|seed| {
        let excerpt = whole(&model, &history(&model, cas_op, 9, &mut Rng::with_seed(seed)));
        brute_force_excerpt(&model, &excerpt)
            && !brute_force_excerpt(&model, &excerpt.keep(&|at| at > 0))
    }));
}

const LONG: Shape = Shape { operations: 50_000, processes: 8, crashes: 0.0, ties: 0.0 };

/// Plants each kind of fault in the second half of a correct history, until a few are violations.
fn shrinks_to_a_dozen<M: Model<Ret = Reply<u32>> + Clone>(model: &M, correct: &[OperationOf<M>]) {
    let has_value = |at: &usize| matches!(correct[*at].result(), Some(Reply::Value(_)));
    let answers: Vec<_> = (0..correct.len()).filter(has_value).collect();
    let rng = &mut Rng::with_seed(0);
    for fault in ["lost", "repeated", "swapped"] {
        let witness = (0..20).find_map(|_| {
            let at = rng.usize(answers.len() / 2..answers.len());
            let (ours, theirs, mut history) = (answers[at], answers[at - 20], correct.to_vec());
            let mut answer = |at: usize, result| history[at].set_result(result);
            match fault {
                "lost" => answer(ours, Reply::Empty),
                _ => answer(ours, *correct[theirs].result().unwrap()),
            }
            if fault == "swapped" {
                answer(theirs, *correct[ours].result().unwrap());
            }
            check(model.clone(), history, Budget::default()).witness().cloned()
        });
        let witness = witness.expect("no fault was a violation");
        assert!(witness.operation_count() <= 12, "{fault}: {}", witness.timeline());
        assert!(witness.context.len() > witness.operation_count() && witness.context.len() <= 128);
    }
}

#[test]
fn a_fault_in_a_long_register_history_shrinks_to_a_dozen_operations() {
    let (model, mut fresh) = (Register::new(0), 1..);
    let draw = |rng: &mut Rng, _: &u32| {
        if rng.bool() { RegisterOp::Read } else { RegisterOp::Write(fresh.next().unwrap()) }
    };
    shrinks_to_a_dozen(&model, &overlapping(&model, LONG, &mut Rng::with_seed(0), draw));
}

#[test]
fn a_fault_in_a_long_collection_history_shrinks_to_a_dozen_operations() {
    fn of<B: Bag>() {
        shrinks_to_a_dozen(&B::default(), &scheduled::<B>(LONG, 0, &mut Rng::with_seed(0)));
    }
    of::<Queue<u32>>();
    of::<Stack<u32>>();
    of::<PriorityQueue<u32>>();
}
