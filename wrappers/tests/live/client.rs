//! The recorder for hosts, against the service and into files.
#![cfg(all(feature = "client", feature = "http"))]

use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use linmon::client::{Builder, Object, Recorder, RecorderError, Registration};
use linmon::{FileCheck, Monitor, Verdict};
use serde_json::Value;

use crate::http::get;
use crate::{DEADLINE, eventually};

fn service() -> (Monitor, SocketAddr) {
    let monitor = Monitor::builder().listen(0).ingest().token("secret").start().unwrap();
    let address = monitor.local_addr().unwrap();
    (monitor, address)
}

fn patient() -> Builder {
    Recorder::builder().token("secret").join_timeout(DEADLINE).close_timeout(DEADLINE)
}

fn register() -> Registration {
    Registration::new("register").initial(0).with("grace", 0)
}

fn summary(address: SocketAddr, wait: u8) -> Value {
    let response = get(address, &format!("/v1/objects/cell?wait={wait}"));
    serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
}

fn churn(cell: &Object, store: &AtomicU64, values: std::ops::Range<u64>) {
    for value in values {
        let call = cell.call("write", &value);
        store.store(value, SeqCst);
        call.ok(&());
        let call = cell.call("read", &());
        call.ok(&store.load(SeqCst));
    }
}

#[test]
fn hosts_on_one_store_pass_by_clocks_and_by_tickets_and_a_wrong_read_is_caught() {
    for counter in [None, Some(Arc::new(AtomicU64::new(0)))] {
        let ((_monitor, address), store) = (service(), AtomicU64::new(0));
        let host = |name: &str| {
            let builder = match counter.clone() {
                Some(counter) => patient().tickets(move || Some(counter.fetch_add(1, SeqCst))),
                None => patient(),
            };
            let recorder = builder.host(name).connect(&format!("http://{address}/"));
            (recorder.object("cell", register()).unwrap(), recorder)
        };
        let [(a, first), (b, second)] = ["a", "<b>/\"c\""].map(host);
        let hung = a.call("write", &1000);
        // So few that they are decided at once, even if a busy machine makes them all overlap.
        thread::scope(|scope| {
            scope.spawn(|| churn(&a, &store, 1..3));
            churn(&b, &store, 3..5);
        });
        assert_eq!(summary(address, 60)["verdict"], "linearizable");
        assert!(get(address, "/").contains("<td>cell<td>&#60;b&#62;/"));
        assert!(
            get(address, "/metrics").contains(r#"lag_seconds{host="<b>/\"c\"",object="cell"}"#)
        );

        first.close().unwrap();
        b.call("read", &()).ok(&1000);
        let found = summary(address, 60);
        assert_eq!((&found["verdict"], &found["operations"]), (&"linearizable".into(), &10.into()));
        b.call("read", &()).ok(&999);
        drop((hung, b, second));
        assert_eq!(summary(address, 60)["verdict"], "violation");
    }
}

#[test]
fn an_overflow_is_a_counted_gap_after_which_checking_resumes() {
    let ((_monitor, address), store) = (service(), AtomicU64::new(0));
    // The sender is kept from reporting by its ticket, so the buffer is sure to overflow.
    let (counter, (release, held)) = (AtomicU64::new(0), mpsc::channel::<()>());
    let held = std::sync::Mutex::new(held);
    let draw = move || {
        let is_sender = thread::current().name() == Some("linmon-sender");
        if is_sender && counter.load(SeqCst) > 0 {
            _ = held.lock().unwrap().recv();
        }
        Some(counter.fetch_add(1, SeqCst))
    };
    let recorder = patient().buffer(1000).tickets(draw).connect(&format!("http://{address}"));
    let cell = recorder.object("cell", register()).unwrap();
    churn(&cell, &store, 1..101);
    drop(release);
    let found = summary(address, 60);
    assert_eq!((&found["verdict"], &found["unchecked"]), (&"unknown".into(), &200.into()));
    eventually(|| {
        churn(&cell, &store, 1..2);
        cell.call("read", &()).ok(&999);
        summary(address, 60)["verdict"] == "violation"
    });
}

#[test]
fn a_report_that_takes_several_batches_is_checked_whole() {
    let (_monitor, address) = service();
    let recorder = patient().connect(&format!("http://{address}"));
    let cell = recorder.object("cell", register()).unwrap();
    for value in ["a", "b", "c", "d"].map(|letter| letter.repeat(300 << 10)) {
        cell.call("write", &value).ok(&());
        cell.call("read", &()).ok(&value);
    }
    recorder.close().unwrap();
    let found = summary(address, 60);
    assert_eq!((&found["verdict"], &found["operations"]), (&"linearizable".into(), &8.into()));
}

#[test]
fn a_write_after_closing_is_recorded_all_the_same() {
    let (_monitor, address) = service();
    let host = |name| patient().host(name).connect(&format!("http://{address}"));
    let (first, second) = (host("a"), host("b"));
    let [a, b] = [&first, &second].map(|it| it.object("cell", register()).unwrap());
    first.close().unwrap();
    a.call("write", &7).ok(&());
    b.call("read", &()).ok(&7);
    drop((a, b, second));
    let found = summary(address, 60);
    assert_eq!((&found["verdict"], &found["operations"]), (&"linearizable".into(), &2.into()));
}

#[test]
fn a_host_joins_even_if_it_cannot_draw_a_ticket() {
    let (_monitor, address) = service();
    let builder = patient().host("a").tickets(|| None).close_timeout(Duration::ZERO);
    let recorder = builder.connect(&format!("http://{address}"));
    recorder.object("cell", register()).unwrap();
    assert_eq!(summary(address, 0)["hosts"][0]["name"], "a");
}

#[test]
fn a_service_that_never_answers_holds_up_neither_calls_nor_closing() {
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    let brief = Duration::from_millis(10);
    let builder = Recorder::builder().buffer(1000).join_timeout(brief).close_timeout(brief);
    let recorder = builder.connect(&format!("http://{}", mute.local_addr().unwrap()));
    churn(&recorder.object("cell", register()).unwrap(), &AtomicU64::new(0), 0..1000);
    assert!(matches!(recorder.close(), Err(RecorderError::Unsent(_))));
}

#[test]
fn a_refusal_is_an_error_that_names_its_cause() {
    let (_monitor, address) = service();
    let url = format!("http://{address}");
    for (builder, url, model, cause) in [
        (patient().token("wrong"), &*url, "register", "401"),
        (patient(), &url, "rejister", "rejister"),
        (patient(), "no url", "register", "invalid uri"),
    ] {
        let error = builder.connect(url).object("cell", Registration::new(model)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_history_file_has_a_panicking_call_as_pending_and_is_not_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let verdict = || {
        let check = FileCheck::new("map").unwrap();
        check.check_path(folder.path().join("a%2Fb.jsonl")).unwrap().verdict()
    };
    let open = |recorder: Recorder| recorder.object("a/b", Registration::new("map"));
    let map = open(Recorder::builder().create_in(folder.path())).unwrap();
    let inside = map.clone();
    let panicking = thread::spawn(move || {
        let _call = inside.call_on("k", "put", &7);
        std::panic::resume_unwind(Box::new(()));
    });
    assert!(panicking.join().is_err());
    map.call_on("k", "put", &8).fail();
    map.call_on("k", "get", &()).ok(&None::<u8>);
    map.call_on("k", "get", &()).hint(3).ok(&7);
    assert_eq!(verdict(), Verdict::Linearizable);

    assert!(matches!(
        open(Recorder::builder().create_in(folder.path())),
        Err(RecorderError::File(..))
    ));
    open(Recorder::builder().append_in(folder.path())).unwrap().call_on("k", "get", &()).ok(&8);
    assert_eq!(verdict(), Verdict::Violation);
}
