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
