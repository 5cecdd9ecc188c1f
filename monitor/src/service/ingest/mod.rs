//! Objects that programs elsewhere register and post events for. Nothing here knows of HTTP.
//!
//! [`Ingest`] finds the `PostedObject` that a request is for. That object has its `Sequencer` place and parse
//! the request, appends the request to its `Journal`, and puts the events in its `EventQueue` for the verifiers.
//! The batches of hosts wait in the sequencer's `Roster` in between.

mod attempts;
mod backlog;
mod disk;
mod hosted;
mod journal;
mod journal_format;
mod models;
mod numbering;
mod object;
mod queue;
mod registration;
mod registry;
mod sequencer;
#[cfg(test)]
mod tests;

pub(super) use self::attempts::{Attempt, Attempts};
pub(super) use self::hosted::HostPost;
pub(super) use self::object::Post;
pub(super) use self::registry::Ingest;
