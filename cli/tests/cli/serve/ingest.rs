//! Registering, both orders, and the witnesses that come of them.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use serde_json::json;
use tempfile::tempdir;

use super::{ARRIVAL, BATCHES, Service, events};
use crate::linmon;

#[test]
fn a_stale_read_in_arrival_order_becomes_a_witness_that_verifies() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", ARRIVAL);
    for event in ["ann invoke write 1", "bob invoke read", "ann ok write", "bob ok read null"] {
        assert_eq!(service.post("cell/events", event), "accepted");
    }
    assert_eq!(service.verdict("cell"), json!(["linearizable", 2, 0]));
    service.post("cell/events", "bob invoke read");
    service.post("cell/events", "bob ok read null");
    assert_eq!(service.get("/v1/objects?wait=60")[0]["verdict"], "violation");

    let id = service.get("/v1/witnesses")[0]["id"].as_str().unwrap().to_owned();
    let witness = service.get(&format!("/v1/witnesses/{id}"));
    assert_eq!(
        witness["operations"][witness["culprit"].as_u64().unwrap() as usize]["process"],
        "bob"
    );
    fs::write(dir.path().join("copy.json"), witness.to_string()).unwrap();
    assert_eq!(linmon(dir.path(), "verify copy.json").status, 0);

    // Every link of the status page leads somewhere.
    let page = service.get("/");
    let links: Vec<_> = page.as_str().unwrap().split("href=").skip(1).collect();
    assert!(links.iter().any(|link| link.contains(&format!("{id}/page"))));
    for link in links {
        service.get(&format!("/{}", link.split('>').next().unwrap().trim_matches('"')));
    }
}

#[test]
fn a_witness_has_the_extra_fields_of_its_events_and_the_log_has_none() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", ARRIVAL);
    let bodies = [
        r#"{"process":"a", "type":"invoke", "f":"write", "value":1, "host":"east"}
           {"process":"a", "type":"ok", "f":"write"}
           {"process":"b", "type":"invoke", "f":"read", "trace_id":"4bf92f35"}"#
            .to_owned(),
        json!({"process": "b", "type": "ok", "f": "read", "value": 2, "stack": "x".repeat(9000)})
            .to_string(),
    ];
    bodies.iter().for_each(|body| _ = service.send("POST /v1/objects/cell/events", body, 200));
    assert_eq!(service.verdict("cell")[0], "violation");

    let id = service.get("/v1/witnesses")[0]["id"].as_str().unwrap().to_owned();
    let witness = service.get(&format!("/v1/witnesses/{id}"));
    let read = &witness["operations"][witness["culprit"].as_u64().unwrap() as usize]["origin"];
    assert_eq!(read["fields"], json!({"trace_id": "4bf92f35", "stack": "x".repeat(253) + "..."}));
    assert_eq!([&read["line"], &read["end_line"]], [3, 1]);
    assert_eq!(witness["last_change"]["operation"]["origin"]["fields"], json!({"host": "east"}));
    let log = super::eventually(|| Some(service.file("log")).filter(|it| it.contains("violation")));
    assert!(log.contains(read["received"].as_str().unwrap()) && !log.contains("4bf92f35"), "{log}");
}

#[test]
fn a_client_that_vanishes_leaves_a_pending_operation_and_hides_no_violation() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", ARRIVAL);
    service.post("cell/events", "gone invoke write 1");
    service.post("cell/events", "a invoke read, a ok read null, a invoke read, a ok read 1");
    assert_eq!(service.verdict("cell"), json!(["linearizable", 3, 0]));
    assert_eq!(service.metric(r#"open_operations{object="cell"}"#), Some(1.0));
    service.post("cell/events", "a invoke read, a ok read null");
    assert_eq!(service.verdict("cell")[0], "violation");
}

#[test]
fn a_repeated_batch_is_harmless_and_a_bad_one_leaves_no_trace() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("hits", r#"{"model":"counter", "order":"batches", "initial":10}"#);
    assert_eq!(
        service.post("hits/batches/0", "a invoke add 1, a ok add, b invoke read"),
        "accepted"
    );
    assert_eq!(
        service.post("hits/batches/0", "a invoke add 1, a ok add, b invoke read"),
        "repeated"
    );
    let bad = events("b ok read 11, a invoke add 5, a ok add, c ok read 0");
    service.refuses("POST /v1/objects/hits/batches/1", &bad, 400, "line 4: a completion without");
    service.refuses("POST /v1/objects/hits/events", "", 409, "takes numbered batches");
    assert_eq!(
        service.post("hits/batches/1", "b ok read 11, b invoke read, b ok read 11"),
        "accepted"
    );
    assert_eq!(service.verdict("hits"), json!(["linearizable", 3, 0]));
}

#[test]
fn a_missing_batch_is_a_gap_that_only_the_recorder_can_end() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", BATCHES);
    service.post("cell/batches/0", "a invoke write 1, a ok write");
    // Batch 1 had `slow invoke write 2`.
    assert_eq!(
        service.post("cell/batches/2", "a invoke write 3, a ok write, a invoke read, a ok read 2"),
        "gap"
    );
    service.refuses("POST /v1/objects/cell/batches/1", "", 409, "the next batch is 3");
    let resumed = "slow invoke write 5, a invoke write 4, a ok write, a invoke read, a ok read 5";
    assert_eq!(service.post("cell/batches/3?open=1", resumed), "accepted");
    assert_eq!(service.verdict("cell"), json!(["unknown", 2, 2]));
    assert_eq!(
        service.get("/v1/objects/cell?wait=60")["reason"],
        "a part of the stream is missing"
    );
    assert_eq!(service.metric(r#"gaps_total{object="cell",reason="missing"}"#), Some(1.0));
    service.post(
        "cell/batches/4",
        "slow ok write, a invoke read, a ok read 5, a invoke read, a ok read 4",
    );
    assert_eq!(service.verdict("cell")[0], "violation");
}

#[test]
fn a_second_recorder_or_a_refused_last_batch_is_a_gap() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", BATCHES);
    service.post("cell/batches/0", "a invoke write 1, a ok write, dying invoke write 2");
    service.refuses(
        "POST /v1/objects/cell/batches/0",
        &events("a invoke write 9, a ok write"),
        409,
        "the next batch is 1",
    );
    for _ in 0..2 {
        assert_eq!(service.post("cell/batches/1", "a invoke read, a ok read 9"), "gap");
    }
    service.post("cell/batches/2?open=0", "a invoke read, a ok read 9, a invoke read, a ok read 2");
    assert_eq!(service.verdict("cell")[0], "unknown");

    service.register("other", BATCHES);
    service.post("other/batches/0", "a invoke write 1, a ok write");
    service.send("POST /v1/objects/other/batches/1", &events("a ok read 7"), 400);
    assert_eq!(service.send("DELETE /v1/objects/other", "", 200)["verdict"], "unknown");
}

/// Sends `head` and the beginning of a body, and gives the status of the answer.
fn refusal(service: &Service<'_>, head: &str, hangs_up: bool) -> String {
    let mut stream = TcpStream::connect(&service.address).unwrap();
    write!(stream, "{head}\r\nHost: localhost\r\nConnection: close\r\n\r\n{{").unwrap();
    if hangs_up {
        stream.shutdown(Shutdown::Write).unwrap();
    }
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer.split(' ').nth(1).unwrap().to_owned()
}

#[test]
fn a_refused_batch_is_a_gap_until_it_is_sent_again() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--max-body 4K --request-timeout 2");
    for (request, header, status) in [
        ("POST batches/1", "Content-Length: 1", "400"),
        ("POST batches/1", "Content-Length: 9", "400"),
        ("POST batches/1", "Content-Length: 9", "408"),
        ("POST batches/1", "Content-Length: 5000", "413"),
        ("POST batches/1", "Origin: http://elsewhere.invalid", "403"),
        ("POST batches/1?opne=0", "Content-Length: 1", "400"),
        ("POST batches/one", "Content-Length: 1", "400"),
        ("POST batch/1", "Content-Length: 1", "404"),
        ("PUT batches/1", "Content-Length: 1", "405"),
        ("POST events", "Content-Length: 1", "409"),
    ] {
        let head = request.replace(' ', " /v1/objects/a%20cell/") + " HTTP/1.1\r\n" + header;
        for (is_sent_again, verdict, gaps) in [(false, "unknown", 1), (true, "linearizable", 0)] {
            service.register("a%20cell", BATCHES);
            service.post("a%20cell/batches/0", "a invoke write 1, a ok write");
            assert_eq!(refusal(&service, &head, status != "408"), status, "{head}");
            if is_sent_again {
                service.post("a%20cell/batches/1", "a invoke read, a ok read 1");
            }
            for request in ["GET /v1/objects/a%20cell?wait=60", "DELETE /v1/objects/a%20cell"] {
                let object = service.send(request, "", 200);
                assert!(object["verdict"] == verdict && object["gaps"] == gaps, "{head}: {object}");
            }
        }
    }
}

#[test]
fn a_refused_result_in_arrival_order_is_a_gap_until_its_operation_ends() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", ARRIVAL);
    service.post("cell/events", "a invoke write 1, a ok write, a invoke read");
    service.send("POST /v1/objects/cell/events?opne=0", &events("a ok read 1"), 400);
    service.post("cell/events", "b invoke read, b ok read 1, c invoke read");
    assert_eq!(service.verdict("cell")[0], "unknown");
    service.post("cell/events", "a ok read 1");
    assert_eq!(service.verdict("cell")[0], "linearizable");

    service.send("POST /v1/objects/cell/events", &events("c ok peek 7"), 400);
    assert!(service.stop().starts_with("cell: unknown ("));
}

#[test]
fn registering_again_is_harmless_and_deleting_frees_the_name() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    for (registration, cause) in [
        ("", "not a registration"),
        (r#"{"model":"register"}"#, "missing field `order`"),
        (r#"{"model":"tree", "order":"arrival"}"#, "unknown model `tree`"),
        (r#"{"model":"set", "order":"arrival", "inital":[]}"#, "unknown field `inital`"),
        (r#"{"model":"set", "order":"arrival", "initial":1}"#, "`initial` needs a list"),
        (r#"{"model":"set", "order":"arrival", "distinct":true}"#, "can be `distinct`"),
        (r#"{"model":"queue", "order":"arrival", "initial":[null]}"#, "null cannot be an item"),
        (r#"{"model":"counter", "order":"arrival", "initial":1, "start":"unknown"}"#, "is unknown"),
    ] {
        service.refuses("PUT /v1/objects/cell", registration, 400, cause);
    }
    service.refuses("POST /v1/objects/cell/events", "", 404, "no object is registered as `cell`");
    service.register("cell", ARRIVAL);
    service.post("cell/events", "a invoke write 1, a ok write");
    service.send("PUT /v1/objects/cell", ARRIVAL, 200);
    service.refuses("PUT /v1/objects/cell", BATCHES, 409, "other settings");

    let recorded = || service.metric(r#"operations_recorded_total{object="cell"}"#);
    assert_eq!(recorded(), Some(1.0));
    assert_eq!(service.send("DELETE /v1/objects/cell", "", 200)["verdict"], "linearizable");
    assert!(!service.get("/metrics").to_string().contains("cell"));
    service.register("cell", r#"{"model":"register", "order":"arrival", "start":"unknown"}"#);
    service.post("cell/events", "a invoke read, a ok read 1, a invoke read, a ok read 1");
    assert_eq!((service.verdict("cell"), recorded()), (json!(["unknown", 1, 1]), Some(2.0)));
}

#[test]
fn names_stay_text_and_only_dumps_are_given_out() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--witness-dir a/b --redact");
    let name = "..%2F..%2F%22%3Cb%3E%5C";
    service.register(name, ARRIVAL);
    service.post(&format!("{name}/events"), r#"a invoke read, a ok read "secret""#);
    assert_eq!(service.verdict(name)[0], "violation");
    assert_eq!(service.metric(r#"violations_total{object="../../\"<b>\\"}"#), Some(1.0));
    assert!(!service.get("/").to_string().contains("<b>"));
    service.refuses("PUT /v1/objects/a%0Ab", ARRIVAL, 400, "no control characters");
    service.refuses(&format!("PUT /v1/objects/{}", "x".repeat(201)), ARRIVAL, 400, "200 bytes");

    let id = service.get("/v1/witnesses")[0]["id"].as_str().unwrap().to_owned();
    let dump = dir.path().join(format!("a/b/{id}.json"));
    assert!(!fs::read_to_string(&dump).unwrap().contains("secret"));
    fs::copy(&dump, dir.path().join("a/outside.json")).unwrap();
    fs::write(dir.path().join("a/b/other.json"), "{}").unwrap();
    std::os::unix::fs::symlink(&dump, dir.path().join("a/b/link.json")).unwrap();
    for id in ["..%2Foutside", "other", "link", "memory.1"] {
        service.refuses(&format!("GET /v1/witnesses/{id}"), "", 404, "there is no witness");
    }
    assert_eq!(service.get("/v1/witnesses").as_array().unwrap().len(), 1);
}

#[test]
fn a_cache_is_held_to_a_clear_that_spans_requests() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("ages", r#"{"model":"cache", "order":"arrival"}"#);
    let post_on_key = |script| {
        let body = events(script).replace(r#""process""#, r#""key":"ada","process""#);
        service.send("POST /v1/objects/ages/events", &body, 200);
    };
    post_on_key(r#"a invoke put 36, a ok put {"expires":50}"#);
    service.post("ages/events", "b invoke clear");
    post_on_key(r#"a invoke get {"now":50}, a ok get 36"#);
    service.post("ages/events", "b ok clear");
    assert_eq!(service.verdict("ages"), json!(["linearizable", 3, 0]));
    post_on_key("a invoke get, a ok get 36");
    assert_eq!(service.verdict("ages")[0], "violation");
}

#[test]
fn a_semaphore_that_lets_too_many_in_is_caught() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("pool", r#"{"model":"semaphore:2", "order":"arrival"}"#);
    service.post(
        "pool/events",
        "a invoke acquire 2, a ok acquire, b invoke acquire, a invoke release",
    );
    service.post("pool/events", "b ok acquire, a ok release, c invoke acquire");
    assert_eq!(service.verdict("pool"), json!(["linearizable", 4, 0]));
    service.post("pool/events", "c ok acquire");
    assert_eq!(service.verdict("pool")[0], "violation");
}
