//! A correct history has a certificate, and only a correct history has a valid one.

use fastrand::Rng;

use crate::budget::{Budget, Meter};
use crate::check::{Checker, Setup, certify};
use crate::erased::{Excerpt, Opaque};
use crate::evidence::Verification;
use crate::history::{Event, Operation};
use crate::model::{Model, OperationOf};
use crate::models::*;
use crate::testing::*;
use crate::witness::{Certificate, Interval, NoCertificate};

/// What a reader of its file concludes.
fn verify(certificate: &Certificate) -> Verification {
    let stored = Certificate::from_json(&serde_json::to_vec(certificate).unwrap()).unwrap();
    stored.verify(Budget::default()).unwrap()
}

fn agrees_with_brute_force<M: Model + Clone>(model: &M, draw: Draw<M>) {
    let mut rejected = 0;
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let mut history = history(model, draw, 9, rng);
        let made = certify(model.clone(), history.clone(), Budget::default());
        if !brute_force(model, &history) {
            assert_eq!(made, Err(NoCertificate::Violation), "seed {seed}");
            continue;
        }
        let mut certificate = made.unwrap_or_else(|cause| panic!("seed {seed}: {cause}"));
        assert_eq!(verify(&certificate), Verification::Valid, "seed {seed}");
        assert_eq!(certificate.operation_count(), history.len());
        if let Ok(window) = window(model, &history, rng).unless_empty() {
            assert_eq!(verify(&window), Verification::Valid, "seed {seed}");
        }

        // No order at all may vouch for a history that has been made wrong.
        disturb::<M>(&mut history, rng);
        if !brute_force(model, &history) {
            certificate.operations =
                history.iter().map(|it| Interval::of(&().into(), &it.erased())).collect();
            for _ in 0..4 {
                assert!(matches!(verify(&certificate), Verification::Invalid(_)), "seed {seed}");
                rng.shuffle(&mut certificate.order);
                certificate.order.truncate(rng.usize(history.len() - 1..=history.len()));
            }
            rejected += 1;
        }
    }
    assert!(rejected > seeds() / 50);
}

/// The certificate that a checker which keeps forgetting gives after all of `history` is called.
fn window<M: Model + Clone>(model: &M, history: &[OperationOf<M>], rng: &mut Rng) -> Certificate {
    let tuning = crate::engine::Tuning { active_keys: 512, ..tiny_windows(rng) };
    let mut checker =
        Checker::new(Setup { tuning, ..Setup::new(model.clone(), Budget::default()) }, 0);
    history.iter().for_each(|it| checker.feed(Event::Whole(it.clone().map(|op| ((), op)))));
    let horizon = history.last().unwrap().call + rng.u64(1..8);
    checker.flush(horizon);
    let mut certificate = Certificate::empty(model.name());
    let added = checker.windows(horizon).add_to(&mut certificate, checker.meter());
    assert_eq!(added, Ok(()), "{} up to {horizon}, {tuning:?}, {history:?}", model.name());
    certificate
}

#[test]
fn exactly_the_correct_histories_have_certificates() {
    fn draw<B: Bag>(rng: &mut Rng, fresh: u32) -> B::Op {
        rng.choice([B::ADD(fresh), B::ADD(fresh), B::REMOVE, B::REMOVE, B::PEEK]).unwrap()
    }
    agrees_with_brute_force(&CasRegister::new(0), cas_op);
    agrees_with_brute_force(&Queue::new(), draw::<Queue<u32>>);
    agrees_with_brute_force(&Stack::new(), draw::<Stack<u32>>);
    agrees_with_brute_force(&PriorityQueue::new(), draw::<PriorityQueue<u32>>);
}

#[test]
fn a_read_does_not_overtake_an_optional_write_that_a_later_one_needs() {
    let operations = [
        Operation::completed(0, CasRegisterOp::Write(1_u32), Reply::Done, 6, 6),
        Operation::completed(0, CasRegisterOp::Cas(0, 2), Reply::Flag(false), 10, 12),
        Operation::completed(0, CasRegisterOp::Read, Reply::Value(1), 13, 15),
    ];
    let mut window =
        Excerpt { checkpoint: true, until: 16, ..whole(&CasRegister::new(2), &operations) };
    window.starts[0].optional.push(0);
    let (mut certificate, meter) =
        (Certificate::empty("cas-register"), &mut Meter::start(Budget::default()));
    certificate.add(&CasRegister::new(0_u32), &Opaque::new(()), &window, meter).unwrap();
    assert_eq!(verify(&certificate), Verification::Valid);
}

#[test]
fn long_histories_have_them_too() {
    fn holds<M: Model>(model: M, history: Vec<OperationOf<M>>) {
        let name = model.name().to_owned();
        let certificate = certify(model, history, Budget::default());
        assert_eq!(certificate.map(|it| verify(&it)), Ok(Verification::Valid), "{name}");
    }
    for (seed, crashes, peeks) in [(0, 0.0, 0), (3, 0.001, 2)] {
        let (shape, rng) = (
            Shape { operations: 8000, processes: 8, crashes, ties: 0.0 },
            &mut Rng::with_seed(seed),
        );
        holds(
            CasRegister::new(0),
            overlapping(&CasRegister::new(0), shape, rng, |rng, _| cas_op(rng, 0)),
        );
        holds(Queue::new(), scheduled::<Queue<u32>>(shape, peeks, rng));
        holds(Stack::new(), scheduled::<Stack<u32>>(shape, peeks, rng));
        holds(PriorityQueue::new(), scheduled::<PriorityQueue<u32>>(shape, peeks, rng));
    }
}

#[test]
fn each_alteration_is_named() {
    let history = [
        Operation::completed(0, CasRegisterOp::Write(1_u32), Reply::Done, 0, 1),
        Operation::completed(0, CasRegisterOp::Write(2), Reply::Done, 2, 5),
        Operation::completed(1, CasRegisterOp::Read, Reply::Value(2), 3, 4),
    ];
    let honest = certify(CasRegister::new(0), history, Budget::default()).unwrap();
    assert_eq!(honest.order, [0, 1, 2]);
    let mut misreported = honest.clone();
    misreported.operations[2].output = 1.into();
    let ordered = |order: &[usize]| {
        let mut altered = honest.clone();
        altered.order = order.to_vec();
        altered
    };
    for (altered, flaw) in [
        (misreported, "operation 2 would return `2` at its place"),
        (ordered(&[0, 2, 1]), "operation 2 would return `1` at its place"),
        (ordered(&[1, 2, 0]), "operation 0 comes after one that was called after it returned"),
        (ordered(&[1, 2]), "operation 0 returned, but is not in the order"),
        (ordered(&[0, 1, 1, 2]), "operation 1 is in the order twice"),
        (ordered(&[0, 1, 2, 3]), "there is no operation 3"),
        (Certificate::empty("register"), "it has no operations"),
    ] {
        assert_eq!(verify(&altered), Verification::Invalid(flaw.into()));
    }
}
