use std::sync::Arc;

use super::ArcCell;

/// The wait-free snapshot of Afek, Attiya, Dolev, Gafni, Merritt and Shavit ("Atomic Snapshots of
/// Shared Memory"). Each component has one writer.
pub(crate) struct AtomicSnapshot<T>(Box<[ArcCell<SnapshotComponent<T>>]>);

/// Each component's number of updates and its value, at one instant.
pub(crate) type Scan<T> = Arc<[(u64, T)]>;

struct SnapshotComponent<T> {
    updates: u64,
    value: T,
    /// A scan that began after the update before this one.
    scan: Scan<T>,
}

impl<T: Clone + Send + Sync + 'static> AtomicSnapshot<T> {
    pub(crate) fn new(values: impl IntoIterator<Item = T>) -> Self {
        let component =
            |value| ArcCell::new(SnapshotComponent { updates: 0, value, scan: Arc::new([]) });
        Self(values.into_iter().map(component).collect())
    }

    /// Sets the component at `index` to what `update` makes of its value. Only its writer calls this.
    pub(crate) fn update<E>(
        &self,
        index: usize,
        update: impl FnOnce(&T) -> Result<T, E>,
    ) -> Result<(), E> {
        let scan = self.scan();
        let (updates, value) = (scan[index].0 + 1, update(&scan[index].1)?);
        self.0[index].write(SnapshotComponent { updates, value, scan });
        Ok(())
    }

    /// Reads each component once, which is no snapshot.
    pub(crate) fn collect(&self) -> Scan<T> {
        self.0.iter().map(ArcCell::read).map(|it| (it.updates, it.value.clone())).collect()
    }

    /// Collects until two collects agree, or a writer has moved twice and so has a scan to lend.
    /// With `n` components that takes at most `n + 2` collects.
    pub(crate) fn scan(&self) -> Scan<T> {
        let collect = || self.0.iter().map(ArcCell::read).collect::<Vec<_>>();
        let first = collect();
        let mut previous = first.clone();
        loop {
            let latest = collect();
            if let Some((lender, _)) =
                latest.iter().zip(&first).find(|(now, then)| now.updates >= then.updates + 2)
            {
                return lender.scan.clone();
            }
            if latest.iter().zip(&previous).all(|(now, then)| now.updates == then.updates) {
                return latest
                    .iter()
                    .map(|component| (component.updates, component.value.clone()))
                    .collect();
            }
            previous = latest;
        }
    }
}
