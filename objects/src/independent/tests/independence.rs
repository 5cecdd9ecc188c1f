//! What is history independent in which sense, and what is not.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use linmon::Model;

use crate::Error;
use crate::explore::{Fault, reset};
use crate::independent::Independence::{Perfect, Quiescent, StateQuiescent};
use crate::independent::*;
use crate::steps::step;
use crate::watched::{Numbers, NumbersOp, Releasable, ReleasableOp, ReleasableRet, Universal};

const ROUNDS: u64 = 300;

fn holds<M: Model>(kind: Independence, model: &M, new: impl Fn() -> Subject<M>) {
    let coverage = kind.check(model, ROUNDS, new).unwrap_or_else(|failure| panic!("{failure}"));
    assert!(coverage.states > 2 && coverage.observations >= ROUNDS, "{coverage:?}");
}

/// The two histories do lead to the state that the leak names.
fn leaks<M: Model>(
    kind: Independence,
    model: &M,
    new: impl Fn() -> Subject<M>,
) -> Leak<M::State, M::Op, M::Ret> {
    let Err(Failure::Leak(leak)) = kind.check(model, 100 * ROUNDS, new) else { panic!("no leak") };
    let [sequential, other] = &leak.histories;
    let mut state = model.initial();
    for operation in &sequential.operations {
        assert_eq!(Some(&model.step(&mut state, operation.op())), operation.result());
    }
    assert!(state == leak.state && sequential.memory != other.memory, "{leak}");
    *leak
}

fn register(
    new: fn(usize, usize) -> Result<Register, Error>,
    fault: Option<Fault>,
) -> impl Fn() -> Subject<Numbers> {
    move || {
        let Register { mut writer, mut reader, observer } = new(3, 0).unwrap();
        Subject::new(observer).process([NumbersOp::Read], move |_| Some(reader.read())).process(
            (0..3).map(NumbersOp::Write),
            move |op| {
                reset(0, fault);
                let NumbersOp::Write(value) = *op else { unreachable!() };
                writer.write(value).map(|()| None).unwrap()
            },
        )
    }
}

#[test]
fn the_possible_cells_of_table_1() {
    let model = &Numbers::register(0);
    holds(StateQuiescent, model, register(lock_free_register, None));
    holds(Quiescent, model, register(lock_free_register, None));
    holds(Quiescent, model, register(wait_free_register, None));
}

#[test]
fn the_registers_do_not_fill_the_impossible_cells_of_table_1() {
    let model = &Numbers::register(0);
    assert!(!leaks(Perfect, model, register(lock_free_register, None)).others.is_empty());
    leaks(Perfect, model, register(wait_free_register, None));
    leaks(StateQuiescent, model, register(wait_free_register, None));
}

#[test]
fn algorithm_1_is_rejected() {
    let leak = leaks(Quiescent, &Numbers::register(0), register(binary_array_register, None));
    let ones = |trace: &Trace<_, _>| trace.memory.iter().sum::<u128>();
    assert!(leak.histories.iter().any(|trace| ones(trace) > 1), "{leak}");
}

#[test]
fn algorithm_4_needs_its_flags_read_in_order() {
    leaks(
        Quiescent,
        &Numbers::register(0),
        register(wait_free_register, Some(Fault::FlagsSwapped)),
    );
}

#[test]
fn the_max_register_is_state_quiescent() {
    holds(StateQuiescent, &Numbers::max_register(0), register(max_register, None));
}

#[test]
fn the_set_is_perfect() {
    /// An operation is a value, and what its membership becomes.
    struct Members;

    impl Model for Members {
        type State = [bool; 3];
        type Op = (usize, Option<bool>);
        type Ret = bool;

        fn initial(&self) -> [bool; 3] {
            [false; 3]
        }

        fn step(&self, members: &mut [bool; 3], &(value, becomes): &Self::Op) -> bool {
            let was = members[value];
            members[value] = becomes.unwrap_or(was);
            was
        }
    }

    holds(Perfect, &Members, || {
        let set = Set::new(3).unwrap();
        vec![set.clone(); 3].into_iter().fold(Subject::new(set.observer()), |subject, set| {
            let ops =
                (0..3).flat_map(|value| [None, Some(false), Some(true)].map(|it| (value, it)));
            subject.process(ops, move |&(value, becomes)| match becomes {
                None => set.contains(value).unwrap(),
                Some(true) => !set.insert(value).unwrap(),
                Some(false) => set.remove(value).unwrap(),
            })
        })
    });
}

#[test]
fn the_releasable_llsc_is_perfect() {
    use ReleasableOp::*;
    use ReleasableRet::*;
    holds(Perfect, &Releasable(0_u8), || {
        let Group { processes, observer } = releasable_llsc(0_u8, 3).unwrap();
        processes.into_iter().zip(0..).fold(Subject::new(observer), |subject, (mut it, id)| {
            let ops =
                [LoadLink(id), Validate(id), StoreConditional(id, id), Release(id), Load, Store(7)];
            subject.process(ops, move |op| match *op {
                LoadLink(_) => Value(it.load_link()),
                Load => Value(it.load()),
                Validate(_) => Linked(it.validate()),
                StoreConditional(_, value) => Linked(it.store_conditional(value).unwrap()),
                Release(_) => (it.release(), Done).1,
                Store(value) => it.store(value).map(|()| Done).unwrap(),
            })
        })
    });
}

fn instance<S>(ops: [S::Op; 3], fault: Option<Fault>) -> impl Fn() -> Subject<Universal<S>>
where
    S: Sequential<Op: linmon::Data, Ret: linmon::Data> + linmon::Data + Default,
{
    move || {
        let Group { processes, observer } = universal(S::default(), 3).unwrap();
        processes.into_iter().fold(Subject::new(observer), |subject, mut process| {
            subject.process(ops.clone(), move |op: &S::Op| {
                reset(0, fault);
                process.apply(op.clone()).into()
            })
        })
    }
}

const COUNTING: [CounterOp; 3] = [CounterOp::FetchAdd(1), CounterOp::FetchAdd(-1), CounterOp::Read];

#[test]
fn the_universal_construction_is_state_quiescent_and_no_more() {
    holds(StateQuiescent, &Universal(Counter(0)), instance(COUNTING, None));
    let ops = [QueueOp::Enqueue(0), QueueOp::Enqueue(9), QueueOp::Dequeue];
    holds(StateQuiescent, &Universal(Queue::default()), instance(ops, None));
    leaks(Perfect, &Universal(Counter(0)), instance(COUNTING, None));
}

#[test]
fn the_universal_construction_is_rejected_without_its_releases() {
    leaks(Quiescent, &Universal(Counter(0)), instance(COUNTING, Some(Fault::NoRelease)));
}

#[test]
fn an_object_that_cannot_be_judged_does_not_pass() {
    let check = |read: fn(&AtomicUsize) -> usize| {
        Perfect.check(&Numbers::register(0), 5, || {
            let word = Arc::new(AtomicUsize::new(0));
            let seen = word.clone();
            Subject::new(Observer::new(move || vec![seen.load(SeqCst) as u128]))
                .process([NumbersOp::Read], move |_| Some(read(&word)))
        })
    };
    assert!(check(|word| (step(), word.load(SeqCst)).1).is_ok());
    assert!(matches!(check(|word| word.load(SeqCst)), Err(Failure::NoSteps)));
    assert!(matches!(check(|_| 1), Err(Failure::NotLinearizable(_))));
    let spin = |_: &_| loop {
        step();
    };
    assert!(matches!(check(spin), Err(Failure::Stuck(_))));
}
