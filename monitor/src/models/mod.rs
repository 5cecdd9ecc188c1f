//! Ready models of common objects.
//!
//! The collections offer `Len` and `IsEmpty`. Record those only if the object promises that they are
//! exact: many correct collections only approximate them, and that would be a violation here.

mod collection;
mod counter;
mod deque;
mod items;
mod kv;
mod map;
mod multi_register;
mod mutex;
mod register;
mod reply;
mod set;
mod word;

pub use self::collection::{
    BoundedQueue, PriorityQueue, PriorityQueueOp, Queue, QueueOp, Stack, StackOp,
};
pub use self::counter::{Counter, CounterOp};
pub use self::deque::{Deque, DequeOp};
pub use self::items::Items;
pub use self::kv::{Kv, KvOp, Text};
pub use self::map::{Entry, EntryOp, Map, MapOp};
pub(crate) use self::multi_register::Knowledge;
pub use self::multi_register::{Access, MultiRegister, MultiRegisterOp, Registers};
pub use self::mutex::{Mutex, MutexOp};
pub use self::register::{CasOp, CasRegister, Register, RegisterOp};
pub use self::reply::Reply;
pub use self::set::{Membership, Set, SetOp};
pub use self::word::{Bits, Word, WordOp};
