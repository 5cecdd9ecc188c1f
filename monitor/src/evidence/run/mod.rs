//! Verifying the certificate of a whole run.

mod certificate;
mod lines;
mod replay;
#[cfg(test)]
mod tests;

pub use self::certificate::RunCertificate;
pub use self::replay::{RunGap, RunVerification};
