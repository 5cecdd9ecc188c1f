//! Making a witness small: one [`Relaxation`] after the other, for as long as the certifier still rejects it.

use foldhash::HashSet;

use super::certifier::{Culprit, find_culprit};
use super::relax::{Relaxation, items, reads};
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt};
use crate::model::Effect;

/// The work for all of the shrinking, and for one run of the certifier: tenths and hundredths of a
/// second.
const EFFORT: (u64, u64) = (1 << 25, 1 << 22);

/// How many operations are left before the reads are gone through one by one.
const ROUGH: usize = 48;

/// From the best down: how many operations are kept, and how many start states that may take. The
/// longer a prefix that is replaced, the less the witness shows of how the state came about.
const AIMS: [(usize, usize); 5] = [(6, 1), (6, 16), (12, 16), (12, 4096), (ROUGH, 4096)];

/// As small an excerpt as the effort finds, with the culprit that the certifier has found in it. If `kept` is among
/// the operations, it stays.
pub(super) fn shrink(
    model: &AnyModel,
    excerpt: Excerpt,
    culprit: Culprit,
    kept: Option<&AnyOperation>,
    meter: &mut Meter,
) -> (Excerpt, Culprit) {
    let outer = meter.limit(EFFORT.0);
    let kept = kept.filter(|kept| excerpt.operations.contains(kept));
    let mut shrinker = Shrinker { model, excerpt, culprit, kept, meter };
    // Out of effort, it keeps what it has.
    let _ = shrinker.run();
    let Shrinker { excerpt, culprit, meter, .. } = shrinker;
    let _ = meter.restore(outer);
    (excerpt, culprit)
}

struct Shrinker<'a> {
    model: &'a AnyModel,
    excerpt: Excerpt,
    culprit: Culprit,
    /// The update that last changed what the culprit saw. A start state in its place would hide the likeliest cause.
    kept: Option<&'a AnyOperation>,
    meter: &'a mut Meter,
}

impl Shrinker<'_> {
    fn run(&mut self) -> Result<(), Reason> {
        if self.excerpt.starts.iter().all(|start| start.state.is_some()) {
            self.remove_items()?;
            self.cut_prefix(&[(ROUGH, 4096)], &[])?;
            self.remove_reads()?;
            self.cut_prefix(&AIMS, &self.reasons())?;
            self.remove_items()?;
            self.remove_reads()?;
            self.cut_overwritten()?;
        } else {
            // Listing states in the place of a prefix would make it rest on more than it does.
            self.start_later()?;
            self.remove_reads()?;
        }
        self.excerpt.until = self.excerpt.operations[self.culprit.position].end();
        self.attempt(&Relaxation::Suffix, |_| true).map(drop)
    }

    /// Takes `step` if it leads to an excerpt that `suits` and that the certifier still rejects.
    fn attempt(
        &mut self,
        step: &Relaxation,
        suits: impl Fn(&Excerpt) -> bool,
    ) -> Result<bool, Reason> {
        let outer = self.meter.limit(EFFORT.1);
        let keeps = |it: &Excerpt| self.kept.is_none_or(|kept| it.operations.contains(kept));
        let smaller = step.apply(self.model, &self.excerpt, self.meter).ok().flatten();
        let smaller = smaller.filter(|it| suits(it) && keeps(it));
        let found =
            smaller.and_then(|it| Some((find_culprit(self.model, &it, self.meter).ok()??, it)));
        self.meter.restore(outer)?;
        self.meter.spend(self.excerpt.operations.len())?;
        Ok(found.map(|(culprit, it)| (self.culprit, self.excerpt) = (culprit, it)).is_some())
    }

    /// Tries to remove all of `candidates` at once, then halves, and so on down to single ones. It goes
    /// from the end, so that removals do not move those still to be tried.
    fn remove<T: Clone>(
        &mut self,
        candidates: impl Fn(&Self) -> Vec<T>,
        step: fn(&[T]) -> Relaxation,
    ) -> Result<(), Reason> {
        let mut size = candidates(self).len();
        while size > 0 {
            for chunk in candidates(self).rchunks(size) {
                self.attempt(&step(chunk), |_| true)?;
            }
            size = if size == 1 { 0 } else { size.div_ceil(2) };
        }
        Ok(())
    }

    fn remove_reads(&mut self) -> Result<(), Reason> {
        self.remove(|it| reads(it.model, &it.excerpt), |chunk| Relaxation::Reads(chunk.to_vec()))
    }

    fn remove_items(&mut self) -> Result<(), Reason> {
        let all = |Self { model, excerpt, .. }: &Self| {
            let Some(items) = items(*model, excerpt) else {
                return Vec::new();
            };
            let held = excerpt
                .starts
                .iter()
                .flat_map(|start| &start.state)
                .flat_map(|it| model.contents(it))
                .flatten();
            let (mut seen, all) =
                (HashSet::default(), held.map(|(add, _)| add).chain(items.into_iter().flatten()));
            all.filter(|item| seen.insert(item.clone())).collect()
        };
        self.remove(all, |chunk| Relaxation::Items(chunk.iter().cloned().collect()))
    }

    /// Starts from any state at as late a call as will do.
    fn start_later(&mut self) -> Result<(), Reason> {
        let (operations, culprit) = (&self.excerpt.operations, self.culprit.position);
        let steps =
            [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64].into_iter().filter(|&back| back < culprit);
        let (length, calls) =
            (operations.len(), Vec::from_iter(steps.map(|back| operations[culprit - back].call)));
        for call in calls {
            if self.attempt(&Relaxation::AnyStart(call), |it| it.operations.len() < length)? {
                break;
            }
        }
        Ok(())
    }

    /// Replaces what came before the last overwrite that precedes the culprit, which explains nothing.
    fn cut_overwritten(&mut self) -> Result<(), Reason> {
        let (operations, starts) = (&self.excerpt.operations, self.excerpt.starts.len());
        let overwrite = operations.iter().rfind(|it| {
            it.end() < operations[self.culprit.position].call
                && self.model.effect(it) == Effect::Overwrites
        });
        let since = overwrite.map_or(0, |overwrite| overwrite.call);
        match operations.iter().filter(|it| it.end() < since).count() {
            0 => Ok(()),
            returns => {
                self.attempt(&Relaxation::Prefix(returns), |it| it.starts.len() <= starts).map(drop)
            }
        }
    }

    /// The reads that could not be removed are why the culprit is wrong, and a start state would not
    /// say that. Where there are overwrites, the last of those explains enough.
    fn reasons(&self) -> Vec<usize> {
        let mut effects = self.excerpt.operations.iter().map(|it| self.model.effect(it));
        if effects.any(|effect| effect == Effect::Overwrites) {
            Vec::new()
        } else {
            reads(self.model, &self.excerpt)
        }
    }

    /// Replaces the shortest prefix that meets the first of `aims` that can be met, and has none of `reasons`. If the kept
    /// update is too far back for any aim, replaces all that comes before it.
    fn cut_prefix(&mut self, aims: &[(usize, usize)], reasons: &[usize]) -> Result<(), Reason> {
        let length = self.excerpt.operations.len();
        let is_kept = |at: usize| self.kept == Some(&self.excerpt.operations[at]);
        let stays =
            |&at: &usize| at == self.culprit.position || reasons.contains(&at) || is_kept(at);
        let first_to_stay = self.excerpt.returns().enumerate().find(|(_, at)| stays(at));
        let (before, stops_at_kept) = first_to_stay.map_or((0, false), |(n, at)| (n, is_kept(at)));
        for &(operations, starts) in aims.iter().take_while(|(operations, _)| length > *operations)
        {
            let suits =
                |it: &Excerpt| it.operations.len() <= operations && it.starts.len() <= starts;
            let cuts = (length - operations).min(before).max(1)..=before;
            for returns in cuts.take(AIMS[2].0) {
                if self.attempt(&Relaxation::Prefix(returns), suits)? {
                    return Ok(());
                }
            }
        }
        if stops_at_kept && before > 0 && length > aims[0].0 {
            self.attempt(&Relaxation::Prefix(before), |it| it.starts.len() <= AIMS[1].1)?;
        }
        Ok(())
    }
}
