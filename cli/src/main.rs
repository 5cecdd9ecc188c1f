//! The `linmon` command.

mod catalogue;
mod commands;
mod config;
mod driver;
mod logging;
mod nats;
mod output;
mod progress;
mod signals;
mod units;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::{check, demo, objects, run, serve, show, verify};
use crate::output::ExitStatus;

/// A runtime linearizability monitor.
#[derive(Debug, Parser)]
#[command(name = "linmon", version)]
enum Command {
    /// Take a short tour: pass a correct object, and catch a real bug
    Demo(demo::DemoArgs),
    /// List the objects that `run` can drive
    Objects(objects::ObjectsArgs),
    /// Drive one object under the monitor
    #[command(after_help = output::BY_VERDICT)]
    Run(Box<run::RunArgs>),
    /// Check recorded histories
    #[command(after_help = output::BY_VERDICT)]
    Check(check::CheckArgs),
    /// Check a witness or a certificate, from its contents alone
    #[command(after_help = "Exit status: 0 confirmed, 1 not confirmed, 2 unreadable, 3 undecided.")]
    Verify(verify::VerifyArgs),
    /// Explain a witness, or draw a history with the order that was found
    Show(show::ShowArgs),
    /// Monitor programs in any language, which post their events over HTTP
    #[command(
        after_help = "It stops at SIGTERM or SIGINT, once it has checked what it has, and exits with 0. It ignores SIGHUP."
    )]
    Serve(Box<serve::ServeArgs>),
}

fn main() -> ExitCode {
    let command = Command::parse();
    // The service may have its format in a file.
    if !matches!(command, Command::Serve(_)) {
        logging::start(logging::Format::Text);
    }
    let status = signals::survive_file_size_limit().and_then(|()| match command {
        Command::Demo(args) => demo::run(&args),
        Command::Objects(args) => objects::run(&args),
        Command::Run(args) => run::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Show(args) => show::run(&args),
        Command::Serve(args) => serve::run(*args),
    });
    let status = status.unwrap_or_else(|error| {
        output::complain(&error);
        ExitStatus::BadInput
    });
    ExitCode::from(status as u8)
}
