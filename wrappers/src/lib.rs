//! A runtime linearizability monitor.
//!
//! Wrap a concurrent object and use it from any number of threads. Verifier threads rebuild its
//! history and check it against a sequential [`Model`] while the program runs. A violation becomes
//! a certified [`Witness`], seen in metrics, the log, a callback and a dump file.
//!
//! ```
//! use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
//!
//! use linmon::models::{Counter, CounterOp, Reply};
//! use linmon::{Monitor, Verdict};
//!
//! let monitor = Monitor::builder().start()?;
//! let hits = monitor.wrap("hits", Counter::new(0), AtomicI64::new(0));
//! std::thread::scope(|scope| {
//!     for _ in 0..4 {
//!         scope.spawn(|| hits.apply(CounterOp::FetchAdd(1), |n| Reply::Value(n.fetch_add(1, SeqCst))));
//!     }
//! });
//! assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
//! # Ok::<(), linmon::StartError>(())
//! ```
//!
//! # Guarantees
//!
//! - A violation is reported only if the object's real history was not linearizable, and only after
//!   a second checker has confirmed it.
//! - [`Verdict::Linearizable`] means that every operation was checked. Anything less is
//!   [`Verdict::Unknown`], with a [`Reason`].
//!
//! # Limits
//!
//! - A pass is about the operations that ran, as the wrapper's callers saw them. Recording widens
//!   each operation a little and adds fences, and either can hide a bug.
//! - When the verifiers fall behind, operations go unchecked, or else clients wait. See [`Overload`].
//! - The logs hold recent keys and values, and so do dumps.
//!
//! # Features
//!
//! None is on by default.
//!
//! | Feature | Adds |
//! |---|---|
//! | `http` | the server for metrics, verdicts, witnesses and ingest |
//! | `client` | a recorder for one of many hosts, which posts its calls to a service elsewhere |
//! | `nats` | shipping histories to NATS JetStream, and workers that check them |
//! | `lua` | for [`UserModel`], models that are written in Lua |
//! | `formats` | for [`FileCheck`], histories that are tables, or are compressed with gzip or zstd |
//! | `spans` | `Builder::label_with_spans`: the `tracing` spans of each operation in a witness |
//! | `tokio-tasks` | the tokio task of each async operation in a witness. `http` and `tokio-mpsc` include it |
//! | `atomics`, `crossbeam-queue`, `crossbeam-skiplist`, `dashmap`, `papaya`, `scc` | a [ready] wrapper each |
//! | `crossbeam-channel`, `std-mpsc`, `tokio-mpsc` | a ready channel each |
//! | `moka-future`, `moka-sync` | a ready cache each |
//! | `ready` | all of those |
//! | `shuttle` | a [harness] that explores schedules, and replays exactly |
//! | `tokio` | a runtime for the async objects of a harness |
//!
//! Types of `prometheus`, `fastrand`, `shuttle` and the wrapped crates appear in the API, so their major versions are
//! part of it.

mod cache_clock;
#[cfg(feature = "client")]
pub mod client;
mod enforced;
pub mod harness;
pub mod history;
mod monitor;
mod monitored;
pub mod ready;
#[doc(hidden)]
pub mod record;
mod sync;

#[cfg(feature = "lua")]
pub use linmon_monitor::ScriptError;
#[cfg(feature = "nats")]
#[doc(inline)]
pub use linmon_monitor::remote::{Nats, NatsError, Worker};
#[cfg(feature = "http")]
#[doc(inline)]
pub use linmon_monitor::service::Limits;
pub use linmon_monitor::{
    Budget, Certificate, Commands, Data, Drawing, Effect, Evidence, EvidenceError, FileCheck,
    FileError, IndependenceKind, Keyed, Model, NoCertificate, NotObservable, Operation, Outcome,
    Overload, Reason, Refusal, Report, Resume, RunCertificate, RunGap, RunVerification, Spec,
    StartState, UndecidedWindow, UserModel, Verdict, Verification, Violation, Witness, certify,
    check, conditions, models, weigh,
};
#[doc(hidden)]
pub use linmon_monitor::{escape, report};
/// The version of `prometheus` whose registries [`Builder::registry`] takes.
pub use prometheus;
/// For deriving `Serialize` without a dependency of your own: add `#[serde(crate = "linmon::serde")]`.
pub use serde;
/// The version of `shuttle` whose primitives a [`ShuttleHarness`](harness::ShuttleHarness) schedules.
#[cfg(feature = "shuttle")]
pub use shuttle;

pub use self::cache_clock::{CacheClock, Clearing};
pub use self::enforced::{Enforced, EnforcedProcess};
pub use self::monitor::{Builder, Monitor, StartError};
pub use self::monitored::{MemoryObserver, Monitored};
#[doc(inline)]
pub use self::record::{Announcement, Ending, View, Views, hint_order, mark_commit};

/// Compiles and runs the examples of the README and the manual.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/caches.md")]
#[doc = include_str!("../../docs/channels.md")]
#[doc = include_str!("../../docs/conditions.md")]
#[doc = include_str!("../../docs/enforcement.md")]
#[doc = include_str!("../../docs/harness.md")]
#[doc = include_str!("../../docs/histories.md")]
#[cfg_attr(feature = "client", doc = include_str!("../../docs/hosts.md"))]
#[doc = include_str!("../../docs/independence.md")]
#[doc = include_str!("../../docs/models.md")]
#[doc = include_str!("../../docs/production.md")]
#[cfg_attr(feature = "nats", doc = include_str!("../../docs/scaling.md"))]
#[doc = include_str!("../../docs/wrapping.md")]
struct Manual;
