//! The edits that make a state last until the misfit, which fitted there.
//!
//! ```text
//! before:         write 1   write 2   read 2   write 3   read 1
//! after:  write 2   read 2   write 1   read 1   write 3
//! ```

use super::draft::{Edit, STEP_WORK};
use super::repair::{EditSearch, distance_cost};
use crate::budget::Reason;

/// Offers to move what has spoilt the latest state that suited the misfit: after the misfit where real time allows that, and
/// otherwise before one of the earlier `changers`.
pub(super) fn search(search: &mut EditSearch<'_, '_>, changers: &[usize]) -> Result<(), Reason> {
    let (draft, misfit) = (search.draft, search.misfit);
    let mut changers = changers.iter().copied();
    let spoilt = loop {
        let Some(at) = changers.next() else { return Ok(()) };
        if search.answer(&draft.states[at])?.is_ok() {
            break at;
        }
    };

    // In the way are the steps that would spoil the state, and those that fit only after such a one.
    let (mut state, mut is_in_the_way) = (draft.states[spoilt].clone(), Vec::new());
    for step in &draft.steps[spoilt..misfit] {
        let mut next = state.clone();
        let is_harmless = search.moves.store.perform(&mut next, step.handle.id).is_ok()
            && search.answer(&next)?.is_ok();
        is_in_the_way.push(!is_harmless);
        if is_harmless {
            state = next;
        }
    }

    for from in changers.take(6 + search.moves.tactics.setbacks as usize) {
        search.moves.meter.spend(STEP_WORK * (misfit - from))?;
        let [mut early, mut staying, mut late] =
            [Vec::new(), vec![draft.steps[misfit]], Vec::new()];
        // The latest calls among the early steps, and among those and the staying ones.
        let mut calls = [0, draft.steps[misfit].handle.call];
        for at in (from..misfit).rev() {
            let step = draft.steps[at];
            let moves = at.checked_sub(spoilt).is_some_and(|it| is_in_the_way[it]);
            if moves && early.is_empty() && step.handle.end >= calls[1] {
                late.push(step);
            } else if moves || step.handle.end < calls[0] {
                early.push(step);
                calls = calls.map(|call| call.max(step.handle.call));
            } else {
                staying.push(step);
                calls[1] = calls[1].max(step.handle.call);
            }
        }
        let steps = late.into_iter().chain(staying).chain(early).rev().collect();
        let cost = 2 + distance_cost(spoilt - from);
        search.offer(Edit { from, until: misfit + 1, steps }, &[draft.steps[spoilt]], cost)?;
    }
    Ok(())
}
