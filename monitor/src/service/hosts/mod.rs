//! One history from the reports of many hosts, each with times of its own. Nothing here reads a clock or a disk.
//!
//! ```text
//! batch -> Host: calls and returns in its own order,   -> merge -> events with ranks for times
//!          and a ClockBounds that translates its times
//! ```
//!
//! The merge puts a return before a call only if it certainly came first, so every interval contains the real one. The
//! [`Roster`] knows whom the merge has to wait for, and when the history has a gap. `docs/hosts.md` has the argument.

mod batch;
mod clock;
mod holds;
mod host;
mod merge;
mod roster;
mod settings;
mod silence;
mod status;
mod stored;
mod timeline;

pub(crate) use self::batch::{BatchQuery, HostBatch};
pub(crate) use self::clock::{Nanos, ServiceClock};
pub(crate) use self::roster::{MOST_HOSTS, Roster};
pub(crate) use self::settings::{HostSettings, Times};
pub(crate) use self::silence::Dismissal;
pub(crate) use self::status::{HostState, HostSummary, RosterStatus};
pub(crate) use self::stored::StoredRoster;
