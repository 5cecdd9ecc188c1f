//! Tasks count in one entry of moka's `future::Cache`.

use linmon::harness::Harness;
use linmon::models::{Counter, CounterOp, Reply};
use moka::future::Cache;
use moka::ops::compute::Op;

const KEY: &str = "hits";

pub(crate) fn harness() -> Harness<'static> {
    Harness::new(
        // With no capacity and no expiry, it has no right to forget the entry.
        || (Counter::new(0), Cache::builder().build()),
        |rng, _| if rng.bool() { CounterOp::FetchAdd(1) } else { CounterOp::Read },
        |cache, op| Reply::Value(pollster::block_on(perform(cache, op))),
    )
    .threads(2)
    .operations(2000)
}

async fn perform(cache: &Cache<&'static str, i64>, op: CounterOp) -> i64 {
    let CounterOp::FetchAdd(amount) = op else { return cache.get(KEY).await.unwrap_or(0) };
    let mut before = 0;
    let add = |entry: Option<moka::Entry<_, _>>| {
        before = entry.map_or(0, moka::Entry::into_value);
        std::future::ready(Op::Put(before + amount))
    };
    cache.entry(KEY).and_compute_with(add).await;
    before
}
