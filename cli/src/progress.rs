//! A progress bar over the bytes of some files. It is drawn only if standard error is a terminal.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

pub(crate) struct ProgressDisplay(ProgressBar);

impl ProgressDisplay {
    /// A bar, or a spinner if one of `files` is a stream, whose length is not known.
    pub(crate) fn over(files: &[PathBuf]) -> Self {
        let length = |file: &PathBuf| Some(file.metadata().ok().filter(|it| it.is_file())?.len());
        let (bar, template) = match files.iter().map(length).sum() {
            Some(total) => {
                (ProgressBar::new(total), "{elapsed} {wide_bar} {bytes} of {total_bytes}")
            }
            None => (ProgressBar::no_length(), "{elapsed} {spinner} {bytes}"),
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(100));
        }
        Self(bar)
    }

    /// What one file tells how far it has been read. A second reading adds nothing.
    pub(crate) fn of_one_file(&self) -> impl Fn(u64) + Send + Sync + 'static {
        let (bar, furthest) = (self.0.clone(), AtomicU64::new(0));
        // ORDERING: only the thread that reads the file uses `furthest`.
        move |bytes| bar.inc(bytes.saturating_sub(furthest.fetch_max(bytes, Ordering::Relaxed)))
    }

    /// Takes the bar off the screen while `print` runs.
    pub(crate) fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.0.suspend(print)
    }
}

impl Drop for ProgressDisplay {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
