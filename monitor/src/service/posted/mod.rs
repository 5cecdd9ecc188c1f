//! The history of an object whose events are posted, a few at a time, by programs elsewhere.
//!
//! A request is first read into a [`ParsedRequest`], which changes nothing. So a request that turns out to be
//! bad, or that a limit refuses, leaves no trace. Committing it to the [`PostedHistory`] gives the events for
//! the checker.

mod history;
mod intervals;
mod models;
mod origins;
mod process_names;
mod request;
#[cfg(test)]
mod tests;
mod unfinished;

pub(crate) use self::history::PostedHistory;
pub(crate) use self::intervals::{HostOperation, HostOperations, OperationEnd};
pub(crate) use self::origins::{PostedOrigins, RequestOrigins};
pub(crate) use self::process_names::NameTable;
pub(crate) use self::request::{NewEvents, ParsedRequest, PostedEvent, Reserve};
pub(crate) use self::unfinished::{ProcessCall, StoredUpdate};
