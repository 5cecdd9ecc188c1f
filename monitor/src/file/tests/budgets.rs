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
    let on_one_line = operation("write", "1", "1").repeat(50_000).replace('\n', "");
    assert_eq!(as_file(&check, on_one_line).unwrap().verdict(), Verdict::Linearizable);
}

#[test]
fn a_result_that_comes_very_late_is_still_checked() {
    let history = |read| {
        let others = operation("write", "1", "1").repeat(70_000);
        event(1, "invoke", "read", "null") + &others + &event(1, "ok", "read", read)
    };
    let outcome = as_file(&model("register"), history("1")).unwrap();
    assert_eq!((outcome.verdict(), outcome.checked()), (Verdict::Linearizable, 70_001));
    assert_eq!(as_file(&model("register"), history("2")).unwrap().verdict(), Verdict::Violation);

    let cramped = model("register").budget(Budget::default().memory(1 << 20));
    assert_eq!(as_file(&cramped, history("2")).unwrap().reason(), Some(Reason::Memory));
}

#[test]
fn threads_share_the_keys_and_change_no_verdict() {
    let add = |value: u32| operation("add", &value.to_string(), "true");
    let correct: String = (0..10_000).map(add).collect();
    let broken = format!("{correct}{}{}", add(77), add(5));
    for threads in [1, 2, 5] {
        let check = model("set").threads(threads);
        let outcome = as_file(&check, &correct).unwrap();
        assert_eq!((outcome.verdict(), outcome.checked()), (Verdict::Linearizable, 10_000));
        let outcome = as_file(&check, &broken).unwrap();
        confirmed(&outcome);
        assert_eq!(outcome.checked() + outcome.unchecked(), 10_002);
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
