//! Reading a witness or a certificate back, and checking it from its contents alone.

mod claim;
mod commands;
mod decoder;
mod leak;
mod replay;
pub mod report;
mod run;
mod verify;

pub use self::claim::{Evidence, EvidenceError, Verification};
pub use self::commands::Commands;
pub use self::run::{RunCertificate, RunGap, RunVerification};
