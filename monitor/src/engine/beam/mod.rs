//! The beam engine, for any model: it looks for one order, where too many operations overlap to keep them all.
//!
//! Like the exhaustive engine it linearizes just in time, but it keeps only the few most promising [paths](path).
//! The results of the operations are known before they are searched, so a [planner](plan) can look ahead and
//! propose the few sequences that are worth trying. Every proposal is carried out on the model, so a planner
//! need not be trusted: whatever gets through is a real order.
//!
//! Some attempts follow a [schedule] instead: a whole order for the next stretch, which local search has made.
//!
//! When no path is left, the search goes back to a snapshot with a wider beam and other weights, further each
//! time. That proves nothing, so it also asks for a [refutation](crate::engine::Stop::Stuck) of the place.

mod any_model;
mod calls;
mod counter;
mod doubt;
mod draft;
mod engine;
mod known;
mod moves;
mod obstacle;
mod path;
mod plan;
mod pull;
mod register;
mod repair;
mod saved;
mod schedule;
mod shield;
mod spelling;
mod stages;
mod timeline;

pub(super) use self::engine::BeamEngine;
