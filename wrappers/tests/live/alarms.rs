//! What a violation sets off.

use std::fs;

use linmon::models::{Map, MapOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Budget, Verdict, Verification, Witness};
use serde_json::{Value, json};

use crate::scripted::Brake;
use crate::{DEADLINE, blocking, cell, eventually, metric, misread, with_alarms, write};

#[test]
fn a_violation_gives_one_count_one_callback_and_one_dump() {
    let dir = tempfile::tempdir().unwrap();
    let dumps = dir.path().join("dumps");
    let registry = Registry::new();
    let (monitor, alarms) = with_alarms(blocking().witness_dir(&dumps).registry(&registry));

    let cell = cell(&monitor, "../a \"cell\"");
    write(&cell, 7);
    (0..5).for_each(|_| misread(&cell, 0));
    let violation = alarms.recv_timeout(DEADLINE).unwrap();
    let report = monitor.finish();

    assert!(alarms.try_recv().is_err());
    assert_eq!(violation.object(), cell.name());
    assert_eq!(metric(&registry, "violations_total"), 1.0);
    assert_eq!(metric(&registry, "operations_unchecked_total"), 4.0);

    let files: Vec<_> = fs::read_dir(&dumps).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(files, [violation.dump().unwrap()]);
    assert_eq!(report.get(cell.name()).unwrap().dump(), violation.dump());
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&files[0].metadata().unwrap()) & 0o777, 0o600);

    let bytes = fs::read(&files[0]).unwrap();
    let witness = Witness::from_json(&bytes).unwrap();
    assert_eq!(&witness, violation.witness());
    assert!(matches!(witness.verify(Budget::default()), Ok(Verification::Confirmed(_))));
    let dump = serde_json::from_slice::<Value>(&bytes).unwrap();
    let [wrote, read] = [0, 1].map(|at| &dump["operations"][at]["origin"]);
    assert!(wrote["site"].is_string() && wrote["site"] != read["site"]);
    let operations = json!([
        {"process": 0, "f": "write", "input": 7, "output": null, "call": 0, "return": 0, "view": 1, "origin": wrote},
        {"process": 0, "f": "read", "input": null, "output": 0, "call": 1, "return": 1, "view": 2, "origin": read},
    ]);
    assert_eq!(
        dump,
        json!({
            "format": 4, "model": "register", "object": "../a \"cell\"", "checkpoint": false,
            "start": [{"state": 0}], "until": 1, "culprit": 1, "allowed": [7],
            "last_change": {"operation": operations[0], "ordered": true},
            "operations": operations, "context": operations,
            "order": {"start": 0, "steps": [{"operation": 0, "state": 7}]},
        })
    );
}

#[test]
fn an_unwritable_folder_and_a_panicking_callback_lose_no_violation() {
    let not_a_folder = tempfile::NamedTempFile::new().unwrap();
    let builder = blocking().witness_dir(not_a_folder.path());
    let monitor = builder.on_violation(|_| panic!("a callback with a bug")).start().unwrap();
    for name in ["first", "second"] {
        misread(&cell(&monitor, name), 1);
    }
    let report = monitor.finish();
    assert!(
        report.iter().map(|(_, it)| (it.verdict(), it.dump())).eq([(Verdict::Violation, None); 2])
    );
}

#[test]
fn waiting_witnesses_are_capped_by_bytes_and_no_violation_is_lost() {
    let (registry, brake) = (Registry::new(), Brake::applied());
    let (hold, (sender, reported)) = (brake.clone(), std::sync::mpsc::channel());
    let builder = blocking().budget(Budget::default().memory(16 << 20)).registry(&registry);
    let callback = move |violation: &linmon::Violation| {
        hold.wait();
        sender.send(violation.object().to_owned()).unwrap();
    };
    let monitor = builder.on_violation(callback).start().unwrap();
    let mut expected = 0.0;
    for (name, keys) in [("flood", 20), ("other", 1)] {
        let table = monitor.wrap(name, Map::<u64, String>::new(), ());
        (0..keys).for_each(|key| {
            _ = table.apply(MapOp::Get(key), |()| Reply::Value("x".repeat(200_000)))
        });
        expected += keys as f64;
        eventually(|| metric(&registry, "operations_verified_total") == expected);
    }
    brake.release();
    assert!(monitor.finish().iter().all(|(_, outcome)| outcome.verdict() == Verdict::Violation));

    // Five witnesses of 400 KB fit in 2 MiB, and an object's first always gets through.
    assert!(reported.iter().eq(["flood"; 5].into_iter().chain(["other"])));
    assert_eq!(metric(&registry, "violations_total"), 21.0);
    assert_eq!(metric(&registry, "dump_failures_total"), 15.0);
}

#[test]
fn a_witness_says_when_its_prefix_was_forgotten() {
    let monitor = blocking().start().unwrap();
    let cell = cell(&monitor, "cell");
    (1..=5000).for_each(|value| write(&cell, value));
    misread(&cell, 4999);
    let report = monitor.finish();
    let witness = report.get("cell").unwrap().witness().unwrap();
    assert!(witness.starts_from_checkpoint() && witness.operation_count() == 2);
    assert_eq!(
        witness.to_string(),
        "read() by process 0 returned 4999, but no order of the operations gives that: it could \
         have returned 5000. In the order that was found, the last change to what it saw was \
         write(5000) by process 0. It began after write(5000) by process 0. Before these \
         operations the state was 4999."
    );
}
