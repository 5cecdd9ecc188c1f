use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI8, AtomicI64, AtomicU64};

use linmon::harness::Harness;
use linmon::models::{Reply, Word, WordOp};
use linmon::{Budget, Model, Monitor, Resume, Spec, Verdict, Verification};

use crate::{Named, all_pass};

/// Every method, with the weakest ordering and with operands that make it wrap around.
macro_rules! harness {
    ($atomic:ident, $values:expr, $($method:ident),*) => {{
        let harness = Harness::wrapped(
            |monitor| monitor.wrap("word", Word::new($values[0]), $atomic::new($values[0])),
            |word, rng, _| {
                let [a, b] = [(); 2].map(|()| rng.choice($values).unwrap());
                let methods: &[&dyn Fn()] = &[
                    &|| _ = word.load(Relaxed),
                    &|| word.store(a, Relaxed),
                    &|| _ = word.swap(a, Relaxed),
                    &|| _ = word.compare_exchange(a, b, Relaxed, Relaxed),
                    &|| _ = word.compare_exchange_weak(a, b, Relaxed, Relaxed),
                    &|| _ = word.fetch_update(Relaxed, Relaxed, |it| (it != a).then_some(b)),
                    &|| _ = word.fetch_and(a, Relaxed),
                    &|| _ = word.fetch_nand(a, Relaxed),
                    &|| _ = word.fetch_or(a, Relaxed),
                    &|| _ = word.fetch_xor(a, Relaxed),
                    $(&|| _ = word.$method(a, Relaxed),)*
                ];
                rng.choice(methods).unwrap()();
            },
        );
        (stringify!($atomic), harness)
    }};
    ($atomic:ident($type:ty)) => {
        harness!($atomic, [3, 0, 1, <$type>::MIN, <$type>::MAX], fetch_add, fetch_sub, fetch_max, fetch_min)
    };
}

pub(crate) fn harnesses() -> Vec<Named> {
    vec![
        harness!(AtomicBool, [true, false],),
        harness!(AtomicI8(i8)),
        harness!(AtomicU64(u64)),
        harness!(AtomicI64(i64)),
    ]
}

#[test]
fn the_model_agrees_with_the_real_atomics() {
    all_pass(harnesses(), 4, 2000);
}

#[test]
fn methods_answer_as_the_atomics_do() {
    let monitor = Monitor::builder().start().unwrap();
    let word = monitor.wrap("word", Word::new(5), AtomicU64::new(5));
    assert_eq!(word.compare_exchange(4, 9, Relaxed, Relaxed), Err(5));
    assert_eq!(word.fetch_update(Relaxed, Relaxed, |it| it.checked_sub(3)), Ok(5));
    assert_eq!(word.fetch_update(Relaxed, Relaxed, |it| it.checked_sub(3)), Err(2));
    let flag = monitor.wrap("flag", Word::new(false), AtomicBool::new(false));
    assert_eq!([flag.fetch_not(Relaxed), flag.fetch_not(Relaxed)], [false, true]);
    assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
}

#[test]
fn a_write_that_was_not_recorded_gives_a_witness_that_verifies() {
    let monitor = Monitor::builder().start().unwrap();
    let word = monitor.wrap("word", Word::new(i8::MAX), AtomicI8::new(i8::MAX));
    word.fetch_add(1, Relaxed);
    word.apply(WordOp::CompareExchange(0, 1), |it| Reply::Value(it.swap(1, Relaxed).into()));
    word.load(Relaxed);
    let report = monitor.finish();
    let witness = report.get("word").unwrap().witness().unwrap();
    assert_eq!(witness.model(), "word:i8");
    assert!(witness.to_string().contains("-128"), "{witness}");
    assert!(matches!(witness.verify(Budget::default()), Ok(Verification::Confirmed(_))));
}

#[test]
fn every_result_shows_the_state_after_it() {
    let model = Word::new(0_u8).into_model();
    assert_eq!(model.resume(&WordOp::FetchAdd(10), &Reply::Value(250)), Resume::At(4));
    assert_eq!(model.resume(&WordOp::Store(7), &Reply::Done), Resume::At(7));
    assert_eq!(model.resume(&WordOp::CompareExchange(1, 2), &Reply::Value(3)), Resume::At(3));
}
