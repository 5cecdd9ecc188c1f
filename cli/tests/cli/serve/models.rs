//! A folder of models in Lua, and what becomes of its objects when the folder changes.

use std::fs;
use std::path::Path;

use serde_json::json;
use tempfile::{TempDir, tempdir};

use super::{Service, serve};

const TALLY: &str = r#"{"model":"tally", "order":"batches"}"#;

/// Gives a model that counts in steps of `by`, or takes it away.
fn offer(dir: &Path, by: Option<u8>) {
    let path = dir.join("models/tally.lua");
    let Some(by) = by else { return fs::remove_file(path).unwrap() };
    let text = format!(
        "return {{ initial = 0, resume = function(f, input, count) return count end,
           step = function(count, f, input)
             if f ~= 'next' then error('no ' .. input) end
             return count + {by}, count + {by}
           end }}"
    );
    fs::write(path, text).unwrap();
}

fn folder() -> TempDir {
    let dir = tempdir().unwrap();
    fs::create_dir(dir.path().join("models")).unwrap();
    offer(dir.path(), Some(1));
    dir
}

fn start(dir: &TempDir) -> Service<'_> {
    Service::start(dir.path(), "--models models")
}

fn counts(counts: &[u8]) -> String {
    counts.iter().map(|count| format!("a invoke next, a ok next {count},")).collect()
}

#[test]
fn a_request_names_a_model_and_can_give_neither_code_nor_a_path() {
    let dir = folder();
    fs::write(dir.path().join("settings.toml"), "models = 'models'").unwrap();
    let service = Service::start(dir.path(), "--config settings.toml");
    for model in ["models/tally.lua", "tally.lua", "../models/tally", "return { step = type }"] {
        let registration = json!({"model": model, "order": "batches"}).to_string();
        service.refuses("PUT /v1/objects/x", &registration, 400, "auditable-clock:N, tally");
    }
    for field in ["script", "user_model"] {
        let registration =
            json!({"model": "tally", "order": "batches", field: "return {}"}).to_string();
        service.refuses("PUT /v1/objects/x", &registration, 400, "unknown field");
    }

    service.register("x", TALLY);
    service.post("x/batches/0", &counts(&[1, 2]));
    assert_eq!(service.verdict("x"), json!(["linearizable", 2, 0]));
    service.post("x/batches/1", &counts(&[2]));
    assert_eq!(service.verdict("x")[0], "violation");
    let id = service.get("/v1/witnesses")[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(service.get(&format!("/v1/witnesses/{id}"))["format"], 4);
    let verify = format!("verify witnesses/{id}.json --model models/tally.lua");
    assert_eq!(crate::linmon(dir.path(), &verify).status, 0);
}

#[test]
fn the_intervals_of_hosts_are_judged_by_a_script() {
    let dir = folder();
    let service = start(&dir);
    for (name, second, verdict) in [("good", 2, "linearizable"), ("bad", 1, "violation")] {
        service
            .register(name, r#"{"model":"tally", "order":"hosts", "times":"tickets", "grace":0}"#);
        let intervals = json!([
            {"id":0, "process":0, "f":"next", "output":1, "call":2, "return":3},
            {"id":1, "process":0, "f":"next", "output":second, "call":4, "return":5},
        ]);
        let request = format!("POST /v1/objects/{name}/hosts/a?run=1&batch=0&through=6&leave=true");
        service.send(&request, &intervals.to_string(), 200);
        assert_eq!(service.verdict(name), json!([verdict, 2, 0]));
    }
}

#[test]
fn a_failure_is_unknown_with_its_line_and_without_values_and_stays_with_its_object() {
    let dir = folder();
    let service = start(&dir);
    for (name, events) in
        [("bad", r#"a invoke other "secret", a ok other"#), ("good", &counts(&[1]))]
    {
        service.register(name, TALLY);
        service.post(&format!("{name}/batches/0"), events);
    }
    assert_eq!(
        [service.verdict("bad"), service.verdict("good")],
        [json!(["unknown", 0, 1]), json!(["linearizable", 1, 0])]
    );
    for text in [service.get("/v1/objects/bad").to_string(), service.file("log"), service.stop()] {
        assert!(
            text.contains("the model failed at tally.lua:3") && !text.contains("secret"),
            "{text}"
        );
    }
}

#[test]
fn after_a_kill_requests_are_judged_by_the_text_that_they_were_posted_to() {
    for (by, warning) in [(Some(10), "has changed"), (None, "is gone")] {
        let dir = folder();
        let service = start(&dir);
        service.register("x", TALLY);
        service.post("x/batches/0", &counts(&[1, 2, 3]));
        drop(service);

        offer(dir.path(), by);
        let service = start(&dir);
        assert_eq!(service.verdict("x"), json!(["unknown", 3, 0]));
        assert!(service.file("log").contains(warning));
        service.send("PUT /v1/objects/x", TALLY, 200);
        service.post("x/batches/1", &counts(&[4, 5, 6]));
        assert_eq!(service.verdict("x"), json!(["unknown", 5, 1]));
        service.post("x/batches/2", &counts(&[6]));
        assert_eq!(service.verdict("x")[0], "violation");
    }
}

#[test]
fn after_a_clean_stop_a_changed_text_takes_over_with_the_open_calls() {
    let dir = folder();
    let service = start(&dir);
    service.register("x", TALLY);
    service.post("x/batches/0", &(counts(&[1, 2]) + "b invoke next"));
    service.stop();

    offer(dir.path(), Some(10));
    let service = start(&dir);
    service.post("x/batches/1", &("b ok next 12,".to_owned() + &counts(&[22, 32, 42])));
    let verdict = service.verdict("x");
    assert!(verdict[0] == "unknown" && verdict[1].as_u64() >= Some(2), "{verdict}");
    service.post("x/batches/2", &counts(&[43]));
    assert_eq!(service.verdict("x")[0], "violation");
}

#[test]
fn a_file_that_is_no_model_keeps_the_service_from_starting() {
    let dir = folder();
    fs::write(dir.path().join("models/broken.lua"), "\nreturn {").unwrap();
    let output = crate::finish(serve(dir.path(), "--models models"));
    assert!(output.status == 2 && output.stderr.contains("broken.lua:2"), "{output:?}");
}
