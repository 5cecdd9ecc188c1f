//! Moving a frontier past the next return.

use super::config::Config;
use super::explore::{Policy, explore};
use super::frontier::Frontier;
use super::tape::{Sight, Tape};
use crate::budget::{Meter, Reason};
use crate::engine::interface::Pace;
use crate::engine::workspace::Workspace;
use crate::erased::{AnyStore, Handle};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// The next return is explained.
    Explained,
    /// No configuration explains it.
    Stuck,
    /// More of the history is needed.
    Waiting,
}

/// With more open operations than this, a return that takes this much work is only the beginning, and the engine declines.
const CROWD: (usize, u64) = (48, 1 << 18);

/// Calls the operations that come before the next return, and then explains that return.
#[inline]
pub(super) fn step(
    frontier: &mut Frontier,
    tape: &Tape,
    policy: Policy,
    store: &mut dyn AnyStore,
    workspace: &mut Workspace,
) -> Result<Step, Reason> {
    // Only a shortcut asks for `Beam(0)` outright, and it concludes nothing from getting stuck.
    if frontier.is_calm() || (policy == Policy::Beam(0) && frontier.open.len() == 0) {
        let Some(next) = tape.get(frontier.called) else { return Ok(Step::Waiting) };
        let following_call = tape.get(frontier.called + 1).map(|following| following.call);
        if next.end < following_call.unwrap_or(tape.horizon) {
            if let Some(step) = step_alone(frontier, next, store) {
                return workspace.meter.spend(4).map(|()| step);
            }
        } else if following_call.is_none() && tape.pace < Pace::Now {
            return Ok(Step::Waiting);
        }
    }
    step_among_others(frontier, tape, policy, store, workspace)
}

/// Explains the next operations for as long as each overlaps nothing, up to `returned` returns in all. This is only a faster
/// way through the steps that [`step`] would take, for a frontier that is calm or that uses no pending operation.
pub(super) fn run_alone(
    frontier: &mut Frontier,
    returned: u64,
    tape: &Tape,
    store: &mut dyn AnyStore,
    meter: &mut Meter,
) -> Result<Step, Reason> {
    let most = returned.saturating_sub(frontier.returned);
    let mut coming = tape.from(frontier.called).take(most as usize + 1);
    let mut next = coming.next();
    while let (Some(handle), Some(following)) = (next, coming.next())
        && handle.end < following.call
        && let Some(step) = step_alone(frontier, handle, store)
    {
        if step == Step::Stuck {
            return Ok(step);
        }
        meter.spend(4)?;
        next = Some(following);
    }
    Ok(Step::Explained)
}

/// Steps until `returned` returns are behind the frontier, and says whether it got there.
pub(super) fn replay(
    frontier: &mut Frontier,
    returned: u64,
    tape: &Tape,
    policy: Policy,
    store: &mut dyn AnyStore,
    workspace: &mut Workspace,
) -> Result<bool, Reason> {
    while frontier.returned < returned {
        if step(frontier, tape, policy, store, workspace)? != Step::Explained {
            return Ok(false);
        }
    }
    Ok(true)
}

/// An operation that overlaps nothing changes the only state in place, with no clone or hash.
#[inline]
fn step_alone(frontier: &mut Frontier, handle: &Handle, store: &mut dyn AnyStore) -> Option<Step> {
    if frontier.configs.len() != 1 || !handle.has_result {
        return None;
    }
    if frontier.transitions.rows.len() > 1 {
        frontier.transitions.compact(&mut frontier.configs, store);
    }
    let is_explained = store.apply_in_place(handle.id)?;
    frontier.called += 1;
    frontier.returned += 1;
    frontier.time = handle.end;
    Some(if is_explained { Step::Explained } else { Step::Stuck })
}

fn step_among_others(
    frontier: &mut Frontier,
    tape: &Tape,
    policy: Policy,
    store: &mut dyn AnyStore,
    workspace: &mut Workspace,
) -> Result<Step, Reason> {
    while let Some(&handle) = tape.get(frontier.called)
        && handle.call <= frontier.open.next_return().0
    {
        frontier.call(handle, store);
        let tries = frontier.configs.len() * frontier.transitions.cost();
        workspace.meter.spend(tries + frontier.open.len() + frontier.pending_count())?;
    }
    let (time, slot) = frontier.open.next_return();
    if time >= tape.horizon {
        return Ok(Step::Waiting);
    }
    let reads = frontier.open.reads.contains(slot);
    let is_done =
        |config: &Config| !config.owed.contains(slot) & (reads | config.spent.contains(slot));
    if frontier.configs.iter().fold(true, |all, config| all & is_done(config)) {
        frontier.configs.iter_mut().for_each(|config| config.spent.remove(slot));
    } else {
        let mut observers = None;
        if frontier.appends_compete() {
            frontier.blind_until = frontier.blind_until.max(frontier.called);
            match tape.sight(&mut frontier.blind_until, store) {
                Sight::Only(ahead) => observers = Some(ahead),
                Sight::Short => {
                    let backlog = tape.end() - frontier.called;
                    if tape.pace < Pace::Now && backlog < workspace.tuning.lookahead {
                        return Ok(Step::Waiting);
                    }
                }
            }
        }
        let policy = policy.given(frontier.pending_count(), &workspace.tuning);
        let is_crowded = tape.can_decline && frontier.open.len() > CROWD.0;
        let outer = workspace.meter.limit(if is_crowded { CROWD.1 } else { u64::MAX });
        let explored = explore(frontier, slot, policy, observers.as_deref(), store, workspace);
        workspace.meter.lift(outer);
        explored?;
    }
    frontier.open.remove(slot);
    frontier.transitions.release(slot);
    frontier.transitions.collect(&mut frontier.configs, store);
    frontier.returned += 1;
    frontier.time = time;
    Ok(if frontier.configs.is_empty() { Step::Stuck } else { Step::Explained })
}
