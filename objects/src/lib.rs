//! Concurrent objects that run under linmon.

pub mod broken;
