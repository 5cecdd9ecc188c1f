//! Ready models of common objects.

mod counter;
mod map;
mod register;
mod reply;
mod set;

pub use counter::{Counter, CounterOp};
pub use map::{Entry, EntryOp, Map, MapOp};
pub use register::{CasOp, CasRegister, Register, RegisterOp};
pub use reply::Reply;
pub use set::{Membership, Set, SetOp};
