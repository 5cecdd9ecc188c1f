//! Auditable objects from sliding registers, after "Auditable Shared Objects: From Registers to
//! Synchronization Primitives".
//!
//! The paper's point is that these need no more synchronization power than they have themselves.
//! They keep no secrets: a reader sees who else has read. A read that a writer has helped is audited
//! even if its reader stops before it sees the value.
//!
//! The history is a sequence of *rounds*, one for each value. In a round's sliding register readers
//! write their numbers, until the first writer ends the round by writing the next value, with the
//! readers that it helps.

mod handles;
mod rounds;
mod window;

pub use self::handles::{Auditor, LlSc, LlScHandles, Process, Reader, Writer, llsc, register};
pub use self::window::SlidingRegister;
