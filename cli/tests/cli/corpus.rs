//! The histories that Porcupine and Knossos publish with their verdicts. The files belong to their
//! authors, so they are read from the folder that `LINMON_CORPUS` names.

use std::path::PathBuf;

use crate::{command, finish, linmon};

#[test]
#[ignore = "needs LINMON_CORPUS"]
fn every_published_verdict_is_reproduced() {
    let corpus =
        PathBuf::from(std::env::var_os("LINMON_CORPUS").expect("LINMON_CORPUS is not set"));
    let table = corpus.join("verdicts.tsv");
    let table =
        std::fs::read_to_string(&table).unwrap_or_else(|error| panic!("{table:?}: {error}"));
    let rows: Vec<Vec<_>> = table.lines().skip(1).map(|row| row.split('\t').collect()).collect();
    assert!(rows.len() >= 119, "only {} verdicts", rows.len());

    let dir = tempfile::tempdir().unwrap();
    let mut wrong = Vec::new();
    for row in rows {
        let [path, model, initial, expected] = row[..] else { panic!("malformed row {row:?}") };
        let mut check = command(&corpus, &format!("check --json --timeout 60 --model {model}"));
        check
            .arg(path)
            .arg("--witness-dir")
            .arg(dir.path())
            .arg("--certificate-dir")
            .arg(dir.path());
        if initial != "-" {
            check.args(["--initial", initial]);
        }
        let line = finish(check).lines().remove(0);
        let is_confirmed = || {
            let evidence = &line[if expected == "violation" { "witness" } else { "certificate" }];
            let name = PathBuf::from(evidence.as_str().unwrap_or("missing"));
            linmon(dir.path(), &format!("verify {}", name.file_name().unwrap().display())).status
                == 0
        };
        // Where every operation failed, there is nothing to put in an order.
        let is_empty =
            line["certificate_error"].as_str().is_some_and(|it| it.contains("no operations"));
        if line["verdict"] != expected || !(is_empty || is_confirmed()) {
            wrong.push(format!("expected {expected}: {line}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
