//! Reading a witness or a certificate back, and checking it from its contents alone.

mod claim;
mod decoder;
mod leak;
mod replay;
mod run;
mod verify;

pub use self::claim::{Evidence, EvidenceError, Verification};
pub use self::run::{RunCertificate, RunGap, RunVerification};
