//! The `linmon` binary, run as a user runs it.

mod api;
mod browser;
mod check;
mod corpus;
mod inputs;
mod own_models;
mod papers;
mod run;
#[cfg(unix)]
mod serve;
mod show;
mod stored;
mod undecided;
mod verify;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

#[derive(Debug)]
struct Output {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Output {
    /// The objects that `--json` printed.
    fn lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// Runs the binary in `dir` with `args`, which are separated by spaces.
fn linmon(dir: &Path, args: &str) -> Output {
    finish(command(dir, args))
}

fn command(dir: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_linmon"));
    command.current_dir(dir).args(args.split(' '));
    command
}

fn finish(mut command: Command) -> Output {
    let output = command.output().unwrap();
    Output {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}
