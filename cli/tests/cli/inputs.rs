//! Small histories in the shapes that people keep them in. `inputs/README.md` has the kinds.

use std::fs;
use std::path::Path;

use crate::linmon;

fn inputs() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/inputs"))
}

#[test]
fn each_input_gets_its_verdict_and_its_warning() {
    for row in include_str!("inputs/expected.tsv").lines().skip(1) {
        let [files, args, verdict, warning] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("malformed row {row:?}")
        };
        let line = linmon(inputs(), &format!("check --json {args} {files}")).lines().remove(0);
        assert_eq!(line["verdict"], verdict, "{line}");
        assert!(line["warnings"].to_string().contains(warning), "{line}");
        let is_clean_pass = warning.is_empty() && verdict == "linearizable";
        assert!(!is_clean_pass || line["warnings"].is_null(), "{line}");
    }
}

#[test]
fn the_flag_that_a_warning_names_settles_it() {
    for (args, status) in [
        ("map --rename put=insert put-previous-bad.jsonl", 1),
        ("counter --rename add=fetch-add add-result-bad.jsonl", 1),
        ("mutex --value-is-key lock-name-alarm.edn", 0),
        ("mutex --value-is-key lock-name-pass.edn", 1),
        ("register --initial 300 used-store.edn", 0),
        ("register --start unknown used-store.edn", 0),
        ("register --start unknown table-bad.csv", 1),
        ("register --start unknown --initial 1 used-store.edn", 2),
        ("cas-register --no-independent pairs-good.edn", 1),
    ] {
        let output = linmon(inputs(), &format!("check --model {args}"));
        assert_eq!(output.status, status, "{args}: {output:?}");
    }
}

#[test]
fn without_a_model_those_that_fit_are_listed() {
    for (args, fits) in [
        ("check pairs-good.edn", "fit register, cas-register\n"),
        ("check flat-cas-good.edn", "fit cas-register\n"),
        ("check append-good.edn", "fit list-append\n"),
        ("check drain.edn", "fit queue, bounded-queue:N\n"),
        ("show lock-name-pass.edn", "fit mutex"),
        ("check README.md", "no operations"),
    ] {
        let output = linmon(inputs(), args);
        assert!(output.status == 2 && output.stderr.contains(fits), "{args}: {output:?}");
    }
}

#[test]
fn a_store_stands_for_each_of_its_runs() {
    let dir = tempfile::tempdir().unwrap();
    for (input, copy) in [
        ("pairs-good.edn", "store/etcd/1/history.edn"),
        ("pairs-bad.edn", "store/etcd/1/independent/0/history.edn"),
        ("gzip-bad.log.gz", "store/etcd/2/history.txt.gz"),
    ] {
        let copy = dir.path().join(copy);
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(inputs().join(input), copy).unwrap();
    }
    #[cfg(unix)]
    std::os::unix::fs::symlink("etcd/2", dir.path().join("store/current")).unwrap();
    let verdicts = |folder| {
        let lines = linmon(dir.path(), &format!("check --json --model register {folder}")).lines();
        Vec::from_iter(lines.iter().map(|line| line["verdict"].clone()))
    };
    assert_eq!(verdicts("store"), ["linearizable", "violation"]);
    assert_eq!(verdicts("store/etcd/1"), ["linearizable"]);
}

#[test]
fn a_history_is_drawn_with_its_order() {
    let dir = tempfile::tempdir().unwrap();
    fs::copy(inputs().join("table-good.csv"), dir.path().join("h")).unwrap();
    let output = linmon(dir.path(), "show --model register h --html page.html");
    let order = "1. write(1), leaving 1\n   2. read() -> 1, leaving 1\n   3. write(2), leaving 2";
    assert!(output.status == 0 && output.stdout.contains(order), "{output:?}");
    assert!(fs::read_to_string(dir.path().join("page.html")).unwrap().contains("<b>3</b>"));

    let late = linmon(dir.path(), "show --model register h --from 3").stdout;
    assert!(late.contains("write(2)") && !late.contains("write(1)"), "{late}");
    let bad = linmon(inputs(), "show --model register pairs-bad.edn --key 0").stdout;
    assert!(bad.contains("0: read() -> 6   <- the culprit") && !bad.contains("write(8)"), "{bad}");
    for args in ["--html h", "--from 7"] {
        assert_eq!(linmon(dir.path(), &format!("show --model register h {args}")).status, 2);
    }
}
