//! What each kind of auditable object holds, and what a write does to that.

use std::borrow::Cow;

use crate::model::Effect;

/// An object that holds a `V`, is written with an `I`, and whose audits list every reader with each value that it has read.
///
/// An audit has to give exactly those pairs, in any order. So a reader that is forgotten, one that is invented, and an old
/// entry that has changed are all violations.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::models::{Auditable, AuditableOp, AuditableReply};
/// use linmon::{Budget, Operation, Verdict, check};
///
/// let forgetful = [
///     Operation::completed(0, AuditableOp::Read(3), AuditableReply::Value(100), 0, 1),
///     Operation::completed(1, AuditableOp::Audit, AuditableReply::Reads(vec![]), 2, 3),
/// ];
/// assert_eq!(check(Auditable::register(100), forgetful, Budget::default()).verdict(), Verdict::Violation);
/// ```
///
/// Checking an audit costs as much as it lists. An object that lives for long can [release](super::AuditableOp::Release) its reads.
#[derive(Clone, Debug)]
pub struct Auditable<V, I = V> {
    kind: &'static str,
    /// The kind, with the number of writers where the value has a part for each.
    pub(super) name: Cow<'static, str>,
    initial: V,
    write: fn(&mut V, usize, &I),
    effect: Effect,
}

impl<V, I> Auditable<V, I> {
    /// A kind of your own. `write` is given the value, the writer's number and its input. `name` is the model's name in
    /// witnesses.
    pub fn new(name: &'static str, initial: V, write: fn(&mut V, usize, &I)) -> Self {
        Self { kind: name, name: name.into(), initial, write, effect: Effect::Updates }
    }

    pub(crate) fn with_writers(self, writers: usize) -> Self {
        Self { name: format!("{}:{writers}", self.kind).into(), ..self }
    }

    /// The name without a number of writers.
    #[doc(hidden)]
    pub fn kind(&self) -> &'static str {
        self.kind
    }

    #[doc(hidden)]
    pub fn initial_value(&self) -> &V {
        &self.initial
    }

    #[doc(hidden)]
    pub fn write(&self, value: &mut V, writer: usize, input: &I) {
        (self.write)(value, writer, input);
    }

    #[doc(hidden)]
    pub fn write_effect(&self) -> Effect {
        self.effect
    }
}

impl<T: Clone> Auditable<T> {
    /// A write replaces the value.
    pub fn register(initial: T) -> Self {
        Self::overwritten("auditable-register", initial)
    }

    /// The same, under the name of a variable with load-link and store-conditional.
    pub fn llsc(initial: T) -> Self {
        Self::overwritten("auditable-llsc", initial)
    }

    /// A write replaces a smaller value.
    pub fn max_register(initial: T) -> Self
    where
        T: Ord,
    {
        Self::new("auditable-max-register", initial, |value, _, input| {
            if *value < *input {
                value.clone_from(input);
            }
        })
    }

    fn overwritten(name: &'static str, initial: T) -> Self {
        let model = Self::new(name, initial, |value, _, input| value.clone_from(input));
        Self { effect: Effect::Overwrites, ..model }
    }
}

impl<T: Clone> Auditable<Vec<T>, T> {
    /// A write replaces the writer's own component.
    pub fn snapshot(initial: T, writers: usize) -> Self {
        let replace = |all: &mut Vec<T>, writer: usize, input: &T| all[writer].clone_from(input);
        Self::new("auditable-snapshot", vec![initial; writers], replace).with_writers(writers)
    }
}

impl Auditable<u64> {
    /// A write adds to the count.
    pub fn counter() -> Self {
        Self::new("auditable-counter", 0, |count, _, amount| *count = count.saturating_add(*amount))
    }
}

impl Auditable<Vec<u64>, u64> {
    /// A write adds to the writer's own entry.
    pub fn clock(writers: usize) -> Self {
        let tick = |times: &mut Vec<u64>, writer: usize, ticks: &u64| {
            times[writer] = times[writer].saturating_add(*ticks);
        };
        Self::new("auditable-clock", vec![0; writers], tick).with_writers(writers)
    }
}
