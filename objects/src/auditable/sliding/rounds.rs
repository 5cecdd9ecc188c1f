//! The shared memory of Algorithms 1 to 3, and their steps.
//!
//! Where the paper has an index into its endless array `SLR`, this has a pointer to the round. So a
//! round is freed when no process can name it any more, and only its entry in the trail stays, until every auditor has seen that.

use std::sync::Arc;

use super::SlidingRegister;
use crate::Value;
use crate::auditable::Trail;
use crate::base::{ArcCell, ClearableOnce, Hold, Holds, injected, members};

/// `SLR[index]`, with the value that its readers get.
pub(super) struct ValueRound<T> {
    index: u64,
    pub(super) value: Arc<T>,
    register: SlidingRegister<Mark<T>>,
}

#[derive(Clone)]
enum Mark<T> {
    Reader(usize),
    /// The paper's w-tuple.
    Writer {
        id: usize,
        value: Arc<T>,
        helped: u64,
    },
}

/// What a round's window says.
struct RoundWindow<T> {
    readers: u64,
    /// The writer that ended the round, and its value.
    winner: Option<(usize, Arc<T>)>,
}

impl<T: Value> ValueRound<T> {
    fn window(&self) -> RoundWindow<T> {
        self.register.inspect(|marks| {
            let mut readers = 0;
            for mark in marks {
                match mark {
                    Mark::Reader(id) => readers |= 1 << id,
                    Mark::Writer { id, value, helped } => {
                        return RoundWindow {
                            readers: readers | helped,
                            winner: Some((*id, value.clone())),
                        };
                    }
                }
            }
            RoundWindow { readers, winner: None }
        })
    }
}

/// The paper's triple in `M`.
struct RoundProgress<T> {
    /// `widx`.
    round: Arc<ValueRound<T>>,
    /// `ridx`: for each reader, the last ended round that has it on record.
    recorded: Vec<LatestRound<T>>,
    /// `auditset`, as a list that each triple shares with the one before.
    trail: Option<Arc<Ended<T>>>,
}

/// A round that has ended, and had readers.
struct Ended<T> {
    index: u64,
    readers: u64,
    value: Arc<T>,
    /// Cleared once every auditor has seen this round.
    earlier: ClearableOnce<Ended<T>>,
}

impl<T> Drop for Ended<T> {
    /// The list can be far longer than the stack is deep.
    fn drop(&mut self) {
        while let Some(mut earlier) = self.earlier.take().and_then(Arc::into_inner) {
            self.earlier = std::mem::take(&mut earlier.earlier);
        }
    }
}

pub(super) struct SlidingMemory<T> {
    /// `M`. All triples with one `widx` are equal, and `writeMax` only ever writes the successor of a
    /// triple that was read, so it is one compare-and-swap.
    progress: ArcCell<RoundProgress<T>>,
    /// `H`: the round that each reader tried last.
    attempts: Box<[ArcCell<LatestRound<T>>]>,
    /// The rounds that the auditors have yet to see.
    holds: Holds,
}

/// One of the paper's indices, such as a reader's `lsr`.
pub(super) type LatestRound<T> = Option<Arc<ValueRound<T>>>;

/// `None`, the paper's -1, is below every round.
fn index<T>(round: &LatestRound<T>) -> Option<u64> {
    round.as_ref().map(|round| round.index)
}

impl<T: Value> SlidingMemory<T> {
    /// Each round's register has room for one mark of every reader and writer.
    pub(super) fn new(initial: T, readers: usize, writers: usize, holds: Holds) -> Arc<Self> {
        let register =
            SlidingRegister::of_size(readers + writers - usize::from(injected!(ShortWindow)));
        let round = Arc::new(ValueRound { index: 0, value: Arc::new(initial), register });
        let progress =
            ArcCell::new(RoundProgress { round, recorded: vec![None; readers], trail: None });
        Arc::new(Self {
            progress,
            attempts: (0..readers).map(|_| ArcCell::new(None)).collect(),
            holds,
        })
    }

    /// If `window` shows that the round of `progress` has ended, begins the next, unless another
    /// process has.
    fn advance(&self, progress: &Arc<RoundProgress<T>>, window: &RoundWindow<T>) {
        let Some((_, value)) = &window.winner else { return };
        let (ended, mut recorded, mut trail) =
            (&progress.round, progress.recorded.clone(), progress.trail.clone());
        members(window.readers).for_each(|reader| recorded[reader] = Some(ended.clone()));
        if self.holds.is_empty() {
            trail = None;
        } else if window.readers != 0 {
            let (index, readers, value) = (ended.index, window.readers, ended.value.clone());
            trail = Some(Arc::new(Ended {
                index,
                readers,
                value,
                earlier: ClearableOnce::holding(trail),
            }));
        }
        let register = SlidingRegister::of_size(ended.register.size());
        let round = Arc::new(ValueRound { index: ended.index + 1, value: value.clone(), register });
        self.progress.compare_and_swap(progress, RoundProgress { round, recorded, trail });
    }

    /// READ and LL: puts `reader` on record in a round that was current during the call.
    pub(super) fn read<'a>(&self, reader: usize, latest: &'a mut LatestRound<T>) -> &'a T {
        if let Some(round) = latest.take() {
            let window = round.window();
            if window.winner.is_none() {
                return &latest.insert(round).value;
            }
            let progress = self.progress.read();
            if progress.round.index == round.index {
                self.advance(&progress, &window);
            }
            *latest = Some(round);
        }
        // A writer has helped by the third attempt at the latest.
        let round = loop {
            let progress = self.progress.read();
            let helped = progress.recorded[reader]
                .as_ref()
                .filter(|round| Some(round.index) > index(latest));
            if let Some(round) = helped.filter(|_| !injected!(HelpIsIgnored)) {
                break round.clone();
            }
            let round = &progress.round;
            *latest = Some(round.clone());
            self.attempts[reader].write(latest.clone());
            round.register.write(Mark::Reader(reader));
            let window = round.window();
            self.advance(&progress, &window);
            if window.readers >> reader & 1 == 1 {
                break round.clone();
            }
        };
        &latest.insert(round).value
    }

    /// WRITE, or with `linked` SC. Says whether this value is the one that ended its round.
    pub(super) fn write(&self, writer: usize, value: T, linked: Option<&LatestRound<T>>) -> bool {
        let progress = self.progress.read();
        if linked.is_some_and(|latest| Some(progress.round.index) > index(latest)) {
            return false;
        }
        let mut helped = 0;
        for (reader, attempt) in self.attempts.iter().enumerate() {
            if let Some(round) = &*attempt.read()
                && index(&progress.recorded[reader]) < Some(round.index)
                && round.window().readers >> reader & 1 == 0
            {
                helped |= 1 << reader;
            }
        }
        let id = if injected!(AnonymousTuple) { 0 } else { writer };
        progress.round.register.write(Mark::Writer { id, value: Arc::new(value), helped });
        let window = progress.round.window();
        self.advance(&progress, &window);
        window.winner.is_some_and(|(winner, _)| winner == id)
    }

    /// AUDIT: adds the readers of the rounds from `audited` on to `trail`, and gives the current round.
    pub(super) fn audit(&self, audited: u64, hold: &Hold, trail: &mut Trail<T>) -> u64 {
        let progress = self.progress.read();
        let window = progress.round.window();
        let ended = std::iter::successors(progress.trail.clone(), |ended| ended.earlier.peek());
        let new: Vec<_> = ended.take_while(|ended| ended.index >= audited).collect();
        new.iter().rev().for_each(|ended| trail.note(ended.index, ended.readers, &ended.value));
        trail.note(progress.round.index, window.readers, &progress.round.value);

        hold.set(progress.round.index);
        let needed =
            if injected!(FreesWhatOneHasSeen) { u64::MAX } else { self.holds.lowest(u64::MAX) };
        if let Some(seen_by_all) = new.iter().find(|ended| ended.index < needed) {
            seen_by_all.earlier.clear();
        }
        progress.round.index
    }
}
