//! Writing an object's calls to a history file.
//!
//! An invocation is appended before its call begins and a completion after the call has ended, each with one write.
//! So the order of the lines is sound without a clock, also if several processes append and one of them is killed.

use std::collections::HashMap;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Instant;

use super::call::{Reply, Request, Sink, UNRECORDED};
use super::error::RecorderError;
use super::lock;

pub(super) struct HistoryFile {
    path: PathBuf,
    /// The start of the name of each process, which a number follows.
    process: String,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// `None` once the history is closed, or has failed.
    file: Option<File>,
    /// Whether the history was closed before it could fail.
    is_closed: bool,
    failure: Option<io::Error>,
    /// The heading of each running call, by the number of its process.
    running: HashMap<u64, String>,
    idle: Vec<u64>,
    processes: u64,
}

impl HistoryFile {
    pub(super) fn create(
        path: PathBuf,
        host: &str,
        may_exist: bool,
    ) -> Result<Self, RecorderError> {
        let mut options = OpenOptions::new();
        options.append(true).create(true).create_new(!may_exist);
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let opened = match incomplete(&path).exists() {
            true => Err(io::Error::other("an earlier history of that name has lost events")),
            false => {
                path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| options.open(&path))
            }
        };
        let file = Some(opened.map_err(|error| RecorderError::File(path.clone(), error))?);
        let process = format!("{}/{}/", super::encoded(host), super::random_name());
        Ok(Self { path, process, state: Mutex::new(State { file, ..State::default() }) })
    }

    fn write(&self, state: &mut State, number: u64, kind: &str, fields: &str) {
        let Some(file) = &mut state.file else { return };
        let line =
            format!("{{\"process\":\"{}{number}\",\"type\":\"{kind}\",{fields}}}\n", self.process);
        if let Err(error) = file.write_all(line.as_bytes()) {
            // Nobody must take the file for the whole history. Another process may have renamed it already.
            drop(fs::rename(&self.path, incomplete(&self.path)));
            (state.file, state.failure) = (None, Some(error));
        }
    }
}

fn incomplete(path: &std::path::Path) -> PathBuf {
    path.with_added_extension("incomplete")
}

impl Sink for HistoryFile {
    fn begin(&self, Request { heading, input }: &Request) -> Option<u64> {
        let state = &mut *lock(&self.state);
        if state.file.is_none() {
            return (!state.is_closed).then_some(UNRECORDED);
        }
        let number = state.idle.pop().unwrap_or(state.processes);
        state.processes = state.processes.max(number + 1);
        self.write(state, number, "invoke", &format!(r#"{heading},"value":{input}"#));
        state.running.insert(number, heading.clone());
        Some(number)
    }

    fn end(&self, number: u64, reply: Reply, hint: Option<u64>) {
        let state = &mut *lock(&self.state);
        let Some(mut fields) = state.running.remove(&number) else { return };
        if let Reply::Ok(output) = &reply {
            fields += &format!(r#","value":{output}"#);
        }
        fields.extend(hint.map(|hint| format!(r#","hint":{hint}"#)));
        self.write(state, number, reply.kind(), &fields);
        state.idle.push(number);
    }

    fn close(&self, _deadline: Option<Instant>) {
        let state = &mut *lock(&self.state);
        state.is_closed |= state.file.take().is_some();
    }

    fn wait_closed(&self) -> Result<(), RecorderError> {
        let failure = lock(&self.state).failure.take();
        failure.map_or(Ok(()), |error| Err(RecorderError::File(self.path.clone(), error)))
    }
}
