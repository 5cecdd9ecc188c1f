//! The threads that run the jobs of all stages.

pub(super) mod jobs;
pub(super) mod threads;
