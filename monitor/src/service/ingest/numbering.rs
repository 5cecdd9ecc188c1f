//! Which batches have been taken.

use std::collections::VecDeque;

/// How many of the latest batches are recognised when they come again.
const REMEMBERED: usize = 1024;

/// A batch's number, and the CRC-32 of its bytes.
pub(super) type Receipt = (u64, u32);

/// The receipts of the latest batches, in order.
#[derive(Default)]
pub(super) struct Numbering(VecDeque<Receipt>);

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Place {
    Next,
    /// Some are missing before it.
    Later,
    Repeat,
    /// Its number is past, and it is not known to be a repeat.
    Earlier,
}

impl Numbering {
    pub(super) fn next(&self) -> u64 {
        self.0.back().map_or(0, |(number, _)| number.saturating_add(1))
    }

    pub(super) fn place(&self, receipt: Receipt) -> Place {
        match self.0.back() {
            Some(&(last, _)) if receipt.0 <= last => {
                self.0.binary_search(&receipt).map_or(Place::Earlier, |_| Place::Repeat)
            }
            _ if receipt.0 == self.next() => Place::Next,
            _ => Place::Later,
        }
    }

    pub(super) fn note(&mut self, receipt: Receipt) {
        if self.0.len() == REMEMBERED {
            self.0.pop_front();
        }
        self.0.push_back(receipt);
    }

    pub(super) fn receipts(&self) -> Vec<Receipt> {
        self.0.iter().copied().collect()
    }
}
