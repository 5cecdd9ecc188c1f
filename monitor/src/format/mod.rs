//! Files, and the built-in models under the names that files use.
//!
//! A history file passes through three stages, each a stream: [`text`] decodes its bytes, [`syntax`]
//! cuts the text into records, and [`reader`] turns those into the events that a checker takes.

#[cfg(feature = "nats")]
pub(crate) mod batch;
mod builtin;
mod codec;
mod decoder;
mod error;
mod evidence;
mod reader;
mod replay;
mod syntax;
mod text;
#[cfg(feature = "http")]
mod transcript;
mod untyped;
mod value;
mod verify;
#[cfg(feature = "nats")]
pub(crate) mod wire;

pub(crate) use self::builtin::{Builtin, Op, Ret};
pub(crate) use self::codec::Part;
pub use self::error::FileError;
pub(crate) use self::error::{Interruption, Safely};
pub use self::evidence::{Evidence, EvidenceError, Verification};
pub(crate) use self::reader::Reader;
pub(crate) use self::syntax::parse_json;
#[cfg(feature = "http")]
pub(crate) use self::transcript::{Change, Draft, Names, Passage, Posted, Transcript};
pub(crate) use self::value::Value;
#[cfg(feature = "nats")]
pub(crate) use self::wire::Flaw;
