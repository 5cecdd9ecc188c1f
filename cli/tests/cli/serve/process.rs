//! The service as a process: signals, the file size limit, and what it prints.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::tempdir;

use super::{ARRIVAL, Service, events, eventually};

/// The service, started by a shell that has run `prelude`.
fn start_after<'a>(dir: &'a Path, prelude: &str) -> Service<'a> {
    let mut shell = Command::new("/bin/sh");
    shell.current_dir(dir).env_clear().arg("-c");
    shell.args([&format!("{prelude}; exec \"$0\" serve --listen 0"), env!("CARGO_BIN_EXE_linmon")]);
    Service::spawn(dir, shell)
}

#[test]
fn sighup_does_not_stop_it_with_or_without_nohup() {
    for prelude in [":", "trap '' HUP"] {
        let dir = tempdir().unwrap();
        let service = start_after(dir.path(), prelude);
        service.signal("HUP");
        service.register("cell", ARRIVAL);
        service.post("cell/events", "a invoke write 1, a ok write");
        // Had SIGHUP counted, SIGTERM would be the second signal, and leave no summary.
        assert_eq!(service.stop(), "cell: linearizable (1 operation checked)\n");
    }
}

#[test]
fn a_dump_a_journal_and_a_log_past_the_file_size_limit_do_not_stop_it() {
    let dir = tempdir().unwrap();
    // That is 4 KiB or 8, depending on the shell.
    let service = start_after(dir.path(), "ulimit -f 8");
    service.register("cell", ARRIVAL);
    let write = events(&format!("a invoke write \"{}\"", "x".repeat(10_000)));
    service.send("POST /v1/objects/cell/events", &write, 503);
    assert_eq!(service.metric("journal_failures_total"), Some(1.0));
    // The library looks at the limit itself, since a monitored program may not block the signal.
    let refusals = || service.file("log").matches("may write no file of more than").count();
    assert_eq!(refusals(), 1);

    // These characters fit in a journal, but a dump spells them out.
    let misread = format!("a invoke read, a ok read \"{}\"", "\u{ad}".repeat(1500));
    for number in 0..30 {
        let name = format!("bad{number}");
        service.register(&name, ARRIVAL);
        service.post(&format!("{name}/events"), &misread);
        assert_eq!(service.verdict(&name), json!(["violation", 1, 0]));
    }
    let failures = r#"dump_failures_total{object="bad29"}"#;
    eventually(|| (service.metric(failures) == Some(1.0)).then_some(()));
    assert!(refusals() > 1 && service.file("log").len().is_multiple_of(4096));
    assert!(service.stop().contains("bad0: violation"));
}

#[test]
fn the_summary_at_shutdown_has_no_values() {
    let dir = tempdir().unwrap();
    let service = Service::start(dir.path(), "");
    service.register("cell", ARRIVAL);
    let script =
        r#"a invoke write "old-secret", a ok write, a invoke read, a ok read "new-secret""#;
    service.post("cell/events", script);
    let summary = service.stop();
    let expected = "cell: violation (2 operations checked)\n  Witness: witnesses/cell-";
    assert!(summary.starts_with(expected) && !summary.contains("secret"), "{summary}");
}

#[test]
fn invisible_characters_in_a_name_or_a_value_are_spelt_out_everywhere() {
    let (name, encoded) = ("a\u{202e}b\u{3164}\u{e0041}", "a%E2%80%AEb%E3%85%A4%F3%A0%81%81");
    for format in ["text", "json"] {
        let dir = tempdir().unwrap();
        let service = Service::start(dir.path(), &format!("--log-format {format}"));
        service.register(encoded, ARRIVAL);
        service.post(&format!("{encoded}/events"), &format!("a invoke read, a ok read \"{name}\""));
        assert_eq!(service.verdict(encoded)[0], "violation");
        let listing = service.get("/v1/witnesses")[0].clone();
        assert_eq!(listing["object"], name);

        let id = listing["id"].as_str().unwrap();
        let (witness, dump) = (format!("/v1/witnesses/{id}"), format!("witnesses/{id}.json"));
        let paths = ["/", "/metrics", "/v1/objects", &witness, &format!("{witness}/page")];
        let raw = |path| service.agent.get(format!("http://{}{path}", service.address)).call();
        let mut texts =
            Vec::from(paths.map(|path| raw(path).unwrap().body_mut().read_to_string().unwrap()));
        assert_eq!(serde_json::from_str::<Value>(&service.file(&dump)).unwrap()["object"], name);
        texts.extend([service.file(&dump), service.file("log"), service.stop()]);
        texts.push(crate::linmon(dir.path(), &format!("show {dump}")).stdout);

        fs::write(dir.path().join(name), events("a invoke read, a ok read")).unwrap();
        for flags in ["", " --json"] {
            let check = format!("check {name} {name}.missing --model register{flags}");
            let output = crate::linmon(dir.path(), &check);
            texts.extend([output.stdout, output.stderr]);
        }
        for text in texts {
            assert!(text.contains("202e"), "{text}");
            assert!(!text.contains(['\u{202e}', '\u{3164}', '\u{e0041}']), "{text}");
        }
    }
}
