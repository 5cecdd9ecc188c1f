//! `check`, `verify` and `show` with a script.

use std::fs;

use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use super::examples::{SEATS, seats};
use super::in_turn;
use crate::linmon;

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let dir = tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(dir.path().join(name), text).unwrap());
    dir
}

#[test]
fn evidence_is_confirmed_only_by_the_text_that_judged_it() {
    let (good, bad, other) = (seats(0, false), seats(0, true), format!("{SEATS}-- changed\n"));
    let dir =
        folder_with(&[("seats.lua", SEATS), ("other.lua", &other), ("good", &good), ("bad", &bad)]);
    let run = |args: &str| linmon(dir.path(), args);
    let output =
        run("check --model seats.lua --witness-dir out --certificate-dir out --json good bad");
    let lines = output.lines();
    assert_eq!(output.status, 1);

    for (file, format) in [(&lines[0]["certificate"], 2), (&lines[1]["witness"], 4)] {
        let file = file.as_str().unwrap();
        let stored: Value =
            serde_json::from_slice(&fs::read(dir.path().join(file)).unwrap()).unwrap();
        assert_eq!([&stored["model"], &stored["format"]], [&json!("seats"), &json!(format)]);
        let digest = stored["model_sha256"].as_str().unwrap();
        for (flags, status, says) in [
            (" --model seats.lua", 0, ["confirmed: ", "fits the model seats"]),
            (" --model other.lua", 3, ["undecided: it was judged by another text", digest]),
            (
                "",
                3,
                [
                    "undecided: the model seats is a script\n  Give it with --model seats.lua",
                    digest,
                ],
            ),
        ] {
            let output = run(&format!("verify {file}{flags}"));
            assert!(
                output.status == status
                    && output.stdout.starts_with(says[0])
                    && output.stdout.contains(says[1]),
                "{output:?}"
            );
        }
    }
    let witness = lines[1]["witness"].as_str().unwrap();
    let shown = run(&format!("show {witness} --model seats.lua --html page"));
    assert!(
        shown.stdout.contains("Checked again, confirmed") && shown.stdout.ends_with("Page: page\n"),
        "{shown:?}"
    );
    let drawn = run("show good --model seats.lua --to 20");
    assert!(drawn.stdout.contains("linearizable") && drawn.stdout.contains("book("), "{drawn:?}");
}

#[test]
fn a_script_is_not_taken_for_the_built_in_model_of_its_name() {
    let never_one = "return { step = function() return nil, 2 end }";
    let dir =
        folder_with(&[("register.lua", never_one), ("h", &in_turn(json!([["read", null, 1]])))]);
    let lines = linmon(dir.path(), "check --model register.lua --witness-dir . --json h").lines();
    assert_eq!(
        linmon(dir.path(), &format!("verify {}", lines[0]["witness"].as_str().unwrap())).status,
        3
    );
}

#[test]
fn a_failing_script_is_unknown_in_every_command_and_prints_no_panic() {
    let failing = "return { step = function(_, f, input)\nerror('no ' .. input) end }";
    let witness = format!(
        r#"{{"format":1, "model":"m", "operations":[{}]}}"#,
        in_turn(json!([["f", "secret", 1]]))
    );
    let dir = folder_with(&[
        ("m.lua", failing),
        ("h", &in_turn(json!([["f", "secret", 1]]))),
        ("w", &witness),
    ]);
    for (args, status) in
        [("check h", 3), ("check h --json", 3), ("show h", 0), ("verify w", 3), ("show w", 0)]
    {
        let output = linmon(dir.path(), &format!("{args} --model m.lua"));
        assert!(output.stdout.contains("the model failed at m.lua:2: no secret"), "{output:?}");
        assert_eq!((output.status, &*output.stderr), (status, ""));
    }
    let redacted = linmon(dir.path(), "check h --model m.lua --redact").stdout;
    assert!(redacted.contains("m.lua:2") && !redacted.contains("secret"), "{redacted}");
    let missing = linmon(dir.path(), "check h --model gone.lua");
    assert!(missing.status == 2 && missing.stderr.contains("gone.lua"), "{missing:?}");
}

#[test]
fn a_redacted_witness_keeps_the_names_of_the_operations() {
    let dir = folder_with(&[("seats.lua", SEATS), ("bad", &seats(0, true))]);
    let output = linmon(dir.path(), "check --model seats.lua --redact --witness-dir . --json bad");
    let dump = fs::read_to_string(dir.path().join(output.lines()[0]["witness"].as_str().unwrap()))
        .unwrap();
    assert!(dump.contains("\"book\"") && !dump.contains("\"ann\""), "{dump}");
}
