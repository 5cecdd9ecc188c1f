//! The same events from a file, and posted in batches over loopback.

use std::fs;

use linmon::{FileCheck, Monitor, Verdict};
use linmon_bench::{compare, milliseconds};
use ureq::Agent;

use crate::histories;

const OPERATIONS: usize = 500_000;
const BATCH: usize = 5000;

pub(crate) fn run() {
    println!("\nA million events, in batches of {BATCH}, until the verdict. Milliseconds:");
    println!("{:<14}{:>28}{:>28}{:>12}", "", "as `linmon check`", "as `linmon serve`", "its rate");
    row("cas-register", &histories::register_events(OPERATIONS));
    row("queue", &histories::queue_events(OPERATIONS));
}

fn row(model: &str, events: &str) {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("history.jsonl");
    fs::write(&path, events).unwrap();
    let check = FileCheck::new(model).unwrap();
    let mut from_file = || {
        milliseconds((), |()| {
            assert_eq!(check.check_path(&path).unwrap().verdict(), Verdict::Linearizable)
        })
    };

    let lines: Vec<_> = events.split_inclusive('\n').collect();
    let batches: Vec<_> = lines.chunks(BATCH).map(<[_]>::concat).collect();
    let mut posted = || {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let builder = Monitor::builder().listen(0).ingest().witness_dir(dir.path());
        let monitor = builder.verifier_threads(cores).start().unwrap();
        let url = format!("http://{}/v1/objects/it", monitor.local_addr().unwrap());
        milliseconds((), |()| post(&url, model, &batches))
    };
    let [file, posted] = compare(11, [&mut from_file, &mut posted]);
    println!("{model:<14}{file:>28}{posted:>28}{:>12.2}", file.median / posted.median);
}

fn post(url: &str, model: &str, batches: &[String]) {
    let agent: Agent = Agent::config_builder().proxy(None).build().into();
    let answer =
        |mut response: ureq::http::Response<ureq::Body>| response.body_mut().read_to_string();
    agent
        .put(url)
        .send(format!(r#"{{"model":"{model}","order":"batches"}}"#))
        .and_then(answer)
        .unwrap();
    for (number, batch) in batches.iter().enumerate() {
        while let Err(error) =
            agent.post(format!("{url}/batches/{number}")).send(batch).and_then(answer)
        {
            assert!(matches!(error, ureq::Error::StatusCode(429)), "{error}");
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    }
    let verdict = agent.delete(url).call().and_then(answer).unwrap();
    let expected = format!(r#""verdict":"linearizable","coverage":1.0,"operations":{OPERATIONS},"#);
    assert!(verdict.contains(&expected), "{verdict}");
}
