//! The model of the watched auditable objects. It judges each audit by what that adds to its auditor's last one, and so
//! costs no more for a long trail.

use std::collections::BTreeSet;
use std::sync::Arc;

use linmon::{Data, Effect, Model, Resume};
use serde::{Deserialize, Serialize};

use super::Rule;
use super::by_process::ProcessId;
use super::reads::ReadSet;
use super::shared::Shared;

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
    /// The audit no longer lists for this reader what its auditor's last one did. No state allows that.
    Rewritten(ProcessId),
}

impl<V: Data, I> Audited<V, I> {
    fn write(&self, value: &mut Shared<V>, writer: ProcessId, input: &I) {
        let mut next = V::clone(value);
        self.rule.write(&mut next, writer.into(), input);
        *value = Shared::new(next);
    }
}

impl<V: Data, I: Data> Model for Audited<V, I> {
    type State = AuditedState<V>;
    type Op = AuditedOp<I>;
    type Ret = AuditedRet<V>;

    fn initial(&self) -> AuditedState<V> {
        AuditedState {
            value: Shared::new(self.rule.initial_value().clone()),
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
            (AuditedOp::Write(..), None | Some(AuditedRet::Done)) => self.rule.write_effect(),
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
        self.rule.kind()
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
