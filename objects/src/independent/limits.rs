//! How large the objects can be.

/// The most values that a register or a set can range over.
pub const MOST_VALUES: usize = 1 << 24;

/// The most processes that [`releasable_llsc`](super::releasable_llsc) and [`universal`](fn@super::universal) can
/// have. Each takes a bit of a word.
pub const MOST_PROCESSES: usize = 32;
