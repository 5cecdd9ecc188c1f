//! The verifier of enforced objects against brute force, at every return.

use fastrand::Rng;

use crate::budget::Budget;
use crate::check::{EnforcingChecker, Happening, Refusal};
use crate::history::{NEVER, Operation};
use crate::model::Model;
use crate::models::{CasRegister, Queue, QueueOp};
use crate::testing::{Draw, brute_force, cas_op, history, seeds};

fn agrees<M: Model + Clone>(model: &M, draw: Draw<M>) {
    let mut violations = 0;
    for seed in 0..seeds() {
        let history = history(model, draw, 9, &mut Rng::with_seed(seed));
        let steps =
            |(it, at): (&Operation<_, _>, usize)| [(it.call, false, at), (it.end(), true, at)];
        let mut events: Vec<_> = history.iter().zip(0..).flat_map(steps).collect();
        events.retain(|&(time, ..)| time != NEVER);
        events.sort_unstable();

        // The history is in call order, so each operation keeps its position in what has been seen.
        let (mut verifier, mut seen) =
            (EnforcingChecker::new(model.clone(), Budget::default(), false), vec![]);
        for ((_, returns, at), now) in events.into_iter().zip(0..) {
            let Some(result) = history[at].result().filter(|_| returns) else {
                seen.push(Operation::pending(0, history[at].op.clone(), now));
                verifier.take(&Happening::Call((), history[at].op.clone())).unwrap();
                continue;
            };
            seen[at].complete(result.clone(), now);
            let verdict =
                verifier.take(&Happening::Return((), seen[at].call, Some(result.clone())));
            match (verdict, brute_force(model, &seen)) {
                (Ok(()), true) => {}
                (Err(Refusal::Violation(_)), false) => {
                    violations += 1;
                    break;
                }
                (verdict, _) => panic!("seed {seed}: {verdict:?} for {seen:#?}"),
            }
        }
    }
    assert!((seeds() / 50..seeds() * 9 / 10).contains(&violations), "{violations} violations");
}

#[test]
fn register_agreement() {
    agrees(&CasRegister::new(0), cas_op);
}

#[test]
fn queue_agreement() {
    agrees(&Queue::new(), |rng, fresh| {
        use QueueOp::*;
        rng.choice([Enqueue(fresh), Enqueue(fresh), Dequeue, Dequeue, Peek]).unwrap()
    });
}
