//! The models of Jepsen's workloads, against brute force.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::{Value as Json, json};

use super::{as_file, confirmed, event, model};
use crate::dynamic::{Builtin, Value};
use crate::history::NEVER;
use crate::model::OperationOf;
use crate::testing::{Draw, brute_force, history, seeds_or};
use crate::{Budget, Model, Verdict, check};

/// A set with no offers. An operation that begins with `!` answers nothing.
struct PlainSet;

impl Model for PlainSet {
    type State = BTreeSet<u8>;
    type Op = (&'static str, u8);
    type Ret = Value;

    fn initial(&self) -> BTreeSet<u8> {
        BTreeSet::new()
    }

    fn step(&self, members: &mut BTreeSet<u8>, &(f, value): &Self::Op) -> Value {
        let result = match f.trim_start_matches('!') {
            "add" => json!(members.insert(value)),
            "remove" => json!(members.remove(&value)),
            "contains" => json!(members.contains(&value)),
            _ => json!(members),
        };
        if f.starts_with('!') { Value::Null } else { (&result).into() }
    }
}

/// The history as intervals and as events, unless a fault has given an operation the result of another kind.
fn written(history: &[OperationOf<PlainSet>]) -> Option<[String; 2]> {
    let (mut intervals, mut events) = (String::new(), Vec::new());
    for (process, it) in history.iter().enumerate() {
        let kind = |result: &Value| std::mem::discriminant(result);
        let usual = PlainSet.step(&mut BTreeSet::new(), &it.op);
        it.result()
            .map_or(it.end() == NEVER, |result| kind(result) == kind(&usual))
            .then_some(())?;
        let (f, output) = (it.op.0.trim_start_matches('!'), json!(it.result()));
        let input = if f == "read" { Json::Null } else { it.op.1.into() };
        intervals += &json!({"f": f, "input": input, "output": output, "call": it.call, "return": it.return_time()}).to_string();
        events.push(((it.call, false), event(process, "invoke", f, &input.to_string())));
        events.extend(
            it.return_time()
                .map(|time| ((time, true), event(process, "ok", f, &output.to_string()))),
        );
    }
    events.sort();
    Some([intervals, events.into_iter().map(|(_, line)| line).collect()])
}

#[test]
fn offers_allow_exactly_what_the_adds_do() {
    let draws: [Draw<PlainSet>; 2] = [
        |rng, _| {
            (["!add", "add", "!remove", "remove", "contains", "read"][rng.usize(..6)], rng.u8(..2))
        },
        |rng, _| (["!add", "!add", "contains", "read", "read"][rng.usize(..5)], rng.u8(..4)),
    ];
    for draw in draws {
        let mut violations = 0;
        for seed in 0..seeds_or(300) {
            let plain = history(&PlainSet, draw, 9, &mut Rng::with_seed(seed));
            let is_sound = brute_force(&PlainSet, &plain);
            for text in written(&plain).into_iter().flatten() {
                let outcome = as_file(&model("set").threads(1), &text).unwrap();
                assert_eq!(
                    outcome.verdict() == Verdict::Linearizable,
                    is_sound,
                    "seed {seed}:\n{text}"
                );
                if is_sound {
                    assert_eq!(outcome.checked(), plain.len() as u64);
                } else {
                    confirmed(&outcome);
                    violations += 1;
                }
            }
        }
        assert!(violations > 10, "{violations} violations");
    }
}

#[test]
fn lists_are_checked_as_brute_force_checks_them() {
    let (lists, mut violations) = (|| Builtin::named("list-append").unwrap(), 0);
    for seed in 0..seeds_or(150) {
        let draw = |rng: &mut Rng, _| {
            let step = |rng: &mut Rng| {
                json!([if rng.bool() { "append" } else { "read" }, rng.u8(..2), [rng.u8(..3)]])
            };
            Builtin::named("list-append")
                .unwrap()
                .decode("txn", (&json!([step(rng), step(rng)])).into())
                .unwrap()
        };
        let history = history(&lists(), draw, 8, &mut Rng::with_seed(seed));
        let is_sound = brute_force(&lists(), &history);
        violations += u32::from(!is_sound);
        let expected = if is_sound { Verdict::Linearizable } else { Verdict::Violation };
        assert_eq!(
            check(lists(), history.clone(), Budget::default()).verdict(),
            expected,
            "seed {seed}: {history:#?}"
        );
    }
    assert!(violations > 5, "{violations} violations");
}
