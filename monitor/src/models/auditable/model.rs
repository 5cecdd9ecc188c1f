//! The steps of an auditable object.

use serde::{Deserialize, Serialize};

use super::{Auditable, AuditableReply, Reads};
use crate::model::{Data, Effect, Model, Resume};

/// An operation on an [`Auditable`] object. Readers and writers have numbers, which you choose.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AuditableOp<I> {
    /// This reader gets the value, and is on record for it.
    Read(usize),
    /// A write, where it does not matter who writes. It counts as writer 0's.
    Write(I),
    /// A write by this writer, as to a snapshot or a clock.
    Update(usize, I),
    /// A read that also links the reader, until the next write.
    LoadLink(usize),
    /// A write by this process if it is linked.
    StoreConditional(usize, I),
    /// Gives the [reads](AuditableReply::Reads) so far.
    Audit,
    /// An audit, after which the object forgets the reads that it has listed.
    Release,
}

/// The state of an [`Auditable`] object.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound(serialize = "V: Data", deserialize = "V: Data + Deserialize<'de>"))]
pub struct AuditableState<V: Data> {
    pub(crate) value: V,
    pub(crate) reads: Reads<V>,
    /// The linked processes, in ascending order.
    pub(crate) linked: Vec<usize>,
    /// Whether there may be more reads, as there may from a gap until the next audit.
    pub(crate) has_unknown_reads: bool,
    /// Whether others may be linked, as they may from a gap until the next write.
    pub(crate) has_unknown_links: bool,
}

impl<V: Data> AuditableState<V> {
    /// The state of a new object that holds `value`, or with `is_after_gap` of any object that does.
    pub(crate) fn holding(value: V, is_after_gap: bool) -> Self {
        let (reads, linked) = Default::default();
        Self {
            value,
            reads,
            linked,
            has_unknown_reads: is_after_gap,
            has_unknown_links: is_after_gap,
        }
    }

    fn link(&mut self, process: usize) {
        if let Err(at) = self.linked.binary_search(&process) {
            self.linked.insert(at, process);
        }
    }
}

impl<V: Data, I: Data> Model for Auditable<V, I> {
    type State = AuditableState<V>;
    type Op = AuditableOp<I>;
    type Ret = AuditableReply<V>;

    fn initial(&self) -> Self::State {
        AuditableState::holding(self.initial_value().clone(), false)
    }

    fn step(&self, state: &mut Self::State, op: &Self::Op) -> Self::Ret {
        let write = |state: &mut Self::State, writer, input, reply| {
            self.write(&mut state.value, writer, input);
            (state.linked, state.has_unknown_links) = (Vec::new(), false);
            reply
        };
        match *op {
            AuditableOp::Read(reader) => {
                state.reads.insert((reader, state.value.clone()));
                AuditableReply::Value(state.value.clone())
            }
            AuditableOp::LoadLink(reader) => {
                state.link(reader);
                self.step(state, &AuditableOp::Read(reader))
            }
            AuditableOp::Write(ref input) => write(state, 0, input, AuditableReply::Done),
            AuditableOp::Update(writer, ref input) => {
                write(state, writer, input, AuditableReply::Done)
            }
            AuditableOp::StoreConditional(process, ref input)
                if state.linked.contains(&process) =>
            {
                write(state, process, input, AuditableReply::Stored(true))
            }
            AuditableOp::StoreConditional(..) => AuditableReply::Stored(false),
            AuditableOp::Audit => {
                state.has_unknown_reads = false;
                AuditableReply::Reads(state.reads.to_vec())
            }
            AuditableOp::Release => {
                state.has_unknown_reads = false;
                AuditableReply::Reads(std::mem::take(&mut state.reads).to_vec())
            }
        }
    }

    /// An audit may list the reads in another order. After a gap it may list more, and anybody may be linked.
    fn alternatives(
        &self,
        state: &Self::State,
        op: &Self::Op,
        observed: Option<&Self::Ret>,
    ) -> Vec<(Self::State, Self::Ret)> {
        match (op, observed) {
            (
                AuditableOp::Audit | AuditableOp::Release,
                Some(result @ AuditableReply::Reads(listed)),
            ) if state.reads.is_listed_in(listed, state.has_unknown_reads) => {
                let reads = match op {
                    AuditableOp::Release => Reads::default(),
                    _ if state.has_unknown_reads => listed.iter().cloned().collect(),
                    _ => state.reads.clone(),
                };
                vec![(
                    AuditableState { reads, has_unknown_reads: false, ..state.clone() },
                    result.clone(),
                )]
            }
            (&AuditableOp::StoreConditional(process, _), _) if state.has_unknown_links => {
                let mut next = state.clone();
                next.link(process);
                let stored = self.step(&mut next, op);
                vec![(next, stored)]
            }
            _ => Vec::new(),
        }
    }

    fn effect(&self, op: &Self::Op, result: Option<&Self::Ret>) -> Effect {
        match (op, result) {
            (
                AuditableOp::Write(_) | AuditableOp::Update(..),
                None | Some(AuditableReply::Done),
            ) => self.write_effect(),
            (AuditableOp::StoreConditional(..), Some(AuditableReply::Stored(false))) => {
                Effect::Reads
            }
            (AuditableOp::Audit, _) => Effect::Reveals,
            _ => Effect::Updates,
        }
    }

    /// A read shows the value. The next audit shows the reads, and the next write clears the links.
    fn resume(&self, op: &Self::Op, result: &Self::Ret) -> Resume<Self::State> {
        let (AuditableOp::Read(_) | AuditableOp::LoadLink(_), AuditableReply::Value(value)) =
            (op, result)
        else {
            return Resume::NotYet;
        };
        let mut state = AuditableState::holding(value.clone(), true);
        self.step(&mut state, op);
        Resume::At(state)
    }

    fn shared_weight(&self, state: &Self::State) -> usize {
        state.reads.bytes
    }

    fn name(&self) -> &str {
        &self.name
    }
}
