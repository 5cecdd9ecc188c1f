//! The sequence engine, for queues, stacks and deques whose items repeat, whose length is read, or that are bounded.
//!
//! Nothing tells in which order overlapping adds took effect until their items come out, perhaps much later. So this engine keeps
//! one legal [order] of the recent history, and changes any part of it when a result calls for that. Each operation
//! that returns is put last. If it does not fit there, a local [search] mends the order.
//!
//! An order that it finds proves a pass. Where it finds none, it asks for a [refutation](crate::engine::Stop::Stuck).

mod arrangement;
mod certainty;
mod engine;
mod forget;
mod guess;
mod item_table;
mod obstacle;
mod order;
mod propose;
mod search;
mod start;
mod step;

pub(super) use self::engine::SequenceEngine;
