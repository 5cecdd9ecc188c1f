//! What the reader of a history has to know of an operation, besides how to decode it.

use super::builtin::{Builtin, Op};
use super::codec::ReadableSetOp;
use super::value::Value;
use crate::models::{
    CacheEntryOp, CasRegisterOp, CounterOp, DequeOp, EntryOp, KvOp, MapOp, PriorityQueueOp,
    QueueOp, RegisterOp, SemaphoreOp, StackOp, WholeOp, WordOp,
};

pub(crate) const NULL_ITEM: &str = "null cannot be an item, since it also means empty";

/// What an operation's result can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    /// The model looks at it.
    Checked,
    /// The model has none for it.
    Nothing,
    /// The model has none, but a real object may refuse the operation: an add, or a try-lock.
    MayRefuse,
    /// False, or else success.
    Swapped,
    /// A flag, if it answers anything.
    MayTell,
}

impl Op {
    #[inline]
    pub(crate) fn answer(&self) -> Answer {
        match self {
            Self::Register(RegisterOp::Write(_))
            | Self::CasRegister(CasRegisterOp::Write(_))
            | Self::Map(EntryOp::Put(_))
            | Self::Kv(KvOp::Put(_) | KvOp::Append(_))
            | Self::WholeMap(WholeOp::OnKey(MapOp::Put(..)) | WholeOp::Clear)
            | Self::WholeSet(WholeOp::Clear)
            | Self::Cache(CacheEntryOp::Invalidate | CacheEntryOp::Clear)
            | Self::Word(WordOp::Store(_)) => Answer::Nothing,
            Self::Counter(CounterOp::Add(_))
            | Self::Mutex(_)
            | Self::Semaphore(SemaphoreOp::Acquire(_) | SemaphoreOp::Release(_)) => {
                Answer::MayRefuse
            }
            _ if self.adds_item() => Answer::MayRefuse,
            Self::CasRegister(CasRegisterOp::Cas(..))
            | Self::Map(EntryOp::Cas(..))
            | Self::WholeMap(WholeOp::OnKey(MapOp::Cas(..))) => Answer::Swapped,
            Self::ReadableSet(ReadableSetOp::Add(_) | ReadableSetOp::Remove(_)) => Answer::MayTell,
            _ => Answer::Checked,
        }
    }

    /// Whether it adds an item to a collection.
    #[inline]
    pub(crate) fn adds_item(&self) -> bool {
        matches!(
            self,
            Self::Queue(QueueOp::Enqueue(_))
                | Self::BoundedQueue(QueueOp::Enqueue(_))
                | Self::Stack(StackOp::Push(_))
                | Self::Deque(DequeOp::PushFront(_) | DequeOp::PushBack(_))
                | Self::PriorityQueue(PriorityQueueOp::Insert(_))
        )
    }

    /// The value that it writes or adds, if that is its whole input and may be any value.
    #[inline]
    pub(crate) fn item(&self) -> Option<&Value> {
        match self {
            Self::Register(RegisterOp::Write(item))
            | Self::CasRegister(CasRegisterOp::Write(item))
            | Self::Map(EntryOp::Put(item))
            | Self::ReadableSet(ReadableSetOp::Add(item))
            | Self::Queue(QueueOp::Enqueue(item))
            | Self::BoundedQueue(QueueOp::Enqueue(item))
            | Self::Stack(StackOp::Push(item))
            | Self::Deque(DequeOp::PushFront(item) | DequeOp::PushBack(item)) => Some(item),
            _ => None,
        }
    }

    /// For an add to a set that only grows, what stands for it at its call and at its return.
    #[inline]
    pub(crate) fn as_two_moments(&self) -> Option<[Self; 2]> {
        let Self::ReadableSet(ReadableSetOp::Add(value)) = self else { return None };
        Some(
            [ReadableSetOp::MayAdd, ReadableSetOp::Added]
                .map(|op| Self::ReadableSet(op(value.clone()))),
        )
    }

    /// An operation that returns at once, and allows the same histories as this one does if it is pending.
    #[inline]
    pub(crate) fn in_place_of_pending(&self) -> Option<Self> {
        let Self::ReadableSet(ReadableSetOp::Add(value)) = self else { return None };
        Some(Self::ReadableSet(ReadableSetOp::MayAdd(value.clone())))
    }
}

impl Builtin {
    /// Refuses an operand that a word would cut down to its width, unless the other signedness explains it.
    #[inline]
    pub(crate) fn check_operands(&self, op: &Op) -> Result<(), String> {
        let (Self::Word(word), Op::Word(op)) = (self, op) else { return Ok(()) };
        let (stored, operand) = match *op {
            WordOp::Store(new) | WordOp::Swap(new) => (new, 0),
            WordOp::FetchMax(new) | WordOp::FetchMin(new) => (new, 0),
            WordOp::CompareExchange(old, new) => (new, old),
            WordOp::FetchAdd(operand)
            | WordOp::FetchSub(operand)
            | WordOp::FetchAnd(operand)
            | WordOp::FetchNand(operand)
            | WordOp::FetchOr(operand)
            | WordOp::FetchXor(operand) => (0, operand),
            WordOp::Load => (0, 0),
        };
        let misfit = match (word.holds(stored), operand.abs() >> word.width()) {
            (true, 0) => return Ok(()),
            (true, _) => operand,
            (false, _) => stored,
        };
        let name = crate::model::Model::name(self);
        Err(format!("{misfit} does not fit the model {name}; give the model the word's own type"))
    }

    /// The operation that takes the next item out of a collection with one exit.
    pub(crate) fn removal(&self) -> Option<&'static str> {
        ["dequeue", "pop", "poll"].into_iter().find_map(|name| self.spelling(name))
    }
}
