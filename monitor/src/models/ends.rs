//! What a queue, a stack or a deque tells the sequence engine, and its length as a [`Part`].

use serde_json::Value as Json;

use super::unknown_items::{Action, End, ItemModel};
use super::{Items, Reply};
use crate::model::{Data, SequenceOf};
use crate::part::{Part, Parts};
use crate::sequence::{Access, Layout, Sequence, Side};

/// A collection whose items come and go at its ends, unless it is sorted.
pub(super) trait Ends<T: Data>: ItemModel<T> + Clone {
    const IS_SORTED: bool = false;

    /// The request that adds `item` at the back.
    fn add(item: T) -> Self::Op;

    /// The item of a request that adds one.
    fn item(op: &Self::Op) -> Option<&T>;
}

/// [`Model::sequence`](crate::Model::sequence).
pub(super) fn sequence<T: Data, M: Ends<T>>(model: &M) -> Option<SequenceOf<M>> {
    (!M::IS_SORTED).then(|| Sequence {
        capacity: model.capacity(),
        access: |model: &M, op, result| access(model, op, result).map(|item| M::add(item.clone())),
        layout: |_, items: &Items<T>| {
            let unknown = items.unknown.as_deref().copied();
            Some(Layout { items: items.iter().cloned().map(M::add).collect(), unknown })
        },
        state: |_, layout| {
            let mut items = Items::default();
            items.extend(layout.items.iter().filter_map(M::item).cloned());
            items.unknown = layout.unknown.map(Box::new);
            items
        },
    })
}

fn access<'a, T: Data, M: Ends<T>>(
    model: &M,
    op: &'a M::Op,
    result: Option<&'a Reply<T>>,
) -> Access<&'a T> {
    let side = |end| if matches!(end, End::Front) { Side::Front } else { Side::Back };
    let exactly = |len| Access::Counts { least: len, most: len };
    let access = match (M::action(op), result) {
        (Action::Add(end), None | Some(Reply::Done)) => {
            M::item(op).map_or(Access::Other, |item| Access::Adds(side(end), item))
        }
        (Action::Add(_), Some(Reply::Full)) => model.capacity().map_or(Access::Other, exactly),
        (Action::Remove(end), None) => Access::Removes(side(end), None),
        (Action::Remove(end), Some(Reply::Value(item))) => Access::Removes(side(end), Some(item)),
        (Action::Peek(end), Some(Reply::Value(item))) => Access::Peeks(side(end), item),
        (Action::Remove(_) | Action::Peek(_), Some(Reply::Empty))
        | (Action::IsEmpty, Some(Reply::Flag(true))) => exactly(0),
        (Action::IsEmpty, Some(Reply::Flag(false))) => {
            Access::Counts { least: 1, most: usize::MAX }
        }
        (Action::Len, Some(&Reply::Len(len))) => exactly(len),
        (_, None) => Access::Nothing,
        (_, Some(_)) => Access::Other,
    };
    let is_blank = access.item().is_some_and(|&item| Some(item) == model.blank());
    if is_blank { Access::Other } else { access }
}

/// [`Model::parts`](crate::Model::parts).
pub(super) fn parts<T: Data, M: Ends<T>>(model: &M) -> Parts<Items<T>, M::Op, Reply<T>> {
    if M::IS_SORTED { Vec::new() } else { vec![Box::new(Length(model.clone()))] }
}

/// The number of items. Its states have only unknown items.
struct Length<M>(M);

impl<T: Data, M: Ends<T>> Part<Items<T>, M::Op, Reply<T>> for Length<M> {
    fn name(&self) -> Json {
        "length".into()
    }

    fn unknown(&self) -> Items<T> {
        of_length(0, usize::MAX, true)
    }

    fn is_touched_by(&self, _: &M::Op) -> bool {
        true
    }

    fn is_changed_by(&self, op: &M::Op) -> bool {
        matches!(M::action(op), Action::Add(_) | Action::Remove(_))
    }

    fn step(&self, before: &Items<T>, op: &M::Op, result: Option<&Reply<T>>) -> Option<Items<T>> {
        let capacity = self.0.capacity().unwrap_or(usize::MAX);
        let (least, most) = before.unknown.as_ref().map_or((0, Some(0)), |it| (it.least, it.most));
        let (least, most) = (least.saturating_add(before.len()), most.unwrap_or(usize::MAX));
        let most = most.saturating_add(before.len()).min(capacity);
        let lower = |most: usize| if most == usize::MAX { most } else { most.saturating_sub(1) };
        // A witness is judged alike by a model that has a blank item and by one that has none.
        let may_be_blank = before.unknown.as_ref().is_some_and(|it| it.may_be_blank)
            || before.iter().chain(M::item(op)).any(|item| Some(item) == self.0.blank());
        let (least, most) = match (M::action(op), result) {
            (Action::Add(_), None) => {
                (least.saturating_add(1).min(capacity), most.saturating_add(1).min(capacity))
            }
            (Action::Add(_), Some(Reply::Done)) => {
                (least.saturating_add(1), most.saturating_add(1).min(capacity))
            }
            (Action::Remove(_), Some(Reply::Value(_))) if most == 0 => return None,
            (Action::Remove(_), None | Some(Reply::Value(_))) => {
                (least.saturating_sub(1), lower(most))
            }
            (Action::Remove(_), Some(Reply::Empty)) if may_be_blank => {
                (least.saturating_sub(1), lower(most))
            }
            (Action::Peek(_), Some(Reply::Empty)) if may_be_blank => (least, most),
            _ => match access(&self.0, op, result) {
                Access::Counts { least: low, most: high } => (least.max(low), most.min(high)),
                Access::Peeks(..) => (least.max(1), most),
                _ => (least, most),
            },
        };
        (least <= most).then(|| of_length(least, most, may_be_blank))
    }
}

fn of_length<T>(least: usize, most: usize, may_be_blank: bool) -> Items<T> {
    let (most, mut items) = (Some(most).filter(|&it| it < usize::MAX), Items::default());
    items.unknown = Layout::<T>::anonymous(least, most, may_be_blank).unknown.map(Box::new);
    items
}
