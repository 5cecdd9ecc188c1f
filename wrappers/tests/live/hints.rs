//! Hints of the order, from a wrapped call to the events that the checker gets.

use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::{Context, Poll, Waker};

use linmon::models::{Counter, CounterOp, Reply};
use linmon::record::{LogReader, RecordSettings, Recorder};
use linmon::{Model, Operation, Verdict, hint_order, mark_commit};
use linmon_monitor::runtime::{Event, EventSource, VerifierWaker};

use super::blocking;

fn operations(reader: &mut LogReader<u8, ()>) -> Vec<Operation<u8, ()>> {
    let mut operations = Vec::new();
    reader.read(usize::MAX, false, &mut |event| {
        if let Event::Whole(operation) = event {
            operations.push(operation);
        }
    });
    operations
}

#[test]
fn a_hint_belongs_to_the_call_that_gave_it() {
    let (recorder, mut reader) = Recorder::new(RecordSettings::default(), VerifierWaker::default());
    recorder.apply(1, || hint_order(70));
    recorder.apply(2, || ());
    let expected =
        [Operation::completed(0, 1, (), 0, 0).with_hint(70), Operation::completed(0, 2, (), 1, 1)];
    assert_eq!(operations(&mut reader), expected);
}

/// A counter that says nothing of itself but its steps.
struct Sum;

impl Model for Sum {
    type State = i64;
    type Op = CounterOp;
    type Ret = Reply<i64>;

    fn initial(&self) -> i64 {
        0
    }

    fn step(&self, count: &mut i64, op: &CounterOp) -> Reply<i64> {
        Counter::new(0).step(count, op)
    }
}

/// Without the marks, each read here would be a subset-sum problem in up to 100 numbers of 48 bits.
#[test]
fn marks_decide_futures_that_return_in_no_order() {
    let monitor = blocking().start().unwrap();
    let (counter, rng) =
        (monitor.wrap("sum", Sum, AtomicU64::new(0)), &mut fastrand::Rng::with_seed(1));
    let call = |op| {
        let mut polls = 0..;
        let mut result = None;
        counter.apply_async(op, move |count| {
            std::future::poll_fn(move |_| match (polls.next(), op) {
                (Some(0), _) => Poll::Pending,
                (Some(1), op) => {
                    result = Some(match op {
                        CounterOp::Add(amount) => {
                            (count.fetch_add(amount as u64, SeqCst), Reply::Done).1
                        }
                        _ => Reply::Value(count.load(SeqCst) as i64),
                    });
                    mark_commit();
                    Poll::Pending
                }
                _ => Poll::Ready(result.take().unwrap()),
            })
        })
    };
    let draw =
        |at| if at % 20 == 0 { CounterOp::Read } else { CounterOp::Add(rng.i64(0..1 << 48)) };
    let mut calls: Vec<_> = (0..105).map(draw).map(|op| Box::pin(call(op))).collect();
    for _stage in ["called", "committed", "returned"] {
        rng.shuffle(&mut calls);
        calls
            .iter_mut()
            .for_each(|call| _ = pin!(call).poll(&mut Context::from_waker(Waker::noop())));
    }
    let report = monitor.finish();
    let outcome = report.get("sum").unwrap();
    assert_eq!((outcome.verdict(), outcome.checked()), (Verdict::Linearizable, 105));
}
