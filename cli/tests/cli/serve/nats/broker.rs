//! A real nats-server on loopback, and enough of its protocol to look inside.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command};

use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::serve::eventually;

/// It is killed when this is dropped.
pub(super) struct Broker {
    dir: TempDir,
    child: Child,
    flags: Vec<String>,
    pub(super) address: String,
}

impl Broker {
    pub(super) fn start(flags: &str) -> Self {
        let (dir, flags) =
            (tempdir().unwrap(), Vec::from_iter(flags.split_whitespace().map(str::to_owned)));
        let (child, address) = Self::spawn(dir.path(), "-1", &flags);
        Self { dir, child, flags, address }
    }

    fn spawn(dir: &Path, port: &str, flags: &[String]) -> (Child, String) {
        let mut command = Command::new("nats-server");
        command.args(["-js", "-a", "127.0.0.1", "-p", port, "-sd"]).arg(dir).args(flags);
        let child = command.stderr(File::create(dir.join("log")).unwrap()).spawn();
        let mut child = child.expect("nats-server has to be on the PATH");
        let address = eventually(|| {
            let log = fs::read_to_string(dir.join("log")).unwrap();
            assert!(child.try_wait().unwrap().is_none(), "{log}");
            let (_, rest) =
                log.split_once("client connections on ").filter(|_| log.contains("is ready"))?;
            Some(rest.lines().next()?.to_owned())
        });
        (child, address)
    }

    pub(super) fn url(&self) -> String {
        format!("nats://{}", self.address)
    }

    pub(super) fn kill(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }

    /// Starts it again, with its port and its files.
    pub(super) fn revive(&mut self) {
        self.child =
            Self::spawn(self.dir.path(), self.address.rsplit(':').next().unwrap(), &self.flags).0;
    }

    pub(super) fn request(&self, subject: &str, body: &str) -> Value {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let hello = "CONNECT {\"verbose\":false}\r\nSUB answer 1\r\n";
        write!(stream, "{hello}PUB {subject} answer {}\r\n{body}\r\n", body.len()).unwrap();
        let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
        lines.find(|line| line.starts_with("MSG"));
        serde_json::from_str(&lines.next().unwrap()).unwrap()
    }

    /// The subjects that have messages in a stream.
    pub(super) fn subjects(&self, stream: &str) -> Vec<String> {
        let info =
            self.request(&format!("$JS.API.STREAM.INFO.{stream}"), r#"{"subjects_filter":">"}"#);
        info["state"]["subjects"]
            .as_object()
            .into_iter()
            .flat_map(|it| it.keys().cloned())
            .collect()
    }

    /// How many batches no worker has acknowledged.
    pub(super) fn unacknowledged(&self) -> Option<u64> {
        let list = self.request("$JS.API.CONSUMER.LIST.linmon-batches", "");
        let consumers = list["consumers"].as_array().filter(|it| it.len() == 64)?;
        consumers
            .iter()
            .map(|it| Some(it["num_pending"].as_u64()? + it["num_ack_pending"].as_u64()?))
            .sum()
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}
