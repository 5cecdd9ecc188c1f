//! How many pending operations a pass has had to use.

use fastrand::Rng;

use crate::check::in_memory::check_tuned;
use crate::engine::Tuning;
use crate::model::{Model, OperationOf};
use crate::models::*;
use crate::testing::{Draw, Shape, brute_force, cas_op, overlapping, seeds_or};
use crate::{Budget, Verdict};

/// The size of the smallest set of pending operations that the history cannot do without.
fn fewest_needed<M: Model>(model: &M, history: &[OperationOf<M>]) -> u64 {
    let (pending, completed): (Vec<_>, Vec<_>) = history.iter().partition(|it| it.is_pending());
    let suffices = |chosen: &u32| {
        let kept = pending.iter().enumerate().filter(|(at, _)| chosen >> at & 1 == 1);
        let operations = completed.iter().chain(kept.map(|(_, it)| it));
        brute_force(model, &Vec::from_iter(operations.map(|&it| it.clone())))
    };
    (0..1 << pending.len()).filter(suffices).map(u32::count_ones).min().unwrap().into()
}

fn counts_what_is_needed<M: Model + Clone>(
    model: &M,
    draw: Draw<M>,
    tuning: Tuning,
    is_exact: bool,
) {
    let mut total = 0;
    for seed in 0..seeds_or(200) {
        let (rng, mut fresh) = (&mut Rng::with_seed(seed), 0..);
        let shape = Shape { operations: 8, processes: 2, crashes: 0.25, ties: 0.0 };
        let history = overlapping(model, shape, rng, |rng, _| draw(rng, fresh.next().unwrap()));
        let outcome = check_tuned(model.clone(), history.clone(), Budget::default(), tuning);
        let needed = fewest_needed(model, &history);
        let most = if is_exact && outcome.pending() <= 4 { needed } else { outcome.pending() };
        assert_eq!(outcome.verdict(), Verdict::Linearizable);
        assert!(
            (needed..=most).contains(&outcome.used_pending()),
            "seed {seed}, {needed} needed: {outcome}"
        );
        total += needed;
    }
    assert!(total > 20, "too few pending operations were needed: {total}");
}

#[test]
fn each_engine_counts_the_pending_operations_that_a_pass_needs() {
    let usual = Tuning::default();
    counts_what_is_needed(&CasRegister::new(0), cas_op, usual, true);
    counts_what_is_needed(
        &CasRegister::new(0),
        cas_op,
        Tuning { exhaustive_effort: (0, 0), ..usual },
        false,
    );
    let queue_op: Draw<Queue<u32>> =
        |rng, fresh| if rng.bool() { QueueOp::Enqueue(fresh) } else { QueueOp::Dequeue };
    counts_what_is_needed(&Queue::distinct(), queue_op, usual, true);
}
