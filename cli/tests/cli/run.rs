use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::tempdir;

use crate::{Output, linmon};

/// The names in the catalogue with this expected verdict.
fn catalogue(expect: &str) -> Vec<String> {
    let objects = linmon(".".as_ref(), "objects --json").lines();
    assert!(objects.iter().all(|object| object["model"].is_string()));
    let chosen = objects.iter().filter(|object| object["expect"] == expect);
    let names: Vec<_> = chosen.map(|object| object["name"].as_str().unwrap().to_owned()).collect();
    assert!(!names.is_empty());
    names
}

/// It is slow by design, cancels calls, and has a model with nothing but steps.
const BANK: &str = "contended-bank";

/// How much a busy machine checks within the time budget varies, so the library's seeded tests see to that.
#[test]
fn a_crowded_bank_with_cancellations_never_alarms_and_counts_every_call() {
    let dir = tempdir().unwrap();
    let output = linmon(dir.path(), &format!("run {BANK} --ops 3000 --overload shed --json"));
    let result = &output.lines()[0];
    let count = |name: &str| result[name].as_u64().unwrap();
    assert_eq!(count("operations") + count("unchecked"), 3000, "{output:?}");
    assert_eq!(output.status, if count("unchecked") == 0 { 0 } else { 3 }, "{output:?}");
    assert!(count("operations") > 0 && count("pending") > 0, "{output:?}");
}

/// A busy machine can leave so many threads preempted inside calls that a window outlasts the time budget. Only such a run is
/// made again, twice at most.
fn run_within_budget(dir: &Path, args: &str) -> Output {
    let is_in_time = |output: &Output| output.lines()[0]["reason"] != "the time budget was spent";
    (0..2).map(|_| linmon(dir, args)).find(is_in_time).unwrap_or_else(|| linmon(dir, args))
}

/// The objects of the papers get a tenth of the operations, and the costliest two a hundredth.
fn correct_objects_pass(operations: u64) {
    let dir = tempdir().unwrap();
    for name in catalogue("linearizable").into_iter().filter(|name| name != BANK) {
        let operations = match name.split('-').next().unwrap() {
            "dashmap" | "papaya" | "scc" | "atomic" | "crossbeam" | "mutex" => operations,
            _ if name == "signed-register" || name == "byzantine-register" => operations / 100,
            _ => operations / 10,
        };
        // Writes to these commute, and the search doubles with each that a preempted thread leaves open.
        let most = if name == "auditable-snapshot" || name == "auditable-clock" { 8 } else { 16 };
        for views in ["ticket", "snapshot"] {
            for threads in [2, 4, most] {
                let args = format!(
                    "run {name} --views {views} --threads {threads} --ops {operations} --json"
                );
                let output = run_within_budget(dir.path(), &args);
                let result = &output.lines()[0];
                println!("{args}: {result}");
                assert_eq!(
                    (output.status, &result["verdict"]),
                    (0, &"linearizable".into()),
                    "{output:?}"
                );
                let [checked, unchecked, pending] =
                    ["operations", "unchecked", "pending"].map(|count| result[count].as_u64());
                assert_eq!([unchecked, pending], [Some(0); 2]);
                if name == "tokio-mpsc" {
                    // Each message is sent and received, and the length is read meanwhile.
                    assert!(checked > Some(2 * operations), "{output:?}");
                } else {
                    assert_eq!(checked, Some(operations));
                }
            }
        }
    }
}

#[test]
fn correct_objects_pass_with_nothing_unchecked() {
    correct_objects_pass(30_001);
}

#[test]
#[ignore = "the long run takes minutes; see docs/testing.md"]
fn long_run() {
    correct_objects_pass(10_000_000);
}

#[test]
fn broken_objects_are_caught_and_their_witnesses_confirmed() {
    let dir = tempdir().unwrap();
    for name in catalogue("violation") {
        for views in ["ticket", "snapshot"] {
            let output =
                linmon(dir.path(), &format!("run {name} --views {views} --seconds 120 --json"));
            assert_eq!(output.status, 1, "{name}: {output:?}");
            assert!(output.stderr.contains("ERROR"), "{output:?}");
            let witness = output.lines()[0]["witness"].as_str().unwrap().to_owned();
            assert_eq!(linmon(dir.path(), &format!("verify {witness}")).status, 0);
        }
    }
}

#[test]
fn correct_readers_pass_whatever_the_faulty_ones_do() {
    for name in ["byzantine-register", "byzantine-two-reader-register", "signed-register"] {
        for faults in ["crash", "lie", "replay", "withdraw", "forge", "crash,lie,withdraw"] {
            let output =
                linmon(".".as_ref(), &format!("run {name} --ops 1500 --faulty {faults} --json"));
            let result = &output.lines()[0];
            assert!(output.status == 0 && result["unchecked"] == 0, "{name} {faults}: {output:?}");
        }
        let output =
            linmon(".".as_ref(), &format!("run {name} --ops 1500 --faulty malicious-writer"));
        assert!(output.status == 3 && output.stdout.contains("nothing is claimed"), "{output:?}");
    }
}

#[test]
fn the_demo_passes_one_object_and_catches_another() {
    let dir = tempdir().unwrap();
    let output = linmon(dir.path(), "demo --witness-dir found");
    assert_eq!(output.status, 0, "{output:?}");
    for expected in
        ["dashmap: linearizable", "crossbeam-skipmap: violation", "returned null", "Witness: found"]
    {
        assert!(output.stdout.contains(expected), "{output:?}");
    }
}

#[test]
fn a_shedding_run_raises_no_alarm_and_passes_only_without_gaps() {
    for name in ["dashmap", "crossbeam-segqueue", "atomic-word"] {
        let output =
            linmon(".".as_ref(), &format!("run {name} --overload shed --ops 200000 --json"));
        let result = &output.lines()[0];
        let count = |field: &str| result[field].as_u64().unwrap();
        assert_eq!(output.status, if count("gaps") == 0 { 0 } else { 3 }, "{output:?}");
        assert_eq!(count("operations") + count("unchecked"), 200_000, "{output:?}");
    }
}

#[test]
fn a_planted_bug_is_caught_in_every_correct_object() {
    let dir = tempdir().unwrap();
    // Among 200 tasks, a model with nothing but steps can prove a pass, and not a violation.
    for name in catalogue("linearizable").into_iter().filter(|name| name != BANK) {
        let output =
            linmon(dir.path(), &format!("run {name} --seconds 120 --corrupt-after 0 --json"));
        assert_eq!(output.status, 1, "{name}: {output:?}");
        let witness = output.lines()[0]["witness"].as_str().unwrap().to_owned();
        assert_eq!(linmon(dir.path(), &format!("verify {witness}")).status, 0, "{name}");
    }
}

#[test]
fn a_paced_run_keeps_below_its_rate() {
    let output = linmon(".".as_ref(), "run dashmap --rate 1000 --seconds 0.1 --json");
    assert!(output.lines()[0]["performed"].as_u64().unwrap() <= 100, "{output:?}");
}

#[test]
fn a_bare_run_is_unknown() {
    let output = linmon(".".as_ref(), "run dashmap --views none --ops 1000 --json");
    let result = &output.lines()[0];
    assert_eq!(
        (output.status, &result["verdict"], &result["operations"]),
        (3, &"unknown".into(), &0.into())
    );
    assert_eq!(result.get("witness"), None::<&Value>);
}

#[test]
fn bad_usage_exits_2_and_names_the_cause() {
    for (args, cause) in [
        ("run nothing", "no object is called \"nothing\""),
        ("run dashmap --threads 0", "--threads"),
        ("run dashmap --ops 0", "--ops"),
        ("run dashmap --rate 0", "--rate"),
        ("run dashmap --corrupt-after 1 --views none", "--corrupt-after"),
        ("run dashmap --faulty lie", "only for the Byzantine registers"),
        ("run auditable-register --threads 33", "from 1 to 32"),
        ("run dashmap --seconds NaN", "positive number"),
        ("run dashmap --listen 127.0.0.1", "cannot listen"),
        ("run dashmap --listen 0 --views none", "--listen"),
    ] {
        let output = linmon(".".as_ref(), args);
        assert!(
            output.status == 2 && output.stdout.is_empty() && output.stderr.contains(cause),
            "{output:?}"
        );
    }
}

#[test]
fn with_listen_a_run_goes_on_after_a_violation() {
    let dir = tempdir().unwrap();
    let mut child = Command::new(env!("CARGO_BIN_EXE_linmon"))
        .args(["run", "racy-counter", "--listen", "0", "--seconds", "120"])
        .current_dir(&dir)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let first_lines = [log.next().unwrap(), log.next().unwrap()];
    let address = first_lines[0].split('/').nth(2).unwrap();
    let (mut stream, mut page) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(first_lines[1].contains("ERROR"));
    assert!(page.contains("linmon_violations_total{object=\"racy-counter\"} 1\n"), "{page}");
}
