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
pub(super) enum BatchPlace {
    Next,
    /// Earlier batches are missing.
    Later,
    Repeat,
    /// The batch was missing, and comes too late.
    Late,
    /// The batch's number was taken by another batch, or too long ago to tell. There may be a second recorder.
    Foreign,
}

impl Numbering {
    pub(super) fn next(&self) -> u64 {
        self.0.back().map_or(0, |(number, _)| number.saturating_add(1))
    }

    pub(super) fn place(&self, receipt: Receipt) -> BatchPlace {
        match self.0.back() {
            Some(&(last, _)) if receipt.0 <= last => {
                match self.0.binary_search_by_key(&receipt.0, |(number, _)| *number) {
                    Ok(at) if self.0[at] == receipt => BatchPlace::Repeat,
                    Err(at) if at > 0 || self.0.len() < REMEMBERED => BatchPlace::Late,
                    _ => BatchPlace::Foreign,
                }
            }
            _ if receipt.0 == self.next() => BatchPlace::Next,
            _ => BatchPlace::Later,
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
