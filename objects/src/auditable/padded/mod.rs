//! Algorithms 1 and 2 of "Auditing without Leaks Despite Curiosity".
//!
//! One word, `R`, holds a sequence number and the set of readers of the current value, encrypted with
//! a one-time pad. A reader adds itself to the set and learns the sequence number in one instruction,
//! so there is no moment at which it knows the value and is not on record. A second word, `SN`, tells
//! it when nothing has changed, so that it never sees one pad twice.
//!
//! The paper keeps the value in `R` too. To have values of any size, writers here first agree on the
//! value of the next sequence number, and whoever then moves `R` on installs that one. This is the
//! execution in which the writer of the agreed value won the compare-and-swap on `R`.

mod max;
mod memory;
mod pads;
mod register;

pub use self::max::{MaxWriter, max_register};
pub(super) use self::max::{Ranked, ranked};
pub use self::register::{Auditor, Padded, Reader, Writer, register};
