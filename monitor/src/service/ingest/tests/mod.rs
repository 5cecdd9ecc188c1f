//! Ingest on a disk that fails: the cases that are known by name, and a seeded simulation of all.

mod hosts;
mod machine;
mod simulation;

use std::time::Duration;

use serde_json::json;

use self::machine::{DiskFault, File, Machine, NAME};
use super::disk::FileId;
use super::object::{Post, PostStatus};
use crate::Verdict;
use crate::service::rejection::Rejection;

/// Far longer than the verifiers need.
const PATIENCE: Duration = Duration::from_secs(60);

/// JSON Lines for a script such as `a invoke write 1, a ok write`: process, type, `f` and value.
fn events(script: &str) -> String {
    let event = |event: &str| {
        let words: Vec<_> = event.split_whitespace().collect();
        let value = words.get(3).map(|it| it.parse::<u64>().unwrap());
        format!(
            "{}\n",
            json!({"process": words[0], "type": words[1], "f": words[2], "value": value})
        )
    };
    script.split_terminator(',').map(event).collect()
}

impl Machine {
    fn with(order: &str, segment: u64) -> Self {
        let machine = Self::new(segment);
        machine.register(order).unwrap();
        machine
    }

    #[track_caller]
    fn play(&self, number: Option<u64>, script: &str) -> PostStatus {
        self.post(number, &events(script)).unwrap()
    }

    fn verdict(&self) -> (Verdict, u64) {
        let summary = self.summary(PATIENCE).unwrap();
        (summary.verdict, summary.violations)
    }

    fn crash(&mut self) {
        drop(self.kill());
        self.start();
    }

    fn restart(&mut self) {
        drop(self.stop());
        self.start();
    }

    fn stored_bytes(&self) -> usize {
        self.storage().files.values().map(|file| file.bytes.len()).sum()
    }
}

const WRITE_AND_READ: &str = "a invoke write 1, a ok write, a invoke read, a ok read 1";
const BAD_READ: &str = "a invoke read, a ok read 99";

#[test]
fn a_run_that_cannot_write_the_journal_acknowledges_nothing() {
    for fault in [DiskFault::Full, DiskFault::ReadOnly, DiskFault::Unmounted] {
        let mut machine = Machine::with("arrival", 1 << 20);
        drop(machine.stop());
        machine.storage().fault = Some(fault);
        machine.start();
        let write = events("slow invoke write 2");
        assert!(matches!(machine.post(None, &write), Err(Rejection::Disk(_))), "{fault:?}");

        machine.storage().fault = None;
        machine.play(None, "slow invoke write 2, slow info write");
        machine.restart();
        machine.play(None, &format!("{WRITE_AND_READ}, a invoke read, a ok read 2"));
        assert_eq!(machine.verdict(), (Verdict::Unknown, 0));
    }
}

#[test]
fn an_object_is_registered_or_deleted_only_when_the_disk_says_so() {
    for fault in [DiskFault::Full, DiskFault::Unconfirmed] {
        let mut machine = Machine::new(1 << 20);
        machine.storage().fault = Some(fault);
        assert!(matches!(machine.register("arrival"), Err(Rejection::Disk(_))));
        assert!(matches!(machine.post(None, ""), Err(Rejection::Unknown(_))));
        machine.storage().fault = None;
        assert!(machine.register("arrival").unwrap());
        machine.restart();
        assert!(!machine.register("arrival").unwrap());

        machine.storage().fault = Some(DiskFault::ReadOnly);
        assert!(matches!(machine.delete(), Err(Rejection::Disk(_))));
        machine.storage().fault = None;
        machine.delete().unwrap();
        assert_eq!(machine.stored_bytes(), 0);
    }
}

#[test]
fn a_violation_is_counted_once_however_often_its_requests_are_checked_again() {
    let mut machine = Machine::with("batches", 1 << 20);
    machine.play(Some(0), BAD_READ);
    for restart in [Machine::crash, Machine::crash, Machine::restart, Machine::crash] {
        restart(&mut machine);
        assert_eq!(machine.verdict(), (Verdict::Violation, 1));
    }
    machine.play(Some(1), &format!("{WRITE_AND_READ}, {BAD_READ}"));
    machine.crash();
    assert_eq!(machine.verdict(), (Verdict::Violation, 2));
}

#[test]
fn a_journal_stays_short_through_requests_and_kills_and_keeps_what_is_unchecked() {
    let mut machine = Machine::with("arrival", 1000);
    machine.play(None, "lost invoke write 2, lost info write");
    for round in 0..200 {
        machine.play(None, WRITE_AND_READ);
        if round >= 150 {
            machine.crash();
        }
        assert_ne!(machine.verdict().0, Verdict::Violation);
        assert!(machine.stored_bytes() < 8000, "{} in round {round}", machine.stored_bytes());
    }
    let bytes = machine.stored_bytes();
    (0..10).for_each(|_| machine.crash());
    // The header's number for the file may have gained a digit.
    assert!(machine.stored_bytes() <= bytes + 1);

    machine.play(None, &format!("{WRITE_AND_READ}, a invoke read, a ok read 2"));
    assert_eq!(machine.verdict(), (Verdict::Unknown, 0));
    machine.play(None, BAD_READ);
    machine.crash();
    assert_eq!(machine.verdict(), (Verdict::Violation, 1));
}

#[test]
fn a_journal_that_is_removed_under_the_service_is_written_anew() {
    let mut machine = Machine::with("arrival", 1 << 20);
    machine.play(None, "slow invoke write 2");
    machine.storage().files.clear();
    assert!(machine.post(None, "").is_err());
    machine.play(None, WRITE_AND_READ);
    machine.crash();
    assert_eq!(machine.play(None, "slow ok write"), PostStatus::Accepted);
}

#[test]
fn the_calls_of_a_replaced_recorder_may_land_after_a_restart_in_the_gap() {
    let mut machine = Machine::with("batches", 1 << 20);
    machine.play(Some(0), "dying invoke write 2");
    assert!(machine.post(Some(0), "").is_err());
    machine.restart();
    let text = events(&format!("{WRITE_AND_READ}, a invoke read, a ok read 2"));
    let post = Post { text: text.as_bytes(), number: Some(1), open: Some(0) };
    assert_eq!(machine.ingest().post(NAME, post).unwrap(), PostStatus::Accepted);
    assert_eq!(machine.verdict(), (Verdict::Unknown, 0));
}

#[test]
fn a_journal_of_format_2_opens_with_every_kind_of_record() {
    let mut machine = Machine::new(1 << 20);
    drop(machine.stop());
    let bytes = include_bytes!("journal-2.jsonl").to_vec();
    let file = File { id: FileId::default(), synced: bytes.len(), bytes };
    machine.storage().files.insert("0.jsonl".into(), file);
    machine.start();
    assert_eq!(machine.verdict(), (Verdict::Violation, 1));
    assert_eq!(machine.ingest().earlier_witnesses().len(), 1);
    // One write of the journal is still running, and one that has no result can still land.
    let late = format!("slow ok write, {WRITE_AND_READ}, a invoke read, a ok read 2");
    assert_eq!(machine.play(Some(3), &late), PostStatus::Accepted);
    assert_eq!(machine.verdict(), (Verdict::Violation, 1));
    machine.play(Some(4), BAD_READ);
    assert_eq!(machine.verdict(), (Verdict::Violation, 2));
}

#[test]
fn a_request_is_replayed_as_it_was_read_when_it_was_accepted() {
    // Format 2 took this write for one of null.
    let (late_write, read) = ("a invoke write, a ok write 7", "a invoke read, a ok read");
    let mut machine = Machine::with("arrival", 1 << 20);
    machine.play(None, &format!("{late_write}, {read} 7"));
    machine.crash();
    assert_eq!(machine.verdict(), (Verdict::Unknown, 0));

    drop(machine.kill());
    for file in machine.storage().files.values_mut() {
        let text = String::from_utf8(std::mem::take(&mut file.bytes)).unwrap();
        let text =
            text.replace("\"format\":3", "\"format\":2").replace("\"interpreted\":true,", "");
        (file.synced, file.bytes) = (text.len(), text.into_bytes());
    }
    machine.start();
    assert_eq!(machine.verdict(), (Verdict::Violation, 1));
}
