use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use crate::auditable::MOST_PROCESSES;
use crate::base::{AtomicSnapshot, opaque_debug};
use crate::{Error, Value};

/// An object on which each of 1 to 1,024 processes writes once, and learns what has been written. It is
/// wait-free and interval-linearizable: two processes can each see the other's value.
pub fn write_snapshot<T: Value>(processes: usize) -> Result<Vec<WriteSnapshot<T>>, Error> {
    Error::unless_within("the number of processes", processes, 1, MOST_PROCESSES)?;
    let snapshot = Arc::new(AtomicSnapshot::new(vec![None; processes]));
    Ok((0..processes)
        .map(|id| WriteSnapshot { snapshot: snapshot.clone(), id, scans: true })
        .collect())
}

/// A process of a [`write_snapshot`].
pub struct WriteSnapshot<T> {
    snapshot: Arc<AtomicSnapshot<Option<T>>>,
    id: usize,
    pub(crate) scans: bool,
}

impl<T: Value> WriteSnapshot<T> {
    /// This process's position among the handles.
    pub fn id(&self) -> usize {
        self.id
    }

    /// Writes `value`, and gives each process's value as of one instant after that.
    pub fn write(self, value: T) -> BTreeMap<usize, T> {
        let Ok(()) = self.snapshot.update(self.id, |_| Ok::<_, Infallible>(Some(value)));
        let seen = if self.scans { self.snapshot.scan() } else { self.snapshot.collect() };
        seen.iter().enumerate().filter_map(|(id, (_, value))| Some((id, value.clone()?))).collect()
    }
}

opaque_debug!(WriteSnapshot<T>);
