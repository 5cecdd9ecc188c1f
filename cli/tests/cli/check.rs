use std::fs::{self, File};

use serde_json::json;
use tempfile::TempDir;

use crate::{command, finish, linmon};

/// A folder of `good.edn`, `bad.edn`, `cut.edn` and `long.json`.
fn histories() -> TempDir {
    let read = |value| {
        format!(
            "{{:process 0 :type :invoke :f :read}}\n{{:process 0 :type :ok :f :read :value {value}"
        )
    };
    let long = "{\"f\":\"read\",\"call\":0,\"return\":0}\n".repeat(20_000);
    let dir = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("good.edn", read("nil}")),
        ("bad.edn", read("-1}")),
        ("cut.edn", read("ni")),
        ("long.json", long),
    ] {
        fs::write(dir.path().join(name), text).unwrap();
    }
    dir
}

#[test]
fn the_gravest_file_gives_the_status() {
    let dir = histories();
    for (files, status) in [
        ("good.edn good.edn", 0),
        ("good.edn long.json", 3),
        ("long.json bad.edn good.edn", 1),
        ("bad.edn cut.edn long.json", 2),
        ("--initial -1 bad.edn", 0),
    ] {
        let output = linmon(dir.path(), &format!("check --model register --memory 1M {files}"));
        assert_eq!(output.status, status, "{files}: {output:?}");
        assert_eq!(output.stderr.is_empty(), status != 2, "{files}: {output:?}");
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 4, "a witness was written unasked");
}

#[test]
fn each_file_has_a_line_of_json_in_the_order_given() {
    let dir = histories();
    let files = ["long.json", "cut.edn", "missing", ".", "bad.edn", "good.edn"];
    let args =
        format!("check --model register --memory 1MiB --json --witness-dir w {}", files.join(" "));
    let lines = linmon(dir.path(), &args).lines();
    assert!(lines.iter().map(|line| &line["file"]).eq(files.iter()), "{lines:?}");
    assert_eq!(lines[0]["reason"], "the memory budget was spent");
    assert!(
        lines[1]["error"]
            .as_str()
            .unwrap()
            .starts_with("cut.edn: line 2: the last line is cut off")
    );
    assert!(lines[1..4].iter().all(|line| line["error"].is_string() && line["verdict"].is_null()));
    let witness = lines[4]["witness"].as_str().unwrap();
    assert_eq!(linmon(dir.path(), &format!("verify {witness}")).status, 0);
    let good = json!({"file": "good.edn", "verdict": "linearizable", "operations": 1, "unchecked": 0, "pending": 0});
    assert_eq!(lines[5], good);
}

#[test]
fn a_witness_that_cannot_be_written_does_not_lose_the_verdict() {
    let output =
        linmon(histories().path(), "check --model register --json --witness-dir good.edn bad.edn");
    let line = &output.lines()[0];
    assert!(output.status == 1 && output.stderr.contains("cannot write the witness"), "{output:?}");
    assert!(line["verdict"] == "violation" && line["witness"].is_null(), "{line}");
}

#[test]
fn a_dash_is_standard_input_and_cannot_outlast_the_timeout() {
    let dir = histories();
    let mut check = command(dir.path(), "check --model register -");
    check.stdin(File::open(dir.path().join("bad.edn")).unwrap());
    assert!(finish(check).stdout.starts_with("-: violation"));

    let (stalled, _writer) = std::io::pipe().unwrap();
    let mut check = command(dir.path(), "check --model register --timeout 0.2 -");
    check.stdin(stalled);
    let output = finish(check);
    assert!(output.status == 3 && output.stdout.contains("time budget"), "{output:?}");
}

#[test]
fn wrong_usage_is_named() {
    let dir = histories();
    for (args, cause) in [
        ("--model tree good.edn", "cas-register"),
        ("--model queue good.edn", "good.edn: line 1: unknown operation"),
        ("--model set --initial 1 good.edn", "initial state needs a list"),
        ("--model register --independent good.edn", "pair [key, value]"),
        ("--model register --memory lots good.edn", "512M"),
        ("--model register --timeout 0 good.edn", "positive"),
        ("--model register - -", "only once"),
        ("--model register", "FILE"),
    ] {
        let output = linmon(dir.path(), &format!("check {args}"));
        assert!(output.status == 2 && output.stderr.contains(cause), "{args}: {output:?}");
    }
}

#[test]
fn a_word_wraps_around_as_its_type_does() {
    let dir = tempfile::tempdir().unwrap();
    let history = r#"{"f":"fetch-sub","input":1,"output":0,"call":0,"return":1}
        {"f":"compare-exchange","input":[255,7],"output":255,"call":2,"return":3}"#;
    fs::write(dir.path().join("word.json"), history).unwrap();
    for (model, status) in
        [("u8", 0), ("i8", 1), ("u16", 1), ("u65", 2), ("f32", 2), ("", 2), ("u8 --initial 256", 2)]
    {
        let output = linmon(dir.path(), &format!("check --model word:{model} word.json"));
        assert_eq!(output.status, status, "{model}: {output:?}");
    }
}
