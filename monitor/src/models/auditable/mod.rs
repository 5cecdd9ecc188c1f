//! Objects that can tell who has read what, as Attiya, Fernández Anta, Milani, Rapetti and Travers define them in
//! "Auditing without Leaks Despite Curiosity".

mod kinds;
mod model;
mod reads;
mod reply;

pub use self::kinds::Auditable;
pub use self::model::{AuditableOp, AuditableState};
pub(crate) use self::reads::Reads;
pub use self::reply::AuditableReply;
