use std::fmt::Display;
use std::fs::{self, OpenOptions};
use std::io::Write;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use linmon::{Evidence, FileCheck, Verification};

use super::history::{HistoryArgs, as_path};
use super::verify;
use crate::output::{ExitStatus, say, shown};

/// How long the witness may take to check before it is shown as it is.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub(crate) struct ShowArgs {
    /// A witness or an undecided window, or with --model a history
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
    if args.history.model.is_some() || args.history.merge {
        return show_history(args);
    }
    let file = &args.files[0];
    let is_history = || FileCheck::models_for(&[file]).is_ok_and(|fits| !fits.is_empty());
    match verify::load(file, PATIENCE) {
        Ok((evidence, verification)) => show_evidence(args, &evidence, &verification),
        Err(_) if (file.is_file() || file.is_dir()) && is_history() => show_history(args),
        Err(error) => Err(error),
    }
}

fn show_history(args: &ShowArgs) -> Result<ExitStatus> {
    let files = Vec::from_iter(args.files.iter().map(|file| as_path(file)));
    let [from, to] =
        [args.from, args.to].map(|time| time.map_or(Bound::Unbounded, Bound::Included));
    let drawing = args.history.check(&files)?.draw(&files, (from, to), args.key.as_deref())?;
    say(drawing.timeline().to_string().trim_end())?;
    save_page(args, "history", || drawing.page())
}

fn show_evidence(
    args: &ShowArgs,
    evidence: &Evidence,
    verification: &Verification,
) -> Result<ExitStatus> {
    let witness = match (verification, evidence) {
        (Verification::Confirmed(witness), _) => witness,
        (_, Evidence::Witness(witness)) => witness,
        (_, Evidence::UndecidedWindow(window)) => {
            ensure!(
                args.html.is_none(),
                "--html is for witnesses, and this is an undecided window"
            );
            return say(window.timeline()).map(|()| ExitStatus::Yes);
        }
        _ => bail!(
            "{}: not a witness, but a certificate; `linmon verify` checks those",
            args.files[0].display()
        ),
    };
    if *verification == Verification::Refuted {
        say("This witness is wrong, and what follows is only what it claims.\n")?;
    }
    say(witness.timeline())?;
    say(format_args!("Checked again, {}.", verify::describe(evidence, verification).1))?;
    save_page(args, "witness", || witness.page())
}

/// Writes the page if one is asked for. `what` is what the files hold.
fn save_page<P: Display>(
    args: &ShowArgs,
    what: &str,
    page: impl FnOnce() -> P,
) -> Result<ExitStatus> {
    if let Some(out) = &args.html {
        let inputs = args
            .files
            .iter()
            .flat_map(|file| FileCheck::histories_in(file).into_iter().chain([file.clone()]));
        let mut inputs = inputs.filter_map(|file| fs::canonicalize(file).ok());
        let is_input = fs::canonicalize(out).is_ok_and(|out| inputs.any(|file| file == out));
        ensure!(!is_input, "the page would replace the {what} {}", out.display());
        write_page(out, &page().to_string())
            .with_context(|| format!("cannot write {}", out.display()))?;
        say(format_args!("Page: {}", shown(out)))?;
    }
    Ok(ExitStatus::Yes)
}

/// A page holds the same values as a dump, so a new one is as private.
fn write_page(path: &Path, page: &str) -> std::io::Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(true).open(path)?.write_all(page.as_bytes())
}
