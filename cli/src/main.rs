//! The `linmon` command.

mod catalogue;
mod commands;
mod driver;
mod output;
mod progress;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::Parser;

use crate::commands::{check, demo, objects, run, show, verify};
use crate::output::Status;

/// A runtime linearizability monitor.
#[derive(Debug, Parser)]
#[command(name = "linmon", version)]
enum Command {
    /// Take a short tour: pass a correct object, and catch a real bug
    Demo(demo::Args),
    /// List the objects that `run` can drive
    Objects(objects::Args),
    /// Drive one object under the monitor
    #[command(after_help = output::BY_VERDICT)]
    Run(run::Args),
    /// Check recorded histories
    #[command(after_help = output::BY_VERDICT)]
    Check(check::Args),
    /// Check a witness or a certificate, from its contents alone
    #[command(after_help = "Exit status: 0 confirmed, 1 not confirmed, 2 unreadable, 3 undecided.")]
    Verify(verify::Args),
    /// Explain a witness: a timeline, what went wrong, and the longest legal order
    Show(show::Args),
}

fn main() -> ExitCode {
    let command = Command::parse();
    let color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    tracing_subscriber::fmt().with_writer(io::stderr).with_ansi(color).with_target(false).init();
    let status = match command {
        Command::Demo(args) => demo::run(&args),
        Command::Objects(args) => objects::run(&args),
        Command::Run(args) => run::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Show(args) => show::run(&args),
    };
    let status = status.unwrap_or_else(|error| {
        output::complain(&error);
        Status::BadInput
    });
    ExitCode::from(status as u8)
}
