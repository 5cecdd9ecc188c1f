//! Going on with a collection after a gap, when an item may be added more than once.
//!
//! The state has the items that were added since the gap, around a run of [`Unknown`] ones:
//!
//! ```text
//! front   7 3 | ? ... ? | 4 4 9   back
//! ```
//!
//! A removal that comes to that run may give any item. If the run may be empty, the removal may also go past it, and then
//! the whole state is known. Nothing ever shows that the run at the front of a queue has ended, so a queue needs a bound on
//! it: a capacity, or a length that was read.

use std::cmp::Ordering;

use super::{Items, Reply};
use crate::model::{Data, Model, Resume};
use crate::sequence::Unknown;

/// Next to a run without a bound, at most this many known items are kept at each end. Every order of those that were added
/// at once is a state of its own.
const MOST_KNOWN: usize = if cfg!(test) { 2 } else { 32 };

/// Where an operation adds or looks for an item.
pub(super) enum End<T> {
    Front,
    Back,
    /// The known items are sorted by this, and the unknown ones lie anywhere among them.
    Largest(fn(&T, &T) -> Ordering),
}

/// What an operation does to a collection.
pub(super) enum Action<T> {
    Add(End<T>),
    Remove(End<T>),
    Peek(End<T>),
    Len,
    IsEmpty,
}

/// A model of a collection.
pub(super) trait ItemModel<T: Data>: Model<State = Items<T>, Ret = Reply<T>> {
    /// Whether items leave only at the end that they do not come in at.
    const IS_QUEUE: bool;

    fn action(op: &Self::Op) -> Action<T>;

    /// Applies `op` as if there were only the known items.
    fn step_known(&self, items: &mut Items<T>, op: &Self::Op) -> Reply<T>;

    /// An item that cannot be told from no item.
    fn blank(&self) -> Option<&T>;

    fn capacity(&self) -> Option<usize> {
        None
    }
}

/// [`Model::step`]. The removal of an unknown item answers [`Reply::Done`], as no real one does.
#[inline]
pub(super) fn step<T: Data, M: ItemModel<T>>(
    model: &M,
    items: &mut Items<T>,
    op: &M::Op,
) -> Reply<T> {
    match items.unknown.as_deref() {
        None => model.step_known(items, op),
        Some(&unknown) => step_around(model, items, unknown, op),
    }
}

fn step_around<T: Data, M: ItemModel<T>>(
    model: &M,
    items: &mut Items<T>,
    mut unknown: Unknown,
    op: &M::Op,
) -> Reply<T> {
    let least_len = items.len().saturating_add(unknown.least);
    let reply = match M::action(op) {
        Action::Len => return Reply::Len(least_len),
        Action::IsEmpty => return Reply::Flag(least_len == 0),
        Action::Peek(end) if known_at(items, &unknown, &end).is_none() => return Reply::Done,
        Action::Peek(_) => return model.step_known(items, op),
        Action::Remove(end) if known_at(items, &unknown, &end).is_none() => {
            remove_unknown(items, unknown);
            return Reply::Done;
        }
        Action::Remove(end) => {
            unknown.at -= usize::from(matches!(end, End::Front));
            model.step_known(items, op)
        }
        Action::Add(_) if model.capacity().is_some_and(|it| least_len >= it) => return Reply::Full,
        Action::Add(end) => {
            let reply = model.step_known(items, op);
            unknown.at += usize::from(matches!(end, End::Front));
            let room = model.capacity().map(|capacity| capacity - items.len());
            unknown.most = unknown.most.into_iter().chain(room).min();
            if unknown.most.is_none() && !matches!(end, End::Largest(_)) {
                forget_inner(items, &mut unknown);
            }
            reply
        }
    };
    set_unknown(items, unknown);
    reply
}

/// [`Model::alternatives`].
#[inline]
pub(super) fn alternatives<T: Data, M: ItemModel<T>>(
    model: &M,
    items: &Items<T>,
    op: &M::Op,
    observed: Option<&Reply<T>>,
) -> Vec<(Items<T>, Reply<T>)> {
    match items.unknown.as_deref() {
        None => Vec::new(),
        Some(&unknown) => alternatives_around(model, items, unknown, op, observed),
    }
}

fn alternatives_around<T: Data, M: ItemModel<T>>(
    model: &M,
    items: &Items<T>,
    unknown: Unknown,
    op: &M::Op,
    observed: Option<&Reply<T>>,
) -> Vec<(Items<T>, Reply<T>)> {
    let may_hold = |len: usize| {
        let others = len.checked_sub(items.len());
        others.is_some_and(|it| it >= unknown.least && unknown.most.is_none_or(|most| it <= most))
    };
    let unchanged = |reply| vec![(items.clone(), reply)];
    let (end, removes) = match (M::action(op), observed) {
        (Action::Len, Some(&Reply::Len(len))) if may_hold(len) => {
            return unchanged(Reply::Len(len));
        }
        (Action::IsEmpty, _) => return unchanged(Reply::Flag(false)),
        (Action::Add(_), Some(Reply::Full)) if model.capacity().is_some_and(may_hold) => {
            return unchanged(Reply::Full);
        }
        (Action::Len | Action::Add(_), _) => return Vec::new(),
        (Action::Remove(end), _) => (end, true),
        (Action::Peek(end), _) => (end, false),
    };
    let (known, mut outcomes) = (known_at(items, &unknown, &end), Vec::new());

    let may_be_unknown = match (known, &end, observed) {
        (None, _, Some(Reply::Value(_))) => true,
        (None, _, Some(Reply::Empty)) => unknown.may_be_blank,
        // Of two equal items, to remove the known one assumes less.
        (Some(known), End::Largest(compare), Some(Reply::Value(item))) => {
            compare(item, known).is_gt()
        }
        (Some(_), End::Largest(_), None) => true,
        _ => false,
    };
    if may_be_unknown {
        let mut next = items.clone();
        if removes {
            remove_unknown(&mut next, unknown);
        }
        outcomes.push((next, observed.cloned().unwrap_or(Reply::Done)));
    }

    if known.is_none() && unknown.least == 0 {
        let mut next = items.clone();
        next.unknown = None;
        let reply = model.step_known(&mut next, op);
        // What only reads has to leave the state as it is.
        let only_reads = !removes || (reply == Reply::Empty && model.blank().is_none());
        outcomes.push((if only_reads { items.clone() } else { next }, reply));
    }
    outcomes
}

/// [`Model::resume`]. A result shows the whole state only when it says that there is nothing in it.
pub(super) fn resume<T: Data, M: ItemModel<T>>(
    model: &M,
    op: &M::Op,
    result: &Reply<T>,
) -> Resume<Items<T>> {
    let may_be_blank = model.blank().is_some();
    let (least, most) = match (result, model.capacity()) {
        (Reply::Len(0) | Reply::Flag(true), _) => return Resume::At(Items::default()),
        (Reply::Empty, _) if !may_be_blank => return Resume::At(Items::default()),
        (&Reply::Len(len), _) | (Reply::Full, Some(len)) => (len, Some(len)),
        (_, None) if M::IS_QUEUE => return Resume::NotYet,
        (_, capacity) => (0, capacity),
    };
    let mut items = Items::default();
    set_unknown(&mut items, Unknown { at: 0, least, most, may_be_blank });
    if *result == Reply::Done {
        step(model, &mut items, op);
    }
    Resume::Partly(items)
}

/// The known item that is next at `end`, unless unknown ones come first there.
fn known_at<'a, T>(items: &'a Items<T>, unknown: &Unknown, end: &End<T>) -> Option<&'a T> {
    match end {
        End::Front => items.front().filter(|_| unknown.at > 0),
        End::Back | End::Largest(_) => items.back().filter(|_| unknown.at < items.len()),
    }
}

fn remove_unknown<T>(items: &mut Items<T>, unknown: Unknown) {
    let (least, most) = (unknown.least.saturating_sub(1), unknown.most.map(|most| most - 1));
    set_unknown(items, Unknown { least, most, ..unknown });
}

fn set_unknown<T>(items: &mut Items<T>, unknown: Unknown) {
    items.unknown = (unknown.most != Some(0)).then(|| Box::new(unknown));
}

/// Once an end has too many known items, the inner half of them joins the unknown ones.
fn forget_inner<T: Data>(items: &mut Items<T>, unknown: &mut Unknown) {
    let kept = |count: usize| if count > MOST_KNOWN { MOST_KNOWN / 2 } else { count };
    let (front, back) = (kept(unknown.at), kept(items.len() - unknown.at));
    if front + back < items.len() {
        let mut outer = Items::default();
        outer
            .extend(items.iter().take(front).chain(items.iter().skip(items.len() - back)).cloned());
        (*items, unknown.at) = (outer, front);
    }
}
