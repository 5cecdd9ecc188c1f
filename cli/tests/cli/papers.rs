//! The options of `linmon run` that check the papers' own claims.

use tempfile::tempdir;

use crate::linmon;

#[test]
fn history_independent_objects_pass_with_their_memory_observed() {
    let objects = linmon(".".as_ref(), "objects --json").lines();
    let names = objects.iter().map(|object| object["name"].as_str().unwrap());
    for name in names.filter(|name| name.starts_with("hi-") || *name == "releasable-llsc") {
        let run = |threads: u8| {
            let args = format!("run {name} --independence --threads {threads} --ops 2500 --json");
            let output = linmon(".".as_ref(), &args);
            (output.lines()[0]["observations"].as_u64().unwrap(), output)
        };
        // One thread leaves the object at rest in a known state after each batch.
        let (observations, output) = run(1);
        assert!(output.status == 0 && observations >= 5, "{name}: {output:?}");
        // With several, the schedule decides how many observations count.
        let (observations, output) = run(4);
        assert!(output.status == 0 && observations > 0 || output.status == 3, "{name}: {output:?}");
    }
    let output = linmon(".".as_ref(), "run dashmap --independence");
    assert!(output.status == 2 && output.stderr.contains("dashmap is not one"), "{output:?}");
}

#[test]
fn the_binary_array_register_leaks() {
    let dir = tempdir().unwrap();
    let output = linmon(dir.path(), "run binary-array-register --independence --json");
    assert!(
        output.status == 1 && output.stderr.contains("history independence violation"),
        "{output:?}"
    );
    let witness = output.lines()[0]["witness"].as_str().unwrap().to_owned();
    for command in ["verify", "show"] {
        let output = linmon(dir.path(), &format!("{command} {witness}"));
        assert!(output.status == 0 && output.stdout.contains("has two memories"), "{output:?}");
    }
}

#[test]
fn a_file_of_an_auditable_object_is_checked_whatever_the_order_of_its_audits() {
    let dir = tempdir().unwrap();
    let check = |last_audit: &str| {
        let operations = [
            ("read", "0", "null"),
            ("write", "7", "null"),
            ("read", "1", "7"),
            ("audit", "null", "[[1,7],[0,null]]"),
            ("audit", "null", last_audit),
        ];
        let line = |((f, input, output), time): ((&str, &str, &str), u8)| {
            format!(
                r#"{{"process":0,"f":"{f}","input":{input},"output":{output},"call":{time}1,"return":{time}2}}"#
            )
        };
        let lines: Vec<_> = operations.into_iter().zip(1..).map(line).collect();
        std::fs::write(dir.path().join("h.jsonl"), lines.join("\n")).unwrap();
        linmon(dir.path(), "check --model auditable-register --witness-dir found --json h.jsonl")
    };
    assert_eq!(check("[[0,null],[1,7]]").status, 0);
    assert!(check("[0]").stderr.contains("needs a pair [number, value]"));
    let rewritten = check("[[0,7],[1,7]]");
    let witness = rewritten.lines()[0]["witness"].as_str().unwrap().to_owned();
    assert_eq!((rewritten.status, linmon(dir.path(), &format!("verify {witness}")).status), (1, 0));
}

#[test]
fn correct_objects_pass_under_both_kinds_of_enforcement() {
    let dir = tempdir().unwrap();
    for how in ["journal", "registers"] {
        for name in ["dashmap", "atomic-register", "crossbeam-segqueue"] {
            for threads in [1, 4] {
                let args =
                    format!("run {name} --enforce {how} --threads {threads} --ops 1000 --json");
                let output = linmon(dir.path(), &args);
                let line = output.lines().remove(0);
                let passes = output.status == 0 && line["operations"] == 1000;
                // One thread needs no search. With several, a preempted one may leave the verdict unknown.
                let gives_up = threads > 1 && output.status == 3 && line["reason"].is_string();
                assert!(passes || gives_up, "{output:?}");
            }
        }
    }
    let output = linmon(dir.path(), "run hi-set --enforce journal");
    assert!(output.status == 2 && output.stderr.contains("but for dashmap"), "{output:?}");
}

#[test]
fn the_certificate_of_a_run_verifies_unless_it_is_cut_off_or_altered() {
    let dir = tempdir().unwrap();
    let verify = || linmon(dir.path(), "verify run.jsonl");
    for name in
        ["dashmap", "mutex-stack", "auditable-register", "deny-list", "exchanger", "atomic-counter"]
    {
        let run =
            linmon(dir.path(), &format!("run {name} --ops 2000 --certificate run.jsonl --json"));
        let (digest, output) = (run.lines()[0]["sha256"].as_str().unwrap().to_owned(), verify());
        assert!(output.status == 0 && output.stdout.contains(&digest), "{name}: {output:?}");
        assert!(output.stdout.contains("(2000 operations checked"), "{name}: {output:?}");
    }
    let (file, whole) = (
        dir.path().join("run.jsonl"),
        std::fs::read_to_string(dir.path().join("run.jsonl")).unwrap(),
    );
    for (damaged, cause) in [
        (&whole[..whole.len() / 2], "cut off"),
        (&whole.replacen(r#""input":1"#, r#""input":2"#, 1), "altered"),
    ] {
        std::fs::write(&file, damaged).unwrap();
        let output = verify();
        assert!(output.status == 1 && output.stdout.contains(cause), "{output:?}");
    }
    let output = linmon(dir.path(), "run dashmap --certificate missing/run.jsonl");
    assert!(
        output.status == 2 && output.stderr.contains("cannot create the certificate"),
        "{output:?}"
    );
}
