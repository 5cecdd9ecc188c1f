//! Algorithms 1 to 4: registers with one writer and one reader, from binary registers.
//!
//! The value is the position of the lowest 1 in an array. They differ in what they leave above it.

use std::sync::Arc;

use super::{MOST_VALUES, Observer};
use crate::Error;
use crate::base::{Bit, injected};

/// The handles of a new register, whose values are the numbers below its size.
#[derive(Debug)]
pub struct Register<W = Writer, R = Reader> {
    /// The only one.
    pub writer: W,
    /// The only one.
    pub reader: R,
    /// Sees the register's memory, and takes no step.
    pub observer: Observer,
}

/// Algorithm 1, which is Vidyasankar's. It is wait-free and linearizable, and **not** history
/// independent: its array shows larger values that it held before.
pub fn binary_array_register(size: usize, initial: usize) -> Result<Register, Error> {
    new(Algorithm::Leaky, size, initial)
}

/// Algorithms 2 and 3: state-quiescent history independent. A write is wait-free, and takes `size`
/// steps. A read is lock-free: a busy writer can keep it from finishing.
pub fn lock_free_register(size: usize, initial: usize) -> Result<Register, Error> {
    new(Algorithm::LockFree, size, initial)
}

/// Algorithm 4: quiescent history independent. A read and a write are both wait-free, with a number of
/// steps linear in `size`.
pub fn wait_free_register(size: usize, initial: usize) -> Result<Register, Error> {
    new(Algorithm::WaitFree, size, initial)
}

/// A register that keeps the largest value written (Section 5.1): wait-free, and state-quiescent
/// history independent.
pub fn max_register(size: usize, initial: usize) -> Result<Register, Error> {
    new(Algorithm::Max, size, initial)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Algorithm {
    Leaky,
    LockFree,
    WaitFree,
    Max,
}

#[derive(Debug)]
struct BitMemory {
    /// `A`.
    values: Box<[Bit]>,
    /// Only the wait-free register has this.
    help: Option<Help>,
}

/// Where the writer leaves a value for a reader that may find none in `A`.
#[derive(Debug)]
struct Help {
    /// `B`.
    offers: Box<[Bit]>,
    /// `flag[1]`.
    is_reading: Bit,
    /// `flag[2]`.
    is_leaving: Bit,
}

fn new(kind: Algorithm, size: usize, initial: usize) -> Result<Register, Error> {
    Error::unless_within("the size of a register", size, 1, MOST_VALUES)?;
    Error::unless_within("a value", initial, 0, size - 1)?;
    let help = (kind == Algorithm::WaitFree).then(|| Help {
        offers: (0..size).map(|_| Bit::default()).collect(),
        is_reading: Bit::default(),
        is_leaving: Bit::default(),
    });
    let values = (0..size).map(|value| Bit::new(value == initial)).collect();
    let memory = Arc::new(BitMemory { values, help });
    Ok(Register {
        writer: Writer { memory: memory.clone(), kind, last: initial },
        reader: Reader(memory.clone()),
        observer: Observer::new(move || memory.bits().map(Bit::peek).collect()),
    })
}

fn clear<'a>(bits: impl Iterator<Item = &'a Bit>) {
    bits.for_each(|bit| bit.write(false));
}

impl BitMemory {
    fn bits(&self) -> impl Iterator<Item = &Bit> {
        let help = self.help.iter();
        let help = help.flat_map(|it| it.offers.iter().chain([&it.is_reading, &it.is_leaving]));
        self.values.iter().chain(help)
    }

    /// Algorithm 3. Without the scan back down, a later read could give an older value.
    fn try_read(&self) -> Option<usize> {
        let first = self.values.iter().position(Bit::read)?;
        let below = if injected!(NoDownwardScan) { 0 } else { first };
        Some(
            (0..below)
                .rev()
                .fold(first, |lowest, at| if self.values[at].read() { at } else { lowest }),
        )
    }
}

/// The reader of a [`Register`].
#[derive(Debug)]
pub struct Reader(Arc<BitMemory>);

impl Reader {
    /// The register's value.
    pub fn read(&mut self) -> usize {
        let Some(Help { offers, is_reading, is_leaving }) = &self.0.help else {
            // Only the lock-free register can be all zeros to a scan.
            loop {
                if let Some(value) = self.0.try_read() {
                    return value;
                }
            }
        };
        is_reading.write(true);
        let offered = || (0..offers.len()).filter(|&at| offers[at].read()).max();
        let value = self.0.try_read().or_else(|| self.0.try_read()).or_else(offered);
        is_leaving.write(true);
        clear(offers.iter());
        is_reading.write(false);
        is_leaving.write(false);
        value.expect("by Lemma 10, a writer that has spoilt two scans has left an offer")
    }
}

/// The writer of a [`Register`].
#[derive(Debug)]
pub struct Writer {
    memory: Arc<BitMemory>,
    kind: Algorithm,
    /// The register's value.
    last: usize,
}

impl Writer {
    /// Writes `value`, which has to be below the register's size.
    pub fn write(&mut self, value: usize) -> Result<(), Error> {
        self.admit(value)?;
        if self.is_max() && value <= self.last && !injected!(MaxWritesSmaller) {
            return Ok(());
        }
        let BitMemory { values, help } = &*self.memory;
        if let Some(help) = help {
            help.offer(self.last);
        }
        values[value].write(true);
        clear(values[..value].iter().rev());
        if matches!(self.kind, Algorithm::LockFree | Algorithm::WaitFree) {
            clear(values[value + 1..].iter());
        }
        self.last = value;
        Ok(())
    }

    pub(crate) fn admit(&self, value: usize) -> Result<(), Error> {
        Error::unless_within("a value", value, 0, self.memory.values.len() - 1)
    }

    pub(crate) fn is_max(&self) -> bool {
        self.kind == Algorithm::Max
    }

    #[cfg(feature = "monitor")]
    pub(crate) fn value(&self) -> usize {
        self.last
    }
}

impl Help {
    /// Lines 11 to 15. An offer that the reader may be too late to clear is taken back.
    fn offer(&self, value: usize) {
        if self.offers.iter().any(Bit::read) || !self.is_reading.read() {
            return;
        }
        self.offers[value].write(true);
        // In the other order, a reader could lower both flags between the two looks.
        let mut signs_of_leaving = [(&self.is_leaving, true), (&self.is_reading, false)];
        if injected!(FlagsSwapped) {
            signs_of_leaving.reverse();
        }
        if signs_of_leaving.iter().any(|(flag, sign)| flag.read() == *sign) {
            self.offers[value].write(false);
        }
    }
}
