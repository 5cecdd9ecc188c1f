//! What a verifier sees of 16 threads on two processors that shed: windows between gaps, each with many stragglers.

use fastrand::Rng;

use super::agreement::assert_outcome;
use super::gaps::bag_op;
use crate::budget::Budget;
use crate::check::{Checker, Outcome, Setup};
use crate::engine::Tuning;
use crate::history::{Cause, Event, Fate, Hint, NEVER, Operation};
use crate::model::{Model, OperationOf};
use crate::models::*;
use crate::testing::{Draw, Shape, interleaved};

/// Recording and shedding take turns, for this many steps of the scheduler each.
const WINDOW: u64 = 1500;

/// A thread keeps its processor for some hundred operations, and may lose it inside a call.
fn preempted<M: Model>(model: &M, draw: Draw<M>, seed: u64) -> Vec<OperationOf<M>> {
    let (mut running, mut fresh) = ([0, 1], 0..);
    let mut schedule = |rng: &mut Rng| {
        let thread = &mut running[rng.usize(..2)];
        if rng.u32(..600) == 0 {
            *thread = rng.usize(..16);
        }
        (*thread, 0.0)
    };
    let shape = Shape { operations: 10_000, processes: 16, crashes: 0.0, ties: 0.0 };
    let draw = |rng: &mut Rng, _: &_| draw(rng, fresh.next().unwrap());
    interleaved(model, shape, &mut Rng::with_seed(seed), &mut schedule, draw)
}

/// Checks every other window, and gives the work that it took too.
fn shed<M: Model>(model: M, history: &[OperationOf<M>], tuning: Tuning) -> (Outcome, u64) {
    let setup = Setup { tuning, resumes: true, ..Setup::new(model, Budget::default()) };
    let mut checker = Checker::new(setup, usize::MAX);
    let keyed = |it: &OperationOf<M>| it.clone().map(|op| ((), op));
    for from in (WINDOW..history[history.len() - 1].call).step_by(2 * WINDOW as usize) {
        checker.feed(Event::Gap(from - WINDOW, Cause::Shed));
        let seized = history.iter().filter(|it| (from - WINDOW..from).contains(&it.call));
        for (operation, id) in seized.filter(|it| it.end() >= from).zip(from..) {
            let open = Operation { call: from - 1, ..keyed(operation).into_pending() };
            checker.feed(Event::Opened(id, open));
            let fate = if id % 4 == 0 { Fate::Over(operation.end()) } else { operation.fate() };
            checker.feed(Event::Closed(id, fate, Hint::NONE));
        }
        checker.feed(Event::Resume(from));
        let recorded = history.iter().filter(|it| (from..from + WINDOW).contains(&it.call));
        recorded.for_each(|operation| checker.feed(Event::Whole(keyed(operation))));
        if from + 2 * WINDOW >= history[history.len() - 1].call {
            checker.feed(Event::Gap(from + WINDOW, Cause::Shed));
        }
    }
    checker.finish(NEVER);
    checker.renew();
    let mut outcome = Outcome::default();
    checker.findings().for_each(|finding| outcome.note(finding));
    outcome.count(checker.tally());
    (outcome, checker.tally().work)
}

fn assert_checked(outcome: &Outcome, seed: u64) {
    let is_decided = outcome.witness.is_none() && outcome.reason.is_none();
    assert!(is_decided && outcome.checked > 4 * outcome.unchecked, "seed {seed}: {outcome}");
}

const COUNTER: Draw<Counter> =
    |rng, _| if rng.bool() { CounterOp::Read } else { CounterOp::Add(rng.i64(1..6)) };

#[test]
fn shortcuts_save_most_of_the_work_on_stragglers() {
    let (history, exact) = (
        preempted(&Counter::new(0), COUNTER, 0),
        Tuning { longest_shortcut: 0, ..Tuning::default() },
    );
    let (outcome, quick_work) = shed(Counter::new(0), &history, Tuning::default());
    assert_checked(&outcome, 0);
    let (_, exact_work) = shed(Counter::new(0), &history, exact);
    assert!(3 * quick_work < exact_work, "{quick_work} against {exact_work}");
}

#[test]
fn a_wrong_result_among_stragglers_is_certified() {
    for seed in 0..8 {
        let mut history = preempted(&Counter::new(0), COUNTER, seed);
        let is_mid_window = |it: &OperationOf<Counter>| {
            it.op == CounterOp::Read && it.call > 15 * WINDOW + WINDOW / 2 && it.end() < it.call + 9
        };
        history.iter_mut().find(|it| is_mid_window(it)).unwrap().set_result(Reply::Value(0));
        let (outcome, _) = shed(Counter::new(0), &history, Tuning::default());
        assert_outcome(&outcome, false, &|| format!("seed {seed}"));
    }
}

#[test]
fn every_window_of_a_channel_is_decided() {
    let draw: Draw<BoundedQueue<u32>> = |rng, fresh| match rng.u8(..20) {
        0 => QueueOp::Len,
        roll if roll < 10 => QueueOp::Enqueue(fresh),
        _ => QueueOp::Dequeue,
    };
    for seed in 0..8 {
        let history = preempted(&BoundedQueue::new(64), draw, seed);
        assert_checked(&shed(BoundedQueue::new(64), &history, Tuning::default()).0, seed);
        let history = preempted(&Queue::distinct(), bag_op::<Queue<u32>>, seed);
        assert_checked(&shed(Queue::distinct(), &history, Tuning::default()).0, seed);
    }
}

#[test]
fn a_straggler_excuses_no_loss_after_its_end() {
    let step = |op, result, call, end| Operation::completed(0, op, result, call, end);
    let mut history = vec![step(QueueOp::Dequeue, Reply::Value(0), WINDOW - 1, WINDOW + 300)];
    history.extend((0..3).map(|at| step(QueueOp::Peek, Reply::Empty, WINDOW + at, WINDOW + at)));
    history.extend([
        step(QueueOp::Enqueue(1), Reply::Done, WINDOW + 400, WINDOW + 400),
        step(QueueOp::Enqueue(2), Reply::Done, WINDOW + 401, WINDOW + 401),
        step(QueueOp::Dequeue, Reply::Value(2), WINDOW + 402, WINDOW + 402),
    ]);
    assert_outcome(&shed(Queue::distinct(), &history, Tuning::default()).0, false, &String::new);
}
