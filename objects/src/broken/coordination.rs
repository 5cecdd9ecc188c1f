use crate::base::{ArcCell, opaque_debug};
use crate::coordination::{Exchanger, WriteSnapshot, write_snapshot};
use crate::{Error, Value};

/// An exchanger in which a call that gives up only takes its offer out of the slot. A partner that has
/// already seen the offer still accepts it.
pub fn hasty_exchanger<T: Value>() -> Exchanger<T> {
    let mut exchanger = Exchanger::default();
    exchanger.withdraws_offers = false;
    exchanger
}

/// A write-snapshot that reads each register once. Two results can each have a value that the other
/// lacks.
pub fn collecting_write_snapshot<T: Value>(
    processes: usize,
) -> Result<Vec<WriteSnapshot<T>>, Error> {
    let mut processes = write_snapshot(processes)?;
    processes.iter_mut().for_each(|process| process.scans = false);
    Ok(processes)
}

/// Consensus from one register: a process that finds it empty writes its own value, and decides that.
pub struct RegisterConsensus<T>(ArcCell<Option<T>>);

impl<T: Value> Default for RegisterConsensus<T> {
    fn default() -> Self {
        Self(ArcCell::new(None))
    }
}

impl<T: Value> RegisterConsensus<T> {
    /// Proposes `value`, and gives this process's decision.
    pub fn decide(&self, value: T) -> T {
        Option::clone(&self.0.read()).unwrap_or_else(|| {
            self.0.write(Some(value.clone()));
            value
        })
    }
}

opaque_debug!(RegisterConsensus<T>);
