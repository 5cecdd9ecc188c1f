//! `/metrics` and `/healthz`.
#![cfg(feature = "http")]

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use linmon::StartError;
use linmon::prometheus::Registry;

use crate::{blocking, cell, eventually, misread, write};

pub(crate) fn get(address: SocketAddr, path: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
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
