//! The shared memory of the register and the max register, and the steps that both take on it.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::pads::Pads;
use crate::base::{Array, AtomicWord, ClearableOnce, Holds, injected};
use crate::{Error, Value};

/// The record is looked over for what can be freed once in this many sequence numbers.
const FREEING_PERIOD: u64 = if cfg!(test) { 1 } else { 256 };

/// A value, with what orders it in a max register.
pub(super) struct Stamped<T> {
    pub(super) value: T,
    pub(super) version: u64,
    pub(super) nonce: u64,
}

/// The paper's `V[s]` and `B[s]`.
struct ValueRecord<T> {
    /// The value is dropped when `R` leaves it behind unread, since no audit can list it then.
    value: ClearableOnce<Stamped<T>>,
    readers: AtomicWord,
}

impl<T> Default for ValueRecord<T> {
    fn default() -> Self {
        Self { value: ClearableOnce::default(), readers: AtomicWord::default() }
    }
}

pub(super) struct PaddedMemory<T> {
    /// `R`: the encrypted readers in its top bits, and the sequence number below.
    current: CachePadded<AtomicWord>,
    /// `SN`: the sequence number of `R`, or one less.
    pub(super) published: CachePadded<AtomicWord>,
    entries: Array<ValueRecord<T>>,
    /// What the readers and the auditors still need of `entries`. A writer needs none that `R` has left behind.
    holds: Holds,
    /// How many bits the sequence number has.
    width: u32,
}

/// Whether a reader marks itself with fetch-xor, as in the paper.
///
/// x86 has no such instruction. A compiler makes it a load and a compare-and-swap loop, which is not
/// wait-free and shows the reader the word before it is on record. There a reader uses fetch-add
/// instead, under a pad that is added rather than xored. Each adds its bit at most once, and a carry
/// falls off the top of the word, so the sum hides and tells just the same.
#[inline]
fn uses_xor() -> bool {
    cfg!(not(any(target_arch = "x86", target_arch = "x86_64"))) != injected!(OtherInstruction)
}

/// What was read from `R`.
#[derive(Clone, Copy)]
pub(super) struct SeenWord {
    word: u64,
    pub(super) sequence: u64,
}

impl<T: Value> PaddedMemory<T> {
    pub(super) fn new(
        initial: Arc<Stamped<T>>,
        readers: usize,
        holds: Holds,
        pads: &mut Pads,
    ) -> Self {
        let width = u64::BITS - readers as u32;
        let current = CachePadded::new(AtomicWord::new(pads.at(0) << width));
        let entries = Array::<ValueRecord<T>>::new();
        entries.at(0).expect("nothing is freed yet").value.propose(initial);
        Self { current, published: CachePadded::default(), entries, holds, width }
    }

    fn last_sequence(&self) -> u64 {
        if injected!(FourSequenceNumbers) { 3 } else { (1 << self.width) - 1 }
    }

    fn seen(&self, word: u64) -> SeenWord {
        SeenWord { word, sequence: word & self.last_sequence() }
    }

    pub(super) fn look(&self) -> SeenWord {
        self.seen(self.current.read())
    }

    /// Puts `reader` on record for the current value, and gives its sequence number.
    pub(super) fn sign(&self, reader: usize) -> u64 {
        let bit = 1 << (self.width as usize + reader);
        let seen = self.seen(if uses_xor() {
            self.current.fetch_xor(bit)
        } else {
            self.current.fetch_add(bit)
        });
        #[cfg(all(test, feature = "monitor"))]
        crate::explore::observe(reader, seen.sequence, seen.word >> self.width);
        seen.sequence
    }

    /// The readers that `seen` has on record.
    pub(super) fn decrypt(&self, seen: SeenWord, pads: &mut Pads) -> u64 {
        let empty = pads.at(seen.sequence) << self.width;
        (if uses_xor() { seen.word ^ empty } else { seen.word.wrapping_sub(empty) }) >> self.width
    }

    /// The value of a sequence number that `R` has had, unless `R` has left it behind and nobody needs it.
    pub(super) fn value(&self, sequence: u64) -> Option<Arc<Stamped<T>>> {
        self.entries.at(sequence)?.value.read()
    }

    /// The value of a sequence number that has a reader on record, and that the caller holds.
    pub(super) fn value_read(&self, sequence: u64) -> Arc<Stamped<T>> {
        self.value(sequence)
            .expect("a value is agreed on before it is installed, and kept while it is held")
    }

    /// The readers of a sequence number that `R` has left behind, and that the caller holds.
    pub(super) fn readers(&self, sequence: u64) -> u64 {
        self.entries.at(sequence).expect("an entry is kept while it is held").readers.read()
    }

    /// Offers `value` for `sequence`, and gives its [value](Self::value).
    pub(super) fn propose(
        &self,
        sequence: u64,
        value: Arc<Stamped<T>>,
    ) -> Result<Option<Arc<Stamped<T>>>, Error> {
        if sequence > self.last_sequence() {
            return Err(Error::Exhausted);
        }
        Ok(self.entries.at(sequence).and_then(|entry| entry.value.propose(value)))
    }

    /// Saves the readers of `seen`, and moves `R` on to the next sequence number if it is unchanged.
    pub(super) fn replace(&self, seen: SeenWord, pads: &mut Pads) -> bool {
        // An entry is freed only after `R` has left it behind.
        let Some(entry) = self.entries.at(seen.sequence) else { return false };
        let readers = self.decrypt(seen, pads);
        entry.readers.set_bits(readers);
        let next = seen.sequence + 1;
        let pad = pads.at(if injected!(ReusedPad) { 0 } else { next });
        let replaced = self.current.compare_and_swap(seen.word, pad << self.width | next);
        let is_record_false = injected!(ReaderDoesNotPublish | ReusedPad);
        if replaced && readers == 0 && !is_record_false {
            entry.value.empty();
        }
        if replaced {
            self.free_unheld(seen.sequence, next);
        }
        replaced
    }

    /// Now and then, frees the entries that nobody holds. The caller has gone on `from` one sequence number `to` another
    /// that `R` has had.
    ///
    /// A reader whose hold is missed here has set it later, and so signs for `to` or a later number.
    pub(super) fn free_unheld(&self, from: u64, to: u64) {
        if from / FREEING_PERIOD < to / FREEING_PERIOD {
            self.entries.free_below(self.holds.lowest(to));
        }
    }

    /// Sees to it that `SN` is at least `sequence`, which `R` has had.
    pub(super) fn publish(&self, sequence: u64) {
        if let Some(previous) = sequence.checked_sub(1) {
            self.published.compare_and_swap(previous, sequence);
        }
    }
}
