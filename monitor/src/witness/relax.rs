//! Relaxations: ways to make an excerpt smaller or easier that turn every correct one into a correct one.
//!
//! Deleting just any operation can make a correct history wrong. A [`Relaxation`] cannot: whatever order
//! explains the excerpt before it gives an order for the excerpt after. So if the certifier rejects the relaxed
//! excerpt, it rejects it for the object's own fault. If it accepts it, nothing is proved.

use foldhash::HashSet;

use super::certifier::follow;
use super::dependencies::Dependencies;
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, Excerpt, Opaque, Start};
use crate::model::{Effect, Role};

#[derive(Clone, Debug)]
pub(super) enum Relaxation {
    /// Removes the operations that are called after the last return that is judged.
    Suffix,
    /// Removes these operations, each of which leaves the state as it is.
    Reads(Vec<usize>),
    /// Removes every operation of a collection on the items that these operations add.
    Items(HashSet<Opaque>),
    /// Replaces this many returns by all the states that they can lead to.
    Prefix(usize),
    /// Removes the operations that end before this time, and starts from any state instead.
    AnyStart(u64),
    /// Adds to a counter's start states the operations that end before this time.
    Sum(u64),
    /// Keeps these operations, and the updates that their results can [depend on](Dependencies).
    Only(Vec<usize>),
}

impl Relaxation {
    /// The relaxed excerpt, unless the relaxation does not apply.
    pub(super) fn apply(
        &self,
        model: &AnyModel,
        excerpt: &Excerpt,
        meter: &mut Meter,
    ) -> Result<Option<Excerpt>, Reason> {
        Ok(match self {
            Self::Suffix => Some(excerpt.keep(&|at| excerpt.operations[at].call <= excerpt.until)),
            Self::Reads(reads) => Some(excerpt.keep(&|at| !reads.contains(&at))),
            Self::Items(gone) => without_items(model, excerpt, gone),
            Self::Prefix(returns) => without_prefix(model, excerpt, *returns, meter)?,
            Self::AnyStart(_) | Self::Only(_) if model.is_condition() => None,
            &Self::AnyStart(time) => Some(from_any_state(excerpt, time, &|_| true)),
            &Self::Sum(time) => excerpt
                .fold_adds(model, &|at| excerpt.operations[at].end() < time.min(excerpt.until)),
            Self::Only(wanted) => match Dependencies::of(model, excerpt, wanted, meter)? {
                Some(dependencies) => {
                    let is_needed = dependencies.needed(wanted, &|_| true, meter)?;
                    Some(excerpt.keep(&|at| is_needed[at]))
                }
                None => None,
            },
        })
    }
}

/// [`Relaxation::AnyStart`], with only the operations at the positions that `keeps`.
///
/// Cut a legal order just before `time`. An operation that was called earlier may lie on either side of the cut, and so
/// may one that straddled the old start, so those become optional.
pub(super) fn from_any_state(
    excerpt: &Excerpt,
    time: u64,
    keeps: &dyn Fn(usize) -> bool,
) -> Excerpt {
    let operations = &excerpt.operations;
    let straddling = excerpt.starts.iter().flat_map(|it| it.applied.iter().chain(&it.optional));
    let time = straddling.fold(time, |time, &at| time.max(operations[at].call + 1));
    // Starts that leave something out need not name all that straddle, but those were called before the first return.
    let first_end = operations.iter().map(|it| it.end()).min().filter(|_| !excerpt.is_complete);
    let time = first_end.map_or(time, |end| time.max(end.saturating_add(1)));
    let mut rest = excerpt.keep(&|at| keeps(at) && operations[at].end() >= time);
    let earlier = rest.operations.iter().zip(0..).take_while(|(it, _)| it.call < time);
    let optional = earlier.filter(|(it, _)| it.result().is_some()).map(|(_, at)| at).collect();
    rest.starts = vec![Start { state: None, applied: Vec::new(), optional }];
    Excerpt { is_complete: true, checkpoint: true, ..rest }
}

fn without_items(model: &AnyModel, excerpt: &Excerpt, gone: &HashSet<Opaque>) -> Option<Excerpt> {
    let (items, mut rest) = (items(model, excerpt)?, excerpt.clone());
    for state in rest.starts.iter_mut().filter_map(|start| start.state.as_mut()) {
        let adds = model.contents(&std::mem::replace(state, model.initial()))?;
        for (add, _) in adds.iter().filter(|(add, _)| !gone.contains(add)) {
            model.step(state, add);
        }
    }
    Some(rest.keep(&|at| items[at].as_ref().is_none_or(|item| !gone.contains(item))))
}

fn without_prefix(
    model: &AnyModel,
    excerpt: &Excerpt,
    returns: usize,
    meter: &mut Meter,
) -> Result<Option<Excerpt>, Reason> {
    let Ok(starts) = follow(model, excerpt, returns, meter)? else { return Ok(None) };
    let mut is_over = vec![false; excerpt.operations.len()];
    excerpt.returns().take(returns).for_each(|at| is_over[at] = true);
    // An operation that has taken effect in every start has nothing left to say.
    if !model.is_condition() {
        let is_applied = |at: &&usize| starts.iter().all(|start| start.applied.contains(at));
        starts[0].applied.iter().filter(is_applied).for_each(|&at| is_over[at] = true);
    }
    Ok(Some(Excerpt { starts, checkpoint: true, ..excerpt.clone() }.keep(&|at| !is_over[at])))
}

/// The positions of the operations that [`Relaxation::Reads`] may remove.
pub(super) fn reads(model: &AnyModel, excerpt: &Excerpt) -> Vec<usize> {
    let operations = excerpt.operations.iter().zip(0..);
    operations
        .filter(|(it, _)| matches!(model.effect(it), Effect::Reads | Effect::Reveals))
        .map(|(_, at)| at)
        .collect()
}

/// The item of each operation, if this is a collection, no operation counts its items, and none of
/// them passes for no item.
pub(super) fn items(model: &AnyModel, excerpt: &Excerpt) -> Option<Vec<Option<Opaque>>> {
    model.collection()?;
    for start in &excerpt.starts {
        let held = model.contents(start.state.as_ref()?)?;
        held.iter()
            .all(|(add, done)| matches!(model.role(add, Some(done)), Role::Adds(_)))
            .then_some(())?;
    }
    let roles = excerpt.operations.iter().map(|it| model.role(&it.op, it.result()));
    roles.map(|role| (!matches!(role, Role::Other)).then(|| role.item())).collect()
}
