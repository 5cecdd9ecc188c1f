//! An object whose own operations never show its state, and a probe that does.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI64, AtomicU64};

use linmon::models::{Counter, CounterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Monitored, Verdict};

use crate::{blocking, eventually, finish, metric};

type Hits = Monitored<Counter, AtomicI64>;

fn add(hits: &Hits, really: i64) {
    hits.apply(CounterOp::Add(1), |count| {
        count.fetch_add(really, SeqCst);
        Reply::Done
    });
}

/// Gives the number of probes so far.
fn probe(hits: &Hits) -> std::io::Result<Arc<AtomicU64>> {
    let probes = Arc::new(AtomicU64::new(0));
    let counted = probes.clone();
    hits.probe_with(CounterOp::Read, move |count| {
        counted.fetch_add(1, SeqCst);
        Reply::Value(count.load(SeqCst))
    })?;
    Ok(probes)
}

#[test]
fn a_probe_brings_checking_back_after_a_gap() {
    let registry = Registry::new();
    let monitor = blocking().registry(&registry).start().unwrap();
    let hits = monitor.wrap("hits", Counter::new(0), AtomicI64::new(0));
    let probes = probe(&hits).unwrap();
    for is_enabled in [false, true] {
        hits.set_enabled(is_enabled);
        add(&hits, 1);
    }
    eventually(|| {
        add(&hits, 1);
        metric(&registry, "operations_verified_total") > 0.0
    });
    add(&hits, 0);
    hits.apply(CounterOp::Read, |count| Reply::Value(count.load(SeqCst)));
    assert!(probes.load(SeqCst) > 0);
    assert_eq!(finish(monitor).verdict(), Verdict::Violation);
}

#[test]
fn an_object_whose_state_is_known_is_never_probed_and_has_one_probe_at_most() {
    let monitor = blocking().start().unwrap();
    let hits = monitor.wrap("hits", Counter::new(0), AtomicI64::new(0));
    let probes = probe(&hits).unwrap();
    assert_eq!(probe(&hits).unwrap_err().kind(), ErrorKind::AlreadyExists);
    (0..100).for_each(|_| add(&hits, 1));
    assert_eq!((finish(monitor).checked(), probes.load(SeqCst)), (100, 0));
}
