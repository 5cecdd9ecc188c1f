pub(super) mod jobs;
pub(super) mod threads;
