//! Each condition against its definition, tried out by brute force.

use fastrand::Rng;

use super::*;
use crate::budget::Budget;
use crate::check::{Outcome, Verdict, certify, check};
use crate::evidence::Verification;
use crate::history::Operation;
use crate::model::{Keyed, Resume};
use crate::testing::{Delivery, seeds, stream, tiny_windows};

type Call = Operation<u8, u8>;

/// A sum modulo three. The members of a class all get the sum after it, and two zeros cannot meet.
#[derive(Clone)]
struct Sum;

impl SetSequential for Sum {
    type State = u8;
    type Op = u8;
    type Ret = u8;

    fn largest_class(&self) -> usize {
        3
    }

    fn initial(&self) -> u8 {
        0
    }

    fn step(&self, sum: &mut u8, class: &[&u8]) -> Option<Vec<u8>> {
        *sum = class.iter().fold(*sum, |sum, amount| (sum + **amount) % 3);
        (class != [&0, &0]).then(|| vec![*sum; class.len()])
    }

    fn resume(&self, _: &u8, sum: &u8) -> Resume<u8> {
        Resume::At(*sum)
    }
}

/// An operation adds when it begins. A two adds again when it ends, and a zero cannot end at two.
impl IntervalSequential for Sum {
    type State = u8;
    type Op = u8;
    type Ret = u8;

    fn initial(&self) -> u8 {
        0
    }

    fn begin(&self, sum: &mut u8, amount: &u8) {
        *sum = (*sum + amount) % 3;
    }

    fn end(&self, sum: &mut u8, amount: &u8) -> Option<u8> {
        *sum = (*sum + amount / 2) % 3;
        ((*amount, *sum) != (0, 2)).then_some(*sum)
    }

    fn resume(&self, _: &u8, sum: &u8) -> Resume<u8> {
        Resume::At(*sum)
    }
}

/// It has no state. Two operations get each other's numbers, and one alone gets zero.
#[derive(Clone)]
struct Swap;

impl SetSequential for Swap {
    type State = ();
    type Op = u8;
    type Ret = u8;

    fn largest_class(&self) -> usize {
        2
    }

    fn initial(&self) {}

    fn step(&self, (): &mut (), class: &[&u8]) -> Option<Vec<u8>> {
        Some(if let [first, second] = class { vec![**second, **first] } else { vec![0] })
    }
}

fn is_set_linearizable<M>(object: &M, state: &M::State, left: &[Call]) -> bool
where
    M: SetSequential<Op = u8, Ret = u8>,
{
    let is_small = |class: &u32| class.count_ones() as usize <= object.largest_class();
    left.iter().all(|it| it.result().is_none())
        || (1..1_u32 << left.len()).filter(is_small).any(|members| {
            let pick = |bit| {
                left.iter()
                    .zip(0..)
                    .filter(move |(_, at)| members >> at & 1 == bit)
                    .map(|(it, _)| it)
            };
            let (ops, mut state) = (Vec::from_iter(pick(1).map(Operation::op)), state.clone());
            let fits = |results: Vec<u8>| {
                pick(1).zip(results).all(|(it, result)| it.result().is_none_or(|it| *it == result))
            };
            pick(1).all(|member| left.iter().all(|other| other.end() >= member.call))
                && object.step(&mut state, &ops).is_some_and(fits)
                && is_set_linearizable(object, &state, &pick(0).cloned().collect::<Vec<_>>())
        })
}

/// `left` has the operations that have not ended, and whether each has begun.
fn is_interval_linearizable(sum: u8, left: &[(&Call, bool)]) -> bool {
    left.iter().all(|(it, _)| it.result().is_none())
        || left.iter().enumerate().any(|(at, &(next, has_begun))| {
            let (mut sum, mut rest) = (sum, left.to_vec());
            if has_begun {
                rest.remove(at);
                Sum.end(&mut sum, &next.op)
                    .is_some_and(|it| next.result().is_none_or(|result| *result == it))
                    && is_interval_linearizable(sum, &rest)
            } else {
                rest[at].1 = true;
                Sum.begin(&mut sum, &next.op);
                left.iter().all(|(other, _)| other.end() >= next.call)
                    && is_interval_linearizable(sum, &rest)
            }
        })
}

fn any_history(rng: &mut Rng) -> Vec<Call> {
    let operation = |process| {
        let call = rng.u64(..10);
        match rng.u8(..6) {
            0 => Operation::pending(process, rng.u8(..3), call),
            _ => Operation::completed(process, rng.u8(..3), rng.u8(..3), call, call + rng.u64(..6)),
        }
    };
    let mut history: Vec<_> = (0..5).map(operation).collect();
    history.sort_by_key(|it| it.call);
    history
}

fn agrees<C>(condition: C, oracle: impl Fn(&[Call]) -> bool)
where
    C: Condition<Op = u8, Ret = u8, State: serde::de::DeserializeOwned> + Clone,
{
    let (model, budget) = (Conditional(condition), Budget::default());
    let (mut correct, mut caught_after_a_gap) = (0, 0);
    let assert_confirmed = |outcome: &Outcome, seed| {
        let verified = outcome.witness().map(|it| it.verify_with(&model, budget).unwrap());
        assert!(matches!(verified, None | Some(Verification::Confirmed(_))), "seed {seed}");
    };
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let history = any_history(rng);
        let expected = if oracle(&history) { Verdict::Linearizable } else { Verdict::Violation };
        for outcome in [
            check(model.clone(), history.clone(), budget),
            stream(model.clone(), &history, tiny_windows(rng), rng),
        ] {
            assert_eq!(outcome.verdict(), expected, "seed {seed}: {outcome} {history:#?}");
            assert_confirmed(&outcome, seed);
        }
        let from_the_start = Delivery { gaps: vec![(0, rng.u64(..4))], ..Delivery::any(0, rng) };
        for delivery in [Delivery::any(10, rng), from_the_start] {
            let outcome = delivery.check(model.clone(), &history, rng);
            let is_caught = outcome.witness().is_some();
            assert!(
                if is_caught { expected == Verdict::Violation } else { outcome.reason.is_none() },
                "seed {seed}, {:?}: {outcome} {history:#?}",
                delivery.gaps
            );
            assert_confirmed(&outcome, seed);
            caught_after_a_gap += u64::from(is_caught && delivery.gaps[0].0 == 0);
        }
        if let Ok(certificate) = certify(model.clone(), history, budget) {
            assert_eq!(certificate.verify_with(&model, budget).unwrap(), Verification::Valid);
            correct += 1;
        }
    }
    assert!((seeds() / 20..seeds() * 9 / 10).contains(&correct), "{correct} are correct");
    assert!(caught_after_a_gap > seeds() / 50, "{caught_after_a_gap} are caught after a gap");
}

#[test]
fn set_linearizability() {
    agrees(SetLinearizable(Sum), |history| is_set_linearizable(&Sum, &0, history));
    agrees(SetLinearizable(Swap), |history| is_set_linearizable(&Swap, &(), history));
}

#[test]
fn interval_linearizability() {
    agrees(IntervalLinearizable(Sum), |history| {
        is_interval_linearizable(0, &history.iter().map(|it| (it, false)).collect::<Vec<_>>())
    });
}

/// At most so many values are decided, and each has been proposed.
#[derive(Clone)]
struct Agreement {
    values: usize,
    processes: usize,
}

const CONSENSUS: Agreement = Agreement { values: 1, processes: 2 };

impl Task for Agreement {
    type Input = u8;
    type Output = u8;

    fn processes(&self) -> usize {
        self.processes
    }

    fn allows(&self, inputs: &[u8], outputs: &[(usize, u8)]) -> bool {
        let decided: std::collections::BTreeSet<_> =
            outputs.iter().map(|(_, value)| value).collect();
        decided.len() <= self.values && decided.iter().all(|value| inputs.contains(value))
    }
}

#[test]
fn a_task() {
    agrees(OneShot(Agreement { values: 2, processes: 5 }), |history| {
        let is_proposed = |value, by| history.iter().any(|it| it.op == value && it.call <= by);
        history.iter().all(|it| it.result().is_none_or(|&value| is_proposed(value, it.end())))
            && (0..3).any(|value| history.iter().all(|it| it.result() != Some(&value)))
    });
}

#[test]
fn a_solo_process_cannot_decide_what_is_proposed_only_later() {
    let decide = |second_call| {
        let history =
            [Operation::completed(0, 1, 2, 0, 5), Operation::completed(1, 2, 2, second_call, 9)];
        check(Conditional(OneShot(CONSENSUS)), history, Budget::default())
    };
    assert_eq!(decide(5).verdict(), Verdict::Linearizable);
    assert_eq!(decide(6).witness().map(|it| it.operation_count()), Some(1));
}

#[test]
fn a_task_is_concluded_once_every_process_has_finished() {
    let first = |key| Operation::completed(0, (key, 1), 1, 0, 5);
    let history = [
        first(0),
        Operation::completed(1, (0, 2), 1, 1, 6),
        first(1),
        Operation::pending(1, (1, 2), 1),
        first(2),
    ];
    let outcome: Outcome =
        check(Keyed::new(Conditional(OneShot(CONSENSUS))), history, Budget::default());
    assert_eq!((outcome.verdict(), outcome.concluded()), (Verdict::Linearizable, 1));
}
