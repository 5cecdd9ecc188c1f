//! Merging the logs in the order of their views, where the views are snapshots.

use std::sync::Arc;

use linmon_monitor::runtime::ReadStatus;

use super::log::EntryPhase;

/// Where the reader stands in one log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct HeadStatus {
    /// How many operations of the log have been passed on.
    pub(super) passed: u64,
    pub(super) phase: EntryPhase,
    /// Whether the head is there to be passed on, and has not finished.
    pub(super) is_running: bool,
}

/// The heads of an object's logs, by process, whatever the types of the operations.
pub(super) trait LogHeads {
    /// Looks at every log again, and closes the open operations that have finished.
    fn refresh(&mut self);

    /// How many logs there were at the last refresh.
    fn len(&self) -> usize;

    fn status(&self, process: usize) -> HeadStatus;

    /// The process's smallest view that reaches past `horizon`, with that view's size.
    fn next_view(&mut self, process: usize, horizon: u64) -> Option<(u64, Arc<[u64]>)>;

    /// Passes the head on as called at `call`: whole if it has finished, and otherwise open.
    fn pass(&mut self, process: usize, call: u64);
}

/// Goes through the views from the smallest up. The operations that a view adds to the one before are called
/// at the size of the one before, which is `horizon`.
pub(super) fn merge(
    heads: &mut dyn LogHeads,
    horizon: &mut u64,
    limit: usize,
    patient: bool,
) -> ReadStatus {
    let status =
        |heads: &dyn LogHeads, process| (process < heads.len()).then(|| heads.status(process));
    heads.refresh();
    let mut passed = 0;
    while passed < limit {
        let views = (0..heads.len()).filter_map(|process| heads.next_view(process, *horizon));
        let Some((size, view)) = views.min_by_key(|(size, _)| *size) else {
            return pass_running(heads, *horizon, patient);
        };

        // An operation that the view adds, and that had not finished at the last refresh, may turn out to
        // have a smaller view.
        let adds_unfinished = |&process: &usize| match status(heads, process) {
            Some(head) => view[process] > head.passed && head.phase != EntryPhase::Finished,
            None => view[process] > 0,
        };
        if let Some(process) = (0..view.len()).find(adds_unfinished) {
            let before = status(heads, process);
            heads.refresh();
            match status(heads, process) {
                Some(head) if Some(head) != before => {}
                Some(head) if !patient && head.is_running => heads.pass(process, *horizon),
                _ => return ReadStatus::Stalled,
            }
            continue;
        }
        for process in 0..heads.len().min(view.len()) {
            if view[process] > heads.status(process).passed {
                heads.pass(process, *horizon);
                passed += 1;
            }
        }
        *horizon = size;
    }
    ReadStatus::Limited
}

/// Deals with the operations that no view holds, which are all still running.
fn pass_running(heads: &mut dyn LogHeads, horizon: u64, patient: bool) -> ReadStatus {
    for process in 0..heads.len() {
        match heads.status(process).is_running {
            true if patient => return ReadStatus::Stalled,
            true => heads.pass(process, horizon),
            false => {}
        }
    }
    ReadStatus::Drained
}
