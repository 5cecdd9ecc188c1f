//! One key of a cache against brute force, whole and with gaps.

use fastrand::Rng;

use super::agreement::{assert_outcome, certifier_accepts};
use super::gaps::assert_tells_apart;
use crate::budget::Budget;
use crate::check::Verdict;
use crate::check::in_memory::check_tuned;
use crate::model::{OperationOf, Spec};
use crate::models::{Cache, CacheEntry, CacheEntryOp, CacheReply, Lifetime, Lookup};
use crate::testing::{Delivery, brute_force, history, seeds, stream, tiny_windows};

fn entry() -> CacheEntry<u32> {
    Cache::<(), _>::new().into_model()
}

/// The history of a cache in which nothing expires, with readings that are drawn afterwards and may say otherwise.
fn history_with_readings(rng: &mut Rng) -> Vec<OperationOf<CacheEntry<u32>>> {
    let draw = |rng: &mut Rng, _| match rng.u8(..8) {
        0..4 => CacheEntryOp::Get(Lookup { now: rng.u64(..4), cleared: rng.u64(..3) }),
        4..7 => CacheEntryOp::Put(rng.u32(..3)),
        _ => CacheEntryOp::Invalidate,
    };
    let mut history = history(&entry(), draw, 9, rng);
    for put in history.iter_mut().filter(|it| matches!(it.op, CacheEntryOp::Put(_))) {
        let [expires, stamp] = [(); 2].map(|()| rng.bool().then(|| rng.u64(..4)));
        put.set_result(CacheReply::Stored(Lifetime { expires, stamp }));
    }
    history
}

#[test]
fn a_cache_agrees_with_brute_force_and_raises_no_false_alarm_after_gaps() {
    let (mut violations, mut caught_after_gaps) = (0, 0);
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let (history, tuning) = (history_with_readings(rng), tiny_windows(rng));
        let context = || format!("seed {seed}, {tuning:?}, {history:#?}");
        let is_right = brute_force(&entry(), &history);
        violations += u64::from(!is_right);
        assert_eq!(certifier_accepts(&entry(), &history), is_right, "{}", context());
        let outcome = check_tuned(entry(), history.clone(), Budget::default(), tuning);
        assert_outcome(&outcome, is_right, &context);
        assert_outcome(&stream(entry(), &history, tuning, rng), is_right, &context);

        let mut delivery = Delivery::any(history.last().map_or(0, |last| last.call), rng);
        delivery.gaps.insert(0, (0, 0));
        let outcome = delivery.check(entry(), &history, rng);
        if outcome.verdict() == Verdict::Violation {
            assert!(!is_right, "a false alarm after {:?}: {}", delivery.gaps, context());
            assert_outcome(&outcome, false, &context);
            caught_after_gaps += 1;
        }
    }
    assert!((seeds() / 50..seeds() / 2).contains(&violations), "{violations} violations");
    assert!(caught_after_gaps > 0);
}

#[test]
fn after_a_gap_a_hit_shows_the_value_and_a_miss_does_not_forget_it() {
    let get = || CacheEntryOp::Get(Lookup::default());
    let steps = [(get(), CacheReply::Hit(1)), (get(), CacheReply::Miss)];
    assert_tells_apart(entry(), &steps, get(), [CacheReply::Hit(1), CacheReply::Hit(2)]);
}
