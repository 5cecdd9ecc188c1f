//! Ready wrappers: common types keep their own methods under the monitor.
//!
//! Wrap one of these types with its model, and [`Monitored`](crate::Monitored) has its methods.
//!
//! | Feature | Type | Model |
//! |---|---|---|
//! | `atomics` | std's atomic integers and `AtomicBool` | [`Word`](crate::models::Word) |
//! | `crossbeam-queue` | `SegQueue`, `ArrayQueue` | [`Queue`](crate::models::Queue) or [`TaggedQueue`] |
//! | `crossbeam-queue` | `ArrayQueue`, if small | [`BoundedQueue`](crate::models::BoundedQueue) |
//! | `crossbeam-skiplist` | `SkipMap` | [`Map`](crate::models::Map) |
//! | `dashmap` | `DashMap` | `Map` |
//! | `papaya` | `papaya::HashMap` | `Map` |
//! | `scc` | `scc::HashMap` | `Map` |
//!
//! ```
//! use crossbeam_queue::SegQueue;
//! use linmon::models::Queue;
//! use linmon::{Monitor, Verdict};
//!
//! let monitor = Monitor::builder().start()?;
//! let jobs = monitor.wrap("jobs", Queue::new(), SegQueue::new());
//! jobs.push(7);
//! assert_eq!(jobs.pop(), Some(7));
//! assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
//! # Ok::<(), linmon::StartError>(())
//! ```
//!
//! # Limits
//!
//! - Methods that hand out mutable access, or change many keys at once, are left out. The monitor
//!   would not see what they did, and would take it for a violation.
//! - Each call clones its key and values for the record.

#[cfg(feature = "atomics")]
mod atomics;
#[cfg(feature = "dashmap")]
mod dashmap;
#[cfg(feature = "papaya")]
mod papaya;
#[cfg(feature = "crossbeam-queue")]
mod queues;
#[cfg(feature = "scc")]
mod scc;
#[cfg(feature = "crossbeam-skiplist")]
mod skipmap;
mod tags;

#[cfg(feature = "papaya")]
pub use self::papaya::Pinned;
pub use self::tags::{Tagged, TaggedQueue};
