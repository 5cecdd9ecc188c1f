//! The HTTP service inside a program. The tests of `linmon serve` have the rest.
#![cfg(feature = "http")]

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use linmon::models::RegisterOp;
use linmon::prometheus::Registry;
use linmon::{Limits, Monitor, StartError, Verdict};

use crate::{Brake, blocking, cell, eventually, misread, write};

pub(crate) fn get(address: SocketAddr, path: &str) -> String {
    send(address, &format!("GET {path}"), "")
}

fn send(address: SocketAddr, request: &str, body: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    let headers = format!("Host: localhost\r\nConnection: close\r\nContent-Length: {}", body.len());
    write!(stream, "{request} HTTP/1.1\r\n{headers}\r\n\r\n{body}").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn metrics_start_at_zero_and_follow_the_object() {
    let monitor = blocking().listen(0).start().unwrap();
    let address = monitor.local_addr().unwrap();
    assert!(address.ip().is_loopback());
    assert!(get(address, "/healthz").starts_with("HTTP/1.1 200"));

    let cell = cell(&monitor, "a \"b\"\n");
    let shows = |values: [u8; 5]| {
        let page = get(address, "/metrics");
        let names = [
            "operations_recorded_total",
            "operations_verified_total",
            "operations_unchecked_total",
            "violations_total",
            "verifier_lag_seconds",
        ];
        let line =
            |(name, value)| format!("\nlinmon_{name}{{object=\"a \\\"b\\\"\\n\"}} {value}\n");
        names.into_iter().zip(values).map(line).all(|line| page.contains(&line))
    };
    assert!(shows([0; 5]));
    write(&cell, 1);
    eventually(|| shows([1, 1, 0, 0, 0]));
    misread(&cell, 2);
    write(&cell, 3);
    eventually(|| shows([3, 2, 1, 1, 0]));
}

#[test]
fn a_port_or_a_registry_in_use_is_an_error_that_says_so() {
    let registry = Registry::new();
    let first = blocking().listen("127.0.0.1:0").registry(&registry).start().unwrap();
    let address = first.local_addr().unwrap();
    let error = blocking().listen(address).start().unwrap_err();
    assert!(error.to_string().starts_with(&format!("cannot listen on \"{address}\": ")), "{error}");
    assert!(matches!(blocking().registry(&registry).start(), Err(StartError::Metrics(_))));
}

#[track_caller]
fn assert_has(response: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| response.contains(part)), "{response}");
}

#[test]
fn wrapped_objects_have_verdicts_and_witnesses_even_without_dumps() {
    let monitor = blocking().listen(0).start().unwrap();
    let (address, cell) = (monitor.local_addr().unwrap(), cell(&monitor, "<cell>"));
    let verdict = || get(address, "/v1/objects/%3Ccell%3E?wait=60");
    assert_has(&verdict(), &[r#""verdict":"unknown""#, "no operations"]);
    write(&cell, 1);
    assert_has(
        &verdict(),
        &[r#""model":"register","verdict":"linearizable","coverage":1.0,"operations":1"#],
    );
    misread(&cell, 2);
    assert_has(&verdict(), &[r#""verdict":"violation""#]);

    assert_has(&get(address, "/v1/witnesses"), &[r#"[{"id":"memory.1","object":"<cell>""#]);
    assert_has(&get(address, "/v1/witnesses/memory.1/page"), &["200 OK", "returned 2"]);
    assert_has(
        &get(address, "/"),
        &["<td>&#60;cell&#62;<td>register", "v1/witnesses/memory.1/page"],
    );
    assert_has(&send(address, "PUT /v1/objects/other", "{}"), &["403", "does not take events"]);
}

#[test]
fn ingest_cannot_touch_a_wrapped_object() {
    let monitor = blocking().listen(0).ingest().start().unwrap();
    let (address, _cell) = (monitor.local_addr().unwrap(), cell(&monitor, "cell"));
    assert_has(&send(address, "PUT /v1/objects/cell", BATCHES), &["409", "already has this name"]);
    assert_has(&send(address, "DELETE /v1/objects/cell", ""), &["404"]);
    assert!(matches!(blocking().listen(0).token("two words").start(), Err(StartError::Token)));
}

const BATCHES: &str = r#"{"model":"register","order":"batches"}"#;

#[test]
fn held_up_verifiers_give_no_pass_fill_the_backlog_and_lose_nothing() {
    let limits = Limits::default().backlog(64 << 10);
    let monitor =
        Monitor::builder().verifier_threads(1).listen(0).ingest().limits(limits).start().unwrap();
    let (address, brake) = (monitor.local_addr().unwrap(), Brake::applied());
    let write = r#"{"process":0,"type":"invoke","f":"write","value":1} {"process":0,"type":"ok","f":"write"}"#;
    let post =
        |number: u64| send(address, &format!("POST /v1/objects/cell/batches/{number}"), write);
    assert_has(&send(address, "PUT /v1/objects/cell", BATCHES), &["201"]);
    assert_has(&post(0), &["200 OK"]);
    assert_has(&get(address, "/v1/objects/cell?wait=60"), &["linearizable"]);

    // One for the verifier, and one for each that is hired to relieve it.
    let (entered, held_up) = std::sync::mpsc::channel();
    for _ in 0..9 {
        let (brake, entered) = (brake.clone(), entered.clone());
        let model = crate::Scripted::new(move |_| (_ = entered.send(()), brake.wait()).1);
        monitor
            .wrap("brake", model, ())
            .apply(RegisterOp::Write(1), |()| linmon::models::Reply::Done);
        held_up.recv().unwrap();
    }
    let refused = (1..1000).find(|&number| !post(number).contains("200 OK")).unwrap();
    assert_has(&post(refused), &["429", "retry-after: 1", "the backlog is full"]);
    assert_has(&post(refused - 1), &["repeated"]);
    assert_has(
        &get(address, "/v1/objects/cell?wait=0.05"),
        &[r#""verdict":"unknown""#, "not caught up"],
    );
    assert!(!get(address, "/metrics").contains("\nlinmon_ingest_backlog_bytes 0\n"));

    let finishing = std::thread::spawn(|| monitor.finish());
    eventually(|| get(address, "/readyz").contains("503"));
    assert_has(&get(address, "/healthz"), &["200 OK"]);
    assert_has(&post(refused), &["503"]);
    brake.release();
    let report = finishing.join().unwrap();
    let outcome = report.get("cell").unwrap();
    // Every batch that was accepted is checked, and the one that was refused is a gap.
    assert_eq!(
        (outcome.verdict(), outcome.checked(), outcome.gaps()),
        (Verdict::Unknown, refused, 1)
    );
}
