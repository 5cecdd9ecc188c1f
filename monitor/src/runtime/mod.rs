//! The verifier pool: threads that check any number of live objects.
//!
//! This is the interface between this crate and `linmon`, and not one for users.
//!
//! ```text
//!  feed                                   verify                     status
//!  EventSource -> Feeder -> Inbox ------> ShardJob -> LiveChecker -> Object -> metrics, Report
//!                 (routes by key)         (one for each inbox)    -> reporter -> dump, log, callback
//! ```
//!
//! An object joins through the [`PoolHandle`], which makes one feeder and some shards for it. Feeders and
//! shards are *jobs*, and so are the *subscribers*, which get a copy of the whole history. Every thread of `schedule` goes round all jobs, and gives a bounded turn to each job
//! that no other thread has.

mod feed;
mod options;
mod pool;
mod pool_handle;
mod schedule;
#[cfg(feature = "nats")]
mod sink;
mod status;
mod sync;
mod verify;

pub use self::feed::source::{CountReader, EventSource, Origins, ReadStatus, RecordedCounts};
pub use self::options::{ObjectOptions, Overload, RedactionRule};
pub use self::pool::Pool;
pub use self::pool_handle::PoolHandle;
pub use self::schedule::threads::{VerifierWaker, is_verifier};
pub(crate) use self::status::health::Health;
pub(crate) use self::status::object::{Object, Objects};
pub use self::status::report::Report;
pub use self::status::reporter::{Alarms, Violation};
pub(crate) use self::status::statistics::Statistics;
pub(crate) use self::sync::lock;
#[cfg(any(feature = "http", feature = "nats"))]
pub(crate) use self::sync::spawn;
pub use self::verify::certificates::ObjectHandle;
pub use self::verify::enforced::LatestChecker;
pub use self::verify::observed::{NotObservable, ObservationSender};
#[cfg(feature = "nats")]
pub(crate) use self::{
    feed::inbox::{Inbox, Watermark},
    schedule::jobs::{Job, Turn},
    sink::Sink,
    status::account::ShardProgress,
    status::health::BrokerTask,
    status::reporter::ViolationSender,
    sync::join_by,
    verify::live_checker::{LiveChecker, Urgency},
    verify::shard::MOST_LOSSES,
};
#[cfg(feature = "http")]
pub(crate) use self::{
    feed::source::ProcessNames, status::reporter::UndumpedWitnesses, sync::logging_here,
};
pub use crate::check::{EnforcingChecker, Happening, RecoverySignals, check_partial_order};
pub use crate::history::{Cause, Event, Fate, Hint};
pub use crate::witness::{DumpLimit, OperationOrigin, RunningOperation};
