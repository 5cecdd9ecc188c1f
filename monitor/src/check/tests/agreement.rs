//! The checker against brute force, on seeded histories. A failure prints its seed and history.

use fastrand::Rng;

use crate::budget::{Budget, Meter, Reason};
use crate::check::in_memory::check_tuned;
use crate::check::{Outcome, Verdict};
use crate::engine::Tuning;
use crate::evidence::Verification;
use crate::history::Operation;
use crate::model::{Keyed, Model, OperationOf, Spec};
use crate::models::*;
use crate::testing::{Draw, brute_force, cas_op, history, kv_op, seeds, tiny_windows, whole};
use crate::testing::{small_bank, small_bank_op, stream};
use crate::witness::{Witness, find_culprit};

/// The certifier as an oracle, for histories that are too long for brute force.
pub(super) fn certifier_accepts<M: Model>(model: &M, history: &[OperationOf<M>]) -> bool {
    certifiers_opinion(model, history).expect("the history is too hard for the certifier")
}

/// The same, or `None` if the history is too hard for it.
pub(super) fn certifiers_opinion<M: Model>(model: &M, history: &[OperationOf<M>]) -> Option<bool> {
    let meter = &mut Meter::start(Budget::default().memory(256 << 20));
    find_culprit(model, &whole(model, history), meter).ok().map(|culprit| culprit.is_none())
}

#[track_caller]
pub(super) fn assert_outcome(outcome: &Outcome, linearizable: bool, context: &dyn Fn() -> String) {
    let expected = if linearizable { Verdict::Linearizable } else { Verdict::Violation };
    assert_eq!(outcome.verdict(), expected, "{outcome}\n{}", context());
    assert!(!linearizable || outcome.unchecked() == 0, "{outcome}\n{}", context());
    if let Some(witness) = outcome.witness() {
        let stored = Witness::from_json(&serde_json::to_vec(witness).unwrap()).unwrap();
        match stored.verify(Budget::default()).unwrap() {
            Verification::Confirmed(again) => {
                assert_eq!(again.culprit, witness.culprit, "{}", context())
            }
            Verification::UnknownModel => assert!(witness.model().contains("::")),
            other => panic!("{other:?} for {witness:?}\n{}", context()),
        }
    }
}

/// Holds the checker to `oracle`, both on the whole history and on a stream with open operations.
/// Returns how many of the histories were violations. The oracle may pass on under one in a hundred.
fn agrees<M: Model + Clone>(
    model: &M,
    draw: Draw<M>,
    (seeds, most): (u64, usize),
    oracle: impl Fn(&M, &[OperationOf<M>]) -> Option<bool>,
) -> u64 {
    let (mut violations, mut passed) = (0, 0);
    for seed in 0..seeds {
        let rng = &mut Rng::with_seed(seed);
        let history = history(model, draw, most, rng);
        let Some(linearizable) = oracle(model, &history) else {
            passed += 1;
            assert!(passed < seeds / 100, "the oracle has no opinion on {passed} histories");
            continue;
        };
        violations += u64::from(!linearizable);
        let tuning = tiny_windows(rng);
        let context = || format!("seed {seed}, {tuning:?}, {history:#?}");

        let outcome = check_tuned(model.clone(), history.clone(), Budget::default(), tuning);
        assert_outcome(&outcome, linearizable, &context);
        assert_outcome(&stream(model.clone(), &history, tuning, rng), linearizable, &context);

        // With a short memory it may give up, but never answer wrongly.
        let forgetful = Tuning { rewind: 2, beam_memory: 2, ..tuning };
        let outcome = check_tuned(model.clone(), history.clone(), Budget::default(), forgetful);
        if outcome.reason() != Some(Reason::Forgotten) {
            assert_outcome(&outcome, linearizable, &context);
        }
    }
    violations
}

pub(super) fn agrees_with_brute_force<M: Model + Clone>(model: &M, draw: Draw<M>, longer: usize) {
    let violations = agrees(model, draw, (seeds(), 9), |model, history| {
        let linearizable = brute_force(model, history);
        assert_eq!(
            certifier_accepts(model, history),
            linearizable,
            "the certifier on {history:#?}"
        );
        Some(linearizable)
    });
    assert!((seeds() / 50..seeds() * 9 / 10).contains(&violations), "{violations} violations");
    agrees(model, draw, ((seeds() / 10).min(5000), longer), certifiers_opinion);
}

#[test]
fn register() {
    let draw: Draw<Register<u32>> =
        |rng, _| if rng.bool() { RegisterOp::Read } else { RegisterOp::Write(rng.u32(..4)) };
    agrees_with_brute_force(&Register::new(0), draw, 60);
}

#[test]
fn cas_register() {
    agrees_with_brute_force(&CasRegister::new(0), cas_op, 60);
}

#[test]
fn counter() {
    let draw: Draw<Counter> = |rng, _| match rng.u8(..3) {
        0 => CounterOp::Read,
        1 => CounterOp::Add(rng.i64(-1..=2)),
        _ => CounterOp::FetchAdd(rng.i64(-1..=2)),
    };
    agrees_with_brute_force(&Counter::new(0), draw, 60);
}

#[test]
fn counter_that_only_grows() {
    let draw: Draw<Counter> = |rng, _| match rng.u8(..7) {
        0..3 => CounterOp::Read,
        3..6 => CounterOp::Add(rng.i64(0..=3)),
        _ => CounterOp::FetchAdd(rng.i64(0..=2)),
    };
    agrees_with_brute_force(&Counter::new(0), draw, 40);
}

#[test]
fn set() {
    let draw: Draw<Membership<u8>> =
        |rng, _| [SetOp::Add, SetOp::Remove, SetOp::Contains][rng.usize(..3)](7);
    agrees_with_brute_force(&Set::new().into_model(), draw, 60);
}

pub(super) fn entry_op(rng: &mut Rng, _: u32) -> EntryOp<u32> {
    match rng.u8(..8) {
        0 => EntryOp::Get,
        1 => EntryOp::Put(rng.u32(..3)),
        2 => EntryOp::Insert(rng.u32(..3)),
        3 => EntryOp::TryInsert(rng.u32(..3)),
        4 => EntryOp::Contains,
        5 => EntryOp::Cas(rng.u32(..3), rng.u32(..3)),
        6 => EntryOp::RemoveIf(rng.u32(..3)),
        _ => EntryOp::Remove,
    }
}

#[test]
fn map() {
    agrees_with_brute_force(&Map::<(), _>::new().into_model(), entry_op, 60);
}

/// A register whose writes may be lost, and whose reads wait for it to hold something.
#[derive(Clone)]
struct Lossy;

impl Model for Lossy {
    type State = u32;
    type Op = RegisterOp<u32>;
    type Ret = Reply<u32>;

    fn initial(&self) -> u32 {
        0
    }

    fn step(&self, state: &mut u32, op: &Self::Op) -> Self::Ret {
        Register::new(0).step(state, op)
    }

    fn is_enabled(&self, state: &u32, op: &Self::Op) -> bool {
        *state != 0 || *op != RegisterOp::Read
    }

    fn alternatives(
        &self,
        state: &u32,
        op: &Self::Op,
        _: Option<&Self::Ret>,
    ) -> Vec<(u32, Self::Ret)> {
        if *op == RegisterOp::Read { vec![] } else { vec![(*state, Reply::Done)] }
    }
}

#[test]
fn nondeterministic_model() {
    let draw: Draw<Lossy> =
        |rng, fresh| if rng.bool() { RegisterOp::Read } else { RegisterOp::Write(fresh) };
    agrees_with_brute_force(&Lossy, draw, 30);
}

#[test]
fn keys_are_checked_apart() {
    let model = CasRegister::new(0);
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let keys: Vec<_> = (0..4).map(|_| history(&model, cas_op, 6, rng)).collect();
        let linearizable = keys.iter().all(|history| brute_force(&model, history));
        let tagged = |(key, history): (u8, Vec<_>)| {
            history
                .into_iter()
                .map(move |operation: OperationOf<CasRegister<u32>>| operation.map(|op| (key, op)))
        };
        let mut history: Vec<_> = (0..).zip(keys).flat_map(tagged).collect();
        history.sort_by_key(|operation| operation.call);
        let tuning = tiny_windows(rng);
        let outcome = stream(Keyed::new(model.clone()), &history, tuning, rng);
        assert_outcome(&outcome, linearizable, &|| {
            format!("seed {seed}, {tuning:?}, {history:#?}")
        });
    }
}

#[test]
fn multi_register() {
    let draw: Draw<MultiRegister<u8, u8>> = |rng, _| {
        let access = |_| match rng.bool() {
            true => Access::Read(rng.u8(..2), None),
            false => Access::Write(rng.u8(..2), Some(rng.u8(..3))),
        };
        MultiRegisterOp::Txn((0..2).map(access).collect())
    };
    // A result that belongs to another transaction is bad input in a file, so no built-in name.
    agrees_with_brute_force(&Unnamed(MultiRegister::new()), draw, 30);
}

#[test]
fn transfers_between_keys() {
    agrees_with_brute_force(&small_bank(true), small_bank_op, 24);
}

#[derive(Clone)]
pub(super) struct Unnamed<M>(pub(super) M);

impl<M: Model> Model for Unnamed<M> {
    type State = M::State;
    type Op = M::Op;
    type Ret = M::Ret;

    fn initial(&self) -> M::State {
        self.0.initial()
    }

    fn step(&self, state: &mut M::State, op: &M::Op) -> M::Ret {
        self.0.step(state, op)
    }

    fn effect(&self, op: &M::Op, result: Option<&M::Ret>) -> crate::Effect {
        self.0.effect(op, result)
    }

    fn alternatives(
        &self,
        state: &M::State,
        op: &M::Op,
        observed: Option<&M::Ret>,
    ) -> Vec<(M::State, M::Ret)> {
        self.0.alternatives(state, op, observed)
    }

    fn resume(&self, op: &M::Op, result: &M::Ret) -> crate::Resume<M::State> {
        self.0.resume(op, result)
    }

    fn parts(&self, op: &M::Op) -> crate::part::Parts<M::State, M::Op, M::Ret> {
        self.0.parts(op)
    }
}

#[test]
fn kv() {
    agrees_with_brute_force(&Kv, kv_op, 24);
}

#[test]
fn mutex() {
    let draw: Draw<Mutex> = |rng, _| if rng.bool() { MutexOp::Acquire } else { MutexOp::Release };
    agrees_with_brute_force(&Mutex, draw, 24);
}

#[test]
fn deque() {
    let draw: Draw<Deque<u32>> = |rng, _| {
        use DequeOp::*;
        let item = rng.u32(..4);
        rng.choice([
            PushFront(item),
            PushBack(item),
            PopFront,
            PopBack,
            PeekFront,
            PeekBack,
            Len,
            IsEmpty,
        ])
        .unwrap()
    };
    agrees_with_brute_force(&Deque::new(), draw, 24);
}

#[test]
fn bounded_queue() {
    let draw: Draw<BoundedQueue<u32>> = |rng, fresh| {
        use QueueOp::*;
        rng.choice([Enqueue(fresh), Enqueue(fresh), Enqueue(0), Dequeue, Dequeue, Peek, Len])
            .unwrap()
    };
    agrees_with_brute_force(&BoundedQueue::new(2), draw, 40);
}

/// Distinct items keep a history with the monitor. Repeated ones, and lengths, hand it over.
macro_rules! collection {
    ($name:ident, $model:ident, $op:ident { $add:ident, $remove:ident }) => {
        mod $name {
            use super::*;

            #[test]
            fn distinct_items() {
                let draw: Draw<$model<u32>> = |rng, fresh| match rng.u8(..11) {
                    0..5 => $op::$add(fresh),
                    5..9 => $op::$remove,
                    _ => $op::Peek,
                };
                agrees_with_brute_force(&$model::new(), draw, 24);
            }

            #[test]
            fn repeated_items() {
                let draw: Draw<$model<u32>> = |rng, fresh| match rng.u8(..20) {
                    0..4 => $op::$add(fresh),
                    4..8 => $op::$add(rng.u32(..2)),
                    8..15 => $op::$remove,
                    15..18 => $op::Peek,
                    18 => $op::Len,
                    _ => $op::IsEmpty,
                };
                agrees_with_brute_force(&$model::new(), draw, 24);
            }
        }
    };
}

collection!(queue, Queue, QueueOp { Enqueue, Dequeue });
collection!(stack, Stack, StackOp { Push, Pop });
collection!(priority_queue, PriorityQueue, PriorityQueueOp { Insert, Poll });

fn agrees_when_some_are_over<M: Model + Clone>(model: M, draw: Draw<M>) {
    let mut decisive = 0;
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let mut history = history(&model, draw, 9, rng);
        for operation in history.iter_mut().filter(|it| !it.is_pending()) {
            if rng.u8(..3) == 0 {
                operation.end_by(operation.end());
            }
        }
        let (linearizable, tuning) = (brute_force(&model, &history), tiny_windows(rng));
        // The collection engine can forget what would have shown such an operation to come too late.
        let tuning = Tuning { window: if linearizable { tuning.window } else { 1000 }, ..tuning };
        let outcome = check_tuned(model.clone(), history.clone(), Budget::default(), tuning);
        assert_outcome(&outcome, linearizable, &|| {
            format!("seed {seed}, {tuning:?}, {history:#?}")
        });
        let widen = |it: OperationOf<M>| {
            if it.result().is_some() { it } else { it.into_pending() }
        };
        decisive += u64::from(
            !linearizable && brute_force(&model, &Vec::from_iter(history.into_iter().map(widen))),
        );
    }
    assert!(decisive > 0, "in no history did it matter that an operation was over");
}

#[test]
fn operations_that_are_over_without_a_result() {
    use super::gaps::bag_op;
    agrees_when_some_are_over(CasRegister::new(0), cas_op);
    agrees_when_some_are_over(Queue::distinct(), bag_op::<Queue<u32>>);
    agrees_when_some_are_over(Stack::new(), bag_op::<Stack<u32>>);
    agrees_when_some_are_over(PriorityQueue::new(), bag_op::<PriorityQueue<u32>>);
}

#[test]
fn removals_that_are_over_can_empty_a_stack_one_after_the_other() {
    let step = |op, result, call| Operation::completed(0, op, result, call, call + 1);
    let mut history =
        vec![step(StackOp::Push(1), Reply::Done, 0), step(StackOp::Push(2), Reply::Done, 2)];
    history.extend([4, 6, 8].map(|call| step(StackOp::Pop, Reply::Empty, call)));
    history[2..4].iter_mut().for_each(|pop| pop.end_by(pop.end()));
    let outcome = check_tuned(Stack::new(), history, Budget::default(), Tuning::default());
    assert_outcome(&outcome, true, &String::new);
}

pub(super) fn auditable_op(rng: &mut Rng, _: u32) -> AuditableOp<u64> {
    let (process, value) = (rng.usize(..2), rng.u64(..3));
    match rng.u8(..12) {
        0..3 => AuditableOp::Read(process),
        3 | 4 => AuditableOp::LoadLink(process),
        5 => AuditableOp::Write(value),
        6 => AuditableOp::Update(process, value),
        7 | 8 => AuditableOp::StoreConditional(process, value),
        9 => AuditableOp::Release,
        _ => AuditableOp::Audit,
    }
}

#[test]
fn auditable_register() {
    agrees_with_brute_force(&Auditable::register(0), auditable_op, 12);
}
