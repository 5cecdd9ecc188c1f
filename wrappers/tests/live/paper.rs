//! The examples of Castañeda and Rodríguez, "Asynchronous Wait-Free Runtime Verification and
//! Enforcement of Linearizability", built from the captions of their figures.
//!
//! An execution is a script of the steps of real threads. Each operation takes five, in this order:
//!
//! | Step | The process | Seen by |
//! |---|---|---|
//! | `(` | invokes the wrapped object, A* | its caller |
//! | `<` | announces | the monitor |
//! | `*` | runs the operation on the inner object, A | nobody |
//! | `>` | takes its view | the monitor |
//! | `)` | returns from A* | its caller |
//!
//! That gives three histories of one execution: A's own, the one the monitor detects, and A*'s.

use std::collections::VecDeque;
use std::sync::mpsc::channel;
use std::thread;

use linmon::Verdict::{Linearizable, Violation};
use linmon::{Budget, Model, Operation, Verdict, View, Views, check};

use crate::{BACK_ENDS, blocking};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
enum Op {
    Put(u8),
    Take,
}

#[derive(Clone, Copy)]
enum Bag {
    Queue,
    Stack,
}

impl Model for Bag {
    type State = VecDeque<u8>;
    type Op = Op;
    type Ret = Option<u8>;

    fn initial(&self) -> Self::State {
        VecDeque::new()
    }

    fn step(&self, items: &mut Self::State, op: &Op) -> Option<u8> {
        match (op, self) {
            (Op::Put(item), _) => items.push_back(*item),
            (Op::Take, Self::Queue) => return items.pop_front(),
            (Op::Take, Self::Stack) => return items.pop_back(),
        }
        None
    }
}

#[derive(Debug, PartialEq)]
struct Verdicts {
    inner: Verdict,
    detected: Verdict,
    outer: Verdict,
}

/// Runs `script`, whose words are an operation's number and some of its steps. The inner object
/// answers as `operations` says.
fn execute(
    bag: Bag,
    operations: &[(Op, Option<u8>)],
    script: &str,
    views: Views,
) -> (Verdicts, Vec<View>) {
    let monitor = blocking().views(views).start().unwrap();
    let object = monitor.wrap("bag", bag, ());
    let steps = script
        .split(' ')
        .flat_map(|word| word[1..].chars().map(|step| (word[..1].parse().unwrap(), step)));
    let steps: Vec<(usize, char)> = steps.collect();

    let views = thread::scope(|scope| {
        let (done, finished) = channel();
        let spawn = |&(op, result): &(Op, Option<u8>)| {
            let ((go, turn), done, object) = (channel::<()>(), done.clone(), &object);
            let thread = scope.spawn(move || {
                turn.recv().unwrap();
                let (_, view) = object.apply_with_view(op, |()| {
                    done.send(()).unwrap();
                    turn.recv().unwrap();
                    result
                });
                done.send(()).unwrap();
                view.unwrap()
            });
            (go, thread)
        };
        let processes: Vec<_> = operations.iter().map(spawn).collect();
        for (at, _) in steps.iter().filter(|(_, step)| matches!(step, '<' | '>')) {
            processes[*at].0.send(()).unwrap();
            finished.recv().unwrap();
        }
        processes.into_iter().map(|(_, thread)| thread.join().unwrap()).collect()
    });

    let between = |from: char, to: char| {
        let time = |step| steps.iter().position(|other| *other == step).unwrap() as u64;
        let history = operations.iter().enumerate().map(|(at, &(op, result))| {
            Operation::completed(at as u64, op, result, time((at, from)), time((at, to)))
        });
        check(bag, history, Budget::default()).verdict()
    };
    let detected = monitor.finish().verdict();
    assert_eq!(detected, between('<', '>'), "the views encode the tight execution (Lemma 7.4)");
    (Verdicts { inner: between('*', '*'), detected, outer: between('(', ')') }, views)
}

#[track_caller]
fn assert_verdicts(
    bag: Bag,
    operations: &[(Op, Option<u8>)],
    script: &str,
    [inner, detected, outer]: [Verdict; 3],
) {
    for views in BACK_ENDS {
        assert_eq!(execute(bag, operations, script, views).0, Verdicts { inner, detected, outer });
    }
}

const ENQUEUE_AND_DEQUEUE: [(Op, Option<u8>); 2] = [(Op::Put(1), None), (Op::Take, Some(1))];

#[test]
fn figure_3_a_linearizable_stack_and_one_that_cannot_be_empty() {
    let script = "0(< 1(<* 0*>) 2(<* 1>) 3(<* 2>) 3>)";
    let top = [(Op::Put(1), None), (Op::Put(2), None), (Op::Take, Some(1)), (Op::Take, Some(2))];
    assert_verdicts(Bag::Stack, &top, script, [Linearizable; 3]);
    let bottom = [(Op::Put(1), None), (Op::Put(2), None), (Op::Take, Some(1)), (Op::Take, None)];
    assert_verdicts(Bag::Stack, &bottom, script, [Violation; 3]);
}

#[test]
fn figure_4_detected_operations_are_stretched() {
    assert_verdicts(Bag::Queue, &ENQUEUE_AND_DEQUEUE, "0(<* 1(<* 0>) 1>)", [Linearizable; 3]);
    // A long delay between the enqueue's announcement and its call hides the early dequeue.
    let hidden = [Violation, Linearizable, Linearizable];
    assert_verdicts(Bag::Queue, &ENQUEUE_AND_DEQUEUE, "0(< 1(<*>) 0*>)", hidden);
}

#[test]
fn figure_5_operations_of_the_wrapped_object_shrink() {
    // The callers saw nothing wrong, but the witness is a history that A* can have.
    let predicted = [Violation, Violation, Linearizable];
    assert_verdicts(Bag::Queue, &ENQUEUE_AND_DEQUEUE, "0( 1(<*> 0<*>) 1)", predicted);
    // What the callers can see is always detected.
    assert_verdicts(Bag::Queue, &ENQUEUE_AND_DEQUEUE, "1(<*>) 0(<*>)", [Violation; 3]);
}

#[test]
fn figure_7_the_transform_fixes_a_history() {
    let overtaken = [(Op::Put(1), None), (Op::Put(2), None), (Op::Take, Some(2))];
    let fixed = [Violation, Linearizable, Linearizable];
    assert_verdicts(Bag::Queue, &overtaken, "0(<* 1(<*>) 0>) 2(<*>)", fixed);
}

#[test]
fn theorem_5_1_two_executions_that_no_verifier_can_tell_apart() {
    let operations = [(Op::Take, Some(1)), (Op::Put(1), None), (Op::Take, None), (Op::Take, None)];
    for views in BACK_ENDS {
        let (e, views_e) =
            execute(Bag::Queue, &operations, "0(< 1(< 0* 1* 0>) 1>) 2(<*>) 3(<*>)", views);
        let (f, views_f) =
            execute(Bag::Queue, &operations, "0(< 1(< 1* 0* 0>) 1>) 2(<*>) 3(<*>)", views);
        assert_eq!((e.inner, f.inner), (Violation, Linearizable));
        assert_eq!(views_e, views_f);
        assert_eq!((e.detected, f.detected), (Linearizable, Linearizable));
    }
}
