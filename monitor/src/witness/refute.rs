//! Local refutation: proving a violation from a few operations around a suspect result.
//!
//! The certifier cannot follow many overlapping updates, but most faults need few of them. So this picks a few
//! operations, keeps only what their results [depend on](Dependencies), and asks the certifier about that. The
//! picks are guesses, and need not be trusted: each excerpt that is tried is a [relaxation](super::relax).

use std::cmp::Reverse;

use foldhash::HashMap;

use super::bounds::Counting;
use super::certifier::{Culprit, find_culprit};
use super::dependencies::Dependencies;
use super::relax::{Relaxation, from_any_state};
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, Excerpt, Opaque, Projection};
use crate::model::Effect;

/// The work for a whole refutation, and for one run of the certifier.
pub(super) const EFFORT: (u64, u64) = (1 << 25, 1 << 16);

/// How many operations before the suspect's call are looked at, besides those that overlap it.
const REACH: usize = 384;

/// How many operations are each tried together with a suspect.
const MOST_PARTNERS: usize = 192;

pub(super) type Refutation = Option<(Excerpt, Culprit)>;

/// How many parts of the state are each tried alone.
const MOST_PARTS: usize = 48;

/// As [`refute`], for the history of one part of the state. Few operations touch that, however many overlap.
pub(super) fn refute_part(
    model: &AnyModel,
    excerpt: &Excerpt,
    suspects: &[u64],
    meter: &mut Meter,
) -> Option<(Projection, Excerpt, Culprit)> {
    let (mut tried, outer) = (Vec::new(), meter.limit(EFFORT.0));
    let returning =
        |&time: &u64| excerpt.operations.iter().filter(move |it| it.return_time() == Some(time));
    let found =
        suspects.iter().flat_map(returning).flat_map(|it| model.projections(&it.op)).find_map(
            |projection| {
                let part = projection.part();
                (tried.len() < MOST_PARTS && !tried.contains(&part)).then(|| tried.push(part))?;
                meter.spend(4 * excerpt.operations.len()).ok()?;
                let outer = meter.limit(EFFORT.0 / 8);
                let found =
                    refute_projected(&projection, &projection.project(excerpt), suspects, meter);
                meter.lift(outer);
                found
                    .filter(|(excerpt, _)| projection.is_named_in(model, excerpt))
                    .map(|(excerpt, culprit)| (projection, excerpt, culprit))
            },
        );
    meter.lift(outer);
    found
}

/// The certifier can often follow all of a part's history around the suspects, which settles the matter either way.
fn refute_projected(
    part: &Projection,
    excerpt: &Excerpt,
    suspects: &[u64],
    meter: &mut Meter,
) -> Refutation {
    let (operations, first) = (&excerpt.operations, *suspects.iter().min()?);
    let before = operations.partition_point(|it| it.call <= first);
    let since = operations.get(before.saturating_sub(REACH / 2))?.call;
    let until =
        operations.get(before + REACH / 2).map_or(excerpt.until, |it| it.call.min(excerpt.until));
    let near =
        Excerpt { until, ..from_any_state(excerpt, since, &|at| operations[at].call <= until) };
    let outer = meter.limit(EFFORT.0 / 16);
    let opinion = find_culprit(part, &near, meter);
    meter.lift(outer);
    match opinion {
        Ok(Some(culprit)) => {
            let outer = meter.limit(EFFORT.0 / 32);
            let shorter = refute(part, &near, &[near.operations[culprit.position].end()], meter);
            meter.lift(outer);
            shorter.or(Some((near, culprit)))
        }
        // A fault can also lie between the start and the first result.
        Ok(None) if excerpt.is_complete && before <= REACH => {
            let prefix = Excerpt { until, ..excerpt.keep(&|at| operations[at].call <= until) };
            rejected(part, prefix, meter).ok().flatten()
        }
        Ok(None) => None,
        Err(_) => refute(part, excerpt, suspects, meter),
    }
}

/// A relaxation of `excerpt` that the certifier rejects, because of a result that returns at one of the times
/// `suspects`. It starts from any state if the fault allows that.
pub(super) fn refute(
    model: &AnyModel,
    excerpt: &Excerpt,
    suspects: &[u64],
    meter: &mut Meter,
) -> Refutation {
    if model.is_condition() {
        return None;
    }
    let (excerpt, outer) =
        (excerpt.keep(&|at| excerpt.operations[at].call <= excerpt.until), meter.limit(EFFORT.0));
    let found = refute_any(model, &excerpt, suspects, meter);
    // Running out of time is the caller's to notice.
    let _ = meter.restore(outer);
    found.ok().flatten()
}

fn refute_any(
    model: &AnyModel,
    excerpt: &Excerpt,
    suspects: &[u64],
    meter: &mut Meter,
) -> Result<Refutation, Reason> {
    let returning = |excerpt: &Excerpt, time: u64| -> Vec<usize> {
        (0..excerpt.operations.len())
            .filter(|&at| excerpt.operations[at].return_time() == Some(time))
            .collect()
    };
    for &time in suspects.iter().filter(|&&time| time <= excerpt.until) {
        let Some(&first) = returning(excerpt, time).first() else { continue };
        let since = excerpt.operations[first.saturating_sub(REACH)].call;
        // One of the operations that overlap the suspect may be what contradicts it.
        let overlapping = excerpt
            .operations
            .iter()
            .filter(|it| it.call <= time)
            .filter_map(|it| it.return_time());
        let until = overlapping.max().unwrap_or(time).min(excerpt.until);
        let near = Excerpt { until, ..excerpt.keep(&|at| excerpt.operations[at].call <= until) };
        let Some(near) = Relaxation::AnyStart(since).apply(model, &near, meter)? else { continue };
        let suspects = returning(&near, time);
        let mut found = match Counting::of(model, &near) {
            Some(counting) => out_of_bounds(model, &near, &counting, &suspects, meter)?,
            None => Neighbourhood::of(model, &near).refute(&suspects, meter)?,
        };
        for &suspect in &suspects {
            // The last few operations, whatever they are.
            for back in [1, 2, 4, 8, 16, 32].into_iter().take_while(|&back| back < 2 * suspect + 1)
            {
                let since = near.operations[suspect.saturating_sub(back)].call;
                let last = from_any_state(&near, since, &|at| near.operations[at].call <= time);
                found = or_rejected(found, model, Some(Excerpt { until: time, ..last }), meter)?;
            }
        }
        if found.is_none() && excerpt.is_complete {
            let prefix =
                Excerpt { until: time, ..excerpt.keep(&|at| excerpt.operations[at].call <= time) };
            for suspect in returning(&prefix, time) {
                let alone = alone(model, &prefix, suspect, meter)?;
                found = or_rejected(found, model, alone, meter)?;
            }
        }
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}

/// The result at `suspect`, with only what it depends on since the listed starts.
fn alone(
    model: &AnyModel,
    excerpt: &Excerpt,
    suspect: usize,
    meter: &mut Meter,
) -> Result<Option<Excerpt>, Reason> {
    let Some(counting) = Counting::of(model, excerpt) else {
        return Relaxation::Only(vec![suspect]).apply(model, excerpt, meter);
    };
    let adds = excerpt.keep(&|at| at == suspect || counting.is_add(at));
    let call = excerpt.operations[suspect].call;
    Ok(Relaxation::Sum(call).apply(model, &adds, meter)?.or(Some(adds)))
}

/// A suspect's count and the nearest earlier one that it contradicts, with the adds between them.
fn out_of_bounds(
    model: &AnyModel,
    near: &Excerpt,
    counting: &Counting<'_>,
    suspects: &[usize],
    meter: &mut Meter,
) -> Result<Refutation, Reason> {
    let (results, operations) = (counting.results(), &near.operations);
    meter.spend(results.len() * operations.len())?;
    for &later in suspects.iter().filter(|suspect| results.contains(suspect)) {
        if let Some(&earlier) =
            results.iter().rfind(|&&earlier| counting.contradicts(earlier, later))
        {
            let until = operations[later].end();
            let is_kept = |at: usize| {
                at == earlier
                    || at == later
                    || (counting.is_add(at) && operations[at].call <= until)
            };
            return rejected(
                model,
                Excerpt { until, ..from_any_state(near, operations[earlier].call, &is_kept) },
                meter,
            );
        }
    }
    Ok(None)
}

fn or_rejected(
    found: Refutation,
    model: &AnyModel,
    excerpt: Option<Excerpt>,
    meter: &mut Meter,
) -> Result<Refutation, Reason> {
    match (found, excerpt) {
        (None, Some(excerpt)) => rejected(model, excerpt, meter),
        (found, _) => Ok(found),
    }
}

/// `excerpt` with its culprit, if the certifier finds one with little effort.
fn rejected(model: &AnyModel, excerpt: Excerpt, meter: &mut Meter) -> Result<Refutation, Reason> {
    rejected_within(model, excerpt, EFFORT.1, meter)
}

/// `excerpt` with its culprit, if the certifier finds one with about `effort`.
pub(super) fn rejected_within(
    model: &AnyModel,
    excerpt: Excerpt,
    effort: u64,
    meter: &mut Meter,
) -> Result<Refutation, Reason> {
    let outer = meter.limit(effort + 64 * excerpt.starts.len() as u64);
    let culprit = find_culprit(model, &excerpt, meter).ok().flatten();
    meter.restore(outer).map(|()| culprit.map(|culprit| (excerpt, culprit)))
}

/// The operations around a suspect, in call order and from any state.
struct Neighbourhood<'a> {
    model: &'a AnyModel,
    excerpt: &'a Excerpt,
    /// The positions of the operations that have to take effect.
    owed: Vec<usize>,
    /// For each operation, the state that it shows.
    shown: Vec<Option<Opaque>>,
}

impl<'a> Neighbourhood<'a> {
    fn of(model: &'a AnyModel, excerpt: &'a Excerpt) -> Self {
        let (operations, straddling) = (&excerpt.operations, excerpt.straddling());
        let is_owed =
            |&at: &usize| operations[at].return_time().is_some_and(|time| time <= excerpt.until);
        let owed = (straddling..operations.len()).filter(is_owed).collect();
        Self {
            model,
            excerpt,
            owed,
            shown: operations.iter().map(|it| model.shown_state(it)).collect(),
        }
    }

    fn refute(&self, suspects: &[usize], meter: &mut Meter) -> Result<Refutation, Reason> {
        let Self { model, excerpt, .. } = *self;
        if self.shown.iter().all(Option::is_none) {
            return Ok(None);
        }
        // With appends, the graph depends on the results that are wanted.
        let has_appends = excerpt.operations.iter().any(|it| model.effect(it) == Effect::Appends);
        let shared = if has_appends { None } else { Dependencies::of(model, excerpt, &[], meter)? };
        if !has_appends && shared.is_none() {
            return Ok(None);
        }
        let suspects = suspects.iter().filter(|suspect| self.owed.contains(suspect));
        for mut wanted in suspects.flat_map(|&suspect| self.picks(suspect)) {
            let own =
                if has_appends { Dependencies::of(model, excerpt, &wanted, meter)? } else { None };
            let Some(dependencies) = shared.as_ref().or(own.as_ref()) else { continue };
            if let Some(found) = self.try_only(&wanted, dependencies, meter)? {
                return Ok(Some(found));
            }
            // Knowing the state before all that they depend on ties those updates down too.
            let is_needed = dependencies.needed(&wanted, &|_| true, meter)?;
            let first = self.owed.iter().find(|&&at| is_needed[at]);
            let Some(anchor) = first.and_then(|&first| self.anchor_before(first)) else { continue };
            wanted.push(anchor);
            let own =
                if has_appends { Dependencies::of(model, excerpt, &wanted, meter)? } else { None };
            if let Some(dependencies) = shared.as_ref().or(own.as_ref())
                && let Some(found) = self.try_only(&wanted, dependencies, meter)?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Asks the certifier about `wanted` and what they depend on, from any state at the first of their calls.
    fn try_only(
        &self,
        wanted: &[usize],
        dependencies: &Dependencies<'_>,
        meter: &mut Meter,
    ) -> Result<Refutation, Reason> {
        let operations = &self.excerpt.operations;
        let since = wanted.iter().map(|&at| operations[at].call).min().unwrap_or(0);
        let until = wanted.iter().map(|&at| operations[at].end()).max().unwrap_or(0);
        let is_present = |at: usize| operations[at].end() >= since && operations[at].call <= until;
        let is_needed = dependencies.needed(wanted, &is_present, meter)?;
        meter.spend(4 * operations.len())?;
        let relaxed = from_any_state(self.excerpt, since, &|at| is_needed[at]);
        rejected(self.model, Excerpt { until, ..relaxed }, meter)
    }

    /// The latest operation that shows the state and returns before the one at `at` is called.
    fn anchor_before(&self, at: usize) -> Option<usize> {
        let operations = &self.excerpt.operations;
        let is_anchor = |&&other: &&usize| {
            self.shown[other].is_some() && operations[other].end() < operations[at].call
        };
        self.owed.iter().rfind(is_anchor).copied()
    }

    /// Sets of operations that may contradict each other, the likeliest first. Each has `suspect` or its state.
    fn picks(&self, suspect: usize) -> Vec<Vec<usize>> {
        let operations = &self.excerpt.operations;
        let mut picks: Vec<_> =
            self.anchor_before(suspect).map(|anchor| vec![anchor, suspect]).into_iter().collect();
        picks.extend(self.overlapping_zones(suspect));
        let call = operations[suspect].call;
        let mut partners: Vec<_> = self.owed.iter().copied().filter(|&at| at != suspect).collect();
        partners.sort_by_key(|&at| (operations[at].call.abs_diff(call), Reverse(at)));
        picks
            .extend(partners.into_iter().take(MOST_PARTNERS).map(|partner| vec![partner, suspect]));
        picks
    }

    /// Gibbons and Korach's test, from "Testing Shared Memories". A state that is entered only once has to last from
    /// the first return to the last call of the operations that show it. Two such *zones* cannot cross.
    fn overlapping_zones(&self, suspect: usize) -> Vec<Vec<usize>> {
        let (operations, mut zones) =
            (&self.excerpt.operations, HashMap::<&Opaque, [usize; 2]>::default());
        for &at in &self.owed {
            let Some(state) = &self.shown[at] else { continue };
            let [first_return, last_call] = zones.entry(state).or_insert([at; 2]);
            if operations[at].end() < operations[*first_return].end() {
                *first_return = at;
            }
            *last_call = at;
        }
        let Some(ours) = self.shown[suspect].as_ref().and_then(|state| zones.remove(state)) else {
            return Vec::new();
        };
        let precedes =
            |first: usize, second: usize| operations[first].end() < operations[second].call;
        let crossing = zones
            .into_values()
            .filter(|theirs| precedes(ours[0], theirs[1]) && precedes(theirs[0], ours[1]));
        let mut picks: Vec<_> = crossing.map(|theirs| [ours, theirs].concat()).collect();
        picks.sort_unstable_by(|a, b| b.cmp(a));
        picks.truncate(8);
        picks
    }
}
