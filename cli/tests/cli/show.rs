use std::fs;

use crate::linmon;

#[test]
fn the_skip_maps_witness_is_short_and_explained() {
    let dir = tempfile::tempdir().unwrap();
    for _ in 0..3 {
        let result =
            linmon(dir.path(), "run crossbeam-skipmap --seconds 120 --json").lines().remove(0);
        let path = result["witness"].as_str().unwrap();
        let witness =
            linmon::Witness::from_json(&fs::read(dir.path().join(path)).unwrap()).unwrap();
        assert!(witness.operation_count() <= 6, "{}", witness.timeline());

        let output = linmon(dir.path(), &format!("show {path} --html page.html"));
        assert_eq!(output.status, 0, "{output:?}");
        for expected in ["get() -> null   <- the culprit", "it could have returned", "confirmed"] {
            assert!(output.stdout.contains(expected), "{}", output.stdout);
        }
        assert!(
            fs::read_to_string(dir.path().join("page.html")).unwrap().contains("<b>culprit</b>")
        );
    }
}

#[test]
fn a_redacted_witness_is_shown_but_not_confirmed() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("h"), r#"{"f":"read","output":"hunter2","call":0,"return":1}"#)
        .unwrap();
    let checked = linmon(dir.path(), "check --model register --redact --witness-dir . --json h");
    let path = checked.lines()[0]["witness"].as_str().unwrap().to_owned();
    let [shown, verified] =
        ["show", "verify"].map(|command| linmon(dir.path(), &format!("{command} {path}")));
    assert_eq!([checked.status, shown.status, verified.status], [1, 0, 3]);
    assert!(shown.stdout.contains("can no longer be re-checked"), "{shown:?}");
    assert!(
        !(checked.stdout + &fs::read_to_string(dir.path().join(path)).unwrap()).contains("hunter2")
    );
}

#[test]
fn what_cannot_be_shown_exits_2_and_loses_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let witness = include_str!("witness-format-1.json");
    fs::write(dir.path().join("w.json"), witness).unwrap();
    fs::write(dir.path().join("c.json"), include_str!("certificate-format-1.json")).unwrap();
    for (args, cause) in [
        ("missing.json", "missing.json"),
        ("c.json", "but a certificate"),
        ("w.json --html ./w.json", "would replace the witness"),
        ("w.json --html no/such/folder.html", "cannot write"),
    ] {
        let output = linmon(dir.path(), &format!("show {args}"));
        assert!(output.status == 2 && output.stderr.contains(cause), "{args}: {output:?}");
    }
    assert_eq!(fs::read_to_string(dir.path().join("w.json")).unwrap(), witness);
}
