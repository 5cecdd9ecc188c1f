use anyhow::Result;
use serde_json::json;

use crate::catalogue::{ENTRIES, Entry};
use crate::output::{Status, say};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Print one JSON object per line
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &Args) -> Result<Status> {
    let widest =
        |column: fn(&Entry) -> &str| ENTRIES.iter().map(|it| column(it).len()).max().unwrap_or(0);
    let (names, models) = (widest(|entry| entry.name), widest(|entry| entry.model));
    for Entry { name, model, expect, about, .. } in ENTRIES {
        if args.json {
            say(json!({ "name": name, "model": model, "expect": expect, "about": about }))?;
        } else {
            say(format_args!("{name:names$}  {model:models$}  {expect:12}  {about}"))?;
        }
    }
    Ok(Status::Yes)
}
