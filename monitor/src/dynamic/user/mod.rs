//! Models of the user's own, for the sources that have no types: files, HTTP and stored evidence.
//!
//! A [`UserModel`] is what the user gives. Each check takes a [`UserInstance`] of it, which is one more variant of
//! [`Builtin`](super::Builtin).

mod codec;
mod data;
mod definition;
mod instance;
mod untagged;

pub(crate) use self::codec::{Decoded, JsonCodec, SerdeCodec, read};
pub use self::definition::UserModel;
pub(crate) use self::definition::{Allowance, FailureSlot};
#[cfg(feature = "lua")]
pub(crate) use self::definition::{Definition, ModelFailure};
pub(crate) use self::instance::UserInstance;
