//! Histories with gaps. A correct one must never give an alarm, whatever is left out of it, and a wrong
//! result after a gap must still give one.

use fastrand::Rng;

use super::agreement::assert_outcome;
use crate::budget::{Budget, Reason};
use crate::check::{Checker, Outcome, Setup, Verdict};
use crate::engine::Tuning;
use crate::history::{Cause, Event, Fate, Hint, NEVER, Operation};
use crate::model::{Keyed, Model, OperationOf, Spec};
use crate::models::*;
use crate::testing::{
    Bag, Delivery, Draw, Shape, any_shape, brute_force, cas_op, history, overlapping, seeds,
};

fn length<O, R>(history: &[Operation<O, R>]) -> u64 {
    history.last().map_or(0, |last| last.call)
}

#[track_caller]
fn assert_no_alarm(outcome: &Outcome, context: &dyn Fn() -> String) {
    assert!(outcome.witness.is_none() && outcome.reason.is_none(), "{outcome}\n{}", context());
}

/// `draw` is for a model that can resume. `longer` is how many operations its search can follow.
pub(super) fn resumes_soundly<M: Model + Clone>(model: &M, draw: Draw<M>, longer: usize) {
    let (mut checked, mut total, mut caught) = (0, 0, 0);
    for seed in 0..seeds() {
        let (rng, mut fresh) = (&mut Rng::with_seed(seed), 0..);
        let shape = any_shape(rng, longer);
        let correct = overlapping(model, shape, rng, |rng, _| draw(rng, fresh.next().unwrap()));
        let mut delivery = Delivery::any(length(&correct), rng);
        let outcome = delivery.check(model.clone(), &correct, rng);
        assert_no_alarm(&outcome, &|| format!("seed {seed}, {:?}, {correct:#?}", delivery.gaps));

        // From here on, all that is checked is checked after a gap.
        delivery.gaps = vec![(0, rng.u64(..8))];
        let outcome = delivery.check(model.clone(), &correct, rng);
        assert_no_alarm(&outcome, &|| format!("seed {seed}, {:?}, {correct:#?}", delivery.gaps));
        (checked, total) = (checked + outcome.checked, total + correct.len() as u64);

        let disturbed = history(model, draw, 9, rng);
        let outcome = delivery.check(model.clone(), &disturbed, rng);
        if outcome.verdict() == Verdict::Violation {
            caught += 1;
            let context = || format!("seed {seed}, {:?}, {disturbed:#?}", delivery.gaps);
            assert!(!brute_force(model, &disturbed), "a false alarm: {}", context());
            assert_outcome(&outcome, false, &context);
        }
    }
    assert!(checked > total / 8 && caught > 0, "{checked} of {total} checked, {caught} caught");
}

#[test]
fn registers_and_counters() {
    let draw: Draw<Register<u32>> =
        |rng, fresh| if rng.bool() { RegisterOp::Read } else { RegisterOp::Write(fresh) };
    resumes_soundly(&Register::new(0), draw, 40);
    resumes_soundly(&CasRegister::new(0), cas_op, 40);
    let draw: Draw<Counter> =
        |rng, _| [CounterOp::Read, CounterOp::Add(2), CounterOp::FetchAdd(1)][rng.usize(..3)];
    resumes_soundly(&Counter::new(0), draw, 40);
    resumes_soundly(
        &Mutex,
        |rng, _| if rng.bool() { MutexOp::Acquire } else { MutexOp::Release },
        24,
    );
}

#[test]
fn auditable_objects_whose_audits_show_the_earlier_reads() {
    resumes_soundly(&Auditable::register(0), super::agreement::auditable_op, 16);
}

#[test]
fn keys_of_maps_and_sets() {
    resumes_soundly(&Map::<(), _>::new().into_model(), super::agreement::entry_op, 40);
    let draw: Draw<Membership<u8>> =
        |rng, _| [SetOp::Add, SetOp::Remove, SetOp::Contains][rng.usize(..3)](7);
    resumes_soundly(&Set::new().into_model(), draw, 40);
    resumes_soundly(&Kv, crate::testing::kv_op, 24);
}

#[test]
fn registers_of_which_some_stay_unknown() {
    let draw: Draw<MultiRegister<u8, u8>> = |rng, _| {
        let (name, value) = (rng.u8(..3), Some(rng.u8(..3)));
        let first = if rng.bool() { Access::Read(name, None) } else { Access::Write(name, value) };
        MultiRegisterOp::Txn(vec![first, Access::Read(rng.u8(..3), None)])
    };
    resumes_soundly(&super::agreement::Unnamed(MultiRegister::new()), draw, 30);
}

#[test]
fn accounts_that_become_known_one_by_one() {
    for gives_receipts in [false, true] {
        resumes_soundly(
            &crate::testing::small_bank(gives_receipts),
            crate::testing::small_bank_op,
            16,
        );
    }
}

pub(super) fn bag_op<B: Bag>(rng: &mut Rng, fresh: u32) -> B::Op {
    match rng.u8(..11) {
        0..4 => B::ADD(fresh.wrapping_mul(0x9e37_79b9)),
        4..9 => B::REMOVE,
        _ => B::PEEK,
    }
}

#[test]
fn collections_of_distinct_items() {
    resumes_soundly(&Queue::distinct(), bag_op::<Queue<u32>>, 30);
    resumes_soundly(&Stack::distinct(), bag_op::<Stack<u32>>, 30);
    resumes_soundly(&PriorityQueue::distinct(), bag_op::<PriorityQueue<u32>>, 30);
    let counting: Draw<Queue<u32>> =
        |rng, fresh| if rng.u8(..6) == 0 { QueueOp::Len } else { bag_op::<Queue<u32>>(rng, fresh) };
    resumes_soundly(&Queue::distinct(), counting, 20);
}

#[test]
fn collections_with_repeats() {
    resumes_soundly(&Queue::new(), |rng, fresh| bag_op::<Queue<u32>>(rng, fresh % 3), 20);
    resumes_soundly(&Stack::new(), bag_op::<Stack<u32>>, 20);
    resumes_soundly(&BoundedQueue::new(2), bag_op::<Queue<u32>>, 30);
    let draw: Draw<Deque<u32>> = |rng, fresh| {
        use DequeOp::*;
        rng.choice([PushFront(fresh), PushBack(0), PopFront, PopBack, PopBack, IsEmpty]).unwrap()
    };
    resumes_soundly(&Deque::new(), draw, 20);
}

/// Adds more than it removes, out of three items, and now and then asks for the length.
fn filling<B: Bag>(len: B::Op, rng: &mut Rng) -> B::Op {
    match rng.u8(..12) {
        0..6 => B::ADD(rng.u32(..3)),
        6..10 => B::REMOVE,
        10 => B::PEEK,
        _ => len,
    }
}

#[test]
fn collections_with_repeats_that_are_seldom_empty() {
    resumes_soundly(&Queue::new(), |rng, _| filling::<Queue<u32>>(QueueOp::Len, rng), 10);
    resumes_soundly(&BoundedQueue::new(3), |rng, _| filling::<Queue<u32>>(QueueOp::Len, rng), 10);
    resumes_soundly(&Stack::new(), |rng, _| filling::<Stack<u32>>(StackOp::IsEmpty, rng), 10);
    resumes_soundly(
        &PriorityQueue::new(),
        |rng, _| filling::<PriorityQueue<u32>>(PriorityQueueOp::Len, rng),
        10,
    );
    let draw: Draw<Deque<u32>> = |rng, _| {
        use DequeOp::*;
        let (front, back) = (PushFront(rng.u32(..3)), PushBack(rng.u32(..3)));
        rng.choice([front, back.clone(), back, PopFront, PopBack, PeekFront, PeekBack, Len])
            .unwrap()
    };
    resumes_soundly(&Deque::new(), draw, 10);
}

/// Keys go to rest, are purged and come back while others are still unknown.
#[test]
fn many_keys() {
    let model = CasRegister::new(0);
    for seed in 0..seeds() / 4 {
        let rng = &mut Rng::with_seed(seed);
        let mut history = Vec::new();
        for key in 0..24_u8 {
            let (shape, late) = (any_shape(rng, 10), rng.u64(..200));
            for mut operation in overlapping(&model, shape, rng, |rng, _| cas_op(rng, 0)) {
                operation.call += late;
                operation.delay_return(late);
                history.push(operation.map(|op| (key, op)));
            }
        }
        history.sort_by_key(|operation| operation.call);
        let delivery = Delivery::any(length(&history), rng);
        let outcome = delivery.check(Keyed::new(model.clone()), &history, rng);
        assert_no_alarm(&outcome, &|| format!("seed {seed}, {:?}, {history:#?}", delivery.gaps));
    }
}

/// One operation after the other, from an unknown state.
fn from_unknown<M: Model>(model: M, steps: Vec<(M::Op, M::Ret)>) -> Outcome {
    let history: Vec<OperationOf<M>> = steps
        .into_iter()
        .zip(0..)
        .map(|((op, result), at)| Operation::completed(0, op, result, at, at))
        .collect();
    let delivery =
        Delivery { gaps: vec![(0, 0)], most_held: usize::MAX, tuning: Tuning::default() };
    delivery.check(model, &history, &mut Rng::with_seed(0))
}

#[test]
fn a_queue_that_is_never_empty_is_checked_by_its_new_items() {
    let (add, take) = (
        |item| (QueueOp::Enqueue(item), Reply::Done),
        |item| (QueueOp::Dequeue, Reply::Value(item)),
    );
    let verdict = |model: Queue<u32>, last| {
        from_unknown(model, vec![add(1), add(2), take(90), add(3), take(1), last]).verdict()
    };
    assert_eq!(verdict(Queue::distinct(), take(2)), Verdict::Linearizable);
    for wrong in [take(3), take(1), take(91)] {
        assert_eq!(verdict(Queue::distinct(), wrong.clone()), Verdict::Violation);
        // Without the promise, all of these may have been in it before.
        assert_eq!(verdict(Queue::new(), wrong), Verdict::Unknown);
    }
}

/// Whether `steps` from an unknown state are accepted with the `right` last result, and caught with the `wrong` one.
#[track_caller]
pub(super) fn assert_tells_apart<M: Model + Clone>(
    model: M,
    steps: &[(M::Op, M::Ret)],
    last: M::Op,
    [right, wrong]: [M::Ret; 2],
) {
    let outcome = |result| from_unknown(model.clone(), [steps, &[(last.clone(), result)]].concat());
    assert_eq!(outcome(right).verdict(), Verdict::Linearizable);
    assert_outcome(&outcome(wrong), false, &String::new);
}

#[test]
fn collections_with_repeats_are_checked_though_they_are_never_empty() {
    use Reply::{Done, Len, Value};
    let steps = [(StackOp::Pop, Value(9)), (StackOp::Pop, Value(9)), (StackOp::Push(1), Done)];
    assert_tells_apart(Stack::new(), &steps, StackOp::Pop, [Value(1), Value(9)]);

    let steps = [(PriorityQueueOp::Insert(5), Done), (PriorityQueueOp::Poll, Value(9))];
    assert_tells_apart(PriorityQueue::new(), &steps, PriorityQueueOp::Poll, [Value(6), Value(4)]);

    let steps = [(DequeOp::PushFront(1), Done), (DequeOp::PopBack, Value(9))];
    assert_tells_apart(Deque::new(), &steps, DequeOp::PopFront, [Value(1), Value(9)]);

    let (add, take) = ((QueueOp::Enqueue(1), Done), (QueueOp::Dequeue, Value(9)));
    let steps = [add.clone(), take.clone()];
    assert_tells_apart(BoundedQueue::new(2), &steps, QueueOp::Dequeue, [Value(1), Value(9)]);
    let steps = [(QueueOp::Len, Len(1)), add, take];
    assert_tells_apart(Queue::new(), &steps, QueueOp::Dequeue, [Value(1), Value(9)]);
}

#[test]
fn a_partly_known_stack_is_wholly_known_once_it_is_found_empty() {
    let steps = [(StackOp::Pop, Reply::Value(9)), (StackOp::Pop, Reply::Empty)];
    assert_tells_apart(Stack::new(), &steps, StackOp::Pop, [Reply::Empty, Reply::Value(9)]);
}

#[test]
fn a_write_that_returned_late_excuses_nothing_afterwards() {
    use RegisterOp::{Read, Write};
    let setup = Setup { resumes: true, ..Setup::new(Register::new(0), Budget::default()) };
    let mut checker = Checker::new(setup, 2);
    let whole = |op, result, at| Event::Whole(Operation::completed(0, ((), op), result, at, at));
    checker.feed(Event::Opened(1, Operation::pending(1, ((), Write(7)), 0)));
    (1..5).for_each(|at| checker.feed(whole(Write(1), Reply::Done, at)));
    checker.feed(Event::Closed(1, Fate::Returned(Reply::Done, 5), Hint::NONE));
    checker.flush(6);
    checker.feed(whole(Write(2), Reply::Done, 6));
    checker.feed(whole(Read, Reply::Value(7), 7));
    checker.finish(NEVER);
    let mut outcome = Outcome::default();
    checker.findings().for_each(|finding| outcome.note(finding));
    assert_eq!(outcome.verdict(), Verdict::Violation);
}

#[test]
fn a_model_without_a_way_back_says_so() {
    struct Opaque;

    impl Model for Opaque {
        type State = ();
        type Op = ();
        type Ret = ();

        fn initial(&self) {}

        fn step(&self, (): &mut (), (): &()) {}
    }

    let outcome = from_unknown(Opaque, vec![((), ()); 5]);
    assert_eq!((outcome.reason(), outcome.unchecked()), (Some(Reason::Unresumable), 5));
}

/// With tens of thousands of operations that last as long as the test, nothing can be remembered.
#[test]
fn too_many_pending_operations_end_resumption_and_not_memory() {
    let shape = Shape { operations: 10, processes: 1, crashes: 0.0, ties: 0.0 };
    let (model, rng) = (CasRegister::new(0), &mut Rng::with_seed(0));
    let mut history: Vec<_> =
        (0..140_000).map(|key| Operation::pending(0, (key, CasRegisterOp::Write(1)), 0)).collect();
    history.extend(
        overlapping(&model, shape, rng, |_, _| CasRegisterOp::Read)
            .into_iter()
            .map(|it| it.map(|op| (u32::MAX, op))),
    );
    let delivery = Delivery { gaps: vec![(0, 0)], most_held: 0, tuning: Tuning::default() };
    assert_eq!(
        delivery.check(Keyed::new(model), &history, rng).reason(),
        Some(Reason::Unresumable)
    );
}

#[test]
fn so_do_pending_operations_that_own_too_much() {
    let budget = Budget::default().memory(1 << 20);
    let setup = Setup { resumes: true, ..Setup::new(Kv, budget) };
    let mut checker = Checker::<(), _>::new(setup, 0);
    checker.feed(Event::Gap(0, Cause::Start));
    checker.feed(Event::Resume(0));
    for time in 0..30 {
        checker.feed(Event::Whole(Operation::pending(
            0,
            ((), KvOp::Put("x".repeat(20_000))),
            time,
        )));
    }
    let is_lost = |it| matches!(it, crate::check::Finding::Undecided(Reason::Unresumable));
    assert!(checker.findings().any(is_lost));
}
