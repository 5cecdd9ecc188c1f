use serde_json::{Value, json};

use crate::{Output, linmon};

/// A witness as format 1 stores it. Every later release has to confirm it.
const STORED: &str = include_str!("witness-format-1.json");

fn verify(bytes: &[u8]) -> Output {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("witness.json"), bytes).unwrap();
    linmon(dir.path(), "verify witness.json")
}

/// Verifies the stored witness with the field at `pointer` replaced.
fn verify_with(pointer: &str, value: Value) -> Output {
    let mut witness: Value = serde_json::from_str(STORED).unwrap();
    *witness.pointer_mut(pointer).unwrap() = value;
    verify(witness.to_string().as_bytes())
}

#[test]
fn a_stored_witness_is_confirmed_however_it_was_saved() {
    let utf16 = format!("\u{feff}{STORED}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in
        [STORED.into(), format!("\u{feff}{}", STORED.replace('\n', "\r\n")).into_bytes(), utf16]
    {
        let output = verify(&bytes);
        assert!(output.status == 0 && output.stdout.starts_with("confirmed"), "{output:?}");
    }
}

#[test]
fn no_stored_verdict_is_trusted() {
    for (pointer, value) in [
        ("/operations/2/output", json!(264)),
        ("/operations/0/input", Value::Null),
        ("/operations/2/return", Value::Null),
        ("/operations", json!([])),
    ] {
        let output = verify_with(pointer, value);
        assert!(
            output.status == 1 && output.stdout.starts_with("not confirmed"),
            "{pointer}: {output:?}"
        );
    }
    let output = verify_with("/culprit", json!(1));
    assert!(
        output.status == 0 && output.stdout.contains("by process 0 returned null"),
        "{output:?}"
    );
}

#[test]
fn what_is_not_a_witness_is_unreadable() {
    for (output, cause) in [
        (verify(b""), "not a witness"),
        (verify(&STORED.as_bytes()[..100]), "EOF"),
        (verify(&[b'['; 100_000]), "not a witness"),
        (verify(b"\xff\x00\xc3"), "UTF-8"),
        (verify_with("/format", json!(3)), "format 3"),
        (verify_with("/start", json!([])), "no state"),
        (verify_with("/operations/0/key", json!(5)), "one key"),
        (verify_with("/operations/0/f", json!("push\u{1b}")), "unknown operation"),
        (verify_with("/operations/1/return", json!(0)), "returns before"),
        (verify_with("/start", json!([{"state": 1, "applied": [2]}])), "called only after"),
        (verify(CERTIFICATE.replace("\"return\"", "\"end\"").as_bytes()), "missing field `return`"),
        (linmon(".".as_ref(), "verify missing.json"), "missing.json"),
    ] {
        assert!(output.status == 2 && output.stderr.contains(cause), "{cause}: {output:?}");
        assert!(!output.stderr.contains('\u{1b}'));
    }
}

#[test]
fn a_model_that_is_not_built_in_is_undecided() {
    assert_eq!(verify_with("/model", json!("bank::Account")).status, 3);
}

/// A certificate as format 1 stores it. Every later release has to confirm it.
const CERTIFICATE: &str = include_str!("certificate-format-1.json");

#[test]
fn a_certificate_is_confirmed_until_it_is_altered() {
    assert_eq!(verify(CERTIFICATE.as_bytes()).status, 0);
    for (pointer, value) in [("/order", json!([0, 1, 2])), ("/operations/2/output", json!("a"))] {
        let mut certificate: Value = serde_json::from_str(CERTIFICATE).unwrap();
        *certificate.pointer_mut(pointer).unwrap() = value;
        let output = verify(certificate.to_string().as_bytes());
        assert!(
            output.status == 1 && output.stdout.contains("operation 2 would return"),
            "{output:?}"
        );
    }
}

#[test]
fn check_writes_that_certificate() {
    let dir = tempfile::tempdir().unwrap();
    let stored: Value = serde_json::from_str(CERTIFICATE).unwrap();
    std::fs::write(dir.path().join("history.json"), stored["operations"].to_string()).unwrap();
    let lines =
        linmon(dir.path(), "check --model queue --certificate-dir c --json history.json").lines();
    let written =
        std::fs::read(dir.path().join(lines[0]["certificate"].as_str().unwrap())).unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&written).unwrap(), stored);
}
