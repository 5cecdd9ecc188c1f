//! The values that a model works with.

use std::fmt::Debug;
use std::hash::Hash;

use serde::Serialize;

/// What states, operations, results and keys have in common. Deriving the traits is enough.
///
/// They are compared and hashed by the checkers, sent to verifier threads, and serialized into
/// witnesses.
pub trait Data: Clone + Eq + Hash + Debug + Serialize + Send + Sync + 'static {}

impl<T: Clone + Eq + Hash + Debug + Serialize + Send + Sync + 'static> Data for T {}

/// The number that `value` is, if it is one of the primitive integers. One above `i128::MAX` wraps around.
pub(crate) fn to_integer(value: &dyn Debug) -> Option<i128> {
    let digits = format!("{value:?}");
    digits.parse().or_else(|_| digits.parse().map(u128::cast_signed)).ok()
}
