//! The part of a model's state that says what the next audits have to report.
//!
//! After a gap, two things are unknown, and results fill them in:
//!
//! - What an auditor has yet to report from before the gap. Its next audit has to *end* with the reads since the
//!   gap, and from then on its audits are exact again.
//! - What a reader read last. Its first read since the gap may repeat that value, and then adds nothing to the trail.

use std::sync::Arc;

use linmon::Data;
use serde::{Deserialize, Serialize};

use super::by_process::{ByProcess, ProcessId};
use super::chain::Chain;
use super::shared::Shared;

/// After a gap, this stands for every auditor that has reported nothing since.
const BEHIND: ProcessId = ProcessId::MAX;

/// Such an auditor may never come, so no more than this many values of a reader are kept for it.
const MOST_BEHIND: usize = if cfg!(test) { 3 } else { 1 << 12 };

/// The trail grows without end, so an audit is logged as what it *adds* to its auditor's last. If every
/// such addition is exactly right, every audit is accurate and complete.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound(serialize = "V: Data", deserialize = "V: Data + Deserialize<'de>"))]
pub(super) struct ReadSet<V: Eq> {
    auditors: ProcessId,
    /// What each reader read last. Reading that again adds nothing to the trail.
    latest: ByProcess<Shared<V>>,
    /// For each auditor and reader, what has been read since that auditor's last audit.
    unreported: ByProcess<ByProcess<Chain<V>>>,
    /// If this is there, the fields above have only the reads since a gap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    gap: Option<Arc<SinceGap>>,
}

/// The lists are sorted, so that equal states are equal whatever order led to them.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct SinceGap {
    /// The auditors that have reported since the gap, and [`BEHIND`] while there may be others.
    followed: Vec<ProcessId>,
    /// The pairs of an auditor and a reader whose oldest unreported value may be a repeat.
    doubtful: Vec<(ProcessId, ProcessId)>,
}

impl SinceGap {
    fn is_uncertain(&self, auditor: ProcessId) -> bool {
        !self.followed.contains(&auditor)
            || self.doubtful.iter().any(|&(other, _)| other == auditor)
    }
}

impl<V: Data> ReadSet<V> {
    pub(super) fn new(auditors: usize) -> Arc<Self> {
        Arc::new(Self {
            auditors: auditors as ProcessId,
            latest: ByProcess::new(),
            unreported: ByProcess::new(),
            gap: None,
        })
    }

    /// Anything may have been read and reported so far. With 0 `auditors`, there may be any number.
    pub(super) fn unknown(auditors: usize) -> Arc<Self> {
        let (mut reads, followed) = (Self::new(auditors), vec![BEHIND]);
        Arc::make_mut(&mut reads).gap = Some(Arc::new(SinceGap { followed, doubtful: Vec::new() }));
        reads
    }

    pub(super) fn note(self: &mut Arc<Self>, reader: ProcessId, value: &Shared<V>) {
        let is_first = match self.latest.get(reader) {
            Some(latest) if latest == value => return,
            latest => latest.is_none(),
        };
        let Self { auditors, latest, unreported, gap } = Arc::make_mut(self);
        latest.get_or_insert(reader, || value.clone()).clone_from(value);
        let Some(gap) = gap else {
            for auditor in 0..*auditors {
                unreported.chain(auditor, reader).push(value.clone());
            }
            return;
        };
        if unreported.get(BEHIND).and_then(|it| it.get(reader)).map(Chain::len) == Some(MOST_BEHIND)
        {
            *unreported.chain(BEHIND, reader) = Chain::default();
            Arc::make_mut(gap).doubtful.retain(|&pair| pair != (BEHIND, reader));
        }
        for &auditor in &gap.followed {
            unreported.chain(auditor, reader).push(value.clone());
        }
        if is_first {
            let SinceGap { followed, doubtful } = Arc::make_mut(gap);
            doubtful.extend(followed.iter().map(|&auditor| (auditor, reader)));
            doubtful.sort_unstable();
        }
    }

    /// The bytes of the values that it holds. Hashing skips those, and copies share them.
    pub(super) fn weight(&self) -> usize {
        let chains = self.unreported.0.iter().flat_map(|(_, chains)| &chains.0);
        let latest = self.latest.0.iter().map(|(_, value)| value.bytes());
        chains.map(|(_, chain)| chain.bytes()).chain(latest).sum()
    }

    /// The number under which the unreported reads of `auditor` are kept.
    fn kept_as(&self, auditor: ProcessId) -> ProcessId {
        if self.gap.as_ref().is_none_or(|gap| gap.followed.contains(&auditor)) {
            auditor
        } else {
            BEHIND
        }
    }

    fn chains(&self, auditor: ProcessId) -> &[(ProcessId, Chain<V>)] {
        self.unreported.get(self.kept_as(auditor)).map_or(&[], |chains| &chains.0)
    }

    /// An audit that reports all the reads that are known.
    pub(super) fn report(self: &mut Arc<Self>, auditor: ProcessId) -> Vec<(ProcessId, V)> {
        let mut reads = Vec::new();
        for (reader, chain) in self.chains(auditor) {
            let start = reads.len();
            reads.extend(chain.newest_first().map(|value| (*reader, value.clone())));
            reads[start..].reverse();
        }
        self.note_report(auditor, &reads);
        reads
    }

    /// Whether an audit can report `reads`, which are in the order of their readers. Only the newest `depth` values of each
    /// reader are compared.
    pub(super) fn allows(
        &self,
        auditor: ProcessId,
        reads: &[(ProcessId, V)],
        depth: usize,
    ) -> bool {
        let (kept_as, mut matched) = (self.kept_as(auditor), 0);
        let is_doubtful =
            |reader| self.gap.iter().any(|gap| gap.doubtful.contains(&(kept_as, reader)));
        let is_complete = self.chains(auditor).iter().all(|(reader, chain)| {
            let reported = &reads[reads.partition_point(|(other, _)| other < reader)..];
            let reported = &reported[..reported.partition_point(|(other, _)| other == reader)];
            matched += reported.len().min(chain.len());
            let mut pairs = reported.iter().rev().zip(chain.newest_first()).take(depth);
            (reported.len() >= chain.len()
                || (reported.len() + 1 == chain.len() && is_doubtful(*reader)))
                && pairs.all(|((_, reported), read)| reported == read)
        });
        is_complete && (kept_as == BEHIND || matched == reads.len())
    }

    /// Whether an audit could report anything else than [`report`](Self::report) gives.
    pub(super) fn is_uncertain(&self, auditor: ProcessId) -> bool {
        self.gap.as_ref().is_some_and(|gap| gap.is_uncertain(auditor))
    }

    /// Notes that `auditor` has reported `reads`. An audit that reports nothing changes nothing, as its effect says.
    pub(super) fn note_report(self: &mut Arc<Self>, auditor: ProcessId, reads: &[(ProcessId, V)]) {
        if reads.is_empty() {
            return;
        }
        let Self { auditors, unreported, gap, .. } = Arc::make_mut(self);
        unreported.remove(auditor);
        let Some(gap) = gap.as_mut().filter(|gap| gap.is_uncertain(auditor)) else { return };
        let SinceGap { followed, doubtful } = Arc::make_mut(gap);
        if let Err(at) = followed.binary_search(&auditor) {
            followed.insert(at, auditor);
        }
        if *auditors > 0 && followed.len() > usize::from(*auditors) {
            followed.retain(|&other| other != BEHIND);
            unreported.remove(BEHIND);
        }
        doubtful.retain(|(other, _)| *other != auditor && followed.contains(other));
    }
}

impl<V: Eq> ByProcess<ByProcess<Chain<V>>> {
    fn chain(&mut self, auditor: ProcessId, reader: ProcessId) -> &mut Chain<V> {
        self.get_or_insert(auditor, ByProcess::new).get_or_insert(reader, Chain::default)
    }
}
