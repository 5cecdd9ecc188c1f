//! The edits that put some operations before a misfit: a best-first search for the sequences after which it fits.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashSet;
use smallvec::SmallVec;

use super::doubt::CONCLUSIVE;
use super::draft::{Edit, STEP_WORK, Step};
use super::repair::{EditSearch, distance_cost};
use crate::budget::Reason;
use crate::erased::Opaque;

/// The least cost of a pending operation, and the extra cost for each [objection](super::doubt) to it.
const PENDING_COST: u32 = 3;
const OBJECTION_COST: u32 = 3;

/// The extra cost of a step that makes no difference to the misfit, and can only clear the way for another.
const IRRELEVANT_COST: u32 = 6;

/// A place at which a sequence and the misfit could stand.
struct Site {
    /// The draft stays as it is before this place.
    from: usize,
    /// The steps from there on that real time puts first.
    forced: Vec<Step>,
    /// The steps that may come next, each with its cost.
    choices: Vec<(u32, Step)>,
    /// Whether each choice fitted at once and made no difference to the misfit. Such a one only ever begins a sequence.
    is_idle: Vec<bool>,
}

/// Some choices of a site, and the state that they lead to.
struct Sequence {
    site: usize,
    taken: SmallVec<[usize; 4]>,
    state: Opaque,
    /// The model's answer to the misfit in that state.
    answer: Result<(), u64>,
}

/// Extends at most `effort` sequences, at the misfit's place and before those of `changers` that it can precede.
pub(super) fn search(
    search: &mut EditSearch<'_, '_>,
    changers: &[usize],
    effort: usize,
) -> Result<(), Reason> {
    let (steps, misfit) = (&search.draft.steps, search.misfit);
    let is_possible = |at: &usize| steps[*at].handle.end >= steps[misfit].handle.call;
    let mut places =
        std::iter::once(misfit).chain(changers.iter().copied().filter(is_possible)).peekable();
    let (mut sites, mut sequences, mut seen) = (Vec::new(), Vec::new(), HashSet::default());
    // Each entry is a cost and a sequence to extend, or else the next site.
    let mut todo = BinaryHeap::from([Reverse((0, None))]);
    for _ in 0..effort {
        let Some(Reverse((cost, next))) = todo.pop() else { break };
        if !sites.is_empty() && search.is_settled(cost + 2) {
            break;
        }
        if next.is_none() {
            let Some(from) = places.next() else { continue };
            let (site, state) = site(search, from)?;
            let answer = search.answer(&state)?;
            if answer.is_ok() {
                offer(search, &site, &[], cost)?;
            }
            sequences.push(Sequence { site: sites.len(), taken: SmallVec::new(), state, answer });
            sites.push(site);
            todo.extend(places.peek().map(|from| Reverse((distance_cost(misfit - from), None))));
        }
        let sequence = &sequences[next.unwrap_or(sequences.len() - 1)];
        for (cost, longer) in extend(search, &mut sites[sequence.site], sequence, cost)? {
            if effort > 1 && seen.insert((longer.site, longer.state.hash_code())) {
                todo.push(Reverse((cost, Some(sequences.len()))));
                sequences.push(longer);
            }
        }
        let bytes = sequences.len() * search.draft.state_bytes;
        if bytes > search.moves.meter.memory / 4 {
            break;
        }
    }
    Ok(())
}

/// The site at the place `from`, and the state after its forced steps.
fn site(search: &mut EditSearch<'_, '_>, from: usize) -> Result<(Site, Opaque), Reason> {
    let (draft, moves) = (search.draft, &mut *search.moves);
    let misfit = draft.steps[search.misfit];
    let time = draft.steps[from].handle.end.min(misfit.handle.end);
    let (mut forced, mut choices, mut state) = (Vec::new(), Vec::new(), draft.states[from].clone());
    let mut places = 0;
    for step in draft.steps[from..].iter().chain(draft.spare.values().rev()) {
        places += usize::from(!step.handle.is_pending());
        if step.handle.end < time && step.is_owed {
            let _ = moves.store.perform(&mut state, step.handle.id);
            forced.push(*step);
        } else if (step.handle.call..=step.handle.end).contains(&time)
            && step.position != misfit.position
            && !step.is_read
        {
            if !step.handle.is_pending() {
                choices.push((1 + distance_cost(places), *step));
                continue;
            }
            let objections = search.doubts.objections(step.position);
            if objections < CONCLUSIVE || !moves.tactics.heeds_doubts() {
                let earliness = draft.steps[from..].partition_point(|it| it.due < step.due);
                let cost =
                    PENDING_COST + OBJECTION_COST * objections as u32 + distance_cost(earliness);
                choices.push((cost, *step));
            }
        }
    }
    moves.meter.spend(draft.steps.len() - from + draft.spare.len() + STEP_WORK * forced.len())?;
    Ok((Site { from, forced, is_idle: vec![false; choices.len()], choices }, state))
}

/// Tries each choice after `sequence`. It offers those after which the misfit fits, and gives the others with their costs.
fn extend(
    search: &mut EditSearch<'_, '_>,
    site: &mut Site,
    sequence: &Sequence,
    cost: u32,
) -> Result<Vec<(u32, Sequence)>, Reason> {
    let (misfit, is_first) = (search.misfit, sequence.taken.is_empty());
    let own_parts = search.draft.steps[misfit].parts;
    let parts =
        sequence.taken.iter().fold(own_parts, |parts, &at| parts | site.choices[at].1.parts);
    let mut longer = Vec::new();
    for at in 0..site.choices.len() {
        let (own_cost, choice) = site.choices[at];
        if choice.parts & parts == 0 || site.is_idle[at] || sequence.taken.contains(&at) {
            continue;
        }
        search.moves.meter.spend(search.draft.copy_work + STEP_WORK)?;
        let mut state = sequence.state.clone();
        if search.moves.store.perform(&mut state, choice.handle.id).is_err() {
            continue;
        }
        let answer =
            if state == sequence.state { sequence.answer } else { search.answer(&state)? };
        let (is_relevant, is_pending) = (answer != sequence.answer, choice.handle.is_pending());
        site.is_idle[at] =
            is_first && !is_relevant && choice.fits && search.moves.tactics.setbacks < 6;
        if state == sequence.state {
            continue;
        }
        // A step that fits here and not where it stands is likely to belong here.
        let cost = cost
            + if !choice.fits {
                1 + own_cost / 2
            } else if is_relevant {
                own_cost
            } else {
                own_cost + IRRELEVANT_COST
            };
        let mut taken = sequence.taken.clone();
        taken.push(at);
        if answer.is_ok() {
            offer(search, site, &taken, cost)?;
            continue;
        }
        // It may be one of several that have taken effect unseen, and then it mends other results.
        let is_spare = is_pending && search.draft.spare.contains_key(&choice.position);
        let can_lead = || site.forced.iter().all(|it| it.handle.end >= choice.handle.call);
        if is_relevant && is_spare && is_first && site.from == misfit && can_lead() {
            search.offer(
                Edit { from: misfit, until: misfit, steps: vec![choice] },
                &[choice; 1],
                cost,
            )?;
        }
        longer.push((cost, Sequence { site: sequence.site, taken, state, answer }));
    }
    Ok(longer)
}

/// Offers the edit that puts the choices `taken`, and then the misfit, at `site`.
fn offer(
    search: &mut EditSearch<'_, '_>,
    site: &Site,
    taken: &[usize],
    cost: u32,
) -> Result<(), Reason> {
    let (from, old) = (site.from, &search.draft.steps);
    let about =
        Vec::from_iter(taken.iter().map(|&at| site.choices[at].1).chain([old[search.misfit]]));
    let mut steps = [&site.forced[..], &about].concat();
    let time = old[from].handle.end.min(old[search.misfit].handle.end);
    let is_moved = |step: &Step| {
        (step.handle.end < time && step.is_owed)
            || about.iter().any(|it| it.position == step.position)
    };
    let until = from + old[from..].iter().rposition(is_moved).map_or(0, |last| last + 1);
    steps.extend(old[from..until].iter().filter(|step| !is_moved(step)));
    search.offer(Edit { from, until, steps }, &about, cost)
}
