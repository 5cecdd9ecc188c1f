use std::io::{self, Cursor, Read, Write};
use std::time::{Duration, Instant};

use super::{as_file, confirmed, event, model, operation};
use crate::{Budget, FileCheck, Reason, Verdict};

fn within(millis: u64) -> FileCheck {
    model("register").budget(Budget::default().time(Duration::from_millis(millis)))
}

#[test]
fn a_stalled_stream_is_judged_as_far_as_it_came() {
    for (read, verdict) in [("null", Verdict::Unknown), ("1", Verdict::Violation)] {
        let (reader, mut writer) = io::pipe().unwrap();
        let history = event(1, "invoke", "write", "2") + &operation("read", "null", read);
        writer.write_all(history.as_bytes()).unwrap();
        let outcome = within(1000).check_reader(reader).unwrap();
        assert_eq!(outcome.verdict(), verdict);
        assert!(outcome.reason().is_none_or(|reason| reason == Reason::Time));
    }
}

#[test]
fn an_endless_stream_runs_out_of_time() {
    struct Endless(Cursor<String>);

    impl Read for Endless {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.set_position(self.0.position() % self.0.get_ref().len() as u64);
            self.0.read(buffer)
        }
    }

    for text in [operation("write", "1", "1"), "\n".into(), "INFO waiting\n".into()] {
        let outcome = within(200).check_reader(Endless(Cursor::new(text.repeat(500)))).unwrap();
        assert_eq!(outcome.reason(), Some(Reason::Time));
    }
}

#[test]
fn what_the_reader_holds_counts_against_the_memory_budget() {
    let check = model("register").budget(Budget::default().memory(1 << 20));
    let intervals = "{\"f\":\"read\",\"call\":0,\"return\":0}\n".repeat(20_000);
    let open = (0..20_000).map(|process| event(process, "invoke", "read", "null")).collect();
    for text in [intervals, open] {
        let outcome = as_file(&check, text).unwrap();
        assert_eq!(outcome.reason(), Some(Reason::Memory));
        assert!(outcome.unchecked() > 0);
    }
    let on_one_line = operation("write", "1", "1").repeat(15_000).replace('\n', "");
    assert_eq!(as_file(&check, on_one_line).unwrap().verdict(), Verdict::Linearizable);
}

#[test]
fn a_result_that_comes_very_late_is_still_checked() {
    let history = |read| {
        let others = operation("write", "1", "1").repeat(5000);
        event(1, "invoke", "read", "null") + &others + &event(1, "ok", "read", read)
    };
    let outcome = as_file(&model("register"), history("1")).unwrap();
    assert_eq!((outcome.verdict(), outcome.checked()), (Verdict::Linearizable, 5001));
    assert_eq!(as_file(&model("register"), history("2")).unwrap().verdict(), Verdict::Violation);

    let cramped = model("register").budget(Budget::default().memory(1 << 17));
    assert_eq!(as_file(&cramped, history("2")).unwrap().reason(), Some(Reason::Memory));
}

#[test]
fn threads_share_the_keys_and_change_no_verdict() {
    let add = |value: u32| operation("add", &value.to_string(), "true");
    let correct: String = (0..5000).map(add).collect();
    let broken = format!("{correct}{}{}", add(77), add(5));
    for threads in [1, 2, 5] {
        let check = model("set").threads(threads);
        let outcome = as_file(&check, &correct).unwrap();
        assert_eq!((outcome.verdict(), outcome.checked()), (Verdict::Linearizable, 5000));
        let outcome = as_file(&check, &broken).unwrap();
        confirmed(&outcome);
        assert_eq!(outcome.checked() + outcome.unchecked(), 5002);
    }
}

#[test]
fn a_violation_does_not_wait_for_a_hard_key_on_another_thread() {
    // No subset of these even numbers has an odd sum, which a search has to try them all to see.
    let mut history: String =
        (1..=40).map(|n| event(n, "invoke", "add", &format!("[0,{}]", 1_u64 << n))).collect();
    history += &operation("read", "[0,null]", "[0,1]");
    history.extend(
        (1..9).map(|key| operation("read", &format!("[{key},null]"), &format!("[{key},1]"))),
    );
    let budget = Budget::default().time(Duration::from_secs(20)).memory(8 << 30);
    let start = Instant::now();
    let outcome = as_file(&model("counter").independent(true).threads(4).budget(budget), history);
    confirmed(&outcome.unwrap());
    assert!(start.elapsed() < Duration::from_secs(15));
}

/// The outcome of checking `history` in a budget of 4 MiB on this thread, which must keep to it.
#[track_caller]
fn within_budget(check: FileCheck, history: String) -> crate::Outcome {
    const BUDGET: usize = 4 << 20;
    // What a round of the reader holds, whatever the budget.
    const SLACK: usize = 12 << 20;
    let (check, mut outcome) = (check.threads(1).budget(Budget::default().memory(BUDGET)), None);
    let heap = allocation_counter::measure(|| outcome = Some(as_file(&check, &history).unwrap()));
    assert!(heap.bytes_max as usize <= BUDGET * 3 / 2 + SLACK, "{} bytes", heap.bytes_max);
    outcome.unwrap()
}

/// `count` operations that all overlap, each with the input that `input` gives.
fn overlapping(count: u32, f: &str, input: impl Fn(u32) -> String) -> String {
    let events = |kind| (1..=count).map(|n| event(n, kind, f, &input(n))).collect::<String>();
    events("invoke") + &events("ok")
}

#[test]
fn copies_of_a_large_state_keep_to_the_memory_budget() {
    let write = |name: u32| format!("[[\"w\",{name},1]]");
    let mut history: String = (0..2000).map(|n| operation("txn", &write(n), &write(n))).collect();
    history += &overlapping(500, "txn", |n| write(5000 + n));
    assert_ne!(within_budget(model("multi-register"), history).verdict(), Verdict::Violation);

    let items = format!("{:?}", Vec::from_iter(0..20_000));
    let pushes = overlapping(4000, "push-back", |n| n.to_string());
    let outcome = within_budget(model("deque").initial(&items).unwrap(), pushes);
    assert_ne!(outcome.verdict(), Verdict::Violation);
}

fn put_documents(count: u32, keys: u32) -> String {
    let put = |n: u32| {
        let parts = vec![format!("{{\"id\":{n}}}"); 40].join(",");
        let event = |kind| {
            format!(
                r#"{{"process":0,"type":"{kind}","f":"put","key":{},"value":[{parts}]}}"#,
                n % keys
            )
        };
        event("invoke") + "\n" + &event("ok") + "\n"
    };
    (0..count).map(put).collect()
}

#[test]
fn documents_count_against_the_memory_budget_with_all_that_they_own() {
    let outcome = within_budget(model("map"), put_documents(2500, 2500));
    assert_eq!(outcome.reason(), Some(Reason::Memory));
}

#[test]
fn documents_that_fit_in_the_budget_at_rest_are_all_checked() {
    for keys in [1, 100] {
        let outcome = within_budget(model("map"), put_documents(1200, keys));
        assert_eq!((outcome.reason(), outcome.checked()), (None, 1200));
    }
}

#[test]
fn one_record_of_very_many_values_spends_the_budget_before_it_is_parsed() {
    let value = format!("[{}]", vec!["{\"a\":1}"; 120_000].join(","));
    let outcome = within_budget(model("register"), operation("write", &value, "null"));
    assert_eq!(outcome.reason(), Some(Reason::Memory));
}

#[test]
fn an_initial_list_of_registers_names_all_that_hold_a_value() {
    let read = |value| operation("txn", r#"[["r","x",null]]"#, &format!(r#"[["r","x",{value}]]"#));
    let verdict = |initial, history: String| {
        as_file(&model("multi-register").initial(initial).unwrap(), history).unwrap().verdict()
    };
    assert_eq!(verdict("[]", read("1") + &read("2")), Verdict::Violation);
    assert_eq!(verdict("[]", read("null")), Verdict::Linearizable);
    assert_eq!(verdict(r#"[["x",1]]"#, read("1")), Verdict::Linearizable);
}
