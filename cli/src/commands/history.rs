//! How a history is read, for `check` and `show`.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow};
use linmon::{Budget, FileCheck, UserModel};

use super::verify::as_script;

#[derive(Debug, clap::Args)]
pub(super) struct HistoryArgs {
    #[arg(
        long,
        value_name = "M",
        help = format!("A model in Lua, such as seats.lua, or one of {}. Without it, those that fit are listed", FileCheck::MODELS.join(", "))
    )]
    pub(super) model: Option<String>,
    /// The state in which the object starts
    #[arg(long, value_name = "JSON", allow_negative_numbers = true)]
    initial: Option<String>,
    /// With `unknown`, assume nothing of the state in which the object starts
    #[arg(long, value_name = "S", default_value = "initial")]
    start: Start,
    /// Give up on a history after this many seconds
    #[arg(long, value_name = "S", default_value = "300", value_parser = crate::units::seconds)]
    timeout: Duration,
    /// Give up on a history that needs more memory, such as 512M or 4G
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = crate::units::size)]
    memory: usize,
    /// Take all the files as one history, by their times
    #[arg(long)]
    pub(super) merge: bool,
    /// Take each value as Jepsen's pair [key value], even if the history does not show that
    #[arg(long)]
    independent: bool,
    /// Take no value as such a pair
    #[arg(long, conflicts_with = "independent")]
    no_independent: bool,
    /// Take the value of an operation without an input, such as a lock's name, as its key
    #[arg(long, conflicts_with = "independent")]
    value_is_key: bool,
    /// Let a read of nil match any state, as Knossos does
    #[arg(long)]
    nil_reads_match: bool,
    /// Take what the history calls FROM for the model's operation TO
    #[arg(long, value_name = "FROM=TO", value_delimiter = ',', value_parser = renaming)]
    rename: Vec<(String, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Start {
    Initial,
    Unknown,
}

fn renaming(text: &str) -> Result<(String, String), &'static str> {
    let (from, to) = text.rsplit_once('=').ok_or("needs two names, as in put=insert")?;
    Ok((from.to_owned(), to.to_owned()))
}

impl HistoryArgs {
    /// The check that the flags ask for. Without a model, the error lists those that fit the history in `files`.
    pub(super) fn check(&self, files: &[impl AsRef<Path>]) -> Result<FileCheck> {
        let model = self.model.as_ref().ok_or_else(|| missing_model(files))?;
        let starts_unknown = self.start == Start::Unknown;
        anyhow::ensure!(
            !starts_unknown || self.initial.is_none(),
            "--initial is given, but --start is unknown"
        );
        let check = match as_script(model) {
            Some(script) => FileCheck::with_model(UserModel::lua_file(script)?),
            None => FileCheck::new(model)?,
        };
        let mut check = check
            .budget(Budget::default().time(self.timeout).memory(self.memory))
            .start_unknown(starts_unknown)
            .value_is_key(self.value_is_key)
            .nil_reads_match(self.nil_reads_match);
        if self.independent || self.no_independent {
            check = check.independent(self.independent);
        }
        let check = self.rename.iter().fold(check, |check, (from, to)| check.rename(from, to));
        Ok(self.initial.iter().try_fold(check, |check, json| check.initial(json))?)
    }
}

fn missing_model(files: &[impl AsRef<Path>]) -> anyhow::Error {
    let all = FileCheck::MODELS.join(", ");
    let Some(file) = files.first().map(|file| as_path(file.as_ref())) else {
        return anyhow!("--model is missing; the models are {all}");
    };
    match FileCheck::models_for(&[file]) {
        Ok(fits) if fits.is_empty() => anyhow!(
            "--model is missing, and no model has the operations of {} under their names there; give a .lua file of your own, or one of {all}",
            file.display()
        ),
        Ok(fits) => anyhow!(
            "--model is missing; the operations of {} fit {}",
            file.display(),
            fits.join(", ")
        ),
        Err(error) => anyhow!(error).context("--model is missing, and none can be suggested"),
    }
}

pub(super) fn is_stdin(file: &Path) -> bool {
    file.as_os_str() == "-"
}

/// `file`, or a path for standard input if it is `-`.
pub(super) fn as_path(file: &Path) -> &Path {
    if is_stdin(file) { Path::new("/dev/stdin") } else { file }
}
