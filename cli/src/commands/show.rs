use std::ops::Bound;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use linmon::{Evidence, FileCheck, report};

use super::history::{HistoryArgs, as_path};
use super::verify::{as_script, judge};
use crate::output::{ExitStatus, say};

/// With a script for its model, a larger file is taken for a history without being read whole.
const LARGEST_WITNESS: u64 = 256 << 20;

#[derive(Debug, clap::Args)]
pub(crate) struct ShowArgs {
    /// A witness or an undecided window, or with --model a history. A witness of a model in Lua takes --model too
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Also write it as a page that needs nothing else
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,
    /// Draw a history from this time on. The time of an event is its line
    #[arg(long, value_name = "T", requires = "model", allow_negative_numbers = true)]
    from: Option<i128>,
    /// Draw a history up to this time
    #[arg(long, value_name = "T", requires = "model", allow_negative_numbers = true)]
    to: Option<i128>,
    /// Draw only the operations on this key
    #[arg(long, value_name = "K", requires = "model", allow_negative_numbers = true)]
    key: Option<String>,
    #[command(flatten, next_help_heading = "For a history")]
    history: HistoryArgs,
}

pub(crate) fn run(args: &ShowArgs) -> Result<ExitStatus> {
    ensure!(
        args.files.len() == 1 || args.history.merge,
        "several files are shown only with --merge"
    );
    let (file, model) = (&args.files[0], args.history.model.as_deref());
    let script = model.and_then(as_script);
    let is_small = || file.metadata().is_ok_and(|it| it.is_file() && it.len() <= LARGEST_WITNESS);
    if args.history.merge || model.is_some() && !(script.is_some() && is_small()) {
        return show_history(args);
    }
    let is_history = || FileCheck::models_for(&[file]).is_ok_and(|fits| !fits.is_empty());
    match report::read(file) {
        Ok(evidence) => show_evidence(args, script, &evidence),
        Err(_) if script.is_some() || (file.is_file() || file.is_dir()) && is_history() => {
            show_history(args)
        }
        Err(error) => Err(error.into()),
    }
}

fn show_evidence(
    args: &ShowArgs,
    script: Option<&Path>,
    evidence: &Evidence,
) -> Result<ExitStatus> {
    say(report::show(&*judge(script)?, (&args.files[0], evidence), args.html.as_deref())?)?;
    Ok(ExitStatus::Yes)
}

fn show_history(args: &ShowArgs) -> Result<ExitStatus> {
    let files = Vec::from_iter(args.files.iter().map(|file| as_path(file)));
    let [from, to] =
        [args.from, args.to].map(|time| time.map_or(Bound::Unbounded, Bound::Included));
    let drawing = args.history.check(&files)?.draw(&files, (from, to), args.key.as_deref())?;
    say(drawing.timeline().to_string().trim_end())?;
    if let Some(out) = &args.html {
        let mut inputs = args.files.clone();
        inputs.extend(args.files.iter().flat_map(FileCheck::histories_in));
        say(report::save_page(out, ("history", &inputs), &drawing.page())?)?;
    }
    Ok(ExitStatus::Yes)
}
