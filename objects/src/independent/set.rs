use std::sync::Arc;

use super::{MOST_VALUES, Observer};
use crate::Error;
use crate::base::{Bit, injected};

/// A set of the numbers below its size, with a bit for each (Section 5.1). It is perfectly history
/// independent, and each operation is one step. Clones share the set, among any number of threads.
///
/// The paper's updates write their bit. These swap it, so that they can say what they found.
#[derive(Clone, Debug)]
pub struct Set(Arc<[Bit]>);

impl Set {
    /// An empty set, of a size from 1 to [`MOST_VALUES`].
    pub fn new(size: usize) -> Result<Self, Error> {
        Error::unless_within("the size of a set", size, 1, MOST_VALUES)?;
        Ok(Self((0..size).map(|_| Bit::default()).collect()))
    }

    /// Adds `value`, and says whether it was new.
    pub fn insert(&self, value: usize) -> Result<bool, Error> {
        let bit = self.bit(value)?;
        if injected!(TestThenSet) {
            return Ok((!bit.read(), bit.write(true)).0);
        }
        Ok(!bit.swap(true))
    }

    /// Removes `value`, and says whether it was there.
    pub fn remove(&self, value: usize) -> Result<bool, Error> {
        Ok(self.bit(value)?.swap(false))
    }

    /// Whether `value` is there.
    pub fn contains(&self, value: usize) -> Result<bool, Error> {
        Ok(self.bit(value)?.read())
    }

    /// Somebody who can see the bits.
    pub fn observer(&self) -> Observer {
        let bits = self.0.clone();
        Observer::new(move || bits.iter().map(Bit::peek).collect())
    }

    pub(crate) fn bit(&self, value: usize) -> Result<&Bit, Error> {
        Error::unless_within("a value", value, 0, self.0.len() - 1).map(|()| &self.0[value])
    }
}
