//! Models by name, built in or the user's own, with any JSON value for a value: what files, HTTP and workers check against.

mod builtin;
mod clears;
mod codec;
mod deserialize;
#[cfg(feature = "lua")]
mod lua;
mod part;
mod usage;
mod user;
mod value;

pub(crate) use self::builtin::{Builtin, Op, Ret, State};
pub(crate) use self::clears::ClearReadings;
pub(crate) use self::codec::Codec;
#[cfg(feature = "nats")]
pub(crate) use self::codec::Count;
#[cfg(feature = "lua")]
pub use self::lua::ScriptError;
pub(crate) use self::part::ObjectPart;
pub(crate) use self::usage::{Answer, NULL_ITEM};
pub use self::user::UserModel;
pub(crate) use self::user::{
    Allowance, Decoded, FailureSlot, JsonCodec, SerdeCodec, UserInstance, read,
};
#[cfg(feature = "lua")]
use self::user::{Definition, ModelFailure};
pub(crate) use self::value::{Number, Quoted, Value};
