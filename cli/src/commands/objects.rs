use anyhow::Result;
use serde_json::json;

use crate::catalogue::{CatalogueEntry, ENTRIES};
use crate::output::{ExitStatus, say};

#[derive(Debug, clap::Args)]
pub(crate) struct ObjectsArgs {
    /// Print one JSON object per line
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &ObjectsArgs) -> Result<ExitStatus> {
    let widest = |column: fn(&CatalogueEntry) -> &str| {
        ENTRIES.iter().map(|it| column(it).len()).max().unwrap_or(0)
    };
    let (names, models) = (widest(|entry| entry.name), widest(|entry| entry.model));
    for CatalogueEntry { name, model, expect, about, .. } in ENTRIES {
        if args.json {
            say(json!({ "name": name, "model": model, "expect": expect, "about": about }))?;
        } else {
            say(format_args!("{name:names$}  {model:models$}  {expect:12}  {about}"))?;
        }
    }
    Ok(ExitStatus::Yes)
}
