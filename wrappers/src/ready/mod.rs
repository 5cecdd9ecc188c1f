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
//! Channels and caches are types of their own:
//!
//! | Feature | In place of | Use |
//! |---|---|---|
//! | `crossbeam-channel` | `crossbeam_channel` | the module `crossbeam_channel` |
//! | `std-mpsc` | `std::sync::mpsc` | the module `std_mpsc` |
//! | `tokio-mpsc` | `tokio::sync::mpsc` | the module `tokio_mpsc` |
//! | `moka-sync`, `moka-future` | moka's two `Cache`s | `moka::SyncCache`, `moka::FutureCache` |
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
//! - Methods that hand out mutable access are left out. The monitor
//!   would not see what they did, and would take it for a violation.
//! - Each call clones its key and values for the record.

#[cfg(feature = "atomics")]
mod atomics;
#[cfg(any(feature = "crossbeam-channel", feature = "std-mpsc", feature = "tokio-mpsc"))]
mod channels;
#[cfg(feature = "dashmap")]
mod dashmap;
#[cfg(any(feature = "moka-future", feature = "moka-sync"))]
pub mod moka;
#[cfg(feature = "papaya")]
mod papaya;
#[cfg(feature = "crossbeam-queue")]
mod queues;
#[cfg(feature = "scc")]
mod scc;
#[cfg(feature = "crossbeam-skiplist")]
mod skipmap;
mod tags;

#[cfg(feature = "crossbeam-channel")]
pub use self::channels::crossbeam_channel;
#[cfg(feature = "std-mpsc")]
pub use self::channels::std_mpsc;
#[cfg(feature = "tokio-mpsc")]
pub use self::channels::tokio_mpsc;
#[cfg(feature = "papaya")]
pub use self::papaya::Pinned;
pub use self::tags::{Tagged, TaggedQueue};
