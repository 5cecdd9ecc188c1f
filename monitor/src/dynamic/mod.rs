//! The built-in models by name, with any JSON value for a value: what files, HTTP and workers check against.

mod builtin;
mod clears;
mod codec;
mod deserialize;
mod part;
mod usage;
mod value;

pub(crate) use self::builtin::{Builtin, Op, Ret, State};
pub(crate) use self::clears::ClearReadings;
pub(crate) use self::codec::Codec;
#[cfg(feature = "nats")]
pub(crate) use self::codec::Count;
pub(crate) use self::part::ObjectPart;
pub(crate) use self::usage::{Answer, NULL_ITEM};
pub(crate) use self::value::{Number, Quoted, Value};
