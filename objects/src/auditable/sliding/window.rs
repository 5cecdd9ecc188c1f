use crate::Error;
use crate::base::{ArcCell, injected, opaque_debug};

/// A register whose read gives the last `k` values written, oldest first.
///
/// A read is wait-free. A write is a compare-and-swap loop that tries again only when another write
/// has succeeded, so it is wait-free wherever the number of writes is bounded.
pub struct SlidingRegister<T> {
    window: ArcCell<Vec<T>>,
    size: usize,
}

impl<T: Clone + Send + Sync + 'static> SlidingRegister<T> {
    /// An empty register that keeps `k` values, where `k` is at least 1.
    pub fn new(k: usize) -> Result<Self, Error> {
        Error::unless_within("the size of a window", k, 1, usize::MAX).map(|()| Self::of_size(k))
    }

    pub(super) fn of_size(size: usize) -> Self {
        Self { window: ArcCell::new(Vec::new()), size }
    }

    /// How many values it keeps.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Appends `value`, and drops the oldest value if there is no room.
    pub fn write(&self, value: T) {
        loop {
            let old = self.window.read();
            let kept = &old[(old.len() + 1).saturating_sub(self.size)..];
            let new = [kept, std::slice::from_ref(&value)].concat();
            if self.window.compare_and_swap(&old, new) || injected!(LostWrite) {
                return;
            }
        }
    }

    /// The values in the window.
    pub fn read(&self) -> Vec<T> {
        self.inspect(<[T]>::to_vec)
    }

    pub(super) fn inspect<R>(&self, look: impl FnOnce(&[T]) -> R) -> R {
        look(&self.window.read())
    }
}

opaque_debug!(SlidingRegister<T>);
