//! The last stage: counts, violations and verdicts, for the metrics, the log and the user.

pub(super) mod account;
pub(super) mod health;
pub(super) mod object;
pub(super) mod report;
pub(super) mod reporter;
pub(super) mod statistics;
