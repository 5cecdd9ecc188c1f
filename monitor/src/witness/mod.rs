//! Evidence: witnesses that a history is not linearizable, and certificates that it is.
//!
//! An engine's "no" is only a claim. [`certify`] has the [`certifier`] confirm it, if need be on a
//! [relaxed](relax) excerpt that [`refute`] picks, and [`shrink`]s the result into a [`Witness`].

mod bounds;
mod certificate;
mod certifier;
mod certify;
mod dependencies;
mod dump;
mod folder;
mod guide;
mod hindsight;
mod interval;
mod leak;
mod order;
mod origin;
mod refute;
mod refute_sequence;
mod relax;
mod run_format;
mod show;
mod shrink;
mod size;
#[cfg(test)]
mod tests;
mod undecided;
mod violation;

pub(crate) use self::certificate::{CERTIFICATE_FORMAT, Origin};
pub use self::certificate::{Certificate, NoCertificate};
pub(crate) use self::certifier::{every_way, find_culprit};
pub(crate) use self::certify::{Case, longest_order};
pub use self::dump::DumpLimit;
pub(crate) use self::hindsight::is_update;
pub(crate) use self::interval::{Interval, NAMELESS, Time, name_and_input};
pub use self::leak::IndependenceKind;
pub(crate) use self::leak::{
    LEAK_FORMAT, Leak, SightedKey, Sighting, Span, busy_until, state_throughout,
};
pub use self::origin::OperationOrigin;
pub(crate) use self::run_format::{
    RUN_FORMAT, RUN_KIND, RunEnd, RunHeader, RunLine, RunWriter, StoredFate, seal,
};
pub use self::show::{Drawing, RunningOperation};
pub(crate) use self::show::{DrawnOperation, write_safely};
pub(crate) use self::undecided::UNDECIDED_KIND;
pub use self::undecided::UndecidedWindow;
pub use self::violation::Witness;
pub(crate) use self::violation::{StoredStart, WITNESS_FORMAT};
#[cfg(feature = "http")]
pub(crate) use self::{
    folder::check_size_limit, folder::create_private_dir, origin::time_of_day, show::page,
};
