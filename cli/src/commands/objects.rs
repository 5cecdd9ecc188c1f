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
    let width = ENTRIES.iter().map(|entry| entry.name.len()).max().unwrap_or(0);
    for entry @ Entry { name, expect, about, .. } in ENTRIES {
        let model = entry.model();
        if args.json {
            say(json!({ "name": name, "model": model, "expect": expect, "about": about }))?;
        } else {
            say(format_args!("{name:width$}  {model:14}  {expect:12}  {about}"))?;
        }
    }
    Ok(Status::Yes)
}
