//! The default back end does not allocate per operation. This needs a process of its own.

use linmon::models::{Counter, CounterOp, Reply};
use linmon::{Monitor, Overload, Verdict, Views};

fn allocations(views: Views) -> u64 {
    let monitor = Monitor::builder().overload(Overload::Block).views(views).start().unwrap();
    let counter = monitor.wrap("counter", Counter::new(0), ());
    let read = || counter.apply(CounterOp::Read, |()| Reply::Value(0));
    read();
    let during = allocation_counter::measure(|| (0..100_000).for_each(|_| _ = read())).count_total;
    assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
    during
}

#[test]
fn tickets_allocate_nothing_where_snapshots_do() {
    assert_eq!(allocations(Views::Ticket), 0);
    assert!(allocations(Views::Snapshot) >= 100_000);
}
