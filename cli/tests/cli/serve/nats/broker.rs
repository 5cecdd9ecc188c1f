//! A real nats-server on loopback, and enough of its protocol to look inside.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;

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
        Self::start_in(tempdir().unwrap(), flags)
    }

    /// With a configuration file that has this text.
    pub(super) fn configured(text: &str) -> Self {
        let dir = tempdir().unwrap();
        let file = dir.path().join("nats.conf");
        fs::write(&file, text).unwrap();
        Self::start_in(dir, &format!("-c {}", file.display()))
    }

    fn start_in(dir: TempDir, flags: &str) -> Self {
        let flags = Vec::from_iter(flags.split_whitespace().map(str::to_owned));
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

    /// The rest of the line of its log that has `text`.
    pub(super) fn logged(&self, text: &str) -> Option<String> {
        let log = fs::read_to_string(self.dir.path().join("log")).unwrap();
        Some(log.split_once(text)?.1.lines().next()?.to_owned())
    }

    pub(super) fn folder_of(&self, stream: &str) -> PathBuf {
        self.dir.path().join("jetstream/$G/streams").join(stream)
    }

    pub(super) fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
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
        self.request_within(Duration::from_secs(120), subject, body).expect("an answer")
    }

    /// A cluster that is electing a leader may never answer.
    pub(super) fn try_request(&self, subject: &str, body: &str) -> Option<Value> {
        self.request_within(Duration::from_secs(1), subject, body)
    }

    fn request_within(&self, wait: Duration, subject: &str, body: &str) -> Option<Value> {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(wait)).unwrap();
        let hello = "CONNECT {\"verbose\":false}\r\nSUB answer 1\r\n";
        write!(stream, "{hello}PUB {subject} answer {}\r\n{body}\r\n", body.len()).unwrap();
        let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
        lines.find(|line| line.starts_with("MSG"))?;
        Some(serde_json::from_str(&lines.next()?).unwrap())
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
