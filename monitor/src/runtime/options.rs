//! How the pool is to treat an object.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// What clients do when the verifiers have fallen behind. Clients that never wait, bounded memory and
/// checking everything cannot all be had then.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Overload {
    /// Clients go on unrecorded. The gap is counted, and checking resumes by itself. For production.
    #[default]
    Shed,
    /// Clients wait, and nothing is lost. For tests.
    Block,
}

impl Overload {
    /// How long a running operation may keep the ones behind it from being read.
    pub(super) fn patience(self) -> Duration {
        Duration::from_micros(if self == Self::Shed { 100 } else { 10_000 })
    }
}

/// How an object is to be known and treated.
#[derive(Clone, Copy, Debug)]
pub struct ObjectOptions<'a> {
    /// The object's name. If the name is taken, a number is put after it.
    pub name: &'a str,
    /// Whether the object's operations are only counted.
    pub is_excused: bool,
    /// Whether the object's witnesses leave the values out.
    pub is_redacted: bool,
    /// What the object's clients do when the verifiers have fallen behind.
    pub overload: Overload,
    /// How many operations are kept behind one that is still running, in case it returns.
    pub most_held: usize,
}

impl<'a> ObjectOptions<'a> {
    /// The options of an object that is fed over HTTP or NATS.
    #[cfg(any(feature = "http", feature = "nats"))]
    pub(crate) fn new(name: &'a str, is_redacted: bool) -> Self {
        Self { name, is_redacted, is_excused: false, overload: Overload::Shed, most_held: 1 << 16 }
    }
}

/// Says by an object's name whether its values are sensitive.
#[derive(Clone)]
pub struct RedactionRule(pub Arc<dyn Fn(&str) -> bool + Send + Sync>);

impl RedactionRule {
    /// Whether the witnesses of this object leave the values out.
    pub fn applies_to(&self, name: &str) -> bool {
        self.0(name)
    }
}

impl fmt::Debug for RedactionRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedactionRule").finish_non_exhaustive()
    }
}
