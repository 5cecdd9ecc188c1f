//! What a witness says is true of the history that it was cut from, and it names the update that the culprit missed.

use fastrand::Rng;
use serde_json::{Value as Json, json};

use crate::budget::Budget;
use crate::check::check;
use crate::erased::{Excerpt, to_json};
use crate::evidence::Verification;
use crate::history::Operation;
use crate::model::{Model, OperationOf, Spec};
use crate::models::*;
use crate::testing::*;
use crate::witness::{Interval, Witness};

fn witness_of<S: Spec>(spec: S, history: Vec<Operation<S::Op, S::Ret>>) -> Witness {
    check(spec, history, Budget::default()).witness().expect("a violation").clone()
}

fn in_turn<O, R>(steps: impl Iterator<Item = (O, R)>) -> Vec<Operation<O, R>> {
    steps.zip(0..).map(|((op, result), at)| Operation::completed(0, op, result, at, at)).collect()
}

fn last_change(witness: &Witness) -> &Interval {
    &witness.last_change.as_ref().unwrap_or_else(|| panic!("{}", witness.timeline())).operation
}

#[test]
fn a_stack_could_have_returned_its_real_top() {
    let pushes = (0..1000).map(|item| (StackOp::Push(item), Reply::Done));
    let history = in_turn(pushes.chain([(StackOp::Pop, Reply::Value(5))]));
    let witness = witness_of(Stack::<u32>::new(), history);
    let Ok(Verification::Confirmed(verified)) = witness.verify(Budget::default()) else {
        panic!("{}", witness.timeline());
    };
    for shown in [witness.timeline().to_string(), verified.timeline().to_string()] {
        assert!(shown.contains("it could have returned 999.\n"), "{shown}");
        assert!(shown.contains("the last change to what it saw was push(999)"), "{shown}");
        assert!(!shown.contains("the state was"), "{shown}");
    }
    assert!(witness.operation_count() <= 4, "{}", witness.timeline());
}

/// Brute force confirms each result that a witness says the culprit could have had.
fn allows_only_what_the_history_does<M>(model: &M, draw: Draw<M>, results: &[M::Ret])
where
    M: Model + Clone,
{
    let mut confirmed = 0;
    for seed in 0..seeds_or(300) {
        let history = history(model, draw, 9, &mut Rng::with_seed(seed));
        let outcome = check(model.clone(), history.clone(), Budget::default());
        let Some(witness) = outcome.witness() else { continue };
        let culprit = &witness.operations[witness.culprit.unwrap()];
        let is_culprit = |it: &OperationOf<M>| Interval::of(&culprit.key, &it.erased()) == *culprit;
        let at = history.iter().position(is_culprit).unwrap();
        for allowed in &witness.allowed {
            let is_possible = |result: &M::Ret| {
                let (mut mended, until) = (history.clone(), history[at].end());
                mended[at].set_result(result.clone());
                // Another result that returns at the same time may be wrong too, and is not held against this one.
                for (other, operation) in mended.iter_mut().enumerate() {
                    operation.delay_return(u64::from(other != at && operation.end() == until));
                }
                mended.retain(|it| it.call <= until);
                brute_force_excerpt(model, &Excerpt { until, ..whole(model, &mended) })
            };
            let mut spelt_so = results.iter().filter(|result| to_json(result) == *allowed);
            assert!(spelt_so.any(is_possible), "seed {seed}: {allowed} in {history:#?}");
            confirmed += 1;
        }
    }
    assert!(confirmed > 10, "only {confirmed} results were listed");
}

#[test]
fn a_culprit_could_have_returned_all_that_its_witness_says() {
    fn draw<B: Bag>(rng: &mut Rng, fresh: u32) -> B::Op {
        rng.choice([B::ADD(fresh), B::ADD(fresh), B::REMOVE, B::PEEK]).unwrap()
    }
    let others = [Reply::Done, Reply::Empty, Reply::Flag(true), Reply::Flag(false)];
    let results = Vec::from_iter((0..9).map(Reply::Value).chain(others));
    allows_only_what_the_history_does(&CasRegister::new(0), cas_op, &results);
    allows_only_what_the_history_does(&Queue::new(), draw::<Queue<u32>>, &results);
    allows_only_what_the_history_does(&Stack::new(), draw::<Stack<u32>>, &results);
    allows_only_what_the_history_does(&PriorityQueue::new(), draw::<PriorityQueue<u32>>, &results);
}

/// A history in which one transfer loses its credit, and the time at which that returns. Up to `crowd` calls overlap.
fn leaky_bank(
    gives_receipts: bool,
    crowd: u64,
    rng: &mut Rng,
) -> (Vec<OperationOf<PlainBank>>, u64) {
    let (mut balances, mut guilty, from_turn) = ([400_u32; 16], None, rng.u64(20..120));
    let operation = |turn: u64| {
        let (op, end) = (BankOp::draw(rng, 16, 100), crowd + turn);
        let result = match op {
            BankOp::Transfer(from, to, amount) => {
                let (from, to) = (usize::from(from), usize::from(to));
                balances[from].checked_sub(amount).map(|left| {
                    let receipt = [left, balances[to] + amount];
                    [balances[from], balances[to]] = receipt;
                    if turn >= from_turn && *guilty.get_or_insert(end) == end {
                        balances[to] -= amount;
                    }
                    if gives_receipts { receipt } else { [0; 2] }
                })
            }
            _ => PlainBank.step(&mut balances, &op),
        };
        Operation::completed(turn % crowd, op, result, end - rng.u64(..crowd), end)
    };
    ((0..320).map(operation).collect(), guilty.unwrap())
}

#[test]
fn the_witness_of_a_leaky_bank_has_the_guilty_transfer_in_100_runs_of_100() {
    let mut named = 0;
    for seed in 0..seeds_or(100) {
        let crowd = [1, 3, 8, 40, 200][seed as usize % 5];
        let (history, guilty) = leaky_bank(true, crowd, &mut Rng::with_seed(seed));
        let bank = ByKey::new(Bank { opening_balance: 400, gives_receipts: true });
        let witness = witness_of(bank, history);
        let is_guilty = |it: &Interval| it.returned == Some(guilty.into());
        assert!(witness.operations.iter().any(is_guilty), "seed {seed}: {}", witness.timeline());
        // Where two transfers start from one balance, either can be taken for the first.
        let culprit = &witness.operations[witness.culprit.unwrap()];
        named += u64::from(is_guilty(culprit) || is_guilty(last_change(&witness)));
    }
    assert_eq!(named, seeds_or(100));
}

#[test]
fn a_model_without_parts_keeps_the_last_transfer_on_the_wrong_account() {
    for seed in 0..20 {
        let (history, _) = leaky_bank(false, 1, &mut Rng::with_seed(seed));
        let outcome = check(PlainBank, history.clone(), Budget::default());
        let Some(witness) = outcome.witness() else { continue };
        let culprit = &witness.operations[witness.culprit.unwrap()];
        let BankOp::Balance(account) = history[culprit.call as usize - 1].op else { continue };
        let changes_it = |it: &&OperationOf<PlainBank>| {
            matches!(it.op, BankOp::Transfer(from, to, _) if from == account || to == account)
                && it.result() != Some(&None)
        };
        let last = history[..culprit.call as usize].iter().rfind(changes_it).unwrap();
        assert_eq!(last_change(witness).call, last.call.into(), "seed {seed}");
        assert!(witness.operations.contains(last_change(witness)), "seed {seed}");
    }
}

#[test]
fn a_key_that_had_gone_to_rest_names_its_last_update() {
    for key in [3, 4000] {
        let puts = (0..5000).map(|key| (MapOp::Put(key, key + 1), Reply::Done));
        let history = in_turn(puts.chain([(MapOp::Get(key), Reply::Empty)]));
        let witness = witness_of(Map::<u32, u32>::new(), history);
        let Interval { f, key: of, input, .. } = last_change(&witness);
        assert_eq!(json!([f, of, input]), json!(["put", key, key + 1]));
        assert_eq!(last_change(&witness.redacted()).input, Json::Null);
    }
}
