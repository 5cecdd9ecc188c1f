//! Witnesses and certificates of format 1, which between them have every field.
//!
//! A failure here means that what an earlier release has written would be misread. Never edit a sample.

use std::fs;
use std::path::Path;

use linmon::Evidence;
use serde_json::{Value, json};

use crate::linmon;

#[test]
fn each_witness_and_certificate_of_format_1_opens_whole_and_is_judged_as_before() {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/samples");
    for (name, judgement) in [
        ("witness-1-plain.json", "confirmed: no order of its 3 operations"),
        ("witness-1-keyed.json", "confirmed: no order of its 2 operations"),
        ("witness-1-starts.json", "confirmed: no order of its 2 operations"),
        ("witness-1-condition.json", "confirmed: no order of its "),
        ("witness-1-redacted.json", "undecided: the witness is redacted"),
        ("certificate-1-keyed.json", "confirmed: the certificate's order of its 3 operations"),
        ("certificate-1-own-model.json", "undecided: the model lottery is not built in"),
    ] {
        let stored = fs::read(dir.join(name)).unwrap();
        let written = match Evidence::from_json(&stored).unwrap() {
            Evidence::Witness(witness) => json!(witness),
            Evidence::Certificate(certificate) => json!(certificate),
            other => panic!("{other:?}"),
        };
        assert_eq!(written, serde_json::from_slice::<Value>(&stored).unwrap(), "{name}");
        let output = linmon(&dir, &format!("verify {name}"));
        assert!(output.stdout.starts_with(judgement), "{name}: {output:?}");
    }
}
