//! Collections that give their items back from one end.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::ends::{self, Ends};
use super::unknown_items::{self, Action, End, ItemModel};
use super::{Items, Reply};
use crate::model::{Collection, Data, Discipline, Effect, Model, Resume, Role, SequenceOf};
use crate::part::Parts;

/// What the operations of these collections come down to.
enum Request<'a, T> {
    Add(&'a T),
    Remove,
    Peek,
    Len,
    IsEmpty,
}

/// The reply for an item that was found, or not. `blank` cannot be told from no item.
pub(super) fn found<T: Data>(item: Option<T>, blank: Option<&T>) -> Reply<T> {
    item.filter(|item| Some(item) != blank).into()
}

impl<T: Data> Request<'_, T> {
    fn effect(self, result: Option<&Reply<T>>, blank: Option<&T>) -> Effect {
        match (self, result) {
            (Self::Remove, Some(Reply::Empty)) if blank.is_none() => Effect::Reads,
            (Self::Peek | Self::Len | Self::IsEmpty, _) | (_, Some(Reply::Full)) => Effect::Reads,
            _ => Effect::Updates,
        }
    }

    #[inline]
    fn role<Op>(self, result: Option<&Reply<T>>, blank: Option<&T>, add: fn(T) -> Op) -> Role<Op> {
        match (self, result) {
            (Self::Add(item), None | Some(Reply::Done)) if Some(item) != blank => {
                Role::Adds(add(item.clone()))
            }
            (Self::Remove, Some(Reply::Value(item))) => Role::Removes(add(item.clone())),
            (Self::Peek, Some(Reply::Value(item))) => Role::Peeks(add(item.clone())),
            (Self::Remove | Self::Peek, Some(Reply::Empty))
            | (Self::Len, Some(Reply::Len(0)))
            | (Self::IsEmpty, Some(Reply::Flag(true))) => Role::FindsEmpty,
            (Self::Remove, None) => Role::MayRemove,
            (Self::Peek | Self::Len | Self::IsEmpty, None) => Role::Nothing,
            _ => Role::Other,
        }
    }
}

macro_rules! collection {
    (
        $(#[$doc:meta])*
        $model:ident<T $(: $bound:ident)?> named $name:literal,
        $op:ident { $add:ident, $remove:ident },
        Items { $push:ident, $pop:ident, $next:ident },
        from $entrance:expr => $exit:expr,
        $discipline:ident by $compare:expr
    ) => {
        $(#[$doc])*
        ///
        /// It starts empty.
        #[derive(Clone, Debug)]
        pub struct $model<T> {
            /// An item that cannot be told from no item, as null in a file.
            pub(crate) blank: Option<T>,
            pub(crate) is_distinct: bool,
        }

        #[doc = concat!("An operation of a [`", stringify!($model), "`].")]
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum $op<T> {
            /// Adds an item and answers [`Reply::Done`].
            $add(T),
            /// Removes the next item and answers it, or [`Reply::Empty`].
            $remove,
            /// Answers the next item, or [`Reply::Empty`].
            Peek,
            /// Answers [`Reply::Len`].
            Len,
            /// Answers [`Reply::Flag`].
            IsEmpty,
        }

        impl<T> $op<T> {
            fn request(&self) -> Request<'_, T> {
                match self {
                    Self::$add(item) => Request::Add(item),
                    Self::$remove => Request::Remove,
                    Self::Peek => Request::Peek,
                    Self::Len => Request::Len,
                    Self::IsEmpty => Request::IsEmpty,
                }
            }
        }

        impl<T> $model<T> {
            /// An empty one.
            pub fn new() -> Self {
                Self { blank: None, is_distinct: false }
            }

            /// An empty one, with your promise that no item is ever added twice.
            ///
            /// After a gap in the recording, checking then goes on at once with the items that are
            /// added from there on. Without the promise it is slower, and a queue has to wait for a length or a
            /// result that says empty.
            /// A broken promise can lead to a false alarm, though only after a gap.
            pub fn distinct() -> Self {
                Self { blank: None, is_distinct: true }
            }
        }

        impl<T> Default for $model<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T: Data $(+ $bound)?> ItemModel<T> for $model<T> {
            const IS_QUEUE: bool = matches!(Discipline::$discipline, Discipline::Oldest);

            fn action(op: &$op<T>) -> Action<T> {
                match op.request() {
                    Request::Add(_) => Action::Add($entrance),
                    Request::Remove => Action::Remove($exit),
                    Request::Peek => Action::Peek($exit),
                    Request::Len => Action::Len,
                    Request::IsEmpty => Action::IsEmpty,
                }
            }

            fn step_known(&self, items: &mut Items<T>, op: &$op<T>) -> Reply<T> {
                match op.request() {
                    Request::Add(item) => {
                        items.$push(item.clone());
                        Reply::Done
                    }
                    Request::Remove => found(items.$pop(), self.blank.as_ref()),
                    Request::Peek => found(items.$next().cloned(), self.blank.as_ref()),
                    Request::Len => Reply::Len(items.len()),
                    Request::IsEmpty => Reply::Flag(items.len() == 0),
                }
            }

            fn blank(&self) -> Option<&T> {
                self.blank.as_ref()
            }
        }

        impl<T: Data $(+ $bound)?> Ends<T> for $model<T> {
            const IS_SORTED: bool = matches!(Discipline::$discipline, Discipline::Largest);

            fn add(item: T) -> $op<T> {
                $op::$add(item)
            }

            fn item(op: &$op<T>) -> Option<&T> {
                if let $op::$add(item) = op { Some(item) } else { None }
            }
        }

        impl<T: Data $(+ $bound)?> Model for $model<T> {
            type State = Items<T>;
            type Op = $op<T>;
            type Ret = Reply<T>;

            fn initial(&self) -> Items<T> {
                Items::default()
            }

            fn step(&self, items: &mut Items<T>, op: &$op<T>) -> Reply<T> {
                unknown_items::step(self, items, op)
            }

            fn alternatives(
                &self,
                items: &Items<T>,
                op: &$op<T>,
                observed: Option<&Reply<T>>,
            ) -> Vec<(Items<T>, Reply<T>)> {
                unknown_items::alternatives(self, items, op, observed)
            }

            fn effect(&self, op: &$op<T>, result: Option<&Reply<T>>) -> Effect {
                op.request().effect(result, self.blank.as_ref())
            }

            fn resume(&self, op: &$op<T>, result: &Reply<T>) -> Resume<Items<T>> {
                unknown_items::resume(self, op, result)
            }

            fn weight(&self, items: &Items<T>) -> usize {
                items.weight()
            }

            fn shared_weight(&self, items: &Items<T>) -> usize {
                items.shared_weight()
            }

            #[inline]
            fn collection(&self) -> Option<Collection<Self>> {
                Some(Collection {
                    discipline: Discipline::$discipline,
                    is_distinct: self.is_distinct,
                    compare: $compare,
                    role: |model, op, result| op.request().role(result, model.blank.as_ref(), $op::$add),
                    contents: |_, items| {
                        let adds = items.iter().map(|item| ($op::$add(item.clone()), Reply::Done));
                        items.unknown.is_none().then(|| adds.collect())
                    },
                })
            }

            fn sequence(&self) -> Option<SequenceOf<Self>> {
                ends::sequence(self)
            }

            fn parts(&self, _: &Self::Op) -> Parts<Items<T>, Self::Op, Reply<T>> {
                ends::parts(self)
            }

            fn name(&self) -> &str {
                $name
            }
        }
    };
}

collection! {
    /// First in, first out.
    Queue<T> named "queue",
    QueueOp { Enqueue, Dequeue },
    Items { push_back, pop_front, front },
    from End::Back => End::Front,
    Oldest by |_, _| Ordering::Equal
}

collection! {
    /// Last in, first out.
    Stack<T> named "stack",
    StackOp { Push, Pop },
    Items { push_back, pop_back, back },
    from End::Back => End::Back,
    Newest by |_, _| Ordering::Equal
}

collection! {
    /// Largest first.
    ///
    /// Once it holds two equal items or its length is read, only few threads can be followed.
    PriorityQueue<T: Ord> named "priority-queue",
    PriorityQueueOp { Insert, Poll },
    Items { insert_sorted, pop_largest, back },
    from End::Largest(T::cmp) => End::Largest(T::cmp),
    Largest by Ord::cmp
}

/// A [`Queue`] whose `Enqueue` answers [`Reply::Full`] exactly when it holds its capacity.
#[derive(Clone, Debug)]
pub struct BoundedQueue<T> {
    pub(crate) queue: Queue<T>,
    pub(crate) capacity: usize,
    name: String,
}

impl<T> BoundedQueue<T> {
    /// An empty queue with room for `capacity` items.
    pub fn new(capacity: usize) -> Self {
        Self { queue: Queue::new(), capacity, name: format!("bounded-queue:{capacity}") }
    }
}

impl<T: Data> ItemModel<T> for BoundedQueue<T> {
    const IS_QUEUE: bool = true;

    fn action(op: &QueueOp<T>) -> Action<T> {
        Queue::action(op)
    }

    fn step_known(&self, items: &mut Items<T>, op: &QueueOp<T>) -> Reply<T> {
        match op {
            QueueOp::Enqueue(_) if items.len() >= self.capacity => Reply::Full,
            _ => self.queue.step_known(items, op),
        }
    }

    fn blank(&self) -> Option<&T> {
        self.queue.blank()
    }

    fn capacity(&self) -> Option<usize> {
        Some(self.capacity)
    }
}

impl<T: Data> Ends<T> for BoundedQueue<T> {
    fn add(item: T) -> QueueOp<T> {
        Queue::add(item)
    }

    fn item(op: &QueueOp<T>) -> Option<&T> {
        Queue::item(op)
    }
}

impl<T: Data> Model for BoundedQueue<T> {
    type State = Items<T>;
    type Op = QueueOp<T>;
    type Ret = Reply<T>;

    fn initial(&self) -> Items<T> {
        Items::default()
    }

    fn step(&self, items: &mut Items<T>, op: &QueueOp<T>) -> Reply<T> {
        unknown_items::step(self, items, op)
    }

    fn alternatives(
        &self,
        items: &Items<T>,
        op: &QueueOp<T>,
        observed: Option<&Reply<T>>,
    ) -> Vec<(Items<T>, Reply<T>)> {
        unknown_items::alternatives(self, items, op, observed)
    }

    fn effect(&self, op: &QueueOp<T>, result: Option<&Reply<T>>) -> Effect {
        self.queue.effect(op, result)
    }

    fn resume(&self, op: &QueueOp<T>, result: &Reply<T>) -> Resume<Items<T>> {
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
        &self.name
    }
}
