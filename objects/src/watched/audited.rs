//! The sequential model of every auditable object that is read and written.

use std::collections::BTreeSet;
use std::sync::Arc;

use linmon::{Data, Effect, Model, Resume};
use serde::{Deserialize, Serialize};

use super::by_process::ProcessId;
use super::reads::ReadSet;
use super::shared::Shared;

/// What an auditable object holds at first, and what a write with an input of type `I` does to that.
#[derive(Clone, Debug)]
pub struct Rule<V, I = V> {
    name: &'static str,
    initial: V,
    write: fn(&mut V, usize, &I),
    effect: Effect,
}

impl<V, I> Rule<V, I> {
    /// The rule of your own [`versioned`](fn@crate::auditable::versioned) object. `write` is given the
    /// value, the writer's number and its input. `name` is the model's name in witnesses.
    pub fn new(name: &'static str, initial: V, write: fn(&mut V, usize, &I)) -> Self {
        Self { name, initial, write, effect: Effect::Updates }
    }

    pub(super) fn name(&self) -> &'static str {
        self.name
    }
}

impl<T: Clone> Rule<T> {
    /// A write replaces the value.
    pub fn register(initial: T) -> Self {
        let rule =
            Self::new("auditable-register", initial, |value, _, input| value.clone_from(input));
        Self { effect: Effect::Overwrites, ..rule }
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

    pub(super) fn llsc(initial: T) -> Self {
        Self { name: "auditable-llsc", ..Self::register(initial) }
    }
}

impl<T: Clone> Rule<Vec<T>, T> {
    /// A write replaces the writer's own component.
    pub fn snapshot(initial: T, writers: usize) -> Self {
        Self::new("auditable-snapshot", vec![initial; writers], |all, writer, input| {
            all[writer].clone_from(input)
        })
    }
}

impl Rule<u64> {
    /// A write adds to the count.
    pub fn counter() -> Self {
        Self::new("auditable-counter", 0, |count, _, amount| *count = count.saturating_add(*amount))
    }
}

impl Rule<Vec<u64>, u64> {
    /// A write adds to the writer's own entry.
    pub fn clock(writers: usize) -> Self {
        Self::new("auditable-clock", vec![0; writers], |times, writer, ticks| {
            times[writer] = times[writer].saturating_add(*ticks);
        })
    }
}

pub(super) struct Audited<V, I> {
    pub(super) rule: Rule<V, I>,
    /// At a worker and in `verify` this is 0, and the states have the number.
    pub(super) auditors: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound(serialize = "V: Data", deserialize = "V: Data + Deserialize<'de>"))]
pub(super) struct AuditedState<V: Eq> {
    value: Shared<V>,
    /// The processes whose store-conditional would succeed.
    linked: BTreeSet<ProcessId>,
    /// Whether others may be linked too, as they may from a gap until the next successful store.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_unknown_links: bool,
    #[serde(rename = "ledger")]
    reads: Arc<ReadSet<V>>,
}

/// Each names the process that calls it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum AuditedOp<I> {
    Read(ProcessId),
    Write(ProcessId, I),
    LoadLink(ProcessId),
    StoreConditional(ProcessId, I),
    Audit(ProcessId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum AuditedRet<V> {
    Value(V),
    Done,
    /// The write gave an error, and had no effect.
    Refused,
    Stored(bool),
    /// The readers and values that this auditor had not reported before.
    NewReads(Vec<(ProcessId, V)>),
}

impl<V: Data, I> Audited<V, I> {
    fn write(&self, value: &mut Shared<V>, writer: ProcessId, input: &I) {
        let mut next = V::clone(value);
        (self.rule.write)(&mut next, writer.into(), input);
        *value = Shared::new(next);
    }
}

impl<V: Data, I: Data> Model for Audited<V, I> {
    type State = AuditedState<V>;
    type Op = AuditedOp<I>;
    type Ret = AuditedRet<V>;

    fn initial(&self) -> AuditedState<V> {
        AuditedState {
            value: Shared::new(self.rule.initial.clone()),
            linked: BTreeSet::new(),
            has_unknown_links: false,
            reads: ReadSet::new(self.auditors),
        }
    }

    fn step(&self, state: &mut AuditedState<V>, op: &AuditedOp<I>) -> AuditedRet<V> {
        let AuditedState { value, linked, has_unknown_links, reads } = state;
        match op {
            &(AuditedOp::Read(reader) | AuditedOp::LoadLink(reader)) => {
                linked.extend(matches!(op, AuditedOp::LoadLink(_)).then_some(reader));
                reads.note(reader, value);
                AuditedRet::Value(V::clone(value))
            }
            AuditedOp::Write(writer, input) => {
                self.write(value, *writer, input);
                AuditedRet::Done
            }
            AuditedOp::StoreConditional(process, input) => {
                let stored = linked.contains(process);
                if stored {
                    self.write(value, *process, input);
                    linked.clear();
                    *has_unknown_links = false;
                }
                AuditedRet::Stored(stored)
            }
            AuditedOp::Audit(auditor) => AuditedRet::NewReads(reads.report(*auditor)),
        }
    }

    fn alternatives(
        &self,
        state: &AuditedState<V>,
        op: &AuditedOp<I>,
        observed: Option<&AuditedRet<V>>,
    ) -> Vec<(AuditedState<V>, AuditedRet<V>)> {
        match (op, observed) {
            (AuditedOp::Write(..), Some(AuditedRet::Refused)) => {
                vec![(state.clone(), AuditedRet::Refused)]
            }
            (AuditedOp::StoreConditional(process, _), None | Some(AuditedRet::Stored(true)))
                if state.has_unknown_links && !state.linked.contains(process) =>
            {
                let mut next = state.clone();
                next.linked.insert(*process);
                let stored = self.step(&mut next, op);
                vec![(next, stored)]
            }
            (&AuditedOp::Audit(auditor), Some(result @ AuditedRet::NewReads(reads)))
                if state.reads.is_uncertain(auditor)
                    && state.reads.allows(auditor, reads, usize::MAX) =>
            {
                let mut next = state.clone();
                next.reads.note_report(auditor, reads);
                vec![(next, result.clone())]
            }
            _ => Vec::new(),
        }
    }

    /// A read shows the value. Later results show the links, and what the audits have to report.
    fn resume(&self, op: &AuditedOp<I>, result: &AuditedRet<V>) -> Resume<AuditedState<V>> {
        let (AuditedOp::Read(_) | AuditedOp::LoadLink(_), AuditedRet::Value(value)) = (op, result)
        else {
            return Resume::NotYet;
        };
        let mut state = AuditedState {
            value: Shared::new(value.clone()),
            linked: BTreeSet::new(),
            has_unknown_links: true,
            reads: ReadSet::unknown(self.auditors),
        };
        self.step(&mut state, op);
        Resume::At(state)
    }

    fn effect(&self, op: &AuditedOp<I>, result: Option<&AuditedRet<V>>) -> Effect {
        match (op, result) {
            (AuditedOp::Write(..), None | Some(AuditedRet::Done)) => self.rule.effect,
            (_, Some(AuditedRet::Refused | AuditedRet::Stored(false))) => Effect::Reads,
            (_, Some(AuditedRet::NewReads(reads))) if reads.is_empty() => Effect::Reads,
            _ => Effect::Updates,
        }
    }

    /// An operation that is open for long is tried in every state, and an audit's result can be as long as the history.
    fn can_precede(
        &self,
        state: &AuditedState<V>,
        op: &AuditedOp<I>,
        result: &AuditedRet<V>,
    ) -> bool {
        match (op, result) {
            (_, AuditedRet::Value(value)) => *value == *state.value,
            (&AuditedOp::Audit(auditor), AuditedRet::NewReads(reads)) => {
                state.reads.allows(auditor, reads, 1)
            }
            _ => true,
        }
    }

    fn weight(&self, state: &AuditedState<V>) -> usize {
        state.value.bytes()
    }

    fn shared_weight(&self, state: &AuditedState<V>) -> usize {
        state.reads.weight()
    }

    fn name(&self) -> &str {
        self.rule.name
    }
}

#[cfg(test)]
mod tests {
    use linmon::{Budget, Operation, Reason, check};

    use super::{Audited, AuditedOp, AuditedRet, Rule};

    #[test]
    fn reads_that_no_auditor_has_seen_count_against_the_memory_budget() {
        let reason = |auditors| {
            let write_and_read = |value: u64| {
                let (write, read) = (AuditedOp::Write(0, value), AuditedOp::Read(0));
                [
                    Operation::completed(0, write, AuditedRet::Done, 2 * value, 2 * value),
                    Operation::completed(
                        0,
                        read,
                        AuditedRet::Value(value),
                        2 * value + 1,
                        2 * value + 1,
                    ),
                ]
            };
            let model = Audited { rule: Rule::register(0), auditors };
            check(model, (0..20_000).flat_map(write_and_read), Budget::default().memory(1 << 20))
                .reason()
        };
        assert_eq!((reason(0), reason(1)), (None, Some(Reason::Memory)));
    }
}
