//! The folders in which Jepsen and Maelstrom keep their runs: `store/TEST/TIME/history.edn`.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

/// The files that can hold a run's history, the best first.
const NAMES: [&str; 5] =
    ["history.edn", "history.jsonl", "history.json", "history.txt", "jepsen.log"];

/// From a project's folder, through `store` and the test's name, to a run.
const DEEPEST: usize = 3;

/// The history of each run in `folder` or below it. Links such as `latest` add no run twice.
pub(super) fn histories(folder: &Path) -> Vec<PathBuf> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    collect(folder, DEEPEST, &mut found);
    found.sort_by_key(|path| (path.ancestors().any(Path::is_symlink), path.clone()));
    found.retain(|path| seen.insert(fs::canonicalize(path).unwrap_or_else(|_| path.clone())));
    found
}

fn collect(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) {
    let names =
        NAMES.iter().flat_map(|name| ["", ".gz", ".zst"].map(|ending| format!("{name}{ending}")));
    // A run's own folders, such as `independent`, only repeat parts of its history.
    if let Some(history) = names.map(|name| folder.join(name)).find(|path| path.is_file()) {
        return found.push(history);
    }
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if depth > 0 && entry.path().is_dir() {
            collect(&entry.path(), depth - 1, found);
        }
    }
}
