//! The worker's side, which knows no particular broker.
//!
//! For each partition, [`fetch`] reads batches from the broker into a queue of [`deliveries`]. The [`partition`] job
//! gives each batch to the [`tracker`] of its substream, which notices gaps, and the tracker gives it to a
//! [`batch_checker`]. The results go into the partition's [`findings`] and the worker's [`objects`], and all of
//! the partition's state into a [`checkpoint`].

pub(super) mod batch_checker;
pub(super) mod checkpoint;
pub(super) mod deliveries;
pub(super) mod fetch;
mod findings;
pub(super) mod objects;
pub(super) mod partition;
pub(super) mod position;
pub(super) mod settings;
pub(super) mod tracker;
