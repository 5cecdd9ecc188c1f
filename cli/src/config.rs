//! Settings from a TOML file. Its keys are the command's flags, and become their defaults, so that a flag
//! wins over the environment and that over the file.

use std::error::Error;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Command;
use toml::{Table, Value};

/// The version of the file's format that this release reads.
const FORMAT: i64 = 1;

/// The arguments of the subcommand that is running, parsed again with the file at `path`.
pub(crate) fn with_file<A: clap::Args>(path: &Path) -> Result<A> {
    let flags = A::augment_args(Command::new("linmon"));
    let command = with_defaults(flags, path).with_context(|| path.display().to_string())?;
    Ok(A::from_arg_matches(&command.try_get_matches_from(std::env::args_os().skip(1))?)?)
}

fn with_defaults(mut command: Command, path: &Path) -> Result<Command> {
    let bare = command.clone().mut_args(|arg| arg.env(None));
    let keys: Vec<_> = bare.get_arguments().filter(|arg| arg.get_id() != "config").collect();
    for (key, value) in read(path)? {
        let Some(arg) = keys.iter().find(|arg| arg.get_long() == Some(&key)) else {
            let known: Vec<_> = keys.iter().filter_map(|arg| arg.get_long()).collect();
            bail!("unknown key `{key}`: the keys are {}", known.join(", "));
        };
        let text = match value {
            Value::String(text) => text,
            Value::Integer(number) => number.to_string(),
            Value::Float(number) => number.to_string(),
            Value::Boolean(flag) => flag.to_string(),
            other => bail!("`{key}` cannot be of the type {}", other.type_str()),
        };
        if let Err(error) = bare.clone().try_get_matches_from(["", &format!("--{key}={text}")]) {
            let choices: Vec<_> =
                arg.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
            let cause = match error.source() {
                Some(cause) => cause.to_string(),
                None if choices.is_empty() => "it is empty".to_owned(),
                None => format!("expected one of {}", choices.join(", ")),
            };
            bail!("`{key}` cannot be {text:?}: {cause}");
        }
        command = command.mut_arg(arg.get_id(), |arg| arg.default_value(text));
    }
    Ok(command)
}

fn read(path: &Path) -> Result<Table> {
    let text =
        String::from_utf8(std::fs::read(path)?).ok().context("TOML has to be saved as UTF-8")?;
    // The parser's own message quotes the line, on which somebody may have put a secret.
    let mut table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = text.as_bytes().iter().take(error.span().map_or(0, |span| span.start));
        anyhow!("line {}: {}", 1 + before.filter(|&&byte| byte == b'\n').count(), error.message())
    })?;
    let format = table.remove("format").map_or(Some(FORMAT), |format| format.as_integer());
    ensure!(format == Some(FORMAT), "its `format` is not known; this release reads {FORMAT}");
    Ok(table)
}
