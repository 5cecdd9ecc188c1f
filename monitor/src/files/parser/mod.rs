//! The parser of histories, which files and the service share.
//!
//! [`Records`] detects the syntax of a text and splits the text into [`Record`]s. An [`OperationParser`] reads
//! a record in the terms of a model, by the [`Conventions`] that the history turns out to follow.

mod aliases;
mod answers;
mod buffer;
mod conventions;
mod edn;
mod edn_value;
mod extras;
mod fields;
#[cfg(feature = "http")]
mod hosted;
mod json;
#[cfg(feature = "http")]
mod kept;
mod log;
mod lookalikes;
mod names;
mod nested;
mod operations;
mod output;
mod pairing;
mod record;
mod records;
mod results;
#[cfg_attr(not(feature = "formats"), path = "no_rows.rs")]
mod rows;
mod table;
mod text;
mod time;
mod user_model;
mod vocabulary;
mod warnings;

pub(crate) use self::conventions::Conventions;
pub(crate) use self::fields::Layout;
pub(crate) use self::json::parse as parse_json;
#[cfg(feature = "http")]
pub(crate) use self::kept::KeptRecords;
pub(crate) use self::names::EventType;
pub(super) use self::names::Field;
pub(crate) use self::operations::{Invocation, OperationParser, Request};
pub(super) use self::pairing::{EventRole, OpenCall};
#[cfg(feature = "http")]
pub(crate) use self::pairing::{Paired, UnansweredCall};
pub(crate) use self::record::Record;
pub(crate) use self::records::Records;
pub(super) use self::results::{Conclusion, Ending};
pub(super) use self::time::{BILLION, Stamp};
#[cfg(feature = "http")]
pub(crate) use super::error::ReadError;
