//! What the service refuses, and that it stays well.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use tempfile::tempdir;

use super::{ARRIVAL, BATCHES, Service, events, eventually};

impl Service<'_> {
    fn connect(&self, text: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream
    }

    /// All that comes back for `text`, until the service closes the connection.
    fn exchange(&self, text: &str) -> String {
        let mut answer = String::new();
        self.connect(text).read_to_string(&mut answer).unwrap();
        answer
    }
}

#[track_caller]
fn assert_says(answer: &str, status: u16, cause: &str) {
    assert!(
        answer.starts_with(&format!("HTTP/1.1 {status} ")) && answer.contains(cause),
        "{answer}"
    );
}

const POST: &str = "POST /v1/objects/a/events HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n";

#[test]
fn each_limit_names_itself() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--max-body 4K --max-objects 1 --max-open 2");
    service.register("a", ARRIVAL);
    service.refuses("PUT /v1/objects/b", ARRIVAL, 409, "the limit of 1 objects");

    let post = "POST /v1/objects/a/events";
    service.send(post, &" ".repeat(4096), 200);
    let chunked = format!(
        "{POST}Transfer-Encoding: chunked\r\n\r\n1001\r\n{}\r\n0\r\n\r\n",
        " ".repeat(4097)
    );
    assert_says(&service.exchange(&chunked), 413, "4096 bytes");
    // A client that sends all of its body before it reads still gets the answer.
    let long = format!("{POST}Content-Length: 8000000\r\n\r\n{}", " ".repeat(8_000_000));
    assert_says(&service.exchange(&long), 413, "4096 bytes");
    assert_says(
        &service.exchange(&format!("{POST}Padding: {}\r\n\r\n", "x".repeat(200_000))),
        431,
        "",
    );

    let heavy = events(&format!("a invoke write \"{}\"", "x".repeat(2100)));
    service.refuses(post, &heavy, 409, "more than 2 open operations");
    service.post("a/events", "a invoke read, b invoke read");
    service.refuses(post, &events("c invoke read"), 409, "more than 2 open operations");
    service.post("a/events", "a info read, c invoke read");

    service.refuses("GET /v1/object", "", 404, "/openapi.json");
    service.refuses("POST /metrics", "", 405, "/openapi.json");
    service.refuses("GET /v1/objects?wait=61", "", 400, "`wait` needs 0 to 60");
    service.refuses("POST /v1/objects/a/events?opne=0", "", 400, "unknown field `opne`");
    service.refuses("POST /v1/objects/a/batches/-1", "", 400, "-1");
    assert_eq!(service.metric("requests_refused_total"), Some(11.0));
}

#[test]
fn a_batch_whose_head_is_too_long_withholds_a_pass_until_it_is_sent_again() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("a", BATCHES);
    let long = "x".repeat(200_000);
    for (number, rest) in
        [format!(" HTTP/1.1\r\nPadding: {long}"), format!("?{long} HTTP/1.1")].iter().enumerate()
    {
        let answer =
            service.exchange(&format!("POST /v1/objects/a/batches/{number}{rest}\r\n\r\n"));
        assert!(answer.starts_with("HTTP/1.1 4"), "{answer}");
        assert_eq!(service.verdict("a")[0], "unknown");
        service.post(&format!("a/batches/{number}"), "p invoke write 1, p ok write");
        assert_eq!(service.verdict("a")[0], "linearizable");
    }
}

#[test]
fn events_count_with_what_their_values_take_once_they_are_parsed() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--memory 16M");
    service.register("a", BATCHES);
    let write = |objects| {
        let value = vec![r#"{"a":1}"#; objects].join(",");
        format!(
            r#"{{"process":0,"type":"invoke","f":"write","value":[{value}]}} {{"process":0,"type":"ok","f":"write"}}"#
        )
    };
    // Either has about 1 MB of text.
    for body in [write(130_000), write(1000).repeat(130)] {
        service.refuses("POST /v1/objects/a/batches/0", &body, 413, "once they are parsed");
    }
    assert_eq!(service.metric("ingest_backlog_bytes"), Some(0.0));

    // These are more than may wait for the checkers at once, and more than the backlog may hold.
    service.send("POST /v1/objects/a/batches/0", &write(1000).repeat(70), 200);
    assert_eq!(service.verdict("a"), serde_json::json!(["linearizable", 70, 0]));
    service.send("POST /v1/objects/a/batches/1", &write(1000), 200);
    drop(service);
    let service = Service::start(dir.path(), "--memory 16M");
    assert_eq!(service.verdict("a")[1], 71);
}

#[test]
fn a_slow_head_or_body_gets_408() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--request-timeout 0.5");
    assert_says(&service.exchange(POST), 408, "no whole request came within 500ms");
    assert_says(
        &service.exchange(&format!("{POST}Content-Length: 9\r\n\r\n{{")),
        408,
        "the body did not come",
    );
}

#[test]
fn unfinished_bodies_share_a_cap_and_make_way_for_other_requests() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--max-body 4K --memory 32K --request-timeout 600");
    service.register("a", ARRIVAL);
    let unfinished = format!("{POST}Content-Length: 4096\r\n\r\n{}", " ".repeat(4095));
    let slow: Vec<_> = (0..10).map(|_| service.connect(&unfinished)).collect();
    eventually(|| (service.metric("requests_refused_total") == Some(8.0)).then_some(()));

    // Two fit, and one of them has to make way once it is slow.
    let (post, largest) = ("POST /v1/objects/a/events", " ".repeat(4096));
    eventually(|| (service.try_send(post, &largest).unwrap().0 == 200).then_some(()));

    let finish = |mut stream: TcpStream| {
        let mut answer = String::new();
        stream.shutdown(Shutdown::Write).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    let refusals: Vec<_> = slow.into_iter().map(finish).filter(|it| it.contains(" 503 ")).collect();
    assert_eq!(refusals.len(), 9, "{refusals:?}");
    for answer in refusals {
        assert_says(&answer, 503, "the memory for the bodies of requests is used up");
        assert_says(&answer, 503, "retry-after: 1");
    }
}

#[test]
fn witnesses_without_a_dump_are_kept_within_their_share_of_the_memory() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--memory 16M --max-dumps 0");
    let violate = |name: &str, bytes| {
        service.register(name, ARRIVAL);
        let script = format!("a invoke read, a ok read \"{}\"", "x".repeat(bytes));
        service.post(&format!("{name}/events"), &script);
        assert_eq!(service.verdict(name)[0], "violation");
        let kept = service.get("/v1/witnesses");
        let latest = kept.as_array().unwrap().iter().find(|it| it["object"] == name).unwrap();
        let latest = service.get(&format!("/v1/witnesses/{}", latest["id"].as_str().unwrap()));
        (
            kept.as_array().unwrap().len(),
            latest["context"].is_array(),
            latest["redacted"].is_string(),
        )
    };
    // They have 2 MiB, and a whole witness has its value twice.
    assert_eq!(violate("a", 400_000), (1, true, false));
    assert_eq!(violate("b", 400_000), (2, true, false));
    assert_eq!(violate("c", 400_000), (2, true, false));
    assert_eq!(violate("d", 1_500_000), (1, false, false));
    assert_eq!(violate("e", 2_200_000), (2, false, true));
}

#[test]
fn past_the_limit_on_connections_only_probes_and_metrics_are_answered() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "--max-connections 2 --request-timeout 600");
    let idle = [service.connect(""), service.connect("")];
    service.refuses("GET /v1/objects", "", 429, "the limit of 2 connections");
    for path in ["/healthz", "/readyz", "/metrics"] {
        service.get(path);
    }
    drop(idle);
    eventually(|| (service.try_send("GET /v1/objects", "").unwrap().0 == 200).then_some(()));
}

#[test]
#[cfg(target_os = "linux")]
fn good_malformed_and_oversized_requests_leave_it_healthy_with_flat_memory() {
    let dir = tempdir().unwrap();
    let mut command = super::serve(dir.path(), "--max-body 256K --max-backlog 4M");
    // Each of glibc's arenas has a peak of its own, which would blur the measure.
    command.env("MALLOC_ARENA_MAX", "1");
    let service = Service::spawn(dir.path(), command);
    service.register("cell", BATCHES);
    let (oversized, padding) = (" ".repeat(300_000), "x".repeat(2000));
    let round = |number: usize| {
        let write =
            |n| format!("p{number}-{n} invoke write \"{n}{padding}\", p{number}-{n} ok write,");
        let (path, good) = (
            format!("POST /v1/objects/cell/batches/{number}"),
            events(&(0..50).map(write).collect::<String>()),
        );
        service.send(&path, &good[..good.len() - 9], 400);
        assert_says(
            &service.exchange(&format!("{POST}Content-Length: 300000\r\n\r\n{oversized}")),
            413,
            "",
        );
        assert_says(&service.exchange("\u{1}\u{2} nonsense\r\n\r\n"), 400, "");
        drop(service.connect(&format!("{POST}Content-Length: 200000\r\n\r\n{good}")));
        service.send(&path, &good, 200);
        service.register(&format!("brief{number}"), ARRIVAL);
        service.send(&format!("POST /v1/objects/brief{number}/events"), &good, 200);
        service.send(&format!("DELETE /v1/objects/brief{number}"), "", 200);
        service.get("/metrics");
    };
    let kilobytes = || -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", service.child.id())).unwrap();
        status.split_once("RssAnon:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
    };
    (0..50).for_each(round);
    let early = kilobytes();
    (50..250).for_each(round);
    // To keep any one kind of these requests would take 20 MB.
    assert!(kilobytes() < early + 8000, "from {early} to {} KiB", kilobytes());
    assert_eq!(service.verdict("cell"), serde_json::json!(["linearizable", 12_500, 0]));
    eventually(|| (service.metric("ingest_backlog_bytes") == Some(0.0)).then_some(()));
}
