//! Reading a witness or a certificate back, and checking it from its contents alone.

mod claim;
mod decoder;
mod replay;
mod verify;

pub use self::claim::{Evidence, EvidenceError, Verification};
