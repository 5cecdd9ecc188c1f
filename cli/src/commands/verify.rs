use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use linmon::report::{self, Judge, Status};
use linmon::{Budget, UserModel};

use crate::catalogue::CatalogueModels;
use crate::output::{ExitStatus, say};

#[derive(Debug, clap::Args)]
pub(crate) struct VerifyArgs {
    /// A witness, a certificate or an undecided window
    file: PathBuf,
    /// The model in Lua that has judged it
    #[arg(long, value_name = "FILE.lua", value_parser = script)]
    model: Option<PathBuf>,
    /// Give up after this many seconds
    #[arg(long, value_name = "S", default_value = "300", value_parser = crate::units::seconds)]
    timeout: Duration,
}

/// The path that a `--model` is, unless it is the name of a built-in model.
pub(super) fn as_script(model: &str) -> Option<&Path> {
    model.ends_with(".lua").then(|| Path::new(model))
}

fn script(model: &str) -> Result<PathBuf, &'static str> {
    as_script(model)
        .map(Path::to_owned)
        .ok_or("needs a .lua file; a built-in model is found by itself")
}

/// The model in `script`, or else all that the command knows.
pub(super) fn judge(script: Option<&Path>) -> Result<Box<dyn Judge>> {
    Ok(match script {
        Some(script) => Box::new(UserModel::lua_file(script)?),
        None => Box::new(CatalogueModels),
    })
}

pub(crate) fn run(args: &VerifyArgs) -> Result<ExitStatus> {
    let budget = Budget::default().time(args.timeout);
    let (status, text) = report::verify(&*judge(args.model.as_deref())?, &args.file, budget)?;
    say(text)?;
    Ok(match status {
        Status::Confirmed => ExitStatus::Yes,
        Status::NotConfirmed => ExitStatus::No,
        Status::Undecided => ExitStatus::Unknown,
    })
}
