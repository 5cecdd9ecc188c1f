//! Records that can be read in two ways, or carry more than the model checks.

use super::{as_file, both_ways, confirmed, model};
use crate::{FileCheck, Outcome, Verdict};

const PASS: Verdict = Verdict::Linearizable;
const ALARM: Verdict = Verdict::Violation;

/// A log from lines such as `0 invoke write 1`, with `|` between them. `write 1 -> 1` stands for both events of process 0.
fn log(script: &str) -> String {
    let line = |line: &str| {
        let [process, kind, f, value] = line.trim().splitn(4, ' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        format!("{process} :{kind} :{f} {value}\n")
    };
    let step = |step: &str| match step.trim().split_once(" -> ") {
        Some((call, result)) => {
            line(&format!("0 invoke {call}"))
                + &line(&format!("0 ok {} {result}", call.split(' ').next().unwrap()))
        }
        None => line(step),
    };
    script.split('|').map(step).collect()
}

/// Intervals that follow each other, from their other fields.
fn intervals(fields: &[&str]) -> String {
    let record = |(fields, at): (&&str, usize)| {
        let returned = if fields.contains("\"return\"") {
            String::new()
        } else {
            format!(",\"return\":{}", 2 * at + 1)
        };
        format!("{{{fields},\"call\":{}{returned}}}\n", 2 * at)
    };
    fields.iter().zip(0..).map(record).collect()
}

#[track_caller]
fn assert_verdict(check: &FileCheck, text: &str, verdict: Verdict) -> Outcome {
    let outcome = both_ways(check, text).unwrap_or_else(|error| panic!("{error}\n{text}"));
    assert_eq!(outcome.verdict(), verdict, "{outcome}\n{text}");
    if verdict == ALARM {
        confirmed(&outcome);
    }
    outcome
}

#[test]
fn edn_values_are_equal_when_clojure_says_so() {
    let verdict = |written: &str, read: &str, verdict| {
        assert_verdict(
            &model("register"),
            &log(&format!("write {written} -> nil | read nil -> {read}")),
            verdict,
        )
    };
    for (written, read) in [
        (r#"#inst "2020-01-01T01:00:00+01:00""#, r#"#inst "2020-01-01T00:00:00.000-00:00""#),
        (r#"#uuid "AB""#, r#"#uuid "ab""#),
        ("#:a{:x 1, :_/y :z, :b/w 3}", "{:a/x 1, :y :z, :b/w 3}"),
        ("[255 255 255 -255]", "[0xFF 0377 16rff -0xffN]"),
        ("[1.50M 100M 1.000000000000000000010M]", "[1.5 1e2M 1.00000000000000000001M]"),
    ] {
        assert!(verdict(written, read, PASS).warnings().is_empty(), "{written}");
    }
    for (written, read) in [
        ("#a.Left{:x 1}", "#a.Right{:x 1}"),
        ("{1 :x}", r#"{"1" :x}"#),
        ("9007199254740993.0M", "9007199254740992.0M"),
    ] {
        let _ = verdict(written, read, ALARM);
    }
    for (written, read) in
        [(":a", r#""a""#), ("#{1 2}", "[1 2]"), ("0.10000000000000000001", "0.1")]
    {
        assert_eq!(verdict(written, read, PASS).warnings().len(), 1, "{written}");
    }
}

#[test]
fn jepsens_habits_are_understood() {
    for (name, script, verdict) in [
        ("register", "write [1 2] -> [1 2] | write [3 4] -> [3 4] | read nil -> [1 2]", ALARM),
        ("counter", "add [1 2] -> [1 2] | read [2 nil] -> [2 nil] | read [1 nil] -> [1 2]", PASS),
        (
            "register",
            "write [1 nil] -> [1 5] | write [2 6] -> #object[a.B 1] | read [1 nil] -> [1 5]",
            PASS,
        ),
        ("multi-register", "txn [[:w 1 5]] -> #object[a.B 1]", PASS),
        ("queue", "dequeue nil -> :empty", PASS),
        ("queue", "dequeue nil -> :empty | enqueue :empty -> nil", ALARM),
        ("counter", "add nil -> 2 | add 1 -> false | read nil -> 2", PASS),
        ("register", "write nil -> :ok | read nil -> nil", PASS),
        ("register", "write nil -> 71 | read nil -> nil | write 5 -> 72", PASS),
        ("register", "1 invoke write nil | read nil -> 7 | 1 info write 7", PASS),
        ("register", "1 invoke write 7 | 1 info log 0 | 1 fail write 7 | read nil -> 7", ALARM),
        (
            "queue",
            "enqueue false -> false | enqueue 1 -> :Full | dequeue nil -> false | dequeue nil -> nil",
            PASS,
        ),
        (
            "mutex",
            "lock nil -> true | try-lock nil -> false | unlock nil -> nil | lock nil -> nil",
            PASS,
        ),
        (
            "multi-register",
            r#"txn [[:w 1 5]] -> nil | txn [[:r "1"] [:r 1]] -> [[:r "1" nil] [:r 1 5]]"#,
            PASS,
        ),
        ("set", "add 1 -> true | remove 1 -> true | add 2 -> true | read nil -> [2]", PASS),
        (
            "set",
            "1 invoke add 1 | 1 info add 1 | read nil -> #{} | read nil -> #{1} | read nil -> #{}",
            ALARM,
        ),
        ("set", "1 invoke read nil | add 1 -> 1 | add 2 -> 2 | 1 ok read #{2}", ALARM),
        ("queue", "enqueue 1 -> 1 | enqueue 2 -> 2 | drain nil -> [1 2] | enqueue 3 -> 3", PASS),
        ("queue", "enqueue 1 -> 1 | enqueue 2 -> 2 | drain nil -> [2 1]", ALARM),
        ("queue", "enqueue 1 -> 1 | enqueue 2 -> 2 | drain nil -> #{2 1}", PASS),
        ("queue", "enqueue 1 -> 1 | enqueue 2 -> 2 | drain nil -> [1]", ALARM),
        (
            "queue",
            "enqueue 1 -> 1 | enqueue 2 -> 2 | enqueue 3 -> 3 | 1 invoke drain nil | drain nil -> [2] | 1 ok drain [1 3]",
            PASS,
        ),
        (
            "stack",
            "push 1 -> 1 | 1 invoke drain nil | 1 info drain nil | push 2 -> 2 | pop nil -> nil",
            PASS,
        ),
    ] {
        let _ = assert_verdict(&model(name), &log(script), verdict);
    }
}

#[test]
fn intervals_are_understood_however_they_say_what_happened() {
    let (put, get) =
        (r#""Input":{"Op":"put","Key":1,"Value":5}"#, r#""Input":{"Op":"get","Key":1,"Value":0}"#);
    let with = |input: &str, output: &str| format!("{input},\"Output\":{output}");
    let (write, enqueue) =
        (r#""f":"write","input":5"#, |item| format!(r#""f":"enqueue","input":{item}"#));
    for (name, fields, verdict) in [
        (
            "map",
            vec![&*with(get, r#"{"Value":0}"#), &with(put, "{}"), &with(get, r#"{"Value":5}"#)],
            PASS,
        ),
        ("map", vec![&with(put, "{}"), &with(get, r#"{"Value":0}"#)], ALARM),
        ("map", vec![&with(get, r#"{"Value":0,"Found":true}"#)], ALARM),
        (
            "register",
            vec![
                r#""f":"write","input":{"key":1,"value":5}"#,
                r#""f":"read","input":{"key":1},"output":5"#,
            ],
            PASS,
        ),
        ("register", vec![r#""op":"put","value":5"#, r#""op":"get","value":6"#], ALARM),
        (
            "register",
            vec![r#""type":"write","value":5"#, r#""type":"read","value":null,"result":5"#],
            PASS,
        ),
        (
            "register",
            vec![r#""f":"write","input":5,"status":"timeout""#, r#""f":"read","output":null"#],
            PASS,
        ),
        ("register", vec![write, r#""f":"read","output":4,"return":9223372036854775807"#], ALARM),
        ("register", vec![write, r#""f":"read","output":0,"return":9.223372036854776e18"#], PASS),
        ("register", vec![write, r#""f":"read","output":{"status":"ok","value":5}"#], PASS),
        (
            "register",
            vec![r#""f":"read","output":{"ok":true}"#, r#""f":"write","input":{"ok":true}"#],
            ALARM,
        ),
        (
            "map",
            vec![
                &with(get, r#"{"Value":0,"Found":false}"#),
                &with(put, "{}"),
                &with(get, r#"{"Value":5}"#),
            ],
            PASS,
        ),
        ("map", vec![&with(put, r#"{"Ok":false}"#), &with(get, r#"{"Err":"ErrNoKey"}"#)], ALARM),
        (
            "map",
            vec![
                &with(put, r#"{"Ok":false}"#),
                &with(get, r#"{"Err":"ErrNoKey"}"#),
                &with(put, r#"{"Ok":true}"#),
            ],
            PASS,
        ),
        (
            "queue",
            vec![&enqueue(1), &enqueue(2), r#""f":"drain","output":[1,2]"#, &enqueue(3)],
            PASS,
        ),
        ("queue", vec![&enqueue(1), &enqueue(2), r#""f":"drain","output":[2,1]"#], ALARM),
    ] {
        let _ = assert_verdict(&model(name), &intervals(&fields), verdict);
    }
}

#[test]
fn a_field_under_its_own_name_wins_over_any_other() {
    let extras = r#""client":[1],"op":7,"val":9,"k":2,"start":9,"end":1,"status":"fail","result":"x","error":"e""#;
    let text = super::operation("write", "1", "1") + &super::operation("read", "null", "2");
    let outcome =
        assert_verdict(&model("register"), &text.replace('{', &format!("{{{extras},")), ALARM);
    assert_eq!(outcome.checked() + outcome.unchecked(), 2);
}

#[test]
fn nil_reads_can_match_any_state() {
    for (name, script) in [
        ("counter", "add 1 -> 1 | read nil -> nil"),
        (
            "multi-register",
            "txn [[:w :x 1] [:w :y 1]] -> nil | txn [[:r :x] [:r :y]] -> [[:r :x nil] [:r :y 1]]",
        ),
    ] {
        let strict = assert_verdict(&model(name), &log(script), ALARM);
        assert!(strict.warnings()[0].contains("--nil-reads-match"), "{strict}");
        let _ = assert_verdict(&model(name).nil_reads_match(true), &log(script), PASS);
    }
}

#[test]
fn an_unknown_start_passes_if_some_start_explains_the_history() {
    for (name, sound, wrong) in [
        ("cas-register", "cas [7 8] -> true | read nil -> 8", "read nil -> 7"),
        ("counter", "add 2 -> 2 | read nil -> 9", "read nil -> 8"),
        ("mutex", "release nil -> nil", "release nil -> nil"),
        ("set", "add 1 -> false | contains 2 -> true", "contains 1 -> false"),
        ("set", "add 1 -> 1 | read nil -> #{1 5}", "read nil -> #{1}"),
        ("queue", "enqueue 1 -> 1 | drain nil -> [8 9 1]", "dequeue nil -> 7"),
        (
            "multi-register",
            "txn [[:r :x]] -> [[:r :x 3]] | txn [[:w :y 1]] -> nil",
            "txn [[:r :y]] -> [[:r :y 4]]",
        ),
        (
            "list-append",
            "txn [[:append 1 2] [:r 1]] -> [[:append 1 2] [:r 1 [7 2]]]",
            "txn [[:r 1]] -> [[:r 1 [7]]]",
        ),
    ] {
        let _ = assert_verdict(&model(name), &log(sound), ALARM);
        let check = model(name).start_unknown(true);
        let _ = assert_verdict(&check, &log(sound), PASS);
        let _ = assert_verdict(&check, &log(&format!("{sound} | {wrong}")), ALARM);
    }
}

#[test]
fn a_likely_cause_is_named_only_where_it_is_likely() {
    for (name, script, cause) in [
        (
            "queue",
            "1 invoke enqueue 1 | 1 fail enqueue 1 | dequeue nil -> 1",
            Some("reported as failed"),
        ),
        (
            "set",
            "1 invoke add 1 | 1 fail add 1 | add 2 -> 2 | read nil -> #{1 2}",
            Some("reported as failed"),
        ),
        ("list-append", "txn [[:r 1]] -> [[:r 1 [7]]]", Some("--initial")),
        ("cas-register", "cas [7 8] -> true", Some("--initial")),
        ("register", "write 1 -> 1 | read nil -> 7", None),
        (
            "register",
            "1 invoke write 1 | 1 fail write 1 | write 1 -> 1 | write 2 -> 2 | read nil -> 1",
            None,
        ),
        ("bounded-queue:1", "enqueue 1 -> :full", None),
    ] {
        let outcome = assert_verdict(&model(name), &log(script), ALARM);
        match cause {
            Some(cause) => assert!(outcome.warnings().concat().contains(cause), "{outcome}"),
            None => assert!(outcome.warnings().is_empty(), "{outcome}"),
        }
    }
}

#[test]
fn what_cannot_be_read_safely_is_refused() {
    let event = super::operation("write", "1", "1");
    for (name, text, cause) in [
        ("word:u8", log("store 300 -> nil"), "300 does not fit the model word:u8"),
        ("register", log("write 09 -> nil"), "`09`"),
        ("kv", intervals(&[r#""Input":{"Op":0,"Key":"k","Value":"v"}"#]), "--rename 0=put"),
        (
            "register",
            format!("Run 7\n{}", &event[5..].replace("ok", "invoke")),
            "has part of a record",
        ),
        ("register", format!("{event}{}", &event[5..]), "expected a JSON object"),
        ("register", "f,input,call,return\nwrite,[1,2],3,4\n".into(), "needs quotes"),
        ("register", "f,input,call,return\nwrite,1,1.7E+18,1.8E+18\n".into(), "all its digits"),
        ("register", "f,input,call,return\nwrite,1,3,4\nwrite,1".into(), "cut off"),
        ("register", "f,input,call,return\nwrite,\"1,3,4\n".into(), "cut off"),
    ] {
        let error = both_ways(&model(name), &text).expect_err(&text);
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn pairs_that_show_late_are_found_in_a_file_and_named_in_a_pipe() {
    let padding = format!("INFO {}\n", "x".repeat(1000)).repeat(1100);
    let text = log("write [1 5] -> [1 5] | write [2 6] -> [2 6]")
        + &padding
        + &log("read [1 nil] -> [1 5]");
    assert_eq!(as_file(&model("register"), &text).unwrap().verdict(), PASS);
    let error = model("register").check_reader(std::io::Cursor::new(text)).unwrap_err();
    assert!(error.to_string().contains("give --independent"), "{error}");
}

#[test]
fn a_call_that_waits_for_its_value_does_not_hold_the_file_in_memory() {
    let between = log("read nil -> nil").repeat(2000);
    let text = |value: &str| {
        format!("{}{between}{}", log("1 invoke write nil"), log(&format!("1 ok write {value}")))
    };
    assert_eq!(as_file(&model("register"), text("nil")).unwrap().checked(), 2001);
    assert!(
        as_file(&model("register"), text("7"))
            .unwrap_err()
            .to_string()
            .contains("give it in the invocation")
    );
}

#[test]
fn a_page_keeps_within_its_size_and_its_text_stays_text() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let value = format!("\"{}\"", "<script>".repeat(40));
    std::fs::write(&file, log(&format!("write {value} -> nil")).repeat(1200)).unwrap();
    let page = model("register").draw(&[&file], .., None).unwrap().page().to_string();
    assert!((1_000_000..2_000_000).contains(&page.len()), "{} bytes", page.len());
    assert!(page.contains(" of 1200 operations") && !page.contains("<script"));
}

#[test]
fn a_wrong_read_of_a_large_set_is_explained_by_its_difference() {
    let adds: String = (0..100).map(|member| format!("add {member} -> {member} | ")).collect();
    let read: Vec<_> = (0..=100).filter(|&member| member != 50).collect();
    let outcome =
        assert_verdict(&model("set"), &log(&format!("{adds} read nil -> {read:?}")), ALARM);
    assert!(outcome.to_string().contains("It lacks 50, and has 100, which"), "{outcome}");
}

/// Operations on one key as events and as intervals, each from its name, its input and its output.
fn on_a_key(steps: &[(&str, &str, &str)]) -> [String; 2] {
    let key = |f: &str| if f == "clear" { "" } else { r#""key":"j","# };
    let events = steps.iter().map(|(f, input, output)| {
        super::operation(f, input, output).replace(r#""f":"#, &format!(r#"{}"f":"#, key(f)))
    });
    let fields = Vec::from_iter(steps.iter().map(|(f, input, output)| {
        format!(r#"{}"f":"{f}","input":{input},"output":{output}"#, key(f))
    }));
    [events.collect(), intervals(&Vec::from_iter(fields.iter().map(String::as_str)))]
}

#[track_caller]
fn assert_on_a_key(
    check: &FileCheck,
    steps: &[(&str, &str, &str)],
    verdict: Verdict,
    warning: &str,
) {
    for text in on_a_key(steps) {
        let outcome = assert_verdict(check, &text, verdict);
        assert!(outcome.warnings().concat().contains(warning), "{outcome}\n{text}");
    }
}

#[test]
fn a_word_that_the_history_writes_is_no_status() {
    let new = r#""running""#;
    for word in ["failed", "pending", "error", "unknown", "aborted", "timeout"] {
        let word = &*format!("\"{word}\"");
        for name in ["map", "kv", "cache"] {
            for (read, verdict) in [(new, PASS), (word, ALARM)] {
                let steps = [("put", word, "null"), ("put", new, word), ("get", "null", read)];
                assert_on_a_key(&model(name), &steps, verdict, "previous value");
            }
        }
        let steps = [("put", new, word), ("get", "null", new), ("put", word, "null")];
        assert_on_a_key(&model("map"), &steps, PASS, "previous value");
        assert_on_a_key(&model("map").initial(word).unwrap(), &steps[..2], PASS, "previous value");
    }
    let steps = [("put", r#""error""#, "null"), ("put", new, r#""failed""#), ("get", "null", new)];
    assert_on_a_key(&model("map"), &steps, ALARM, "taken for a status");
    let steps =
        [("put", r#""busy""#, "null"), ("cas", r#"["busy",1]"#, r#""busy""#), ("get", "null", "1")];
    assert_on_a_key(&model("map"), &steps, PASS, "previous value");
    let text = intervals(&[
        r#""op":"put","value":"failed""#,
        r#""op":"put","value":"running","result":"failed""#,
        r#""op":"get","value":"running""#,
    ]);
    let _ = assert_verdict(&model("register"), &text, PASS);
}

#[test]
fn another_name_is_an_extra_field_among_own_names() {
    let (write, read) =
        (super::operation("write", "1", "1"), super::operation("read", "null", "null"));
    let numbered = |text: &str| -> String {
        text.lines()
            .zip(0..)
            .map(|(line, at)| line.replace('{', &format!(r#"{{"k":{at},"#)))
            .collect()
    };
    let register = model("register");
    let stale = intervals(&[r#""f":"write","input":1"#, r#""f":"read","output":null"#]);
    for text in [format!("{write}{read}"), stale] {
        let outcome = assert_verdict(&register, &numbered(&text), ALARM);
        assert!(outcome.warnings()[0].contains("call it `key`"), "{outcome}");
    }
    let versioned = read.replace(r#","value":null"#, "").replace('{', r#"{"v":1,"#);
    let _ = assert_verdict(&register, &format!("{read}{versioned}"), PASS);
    // A history that cannot do without the other names has them in every record.
    let [events, _] = on_a_key(&[("get", "null", "null"), ("put", "1", "1"), ("get", "null", "1")]);
    let short = events.replace("\"key\"", "\"k\"").replace("\"value\"", "\"v\"");
    for name in ["map", "register"] {
        assert!(assert_verdict(&model(name), &short, PASS).warnings().is_empty());
    }
}

#[test]
fn an_extra_status_drops_no_result_in_silence() {
    for (fields, verdict, warning) in [
        (r#""f":"cas","input":[1,3],"output":false,"status":"failed""#, ALARM, "is ignored"),
        (r#""f":"read","output":2,"phase":"pending""#, ALARM, "is ignored"),
        (r#""f":"read","output":2,"error":"retried""#, ALARM, "is ignored"),
        (r#""f":"read","output":2,"found":false"#, ALARM, "is ignored"),
        (r#""f":"read","output":null,"type":"ok","status":"failed""#, ALARM, "is ignored"),
        (r#""f":"read","output":0,"status":"timeout""#, PASS, "is not checked"),
        (r#""f":"cas","input":[1,3],"output":false,"status":"timeout""#, PASS, "is not checked"),
        (r#""op":"read","output":2,"status":"failed""#, PASS, "is not checked"),
        (r#""f":"read","output":2,"type":"fail","status":"failed""#, PASS, ""),
    ] {
        let text = intervals(&[r#""f":"write","input":1"#, fields]);
        let outcome = assert_verdict(&model("cas-register"), &text, verdict);
        assert!(outcome.warnings().concat().contains(warning), "{outcome}\n{text}");
    }
}

#[test]
fn a_caches_operations_may_answer_with_a_status() {
    let (put, get) = (("put", "1", "null"), ("get", "null", "1"));
    for (f, input) in [("clear", "null"), ("invalidate", "null"), ("put", "2")] {
        for answer in [r#""timeout""#, r#""failed""#] {
            assert_on_a_key(&model("cache"), &[put, (f, input, answer), get], PASS, "a status");
        }
        assert_on_a_key(&model("cache"), &[put, (f, input, r#""OK""#), get], ALARM, "");
    }
    assert_on_a_key(&model("cache"), &[("put", "1", r#""failed""#), get], ALARM, "a status");
    for read in ["1", "2"] {
        let steps = [put, ("put", "2", "false"), ("get", "null", read)];
        assert_on_a_key(&model("cache"), &steps, PASS, "answers false");
    }
    let script = "add 1 -> true | clear nil -> :timeout | contains 1 -> true";
    let _ = assert_verdict(&model("whole-set"), &log(script), PASS);
}

#[test]
fn two_nulls_do_not_show_independent_keys() {
    for (read, verdict) in [("[1 2]", PASS), ("[1 3]", ALARM)] {
        let script = format!("write [1 2] -> [1 2] | read [nil nil] -> {read}");
        let _ = assert_verdict(&model("register"), &log(&script), verdict);
    }
}
