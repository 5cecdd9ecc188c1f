//! Credentials, permissions and TLS.

use std::fs;
use std::process::Command;

use linmon::{Nats, Overload};

use super::{Broker, Store, await_failure, await_ready, dirs, settled, worker};
use crate::linmon;
use crate::serve::Service;

#[test]
#[ignore = "needs nats-server"]
fn a_password_is_used_and_never_shown() {
    let (broker, [dir]) = (Broker::start("--user ada --pass hunter/2"), dirs());
    let url = |password| format!("--nats nats://ada:{password}@{}", broker.address);
    let refused = linmon(dir.path(), &format!("run dashmap {}", url("hunter3")));
    assert!(
        refused.status == 2 && refused.stderr.contains("authorization violation"),
        "{refused:?}"
    );

    let worker = Service::start(dir.path(), &url("hunter%2F2"));
    let shipped = linmon(dir.path(), &format!("run dashmap --ops 500 {}", url("hunter%2F2")));
    assert_eq!(settled(&[&worker], "dashmap", 500), ("linearizable".into(), 0));
    assert!(![refused.stderr, shipped.stderr, worker.file("log")].concat().contains("hunter"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_decorated_seed_signs_in() {
    // The key pair whose secret is the bytes from 0 to 31.
    let seed = "SUAAAAICAMCAKBQHBAEQUCYMBUHA6EARCIJRIFIWC4MBSGQ3DQOR4H776Y";
    let user = "UAB2CB576PHBBPQ5ODORRZ2LYCMWPZGWGCN2KDK7DXOIMZASKUY3RLKK";
    let ([dir], file) =
        (dirs(), format!("-----BEGIN USER NKEY SEED-----\n{seed}\n------END USER NKEY SEED------"));
    fs::write(dir.path().join("user.nk"), file).unwrap();
    let broker = Broker::configured(&format!("authorization {{ users: [{{ nkey: {user} }}] }}"));
    await_ready(&Service::start(
        dir.path(),
        &format!("--nats {} --nats-credentials user.nk", broker.url()),
    ));
}

#[test]
#[ignore = "needs nats-server"]
fn a_missing_permission_is_named_by_a_worker_and_holds_up_no_producer() {
    let user = r#"{ user: ada, password: any, permissions: { publish: { deny: "linmon.>" } } }"#;
    let broker =
        Broker::configured(&format!("authorization {{ users: [{user}] }}, no_auth_user: ada"));
    let [dir] = dirs();
    let worker = worker(dir.path(), &broker, "0/1");
    let nats = Nats::new(broker.url()).buffer(10_000);
    let monitor =
        linmon::Monitor::builder().overload(Overload::Block).ship_to(nats).start().unwrap();
    Store::new(&monitor, "map", 11).churn(50_000);
    let report = monitor.finish();
    assert!(report.get("map").is_some_and(|it| it.shipped() == 0 && it.gaps() > 0), "{report}");
    await_failure(&worker, "Permissions Violation for Publish");
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn both_sides_can_show_a_certificate() {
    let [dir] = dirs();
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for (name, more) in [("ca", ""), ("leaf", leaf)] {
        let words = format!("{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}");
        let made = Command::new("openssl")
            .current_dir(&dir)
            .args(words.split_whitespace())
            .output()
            .unwrap();
        assert!(made.status.success(), "{made:?}");
    }
    let at = dir.path().display();
    let tls = format!(
        r#"tls {{ cert_file: "{at}/leaf.pem", key_file: "{at}/leaf.key", ca_file: "{at}/ca.pem", verify: true }}"#
    );
    let broker = Broker::configured(&tls);

    let run = |flags: &str| {
        linmon(dir.path(), &format!("run dashmap --ops 500 --nats {}{flags}", broker.url()))
    };
    assert_eq!([run("").status, run(" --nats-ca ca.pem").status], [2, 2]);
    let shipped = run(" --nats-ca ca.pem --nats-cert leaf.pem --nats-key leaf.key");
    assert!(shipped.stdout.contains("500 shipped"), "{shipped:?}");
}
