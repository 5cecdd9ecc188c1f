use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use linmon::{Evidence, Verification};

use super::verify;
use crate::output::{ExitStatus, say, shown};

/// How long the witness may take to check before it is shown as it is.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub(crate) struct ShowArgs {
    /// A witness or an undecided window
    file: PathBuf,
    /// Also write it as a page that needs nothing else
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,
}

pub(crate) fn run(args: &ShowArgs) -> Result<ExitStatus> {
    let (evidence, verification) = verify::load(&args.file, PATIENCE)?;
    let witness = match (&verification, &evidence) {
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
            args.file.display()
        ),
    };
    if verification == Verification::Refuted {
        say("This witness is wrong, and what follows is only what it claims.\n")?;
    }
    say(witness.timeline())?;
    say(format_args!("Checked again, {}.", verify::describe(&evidence, &verification).1))?;
    if let Some(out) = &args.html {
        let is_input = fs::canonicalize(out)
            .is_ok_and(|out| fs::canonicalize(&args.file).is_ok_and(|file| file == out));
        ensure!(!is_input, "the page would replace the witness {}", out.display());
        write_page(out, &witness.page().to_string())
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
