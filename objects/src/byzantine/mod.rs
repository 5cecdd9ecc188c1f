//! Registers with one writer and many readers, of which any may be malicious.
//!
//! The source is "On implementing SWMR registers from SWSR registers in systems with Byzantine
//! failures", by Hu and Toueg. All are built only from registers with one writer and one reader. A
//! malicious process can write anything to those that it owns, and nothing else: see [`Malicious`].
//!
//! They are linearizable in the sense of the paper's Definition 6. If the writer is not malicious, the
//! reads of the readers that are not malicious are linearizable. If it is, nothing is claimed.
//!
//! ```
//! use linmon_objects::byzantine::{self, Register};
//!
//! let Register { mut writer, mut readers } = byzantine::recursive_register("calm", 3)?;
//! let mut traitor = readers.remove(0).corrupt(7);
//! writer.write("storm");
//! traitor.forge("nothing to see");
//! assert_eq!(readers[0].read()?, "storm");
//! # Ok::<(), linmon_objects::Error>(())
//! ```
//!
//! Writes are numbered with 64 bits, which no program can use up. Each access to a base register pins
//! an epoch, and each write to one allocates.

mod handles;
mod malicious;
mod recursive;
mod regular;
mod signed;
#[cfg(all(test, feature = "monitor"))]
mod tests;
mod threads;
mod two_readers;
mod wires;
mod wiring;

pub use self::handles::{Reader, Register, Writer};
pub use self::malicious::Malicious;
pub use self::recursive::{MOST_RECURSIVE_READERS, recursive_register};
pub use self::regular::regular_register;
pub use self::signed::{Key, signed_register};
pub use self::two_readers::two_reader_register;
pub use self::wiring::MOST_READERS;
