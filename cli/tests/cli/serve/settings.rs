//! Flags, the environment and the file; the token; the log.

use std::fs;

use serde_json::Value;
use tempfile::tempdir;

use super::{ARRIVAL, Service, serve};
use crate::finish;

#[test]
fn a_flag_wins_over_the_environment_and_that_over_the_file() {
    let dir = tempdir().unwrap();
    let file = "\u{feff}format = 1\r\nmax-body = \"1K\"\r\nmax-objects = 3\r\nmax-open = 3\r\nredact = true\r\n";
    fs::write(dir.path().join("linmon.toml"), file).unwrap();
    let mut command = serve(dir.path(), "--max-objects 1");
    command.envs([
        ("LINMON_CONFIG", "linmon.toml"),
        ("LINMON_MAX_OBJECTS", "2"),
        ("LINMON_MAX_OPEN", "0"),
    ]);
    let service = Service::spawn(dir.path(), command);
    service.register("a", ARRIVAL);
    service.refuses("PUT /v1/objects/b", ARRIVAL, 409, "the limit of 1 objects");
    service.refuses(
        "POST /v1/objects/a/events",
        &super::events("a invoke read"),
        409,
        "more than 0 open",
    );
    service.refuses("POST /v1/objects/a/events", &" ".repeat(1025), 413, "1024 bytes");
}

#[test]
fn a_bad_file_is_refused_by_its_key_and_is_never_quoted() {
    let dir = tempdir().unwrap();
    for (file, cause) in [
        ("token = \"hunter2\"", "unknown key `token`: the keys are listen, "),
        ("config = \"other.toml\"", "unknown key `config`"),
        ("\ntoken = hunter2", "line 2: "),
        ("max-body = \"lots\"", "`max-body` cannot be \"lots\": expected a size"),
        ("log-format = \"xml\"", "expected one of text, json"),
        ("threads = [1]", "`threads` cannot be of the type array"),
        ("format = 2", "this release reads 1"),
    ] {
        fs::write(dir.path().join("linmon.toml"), file).unwrap();
        let output = finish(serve(dir.path(), "--config linmon.toml"));
        assert!(
            output.stderr.starts_with("error: linmon.toml: ") && output.stderr.contains(cause),
            "{output:?}"
        );
        assert!(output.status == 2 && !output.stderr.contains("hunter2"), "{output:?}");
    }
}

#[test]
fn without_a_token_it_does_not_start_on_another_address() {
    let dir = tempdir().unwrap();
    // An address for documentation, which no machine has. It is refused before any socket is opened.
    let output = finish(serve(dir.path(), "--listen 192.0.2.1:0"));
    assert!(output.status == 2 && output.stderr.contains("needs a token"), "{output:?}");
    let mut empty = serve(dir.path(), "");
    empty.env("LINMON_TOKEN", "");
    assert!(finish(empty).stderr.contains("not empty"));
}

#[test]
fn the_token_guards_ingest_and_witnesses_and_is_never_logged() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("token"), "right-secret\n").unwrap();
    let mut service = Service::start(dir.path(), "--token-file token --log-format json");
    service.token = Some("right-secret");
    service.register("cell", ARRIVAL);
    service.post("cell/events", r#"a invoke read, a ok read "value-secret""#);
    assert_eq!(service.verdict("cell")[0], "violation");
    assert!(service.get("/witnesses").to_string().contains("/page"));

    for token in [None, Some("wrong-secret")] {
        service.token = token;
        for (path, item) in super::DESCRIPTION["paths"].as_object().unwrap() {
            for (method, it) in item.as_object().unwrap().iter().filter(|it| it.0 != "parameters") {
                let path =
                    path.replace("{name}", "cell").replace("{id}", "x").replace("{number}", "0");
                let status = if it["security"].is_array() { 401 } else { 200 };
                let answer = service.send(&format!("{} {path}", method.to_uppercase()), "", status);
                assert!(
                    !answer.to_string().contains("-secret")
                        && !answer.to_string().contains("cell-")
                );
            }
        }
    }
    service.stop();
    let log = fs::read_to_string(dir.path().join("log")).unwrap();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|it| it["level"] == "ERROR" && it["object"] == "cell"), "{log}");
    assert!(!log.contains("secret"), "{log}");
}
