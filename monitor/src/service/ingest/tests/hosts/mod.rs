//! Objects with hosts: the cases that are known by name, and a seeded simulation of all.

mod client;
mod simulation;
mod world;

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value as Json, json};

use self::world::MS;
use super::machine::{File, Machine, NAME};
use crate::Verdict::{Linearizable, Unknown, Violation};
use crate::service::Limits;
use crate::service::hosts::HostState;
use crate::service::ingest::HostPost;
use crate::service::ingest::disk::FileId;
use crate::service::ingest::hosted::HostAnswer;
use crate::service::ingest::object::PostStatus;
use crate::service::rejection::Rejection;

/// Records for a script such as `write 1 2 3, read 1 4 5, info 7 6`: what happened, the value, the call and the return.
fn records(script: &str) -> String {
    let record = |record: &str| {
        let mut words = record.split_whitespace();
        let what = words.next().unwrap();
        let [value, call, end] =
            [(); 3].map(|()| words.next().map(|it| it.parse::<u64>().unwrap()));
        let mut record =
            json!({"id": call, "f": "write", "input": value, "call": call, "return": end});
        match what {
            "write" => {}
            "read" => (record["f"], record["output"]) = ("read".into(), record["input"].take()),
            kind => record["type"] = kind.into(),
        }
        format!("{record}\n")
    };
    script.split_terminator(',').map(record).collect()
}

impl Machine {
    /// An object with tickets and no grace, unless `fields` say otherwise.
    fn with_hosts(fields: &Json) -> Self {
        let machine = Self::new(1 << 20);
        machine.register_hosts(fields).unwrap();
        machine
    }

    fn with_little_memory(fields: &Json) -> Self {
        let mut machine = Self::new(1 << 20);
        machine.limits = Limits::default().backlog(16 << 10);
        machine.restart();
        machine.register_hosts(fields).unwrap();
        machine
    }

    fn post_a_write(&self, batch: u64) -> Result<HostAnswer, Rejection> {
        let (time, query) = (10 * batch + 2, json!({"batch": batch, "through": 10 * batch + 9}));
        self.post_as("a", query, &records(&format!("write 7 {time} {}", time + 1)))
    }

    fn register_hosts(&self, fields: &Json) -> Result<bool, Rejection> {
        let mut all =
            json!({"model": "register", "order": "hosts", "times": "tickets", "grace": 0});
        all.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        self.ingest().register(NAME, all.to_string().as_bytes())
    }

    fn post_as(&self, host: &str, mut query: Json, text: &str) -> Result<HostAnswer, Rejection> {
        query.as_object_mut().unwrap().entry("run").or_insert("1".into());
        let (query, received) = (serde_json::from_value(query).unwrap(), self.ingest().clock.now());
        self.ingest()
            .post_from_host(NAME, HostPost { host, query, received, text: text.as_bytes() })
    }

    #[track_caller]
    fn report(&self, host: &str, batch: u64, through: u64, script: &str) -> PostStatus {
        self.pass(1);
        let query = json!({"batch": batch, "through": through});
        self.post_as(host, query, &records(script)).unwrap().0
    }

    /// Lets so many milliseconds pass, in which the service is awake.
    fn pass(&self, millis: i64) {
        for left in (1..=millis).rev().step_by(100) {
            self.uptime.fetch_add(left.min(100) * MS, SeqCst);
            self.ingest().tick();
        }
    }

    fn states(&self) -> Vec<(String, HostState)> {
        let hosts = self.ingest().hosts(NAME).unwrap().hosts;
        hosts.into_iter().map(|host| (host.id.name, host.state)).collect()
    }
}

#[test]
fn a_silent_host_holds_the_verdict_back_until_it_reports() {
    let machine = Machine::with_hosts(&json!({}));
    machine.report("slow", 0, 1, "");
    machine.report("a", 0, 2, "");
    machine.pass(2000);
    machine.report("a", 1, 10, "read 7 5 6");
    let summary = machine.summary(Duration::ZERO).unwrap();
    assert_eq!((summary.verdict, summary.backlog, summary.gaps), (Unknown, 1, 0));
    assert_eq!(summary.reason.unwrap(), "the host `slow` is silent");

    machine.report("slow", 1, 11, "write 7 3 4");
    let summary = machine.checked_so_far();
    assert_eq!((summary.verdict, summary.operations), (Linearizable, 2));
    // Hosts that have not left may have more to tell.
    assert_eq!(machine.delete().unwrap().verdict, Unknown);
}

#[test]
fn a_host_that_is_named_is_waited_for_before_it_joins_and_after_it_leaves() {
    let machine = Machine::with_hosts(&json!({"hosts": ["a", "b"]}));
    machine.report("a", 0, 10, "read 7 5 6");
    machine.pass(60_000);
    let leave = json!({"batch": 0, "through": 11, "leave": true});
    machine.post_as("b", leave, &records("write 7 3 4")).unwrap();
    machine.report("a", 1, 20, "read 8 15 16");
    assert_eq!(machine.states()[1], ("b".into(), HostState::Expected));

    let again = json!({"run": "2", "batch": 0, "through": 21, "leave": true});
    machine.post_as("b", again, &records("write 8 13 14")).unwrap();
    machine.post_as("a", json!({"batch": 2, "through": 22, "leave": true}), "").unwrap();
    let summary = machine.delete().unwrap();
    assert_eq!((summary.verdict, summary.operations), (Linearizable, 4));
}

#[test]
fn a_dismissal_spares_a_run_that_reports_and_is_a_gap_for_one_that_does_not() {
    for is_automatic in [false, true] {
        let fields = if is_automatic { json!({"dismiss_after": 1}) } else { json!({}) };
        let machine = Machine::with_hosts(&fields);
        machine.post_as("a", json!({"run": "killed", "batch": 0, "through": 1}), "").unwrap();
        machine.report("a", 0, 10, "read 7 5 6");
        assert!(is_automatic || machine.ingest().dismiss(NAME, "a").unwrap());
        assert!(!machine.ingest().dismiss(NAME, "b").unwrap());
        for batch in 1..8 {
            machine.pass(200);
            machine.report("a", batch, 10 + batch, "");
        }
        assert_eq!(machine.states(), [("a".into(), HostState::Reporting)]);
        let summary = machine.checked_so_far();
        assert_eq!((summary.verdict, summary.unchecked, summary.gaps), (Unknown, 1, 1));
        machine.report("a", 8, 30, "write 1 21 22, read 7 23 24");
        assert_eq!(machine.checked_so_far().verdict, Violation);
    }
}

#[test]
fn a_host_that_is_refused_again_and_again_is_a_gap_and_one_refusal_is_not() {
    for (refusals, expected) in [(1, Violation), (20, Unknown)] {
        let mut machine = Machine::with_hosts(&json!({"grace": 1}));
        for batch in 0..20 {
            if batch < refusals {
                machine.ingest().note_refusal(NAME);
            }
            machine.pass(200);
            let script = if batch == 12 { "write 1 115 116, read 7 117 118" } else { "" };
            machine.report("a", batch, 10 * batch, script);
        }
        assert_eq!(machine.checked_so_far().verdict, expected);
        machine.crash();
        assert_eq!(machine.checked_so_far().verdict, expected);
    }
}

#[test]
fn a_pause_of_the_service_is_no_silence_of_its_hosts() {
    let machine = Machine::with_hosts(&json!({"dismiss_after": 2}));
    machine.report("a", 0, 1, "");
    machine.uptime.fetch_add(60_000 * MS, SeqCst);
    machine.pass(500);
    assert_eq!(machine.report("a", 1, 10, "write 1 2 3"), PostStatus::Accepted);
}

#[test]
fn a_second_pause_of_the_service_does_not_use_up_the_grace() {
    let machine = Machine::with_hosts(&json!({"grace": 3}));
    machine.report("a", 0, 1, "");
    machine.uptime.fetch_add(10_000 * MS, SeqCst);
    machine.report("a", 1, 10, "read 7 5 6");
    machine.uptime.fetch_add(10_000 * MS, SeqCst);
    machine.pass(500);
    machine.report("new", 0, 2, "");
    machine.report("new", 1, 11, "write 7 3 4");
    machine.pass(3000);
    let summary = machine.checked_so_far();
    assert_eq!((summary.verdict, summary.operations), (Linearizable, 2));
}

#[test]
fn a_counter_that_is_reset_is_a_gap_until_it_has_caught_up() {
    let machine = Machine::with_hosts(&json!({}));
    machine.report("a", 0, 100, "");
    machine.report("b", 0, 110, "");
    machine.report("b", 1, 5, "write 7 1 2");
    machine.report("a", 1, 6, "read 7 3 4");
    for batch in 2..6 {
        machine.report("a", batch, 100 * batch, "");
        machine.report("b", batch, 100 * batch + 1, "");
    }
    assert_eq!(machine.checked_so_far().verdict, Unknown);
    machine.report("a", 6, 600, "write 1 510 511, read 7 512 513");
    machine.report("b", 6, 601, "");
    assert_eq!(machine.checked_so_far().verdict, Violation);
}

#[test]
fn a_later_timeout_in_a_split_report_does_not_stand_in_for_a_lost_one() {
    let machine = Machine::with_hosts(&json!({}));
    // A write of 7 has timed out, and is dropped.
    machine
        .post_as("a", json!({"batch": 0, "through": 1, "dropped": 1, "pending": 1}), "")
        .unwrap();
    machine.report("b", 0, 2, "");
    machine.report("b", 1, 3, "");
    machine.report("b", 2, 20, "write 1 4 5, read 7 6 7");
    let first_part = json!({"batch": 1, "through": 15, "more": true, "pending": 2});
    machine.post_as("a", first_part, &records("info 8 10")).unwrap();
    assert_eq!(machine.checked_so_far().verdict, Unknown);
    assert_eq!(machine.states()[0], ("a".into(), HostState::Incomplete));
}

#[test]
fn the_count_of_timeouts_does_not_overflow_after_a_dismissal() {
    let machine = Machine::with_hosts(&json!({}));
    let query = |batch: u64| json!({"batch": batch, "through": batch, "pending": u64::MAX});
    machine.post_as("a", query(0), "").unwrap();
    machine.ingest().dismiss(NAME, "a").unwrap();
    machine.post_as("a", query(1), &records("info 8 1")).unwrap();
    assert_eq!(machine.states(), [("a".into(), HostState::Reporting)]);
}

#[test]
fn memory_that_is_short_first_holds_hosts_back_and_then_gives_up_on_a_silent_one() {
    let machine = Machine::with_little_memory(&json!({}));
    machine.report("slow", 0, 1, "");
    let post = |batch| machine.post_a_write(batch);
    let refused = (0..100).find(|&batch| post(batch).is_err()).unwrap();
    machine.pass(9000);
    assert!(matches!(post(refused), Err(Rejection::Backlog)));
    assert_eq!(machine.checked_so_far().gaps, 0);
    machine.pass(2000);
    assert_eq!(post(refused).unwrap().0, PostStatus::Gap);
    let summary = machine.checked_so_far();
    assert_eq!((summary.verdict, summary.unchecked, summary.backlog), (Unknown, refused + 1, 0));
}

#[test]
fn a_host_that_tries_again_only_after_a_silence_gets_through_a_full_memory() {
    let machine = Machine::with_little_memory(&json!({"grace": 3}));
    machine.report("slow", 0, 1, "");
    assert!((0..100).any(|batch| machine.post_a_write(batch).is_err()));
    let is_taken = |_| {
        machine.pass(1100);
        machine.post_as("slow", json!({"batch": 1, "through": 9}), &records("write 1 2 3")).is_ok()
    };
    assert!((0..6).any(is_taken));
}

#[test]
fn a_record_that_does_not_fit_is_dropped_and_a_pending_one_keeps_the_gap_open() {
    let machine = Machine::with_hosts(&json!({}));
    let text = r#"{"id":0, "f":"wirte", "input":7, "call":2, "type":"info"}"#;
    let report = |batch: u64, text: &str| {
        machine.pass(1);
        machine
            .post_as("a", json!({"batch": batch, "through": 10 * batch, "pending": 1}), text)
            .unwrap()
    };
    assert!(report(1, text).1.unwrap().starts_with("record 1: "));
    assert!((2..6).all(|batch| report(batch, "").0 == PostStatus::Gap));
    assert_eq!(machine.states(), [("a".into(), HostState::Incomplete)]);
    machine.ingest().dismiss(NAME, "a").unwrap();
    assert_eq!([6, 7].map(|batch| report(batch, "").0), [PostStatus::Gap, PostStatus::Accepted]);
}

#[test]
fn a_registration_is_the_same_with_its_defaults_and_is_refused_past_its_limits() {
    let machine = Machine::with_hosts(&json!({}));
    assert!(!machine.register_hosts(&json!({"drift_ppm": 1000, "hosts": []})).unwrap());
    for fields in [
        json!({"drift_ppm": 500_001}),
        json!({"grace": -1}),
        json!({"dismiss_after": 1e300}),
        json!({"hosts": [""]}),
        json!({"order": "batches"}),
    ] {
        assert!(matches!(machine.register_hosts(&fields), Err(Rejection::Bad(_))), "{fields}");
    }
}

#[test]
fn a_journal_of_format_4_opens_with_its_hosts_and_what_is_pending() {
    let mut machine = Machine::new(1 << 20);
    drop(machine.stop());
    let bytes = include_bytes!("journal-4.jsonl").to_vec();
    let file = File { id: FileId::default(), synced: bytes.len(), bytes };
    machine.storage().files.insert("0.jsonl".into(), file);
    machine.start();
    assert_eq!(machine.states(), [("a".into(), HostState::Reporting)]);
    assert_eq!(machine.checked_so_far().operations, 3);
    assert_eq!(machine.report("left", 0, 3, ""), PostStatus::Gap);
    machine.report("a", 2, 20, "");
    machine.report("a", 3, 21, "");
    machine.report("a", 4, 30, "write 1 22 23, read 7 24 25");
    assert_eq!(machine.checked_so_far().verdict, Unknown);
    machine.report("a", 5, 40, "read 1 31 32");
    assert_eq!(machine.checked_so_far().verdict, Violation);
}

#[test]
fn any_numbers_in_any_order_are_refused_or_counted() {
    const EDGES: [u64; 8] = [0, 1, 2, 1000, (1 << 62) - 2, (1 << 62) - 1, 1 << 62, u64::MAX];
    for seed in 0..crate::testing::seeds_or(40) {
        let (rng, times) = (&mut Rng::with_seed(seed), ["clock", "tickets"][seed as usize % 2]);
        let mut machine =
            Machine::with_hosts(&json!({"times": times, "drift_ppm": seed % 3 * 250_000}));
        let edge = |rng: &mut Rng| rng.choice(EDGES).unwrap();
        for batch in 0..60 {
            let mut query = json!({
                "batch": if rng.u8(..30) == 0 { edge(rng) } else { batch },
                "through": edge(rng), "sent": edge(rng), "heard": edge(rng),
                "stamp": machine.ingest().clock.stamp(),
                "more": rng.u8(..4) == 0, "leave": rng.u8(..8) == 0,
            });
            if rng.u8(..10) == 0 {
                (query["dropped"], query["pending"]) = (u32::MAX.into(), edge(rng).into());
            }
            let record = |rng: &mut Rng| {
                let kind = rng.choice(["write", "invoke", "info", "fail", "over"]).unwrap();
                format!("{kind} {} {} {},", rng.u8(..2), edge(rng), edge(rng))
            };
            let mut text = records(&[record(rng), record(rng), record(rng)].concat());
            text.truncate(rng.usize(..10 * text.len()));
            drop(machine.post_as(["a", "b"][rng.usize(..2)], query, &text));
            machine.pass(rng.i64(0..300));
        }
        machine.crash();
        let summary = machine.delete().unwrap();
        assert_eq!((summary.verdict, summary.backlog), (Unknown, 0), "seed {seed}");
    }
}
