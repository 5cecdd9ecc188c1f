//! Ready models of common objects.
//!
//! The collections offer `Len` and `IsEmpty`. Record those only if the object promises that they are
//! exact: many correct collections only approximate them, and that would be a violation here.
//!
//! An enum of operations that is not `non_exhaustive` will get no more variants, so you can match on it in full.
//!
//! ```
//! # use linmon_monitor as linmon;
//! use linmon::Model;
//! use linmon::models::{Queue, QueueOp, Reply};
//!
//! let queue = Queue::new();
//! let mut state = queue.initial();
//! assert_eq!(queue.step(&mut state, &QueueOp::Enqueue(7)), Reply::Done);
//! assert_eq!(queue.step(&mut state, &QueueOp::Dequeue), Reply::Value(7));
//! ```

mod auditable;
mod by_key;
mod cache;
mod collection;
mod counter;
mod deque;
mod ends;
mod items;
mod kv;
mod map;
mod multi_register;
mod mutex;
mod persistent_map;
mod register;
mod reply;
mod semaphore;
mod set;
mod unknown_items;
mod whole;
mod word;

pub use self::auditable::{Auditable, AuditableOp, AuditableReply};
pub use self::by_key::{ByKey, Inference, KeyValues, MultiKeyModel, Values};
pub use self::cache::{Cache, CacheOp, CacheReply, Lifetime, Lookup};
pub use self::collection::{
    BoundedQueue, PriorityQueue, PriorityQueueOp, Queue, QueueOp, Stack, StackOp,
};
pub use self::counter::{Counter, CounterOp};
pub use self::deque::{Deque, DequeOp};
pub use self::kv::{Kv, KvOp, Text};
pub use self::map::{Entry, EntryOp, Map, MapOp};
pub(crate) use self::multi_register::Knowledge;
pub use self::multi_register::{Access, MultiRegister, MultiRegisterOp, Registers};
pub use self::mutex::{Mutex, MutexOp};
pub(crate) use self::persistent_map::PersistentMap;
pub use self::register::{CasRegister, CasRegisterOp, Register, RegisterOp};
pub use self::reply::Reply;
pub use self::semaphore::{Semaphore, SemaphoreOp};
pub use self::set::{Set, SetOp};
pub use self::whole::{WholeMap, WholeOp, WholeSet};
pub use self::word::{Word, WordOp};
// These are public only as the associated types of the models.
#[doc(hidden)]
pub use self::{
    auditable::AuditableState,
    cache::{CacheEntry, CacheEntryOp, Cached},
    items::Items,
    set::Membership,
    word::Bits,
};
