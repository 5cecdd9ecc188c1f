use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

use anyhow::{Context, Result, ensure};
use linmon::{FileCheck, Outcome};
use serde_json::json;

use super::history::{HistoryArgs, as_path, is_stdin};
use crate::output::{self, ExitStatus, say, say_json};
use crate::progress::ProgressDisplay;

/// How many files are checked at once, if there are the cores. Each has a whole memory budget.
const MOST_AT_ONCE: usize = 4;

#[derive(Debug, clap::Args)]
pub(crate) struct CheckArgs {
    /// Histories, as events or intervals in any format, or Jepsen's folders of them; `-` is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    history: HistoryArgs,
    /// Write a witness of each violation here, and the first undecided window of each file
    #[arg(long, value_name = "D")]
    witness_dir: Option<PathBuf>,
    /// Write a certificate of each linearizable history here. That keeps all of it in memory
    #[arg(long, value_name = "D")]
    certificate_dir: Option<PathBuf>,
    /// Leave keys and values out of witnesses
    #[arg(long, conflicts_with = "certificate_dir")]
    redact: bool,
    /// Print one JSON object for each file
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &CheckArgs) -> Result<ExitStatus> {
    let files = &Vec::from_iter(args.files.iter().flat_map(|file| histories_in(file)));
    ensure!(files.iter().filter(|file| is_stdin(file)).count() < 2, "`-` can be read only once");
    let check =
        args.history.check(files)?.certify(args.certificate_dir.is_some()).redact(args.redact);
    let histories: Vec<_> =
        files.chunks(if args.history.merge { files.len() } else { 1 }).collect();

    let progress = ProgressDisplay::over(files);
    let check_history = |files: &&[PathBuf]| {
        let check = check.clone().on_progress(progress.of_one_file());
        match files {
            [file] if is_stdin(file) => check.check_reader(io::stdin()).context("standard input"),
            _ => Ok(check.check_merged(&Vec::from_iter(files.iter().map(|file| as_path(file))))?),
        }
    };
    let mut statuses = Vec::new();
    in_order(&histories, check_history, |files, result| {
        statuses.push(progress.aside(|| report(args, files, result))?);
        Ok(())
    })?;
    let gravest_first = [ExitStatus::BadInput, ExitStatus::No, ExitStatus::Unknown];
    Ok(gravest_first
        .into_iter()
        .find(|status| statuses.contains(status))
        .unwrap_or(ExitStatus::Yes))
}

/// The history of each run in a folder. Anything else stands for itself.
fn histories_in(file: &Path) -> Vec<PathBuf> {
    let runs =
        if file.is_dir() && !is_stdin(file) { FileCheck::histories_in(file) } else { Vec::new() };
    if runs.is_empty() { vec![file.to_owned()] } else { runs }
}

/// Runs `work` on several items at once, and hands the results to `take` in the order of the items.
fn in_order<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> R + Sync,
    mut take: impl FnMut(&T, R) -> Result<()>,
) -> Result<()> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let (next, work) = (&AtomicUsize::new(0), &work);
    thread::scope(|scope| {
        let (sender, results) = mpsc::channel();
        for sender in std::iter::repeat_n(sender, cores.min(MOST_AT_ONCE).min(items.len())) {
            let worker = move || {
                loop {
                    // ORDERING: the counter only deals out positions; it publishes nothing.
                    let at = next.fetch_add(1, Ordering::Relaxed);
                    if items.get(at).is_none_or(|item| sender.send((at, work(item))).is_err()) {
                        break;
                    }
                }
            };
            thread::Builder::new().spawn_scoped(scope, worker).context("cannot start a thread")?;
        }
        let (mut early, mut due) = (BTreeMap::new(), 0);
        for (at, result) in results {
            early.insert(at, result);
            while let Some(result) = early.remove(&due) {
                take(&items[due], result)?;
                due += 1;
            }
        }
        Ok(())
    })
}

/// Reports on the history in `files`, of which there is at least one.
fn report(args: &CheckArgs, files: &[PathBuf], result: Result<Outcome>) -> Result<ExitStatus> {
    let (file, name) =
        (&files[0], Vec::from_iter(files.iter().map(|it| it.to_string_lossy())).join(" + "));
    let outcome = match result {
        Ok(outcome) => outcome,
        Err(error) => {
            output::complain(&error);
            if args.json {
                say_json(&json!({ "file": name, "error": format!("{error:#}") }))?;
            }
            return Ok(ExitStatus::BadInput);
        }
    };
    let saved = save_witness(args, file, &outcome).inspect_err(output::complain);
    let dump = saved.as_ref().ok().and_then(Option::as_deref);
    let certified = save_certificate(args, file, &outcome).inspect_err(output::complain);
    let undecided = save_undecided(args, file, &outcome).inspect_err(output::complain);
    if args.json {
        let mut fields = output::to_json(&outcome, dump);
        for (name, saved) in [("certificate", &certified), ("undecided_window", &undecided)] {
            match saved {
                Ok(None) => {}
                Ok(Some(path)) => fields[name] = path.to_string_lossy().into(),
                Err(error) => fields[format!("{name}_error")] = format!("{error:#}").into(),
            }
        }
        fields["file"] = name.into();
        if let Err(error) = &saved {
            fields["witness_error"] = format!("{error:#}").into();
        }
        say_json(&fields)?;
    } else {
        say(output::describe(&name, &outcome, dump))?;
        for (name, saved) in [("Certificate", certified), ("Undecided window", undecided)] {
            if let Ok(Some(path)) = saved {
                say(format_args!("  {name}: {}", output::shown(&path)))?;
            }
        }
    }
    Ok(outcome.verdict().into())
}

fn save_witness(args: &CheckArgs, file: &Path, outcome: &Outcome) -> Result<Option<PathBuf>> {
    let Some((dir, witness)) = args.witness_dir.as_ref().zip(outcome.witness()) else {
        return Ok(None);
    };
    let saved = witness.save_in(dir, &file.file_stem().unwrap_or_default().to_string_lossy());
    let context = || format!("cannot write the witness of {} in {}", file.display(), dir.display());
    saved.map(Some).with_context(context)
}

fn save_undecided(args: &CheckArgs, file: &Path, outcome: &Outcome) -> Result<Option<PathBuf>> {
    let label = file.file_stem().unwrap_or_default().to_string_lossy();
    let wanted = args.witness_dir.as_ref().zip(outcome.first_undecided());
    let saved = wanted.map(|(dir, window)| window.save_in(dir, &label)).transpose();
    saved.with_context(|| format!("cannot write the undecided window of {}", file.display()))
}

fn save_certificate(args: &CheckArgs, file: &Path, outcome: &Outcome) -> Result<Option<PathBuf>> {
    let Some((dir, made)) = args.certificate_dir.as_ref().zip(outcome.certificate()) else {
        return Ok(None);
    };
    let label = format!("{}-certificate", file.file_stem().unwrap_or_default().to_string_lossy());
    let saved = made
        .with_context(|| format!("cannot make a certificate of {}", file.display()))?
        .save_in(dir, &label);
    saved.map(Some).with_context(|| {
        format!("cannot write the certificate of {} in {}", file.display(), dir.display())
    })
}
