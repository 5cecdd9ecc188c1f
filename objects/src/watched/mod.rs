//! The objects under the monitor: handles that record what they do, and the models that they are held to.
//!
//! A watched handle has the same role as the handle inside. Watch an object before its first use.
//!
//! ```
//! use linmon::{Monitor, Verdict};
//! use linmon_objects::auditable::{self, Audit, Read, Roles, Write};
//! use linmon_objects::watched::Rule;
//!
//! let monitor = Monitor::builder().start()?;
//! let bids = auditable::max_register(0, Roles { readers: 1, writers: 2, auditors: 1 })?;
//! let mut bids = bids.watch(&monitor, "bids", Rule::max_register(0));
//! bids.writers[0].write(30)?;
//! bids.writers[1].write(20)?;
//! assert_eq!(*bids.readers[0].read(), 30);
//! assert_eq!(bids.auditors[0].audit().of(0), [30]);
//! assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! **The monitor's log is itself a history.** It says who read and wrote what, in the clear, to
//! anybody who can read the process's memory or its dumps. Towards them, a watched object keeps no
//! secrets and is not history independent.

mod audited;
mod by_process;
mod byzantine;
mod chain;
mod consensus;
mod coordination;
mod deny_list;
#[cfg(test)]
mod gap_tests;
mod handle;
mod independent;
mod llsc;
mod logged_trail;
mod reads;
mod roles;
mod shared;
#[cfg(test)]
mod tests;
mod universal;
mod verify;
mod window;
#[cfg(feature = "nats")]
mod worker;

/// What an auditable object holds at first, and what a write does to that.
#[doc(no_inline)]
pub use linmon::models::Auditable as Rule;

pub use self::byzantine::{Party, WatchedParty, WatchedRegister};
pub use self::consensus::{Consensus, Proposal, WatchedProposer, watch_consensus};
pub use self::coordination::{Exchange, Offer, Snapshots, Trade, Written};
pub use self::deny_list::{DenyLists, WatchedMember};
pub use self::handle::Watched;
pub use self::independent::Numbers;
pub use self::llsc::Releasable;
pub use self::roles::{WatchedAuditor, WatchedRole};
pub use self::universal::Universal;
pub use self::verify::{verify, verify_run};
pub use self::window::WatchedSlidingRegister;
#[cfg(feature = "nats")]
pub use self::worker::equip;
// These are public only as the associated types of the models.
#[doc(hidden)]
pub use self::{
    independent::NumbersOp,
    llsc::{ReleasableOp, ReleasableRet},
    universal::Answer,
};
