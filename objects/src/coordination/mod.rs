//! Objects that have no sequential specification, and so cannot be linearizable. They meet wider
//! conditions, which the monitor checks just as well.
//!
//! ```
//! let exchanger = linmon_objects::coordination::Exchanger::default();
//! assert_eq!(exchanger.exchange("offer", 10), None); // nobody came
//! ```

mod exchanger;
#[cfg(all(test, feature = "monitor"))]
mod tests;
mod write_snapshot;

pub use self::exchanger::Exchanger;
pub use self::write_snapshot::{WriteSnapshot, write_snapshot};
