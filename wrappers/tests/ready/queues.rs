use std::collections::HashSet;
use std::thread;

use crossbeam_queue::{ArrayQueue, SegQueue};
use linmon::harness::Harness;
use linmon::models::{BoundedQueue, Queue};
use linmon::ready::{Tagged, TaggedQueue};
use linmon::{Monitor, Verdict};

use crate::{Named, all_pass};

/// It has none of the traits that the monitor asks of values, and all are alike.
struct Job;

macro_rules! harness {
    ($spec:expr, $queue:expr, $item:expr) => {
        Harness::wrapped(
            |monitor| monitor.wrap("queue", $spec, $queue),
            |queue, rng, fresh| {
                if rng.bool() { _ = queue.push($item(fresh)) } else { _ = queue.pop() }
            },
        )
    };
}

pub(crate) fn harnesses() -> Vec<Named> {
    vec![
        ("SegQueue", harness!(Queue::distinct(), SegQueue::new(), u64::from)),
        ("SegQueue, tagged", harness!(TaggedQueue, SegQueue::new(), |_| Job)),
        ("ArrayQueue", harness!(Queue::distinct(), ArrayQueue::new(16), u64::from)),
        ("ArrayQueue, tagged", harness!(TaggedQueue, ArrayQueue::new(16), |_| Job)),
        ("ArrayQueue, bounded", harness!(BoundedQueue::new(3), ArrayQueue::new(3), u64::from)),
    ]
}

#[test]
fn the_queues_pass() {
    all_pass(harnesses(), 4, 2000);
}

#[test]
fn only_the_bounded_model_judges_a_refusal() {
    let monitor = Monitor::builder().start().unwrap();
    let bounded = monitor.wrap("bounded", BoundedQueue::new(2), ArrayQueue::new(1));
    let tagged = monitor.wrap("tagged", TaggedQueue, ArrayQueue::new(1));
    assert_eq!([bounded.push(1_u64), bounded.push(2)], [Ok(()), Err(2)]);
    assert_eq!([tagged.push("a"), tagged.push("b")], [Ok(()), Err("b")]);
    assert_eq!((tagged.len(), tagged.capacity()), (1, 1));
    assert!(tagged.is_full() && !tagged.is_empty());
    assert_eq!([tagged.pop(), tagged.pop()], [Some("a"), None]);
    let verdicts: Vec<_> = monitor.finish().iter().map(|(_, it)| it.verdict()).collect();
    assert_eq!(verdicts, [Verdict::Violation, Verdict::Linearizable]);
}

#[test]
fn no_tag_comes_twice() {
    let draw = || (0..3000).map(|_| Tagged::new(()).tag()).collect::<Vec<_>>();
    let threads = [(); 4].map(|()| thread::spawn(draw));
    let tags: HashSet<_> = threads.into_iter().flat_map(|it| it.join().unwrap()).collect();
    assert_eq!(tags.len(), 12_000);
}
