//! The part of a model's state that says what the next audits have to report.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use linmon::Data;
use serde::{Deserialize, Serialize};

use super::by_process::{ByProcess, ProcessId};

/// The trail grows without end, so an audit is logged as what it *adds* to its auditor's last. If every
/// such addition is exactly right, every audit is accurate and complete.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound(serialize = "V: Data", deserialize = "V: Data + Deserialize<'de>"))]
pub(super) struct ReadSet<V> {
    auditors: ProcessId,
    /// What each reader read last. Reading that again adds nothing to the trail.
    latest: ByProcess<V>,
    /// For each auditor and reader, what has been read since that auditor's last audit.
    unreported: ByProcess<ByProcess<Chain<V>>>,
}

impl<V: Data> ReadSet<V> {
    pub(super) fn new(auditors: usize) -> Arc<Self> {
        Arc::new(Self {
            auditors: auditors as ProcessId,
            latest: ByProcess::new(),
            unreported: ByProcess::new(),
        })
    }

    pub(super) fn note(self: &mut Arc<Self>, reader: ProcessId, value: &V) {
        if self.latest.get(reader) != Some(value) {
            let reads = Arc::make_mut(self);
            reads.latest.get_or_insert(reader, || value.clone()).clone_from(value);
            for auditor in 0..reads.auditors {
                let chains = reads.unreported.get_or_insert(auditor, ByProcess::new);
                chains.get_or_insert(reader, Chain::default).push(value.clone());
            }
        }
    }

    /// The bytes of the reads that are yet to be reported. Hashing skips those reads, and copies share them.
    pub(super) fn weight(&self) -> usize {
        let chains = self.unreported.0.iter().flat_map(|(_, chains)| &chains.0);
        chains.filter_map(|(_, chain)| chain.links().next()).map(|link| link.bytes).sum()
    }

    pub(super) fn report(self: &mut Arc<Self>, auditor: ProcessId) -> Vec<(ProcessId, V)> {
        let chains = Arc::make_mut(self).unreported.remove(auditor).unwrap_or_else(ByProcess::new);
        let mut reads = Vec::new();
        for (reader, chain) in chains.0 {
            reads.extend(Vec::from(chain).into_iter().map(|value| (reader, value)));
        }
        reads
    }
}

/// A list that is cloned, hashed and extended in constant time, however long an auditor stays away.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(
    from = "Vec<V>",
    into = "Vec<V>",
    bound(serialize = "V: Data", deserialize = "V: Data + Deserialize<'de>")
)]
struct Chain<V>(Option<Arc<ChainLink<V>>>);

#[derive(Debug)]
struct ChainLink<V> {
    value: V,
    /// The bytes of this value and all earlier ones.
    hash: u64,
    /// Likewise, an estimate of the memory.
    bytes: usize,
    earlier: Chain<V>,
}

impl<V> Chain<V> {
    fn links(&self) -> impl Iterator<Item = &ChainLink<V>> {
        std::iter::successors(self.0.as_deref(), |link| link.earlier.0.as_deref())
    }
}

impl<V: Data> Chain<V> {
    fn push(&mut self, value: V) {
        let mut hasher = DefaultHasher::new();
        (&*self, &value).hash(&mut hasher);
        let own = 4 * size_of::<usize>() + size_of::<ChainLink<V>>() + linmon::weigh(&value);
        let bytes = own + self.links().next().map_or(0, |link| link.bytes);
        let link = ChainLink { value, hash: hasher.finish(), bytes, earlier: std::mem::take(self) };
        self.0 = Some(Arc::new(link));
    }
}

impl<V> Default for Chain<V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<V> Hash for Chain<V> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.as_ref().map(|link| link.hash).hash(hasher);
    }
}

impl<V: PartialEq> PartialEq for Chain<V> {
    fn eq(&self, other: &Self) -> bool {
        let (mut ours, mut theirs) = (self.links(), other.links());
        loop {
            match (ours.next(), theirs.next()) {
                (Some(a), Some(b)) if std::ptr::eq(a, b) => return true,
                (Some(a), Some(b)) if a.hash == b.hash && a.value == b.value => {}
                (a, b) => return a.is_none() && b.is_none(),
            }
        }
    }
}

impl<V: Eq> Eq for Chain<V> {}

impl<V> Drop for Chain<V> {
    /// The list can be far longer than the stack is deep.
    fn drop(&mut self) {
        while let Some(mut link) = self.0.take().and_then(Arc::into_inner) {
            self.0 = link.earlier.0.take();
        }
    }
}

impl<V: Data> From<Vec<V>> for Chain<V> {
    fn from(values: Vec<V>) -> Self {
        let mut chain = Self::default();
        for value in values {
            chain.push(value);
        }
        chain
    }
}

impl<V: Clone> From<Chain<V>> for Vec<V> {
    fn from(chain: Chain<V>) -> Self {
        let mut values: Self = chain.links().map(|link| link.value.clone()).collect();
        values.reverse();
        values
    }
}
