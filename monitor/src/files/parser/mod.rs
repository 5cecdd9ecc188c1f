//! The parser of histories, which files and the service share.
//!
//! [`Records`] detects the syntax of a text and splits the text into [`Record`]s. An [`OperationParser`] reads
//! a record in the terms of a model, and [pairs](OperationParser::pair) a completion with its invocation.

mod buffer;
mod edn;
mod fields;
mod json;
mod log;
mod operations;
mod record;
mod records;
mod text;

pub(crate) use self::json::parse as parse_json;
pub(crate) use self::operations::{
    Invocation, OperationParser, Paired, ResultField, UnansweredCall,
};
pub(super) use self::record::Field;
pub(crate) use self::record::{EventType, Record};
pub(crate) use self::records::Records;
#[cfg(feature = "http")]
pub(crate) use super::error::ReadError;
