//! What people see of a witness.

use serde_json::json;

use crate::budget::Budget;
use crate::check::check;
use crate::evidence::Verification;
use crate::history::Operation;
use crate::models::{Register, RegisterOp, Reply};
use crate::witness::Witness;

/// A read that finds the old value after another has found the new.
fn inversion(old: &str, new: &str) -> Witness {
    let history = [
        Operation::completed(0, RegisterOp::Write(new.to_owned()), Reply::Done, 0, 9),
        Operation::completed(1, RegisterOp::Read, Reply::Value(new.to_owned()), 1, 2),
        Operation::completed(2, RegisterOp::Read, Reply::Value(old.to_owned()), 3, 4),
    ];
    check(Register::new(old.to_owned()), history, Budget::default()).witness().unwrap().clone()
}

/// The origin of a live operation and that of a record, with `text` wherever they have any.
fn origins(text: &str) -> serde_json::Value {
    json!([
        {"site": text, "thread": 1, "thread_name": text, "label": text, "time": text},
        {"file": text, "line": 1, "received": text, "fields": {text: text, "nested": [text]}},
    ])
}

fn everything_shown(witness: &Witness) -> [String; 3] {
    [witness.to_string(), witness.timeline().to_string(), witness.page().to_string()]
}

#[test]
fn the_timeline_says_what_was_returned_what_could_have_been_and_why() {
    let expected = r#"A violation of the model register

  process 0  |-------------------|  write("b")
  process 1      |---|              read() -> "b"
  process 2              |===|      read() -> "a"   <- the culprit

read() by process 2 returned "a", but no order of the operations gives that: it could have returned "b".
In the order that was found, the last change to what it saw was write("b") by process 0.
It began after read() -> "b" by process 1.
It overlapped write("b") by process 0.

The longest legal order, from the state "a":
   1. write("b"), leaving "b"
   2. read() -> "b", leaving "b"
"#;
    assert_eq!(inversion("a", "b").timeline().to_string(), expected);
}

#[test]
fn values_stay_text() {
    let hostile = "</code><script>\u{1b}[2J\u{9b}\u{7f}\u{202e}\r\u{7}";
    let mut witness = inversion(hostile, "b").of_live_object(hostile);
    (witness.model, witness.redacted) = (hostile.into(), None);
    witness.intervals().for_each(|it| {
        (it.process, it.key, it.f.text) = (hostile.into(), hostile.into(), hostile.into());
        it.origin = serde_json::from_value(origins(hostile)[it.call as usize % 2].take()).unwrap();
    });
    let noted = Witness { redacted: Some(hostile.into()), ..witness.clone() };
    for witness in [witness, noted] {
        let shown = everything_shown(&witness);
        assert!(
            !shown.concat().contains(|c: char| c != '\n' && (c.is_control() || c == '\u{202e}'))
        );
        assert!(shown[1].contains("<script>") && !shown[2].contains("<script"));
    }
}

#[test]
fn the_page_is_small_whatever_the_witness_holds() {
    let large = "<\u{202e}\u{10ffff}".repeat(300);
    let operations: Vec<_> = (0..1000)
        .map(|at| json!({"process": format!("{at}{large}"), "f": large, "key": large, "input": large, "output": large, "call": at, "return": 2000, "origin": origins(&large)[at % 2]}))
        .collect();
    let steps: Vec<_> = (0..1000).map(|at| json!({"operation": at, "state": large})).collect();
    let witness = json!({
        "format": 1, "model": large, "object": large, "culprit": 999, "allowed": vec![&large; 100],
        "operations": operations, "context": operations, "order": {"start": 0, "steps": steps},
    });
    let [_, timeline, page] = everything_shown(&serde_json::from_value(witness).unwrap());
    assert!(page.len() < 2_000_000 && page.contains("<b>culprit</b>"), "{} bytes", page.len());
    assert!(timeline.lines().count() < 128 && timeline.contains("<- the culprit"));
}

#[test]
fn positions_that_name_nothing_are_passed_over() {
    let mut witness = inversion("a", "b");
    witness.culprit = Some(99);
    witness.operations[0].returned = Some(i128::MIN);
    witness.order.iter_mut().for_each(|order| (order.start, order.steps[0].operation) = (99, 99));
    for witness in [Witness { operations: Vec::new(), ..witness.clone() }, witness] {
        assert!(everything_shown(&witness).iter().all(|it| it.contains("No order explains")));
    }
}

#[test]
fn a_redacted_witness_has_no_values_and_says_what_is_lost() {
    let mut witness = inversion("secret-a", "secret-b");
    witness.intervals().for_each(|it| it.key = "secret-key".into());
    let dump = serde_json::to_string(&witness.redacted()).unwrap();
    let stored = Witness::from_json(dump.as_bytes()).unwrap();
    let shown = everything_shown(&stored).concat();
    assert!(!dump.contains("secret") && dump.contains("can no longer be re-checked"), "{dump}");
    assert!(shown.contains("read(..) by process 2 returned a result"), "{shown}");
    assert_eq!(stored.verify(Budget::default()).unwrap(), Verification::Redacted);
}

#[test]
fn an_operation_that_is_itself_data_loses_its_name() {
    struct Echo;
    impl crate::Model for Echo {
        type State = ();
        type Op = String;
        type Ret = bool;
        fn initial(&self) {}
        fn step(&self, (): &mut (), _: &String) -> bool {
            true
        }
    }
    let history = [Operation::completed(0, "Secret".to_owned(), false, 0, 1)];
    let witness = check(Echo, history, Budget::default()).witness().unwrap().clone();
    assert!(!serde_json::to_string(&witness.redacted()).unwrap().contains("Secret"));
}
