//! A file with a window that is too hard for the budget.

use std::fs;

use crate::linmon;

fn interval(f: &str, input: &str, output: &str, call: u64, returned: u64) -> String {
    format!(r#"{{"f":"{f}","input":{input},"output":{output},"call":{call},"return":{returned}}}"#)
        + "\n"
}

/// A correct history: 48 adds at once, a read of the sum of every third, and then many reads of the total.
fn hard_then_easy() -> String {
    let amounts =
        Vec::from_iter((1..=48_i64).map(|n| n.pow(7).wrapping_mul(0x1e37_79b9_7f4a_7c15) >> 14));
    let read = |sum: i64, time| interval("read", "null", &sum.to_string(), time, time);
    let adds = amounts.iter().map(|amount| interval("add", &amount.to_string(), "null", 0, 2));
    let later = (3..3000).map(|time| read(amounts.iter().sum(), time));
    adds.chain([read(amounts.iter().step_by(3).sum(), 1)]).chain(later).collect()
}

#[test]
fn a_hard_window_is_dumped_and_never_called_a_violation_and_a_later_one_is_caught() {
    let dir = tempfile::tempdir().unwrap();
    let check = |history: String| {
        fs::write(dir.path().join("h"), history).unwrap();
        linmon(dir.path(), "check --model counter --memory 2M --witness-dir w --json h")
    };
    let checked = check(hard_then_easy());
    let result = checked.lines().remove(0);
    assert_eq!((checked.status, &result["undecided_windows"]), (3, &1.into()), "{checked:?}");
    assert!(result["operations"].as_u64() > Some(1000) && result["witness"].is_null(), "{result}");

    let path = result["undecided_window"].as_str().unwrap();
    for (command, status) in [("show", 0), ("verify", 3)] {
        let output = linmon(dir.path(), &format!("{command} {path}"));
        assert_eq!(output.status, status, "{output:?}");
        assert!(output.stdout.contains("undecided window"), "{output:?}");
        assert!(!output.stdout.contains("violation") && !output.stdout.contains("culprit"));
    }

    let broken = check(hard_then_easy() + &interval("read", "null", "1", 5000, 5000));
    assert_eq!((broken.status, &broken.lines()[0]["undecided_windows"]), (1, &1.into()));
}
