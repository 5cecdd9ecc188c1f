//! Caches in files, whose clears are operations.

use fastrand::Rng;
use serde_json::{Value as Json, json};

use super::{both_ways, confirmed, model};
use crate::Verdict;
use crate::testing::seeds_or;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Put { key: u8, value: u8, expires: u64 },
    Get { key: u8, now: u64, found: Option<u8> },
    Invalidate { key: u8 },
    Clear,
}

#[derive(Clone, Copy, Debug)]
struct Call {
    action: Action,
    call: u64,
    returned: u64,
}

/// Up to eight calls on two keys, with results that are guessed. No two events have the same time.
fn any_calls(rng: &mut Rng) -> Vec<Call> {
    let count = rng.u64(3..=8);
    let any_call = |at| {
        let (key, value) = (u8::from(rng.u8(..4) == 0), u8::from(rng.u8(..6) == 0));
        let action = match if at == 0 { 0 } else { rng.u8(..10) } {
            0..3 => Action::Put { key, value, expires: rng.u64(2..10) },
            3..7 => {
                Action::Get { key, now: rng.u64(..4), found: (rng.u8(..4) > 0).then_some(value) }
            }
            7 => Action::Invalidate { key },
            _ => Action::Clear,
        };
        let (begins, lasts) = (at + rng.u64(..2), rng.u64(..3));
        Call { action, call: 16 * begins + at, returned: 16 * (begins + lasts) + 8 + at }
    };
    (0..count).map(any_call).collect()
}

/// The specification in so many words, tried on every order. `stored` has the latest put on each key.
fn has_order(all: &[Call], left: &[Call], stored: [Option<Call>; 2]) -> bool {
    let can_be_next = |(at, next): (usize, &Call)| {
        let mut stored = stored;
        match next.action {
            _ if left.iter().any(|other| other.returned < next.call) => return false,
            Action::Put { key, .. } => stored[usize::from(key)] = Some(*next),
            Action::Invalidate { key } => stored[usize::from(key)] = None,
            Action::Get { key, now, found: Some(found) } => {
                let Some(Call { action: Action::Put { value, expires, .. }, returned, .. }) =
                    stored[usize::from(key)]
                else {
                    return false;
                };
                let clears_it = |it: &Call| {
                    it.action == Action::Clear && returned < it.call && it.returned < next.call
                };
                if value != found || now > expires || all.iter().any(clears_it) {
                    return false;
                }
            }
            Action::Get { found: None, .. } | Action::Clear => {}
        }
        has_order(all, &[&left[..at], &left[at + 1..]].concat(), stored)
    };
    left.is_empty() || left.iter().enumerate().any(can_be_next)
}

/// The name, the key, the input and the output.
fn fields(action: Action) -> (&'static str, Option<u8>, Json, Json) {
    match action {
        Action::Put { key, value, expires } => {
            ("put", Some(key), json!(value), json!({"expires": expires}))
        }
        Action::Get { key, now, found } => ("get", Some(key), json!({"now": now}), json!(found)),
        Action::Invalidate { key } => ("invalidate", Some(key), Json::Null, Json::Null),
        Action::Clear => ("clear", None, Json::Null, Json::Null),
    }
}

fn as_intervals(calls: &[Call]) -> String {
    let line = |it: &Call| {
        let (f, key, input, output) = fields(it.action);
        let line = json!({"f": f, "key": key, "input": input, "output": output, "call": it.call, "return": it.returned});
        format!("{line}\n")
    };
    calls.iter().map(line).collect()
}

fn as_events(calls: &[Call]) -> String {
    let mut events = Vec::new();
    for (process, it) in calls.iter().enumerate() {
        let (f, key, input, output) = fields(it.action);
        for (time, kind, value) in [(it.call, "invoke", input), (it.returned, "ok", output)] {
            let event =
                json!({"process": process, "type": kind, "f": f, "key": key, "value": value});
            events.push((time, format!("{event}\n")));
        }
    }
    events.sort();
    events.into_iter().map(|(_, line)| line).collect()
}

#[test]
fn files_with_clears_agree_with_brute_force() {
    let (check, seeds, mut by_clears, mut passes) =
        (model("cache").threads(1), seeds_or(400), 0, 0);
    for seed in 0..seeds {
        let calls = any_calls(&mut Rng::with_seed(seed));
        let is_right = has_order(&calls, &calls, [None; 2]);
        by_clears += u64::from(!is_right && has_order(&[], &calls, [None; 2]));
        passes += u64::from(is_right);
        for text in [as_events(&calls), as_intervals(&calls)] {
            let outcome = check.check_reader(std::io::Cursor::new(text.clone())).unwrap();
            let expected = if is_right { Verdict::Linearizable } else { Verdict::Violation };
            assert_eq!(outcome.verdict(), expected, "seed {seed}:\n{text}");
            if !is_right {
                confirmed(&outcome);
            }
        }
    }
    assert!(by_clears > seeds / 100 && passes > seeds / 10, "{by_clears}, {passes}");
}

#[test]
fn a_clear_needs_no_readings_and_counts_only_once_it_has_returned() {
    let verdict = |ending: &str| {
        let history = format!(
            r#"{{"process":0,"type":"invoke","f":"put","key":"a","value":{{"expires":1}}}}
               {{"process":0,"type":"ok","f":"put","value":{{"expires":1}}}}
               {{"process":1,"type":"invoke","f":"clear"}}
               {{"process":1,"type":"{ending}","f":"clear"}}
               {{"process":0,"type":"invoke","f":"get","key":"a"}}
               {{"process":0,"type":"ok","f":"get","value":{{"expires":1}}}}"#
        );
        both_ways(&model("cache"), history).unwrap().verdict()
    };
    assert_eq!(verdict("ok"), Verdict::Violation);
    assert_eq!([verdict("fail"), verdict("info")], [Verdict::Linearizable; 2]);
}

#[test]
fn a_clear_at_the_very_start_ends_the_initial_values() {
    let history =
        r#"{"f":"clear","call":0,"return":0} {"f":"get","key":1,"output":7,"call":1,"return":1}"#;
    confirmed(&both_ways(&model("cache").initial("7").unwrap(), history).unwrap());
}

#[test]
fn a_misspelt_reading_or_a_misplaced_key_is_an_error() {
    for (fields, cause) in [
        (r#""f":"get","key":1,"input":{"time":5}"#, r#"a reading such as {"now":1500}"#),
        (r#""f":"get","key":1,"input":{"now":1.5}"#, "in whole numbers"),
        (r#""f":"put","key":1,"input":2,"output":{"ttl":5}"#, r#"such as {"expires":1500}"#),
        (r#""f":"clear","key":1"#, "`clear` concerns every key, but it has the key 1"),
        (r#""f":"invalidate""#, "`key` is missing"),
    ] {
        let error = both_ways(&model("cache"), format!(r#"{{{fields},"call":0,"return":1}}"#));
        let error = error.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
