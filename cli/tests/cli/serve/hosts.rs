//! The routes for hosts. The simulation in `linmon-monitor` has the rest.

use serde_json::json;
use tempfile::tempdir;

use super::{BATCHES, Service, eventually, serve};

const WRITE_AND_MISREAD: &str = r#"
    {"id":0, "process":3, "f":"write", "input":1,  "call":2, "return":3}
    {"id":1, "process":4, "f":"read",  "output":2, "call":4, "return":5, "trace_id":"t7"}"#;

#[test]
fn a_host_is_shown_is_waited_for_and_is_named_in_the_witness() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service
        .register("cell", r#"{"model":"register", "order":"hosts", "times":"tickets", "grace":0}"#);
    let post = |host: &str, query: &str, body| {
        service.send(&format!("POST /v1/objects/cell/hosts/{host}?run=1&{query}"), body, 200)
    };
    post("b", "batch=0&through=1", "");
    post("a", "batch=0&through=6&leave=true", WRITE_AND_MISREAD);
    assert_eq!(post("b", "batch=0&through=1", "")["status"], "repeated");
    let silent = r#"hosts{object="cell",state="silent"}"#;
    eventually(|| (service.metric(silent) == Some(1.0)).then_some(()));
    // If the service is kept from running for a second, it counts the silence anew.
    let is_explained = |it: &serde_json::Value| it["reason"] == "the host `b` is silent";
    let object = eventually(|| Some(service.get("/v1/objects/cell?wait=0")).filter(is_explained));
    assert_eq!(object["hosts"][0]["name"], "b");

    post("b", "batch=1&through=7&leave=true", "");
    assert_eq!(service.verdict("cell"), json!(["violation", 2, 0]));
    let id = service.get("/v1/witnesses")[0]["id"].clone();
    let witness = service.get(&format!("/v1/witnesses/{}", id.as_str().unwrap()));
    assert!(witness["operations"].as_array().unwrap().iter().any(|it| it["process"] == "a/4"));
    let culprit = &witness["operations"][witness["culprit"].as_u64().unwrap() as usize];
    assert_eq!(culprit["origin"]["fields"], json!({"id": 1, "trace_id": "t7"}));
    assert_eq!(service.metric(r#"host_lag_seconds{host="b",object="cell"}"#), None);
}

#[test]
fn a_batch_or_a_dismissal_is_refused_with_its_cause() {
    let dir = tempdir().unwrap();
    let mut command = serve(dir.path(), "");
    command.env("LINMON_TOKEN", "secret");
    let mut service = Service::spawn(dir.path(), command);
    let post = |query: &str| format!("POST /v1/objects/cell/hosts/a?run=1&batch=0&{query}");
    service.send(&post("through=1&sent=1"), "", 401);
    service.send("DELETE /v1/objects/cell/hosts/a", "", 401);

    service.token = Some("secret");
    service.refuses(&post("through=1&sent=1"), "", 404, "no object");
    service.register("cell", r#"{"model":"register", "order":"hosts"}"#);
    service.register("other", BATCHES);
    service.refuses(&post("sent=1"), "", 400, "through");
    service.refuses(&post("through=1"), "", 400, "`sent` is missing");
    service.refuses(&post("through=2&sent=1"), "", 400, "later than `sent`");
    service.refuses(&post("through=1&sent=4611686018427387904"), "", 400, "below 2^62");
    service.refuses(&post("through=1&sent=1"), "{\"id\":", 400, "cut off");
    service.refuses("POST /v1/objects/cell/events", "", 409, "hosts/HOST");
    service.refuses(&post("through=1&sent=1").replace("cell", "other"), "", 409, "order `hosts`");
    service.refuses("DELETE /v1/objects/cell/hosts/b", "", 404, "no host");
    let answer = service.send(&post("through=1&sent=1"), WRITE_AND_MISREAD, 200);
    assert!(answer["warning"].as_str().unwrap().starts_with("record 1: `call` needs"), "{answer}");
    service.send("DELETE /v1/objects/cell/hosts/a", "", 200);
}
