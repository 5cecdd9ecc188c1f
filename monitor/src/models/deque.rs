use serde::{Deserialize, Serialize};

use super::collection::found;
use super::ends::{self, Ends};
use super::unknown_items::{self, Action, End, ItemModel};
use super::{Items, Reply};
use crate::model::{Data, Effect, Model, Resume, SequenceOf};
use crate::part::Parts;

/// A double-ended queue that starts empty.
#[derive(Clone, Debug)]
pub struct Deque<T> {
    /// An item that cannot be told from no item, as null in a file.
    pub(crate) blank: Option<T>,
}

/// An operation of a [`Deque`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DequeOp<T> {
    /// Answers [`Reply::Done`].
    PushFront(T),
    /// Answers [`Reply::Done`].
    PushBack(T),
    /// Removes the first item and answers it, or [`Reply::Empty`].
    PopFront,
    /// Removes the last item and answers it, or [`Reply::Empty`].
    PopBack,
    /// Answers the first item, or [`Reply::Empty`].
    PeekFront,
    /// Answers the last item, or [`Reply::Empty`].
    PeekBack,
    /// Answers [`Reply::Len`].
    Len,
    /// Answers [`Reply::Flag`].
    IsEmpty,
}

impl<T> Deque<T> {
    /// An empty deque.
    pub fn new() -> Self {
        Self { blank: None }
    }
}

impl<T> Default for Deque<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Data> ItemModel<T> for Deque<T> {
    const IS_QUEUE: bool = false;

    fn action(op: &DequeOp<T>) -> Action<T> {
        match op {
            DequeOp::PushFront(_) => Action::Add(End::Front),
            DequeOp::PushBack(_) => Action::Add(End::Back),
            DequeOp::PopFront => Action::Remove(End::Front),
            DequeOp::PopBack => Action::Remove(End::Back),
            DequeOp::PeekFront => Action::Peek(End::Front),
            DequeOp::PeekBack => Action::Peek(End::Back),
            DequeOp::Len => Action::Len,
            DequeOp::IsEmpty => Action::IsEmpty,
        }
    }

    fn step_known(&self, items: &mut Items<T>, op: &DequeOp<T>) -> Reply<T> {
        let blank = self.blank.as_ref();
        match op {
            DequeOp::PushFront(item) => items.push_front(item.clone()),
            DequeOp::PushBack(item) => items.push_back(item.clone()),
            DequeOp::PopFront => return found(items.pop_front(), blank),
            DequeOp::PopBack => return found(items.pop_back(), blank),
            DequeOp::PeekFront => return found(items.front().cloned(), blank),
            DequeOp::PeekBack => return found(items.back().cloned(), blank),
            DequeOp::Len => return Reply::Len(items.len()),
            DequeOp::IsEmpty => return Reply::Flag(items.len() == 0),
        }
        Reply::Done
    }

    fn blank(&self) -> Option<&T> {
        self.blank.as_ref()
    }
}

impl<T: Data> Ends<T> for Deque<T> {
    fn add(item: T) -> DequeOp<T> {
        DequeOp::PushBack(item)
    }

    fn item(op: &DequeOp<T>) -> Option<&T> {
        if let DequeOp::PushFront(item) | DequeOp::PushBack(item) = op { Some(item) } else { None }
    }
}

impl<T: Data> Model for Deque<T> {
    type State = Items<T>;
    type Op = DequeOp<T>;
    type Ret = Reply<T>;

    fn initial(&self) -> Items<T> {
        Items::default()
    }

    fn step(&self, items: &mut Items<T>, op: &DequeOp<T>) -> Reply<T> {
        unknown_items::step(self, items, op)
    }

    fn alternatives(
        &self,
        items: &Items<T>,
        op: &DequeOp<T>,
        observed: Option<&Reply<T>>,
    ) -> Vec<(Items<T>, Reply<T>)> {
        unknown_items::alternatives(self, items, op, observed)
    }

    fn effect(&self, op: &DequeOp<T>, result: Option<&Reply<T>>) -> Effect {
        match op {
            DequeOp::PushFront(_) | DequeOp::PushBack(_) => Effect::Updates,
            DequeOp::PopFront | DequeOp::PopBack
                if result != Some(&Reply::Empty) || self.blank.is_some() =>
            {
                Effect::Updates
            }
            _ => Effect::Reads,
        }
    }

    fn resume(&self, op: &DequeOp<T>, result: &Reply<T>) -> Resume<Items<T>> {
        unknown_items::resume(self, op, result)
    }

    fn weight(&self, items: &Items<T>) -> usize {
        items.weight()
    }

    fn shared_weight(&self, items: &Items<T>) -> usize {
        items.shared_weight()
    }

    fn sequence(&self) -> Option<SequenceOf<Self>> {
        ends::sequence(self)
    }

    fn parts(&self, _: &Self::Op) -> Parts<Items<T>, Self::Op, Reply<T>> {
        ends::parts(self)
    }

    fn name(&self) -> &str {
        "deque"
    }
}
