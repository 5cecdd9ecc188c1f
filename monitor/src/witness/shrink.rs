//! Making a witness small, soundly.
//!
//! Deleting just any operation can turn a correct history into a wrong one. Each [`Step`] is one that
//! cannot: whatever order explains the excerpt before it gives an order for the excerpt after. So if
//! the certifier still rejects the smaller excerpt, it rejects it for the object's own fault.

use foldhash::HashSet;

use super::certifier::{Culprit, find_culprit, follow};
use crate::budget::{Meter, Reason};
use crate::history::Start;
use crate::model::{Collection, Data, Effect, ExcerptOf, Model, Role};

/// The work for all of the shrinking, and for one run of the certifier: tenths and hundredths of a
/// second.
const EFFORT: (u64, u64) = (1 << 25, 1 << 22);

/// How many operations are left before the reads are gone through one by one.
const ROUGH: usize = 48;

/// From the best down: how many operations are kept, and how many start states that may take. The
/// longer a prefix that is replaced, the less the witness shows of how the state came about.
const AIMS: [(usize, usize); 5] = [(6, 1), (6, 16), (12, 16), (12, 4096), (ROUGH, 4096)];

/// A sound way to make an excerpt smaller.
#[derive(Clone, Debug)]
pub(super) enum Step<O> {
    /// Removes the operations that are called after the last return that is judged.
    Suffix,
    /// Removes these operations, each of which leaves the state as it is.
    Reads(Vec<usize>),
    /// Removes every operation of a collection on the items that these operations add.
    Items(HashSet<O>),
    /// Replaces this many returns by all the states that they can lead to.
    Prefix(usize),
}

impl<O: Data> Step<O> {
    /// The smaller excerpt, unless the step does not apply.
    pub(super) fn apply<M: Model<Op = O>>(
        &self,
        model: &M,
        excerpt: &ExcerptOf<M>,
        meter: &mut Meter,
    ) -> Result<Option<ExcerptOf<M>>, Reason> {
        let operations = &excerpt.operations;
        Ok(Some(match self {
            Self::Suffix => excerpt.keep(|at| operations[at].call <= excerpt.until),
            Self::Reads(reads) => excerpt.keep(|at| !reads.contains(&at)),
            Self::Items(gone) => {
                let (Some(collection), Some(items)) = (model.collection(), items(model, excerpt))
                else {
                    return Ok(None);
                };
                let mut rest = excerpt.clone();
                for Start { state, .. } in &mut rest.starts {
                    let adds =
                        (collection.contents)(model, &std::mem::replace(state, model.initial()));
                    adds.iter()
                        .filter(|(add, _)| !gone.contains(add))
                        .for_each(|(add, _)| _ = model.step(state, add));
                }
                rest.keep(|at| items[at].as_ref().is_none_or(|item| !gone.contains(item)))
            }
            Self::Prefix(returns) => {
                let Ok(starts) = follow(model, excerpt, *returns, meter)? else { return Ok(None) };
                let mut is_over = vec![false; operations.len()];
                excerpt.returns().take(*returns).for_each(|at| is_over[at] = true);
                // One that has taken effect in every start has nothing left to say.
                if model.condition().is_none() {
                    let is_applied =
                        |at: &&usize| starts.iter().all(|start| start.applied.contains(at));
                    starts[0].applied.iter().filter(is_applied).for_each(|&at| is_over[at] = true);
                }
                ExcerptOf::<M> { starts, checkpoint: true, ..excerpt.clone() }
                    .keep(|at| !is_over[at])
            }
        }))
    }
}

/// The positions of the operations that [`Step::Reads`] may remove.
pub(super) fn reads<M: Model>(model: &M, excerpt: &ExcerptOf<M>) -> Vec<usize> {
    let operations = excerpt.operations.iter().zip(0..);
    operations
        .filter(|(it, _)| model.effect(&it.op, it.result()) == Effect::Reads)
        .map(|(_, at)| at)
        .collect()
}

/// The item of each operation, if this is a collection, no operation counts its items, and none of
/// them passes for no item.
pub(super) fn items<M: Model>(model: &M, excerpt: &ExcerptOf<M>) -> Option<Vec<Option<M::Op>>> {
    let Collection { role, contents, .. } = model.collection()?;
    let mut held = excerpt.starts.iter().flat_map(|start| contents(model, &start.state));
    held.all(|(add, done)| matches!(role(model, &add, Some(&done)), Role::Adds(_))).then_some(())?;
    let items = excerpt.operations.iter().map(|it| match role(model, &it.op, it.result()) {
        Role::Adds(item) | Role::Removes(item) | Role::Peeks(item) => Some(Some(item)),
        Role::FindsEmpty | Role::MayRemove | Role::Nothing => Some(None),
        Role::Other => None,
    });
    items.collect()
}

/// As small an excerpt as the effort finds, with the culprit that the certifier has found in it.
pub(super) fn shrink<M: Model>(
    model: &M,
    excerpt: ExcerptOf<M>,
    culprit: Culprit<M::Ret>,
    meter: &mut Meter,
) -> (ExcerptOf<M>, Culprit<M::Ret>) {
    let outer = meter.limit(EFFORT.0);
    let mut shrinker = Shrinker { model, excerpt, culprit, meter };
    // Out of effort, it keeps what it has.
    let _ = shrinker.run();
    let Shrinker { excerpt, culprit, meter, .. } = shrinker;
    let _ = meter.restore(outer);
    (excerpt, culprit)
}

struct Shrinker<'a, M: Model> {
    model: &'a M,
    excerpt: ExcerptOf<M>,
    culprit: Culprit<M::Ret>,
    meter: &'a mut Meter,
}

impl<M: Model> Shrinker<'_, M> {
    fn run(&mut self) -> Result<(), Reason> {
        self.remove_items()?;
        self.cut_prefix(&[(ROUGH, 4096)], &[])?;
        self.remove_reads()?;
        self.cut_prefix(&AIMS, &self.reasons())?;
        self.remove_items()?;
        self.remove_reads()?;
        self.cut_overwritten()?;
        self.excerpt.until = self.excerpt.operations[self.culprit.position].end();
        self.attempt(&Step::Suffix, |_| true).map(drop)
    }

    /// Takes `step` if it leads to an excerpt that `suits` and that the certifier still rejects.
    fn attempt(
        &mut self,
        step: &Step<M::Op>,
        suits: impl Fn(&ExcerptOf<M>) -> bool,
    ) -> Result<bool, Reason> {
        let outer = self.meter.limit(EFFORT.1);
        let smaller =
            step.apply(self.model, &self.excerpt, self.meter).ok().flatten().filter(suits);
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
        step: fn(&[T]) -> Step<M::Op>,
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
        self.remove(|it| reads(it.model, &it.excerpt), |chunk| Step::Reads(chunk.to_vec()))
    }

    fn remove_items(&mut self) -> Result<(), Reason> {
        let all = |Self { model, excerpt, .. }: &Self| {
            let Some((collection, items)) = model.collection().zip(items(*model, excerpt)) else {
                return Vec::new();
            };
            let held =
                excerpt.starts.iter().flat_map(|start| (collection.contents)(model, &start.state));
            let (mut seen, all) =
                (HashSet::default(), held.map(|(add, _)| add).chain(items.into_iter().flatten()));
            all.filter(|item| seen.insert(item.clone())).collect()
        };
        self.remove(all, |chunk| Step::Items(chunk.iter().cloned().collect()))
    }

    /// Replaces what came before the last overwrite that precedes the culprit, which explains nothing.
    fn cut_overwritten(&mut self) -> Result<(), Reason> {
        let (operations, starts) = (&self.excerpt.operations, self.excerpt.starts.len());
        let overwrite = operations.iter().rfind(|it| {
            it.end() < operations[self.culprit.position].call
                && self.model.effect(&it.op, it.result()) == Effect::Overwrites
        });
        let since = overwrite.map_or(0, |overwrite| overwrite.call);
        match operations.iter().filter(|it| it.end() < since).count() {
            0 => Ok(()),
            returns => {
                self.attempt(&Step::Prefix(returns), |it| it.starts.len() <= starts).map(drop)
            }
        }
    }

    /// The reads that could not be removed are why the culprit is wrong, and a start state would not
    /// say that. Where there are overwrites, the last of those explains enough.
    fn reasons(&self) -> Vec<usize> {
        let mut effects =
            self.excerpt.operations.iter().map(|it| self.model.effect(&it.op, it.result()));
        if effects.any(|effect| effect == Effect::Overwrites) {
            Vec::new()
        } else {
            reads(self.model, &self.excerpt)
        }
    }

    /// Replaces the shortest prefix that meets the first of `aims` that can be met, and has none of `kept`.
    fn cut_prefix(&mut self, aims: &[(usize, usize)], kept: &[usize]) -> Result<(), Reason> {
        let length = self.excerpt.operations.len();
        let before = self
            .excerpt
            .returns()
            .take_while(|at| *at != self.culprit.position && !kept.contains(at))
            .count();
        for &(operations, starts) in aims.iter().take_while(|(operations, _)| length > *operations)
        {
            let suits =
                |it: &ExcerptOf<M>| it.operations.len() <= operations && it.starts.len() <= starts;
            let cuts = (length - operations).min(before).max(1)..=before;
            for returns in cuts.take(AIMS[2].0) {
                if self.attempt(&Step::Prefix(returns), suits)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}
