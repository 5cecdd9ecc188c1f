//! What a watched auditor remembers of the trail that it has logged.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use linmon::Data;

use super::audited::AuditedRet;
use crate::auditable::Trail;

#[derive(Default)]
pub(super) struct LoggedTrail {
    /// The [identity](Trail::identity) of the latest audit's trail.
    identity: Option<u64>,
    /// For each reader, how many of its values have been logged, and their hash.
    readers: Vec<(usize, u64)>,
}

impl LoggedTrail {
    /// The result of an audit that gave `trail`. A trail can only grow, so the old entries are compared only if this is another
    /// trail than the last.
    pub(super) fn note<V: Data>(&mut self, trail: &Trail<V>) -> AuditedRet<V> {
        let extend = |hash, values: &[V]| {
            values
                .iter()
                .fold(hash, |hash: u64, value| FixedState::default().hash_one((hash, value)))
        };
        let is_same_trail = self.identity.replace(trail.identity()) == Some(trail.identity());
        self.readers.resize(self.readers.len().max(trail.readers()), (0, 0));
        let (mut reads, mut rewritten) = (Vec::new(), None);
        for ((logged, hash), reader) in self.readers.iter_mut().zip(0..) {
            let values = trail.of(usize::from(reader));
            let (old, new) = values.split_at(values.len().min(*logged));
            let old_hash = if is_same_trail { *hash } else { extend(0, old) };
            if (old.len(), old_hash) != (*logged, *hash) {
                rewritten = Some(AuditedRet::Rewritten(reader));
            }
            (*logged, *hash) = (values.len(), extend(old_hash, new));
            reads.extend(new.iter().map(|value| (reader, value.clone())));
        }
        rewritten.unwrap_or(AuditedRet::NewReads(reads))
    }
}
