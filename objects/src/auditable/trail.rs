use crate::base::members;

/// What each reader has read, as of an audit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trail<T>(Vec<Vec<T>>);

impl<T> Trail<T> {
    pub(super) fn new(readers: usize) -> Self {
        Self(std::iter::repeat_with(Vec::new).take(readers).collect())
    }

    /// The values that `reader` has read, oldest first. A run of equal ones is listed once.
    pub fn of(&self, reader: usize) -> &[T] {
        self.0.get(reader).map_or(&[], Vec::as_slice)
    }

    /// Every pair of a reader and a value that it has read, by reader and then as in [`of`](Self::of).
    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        self.0
            .iter()
            .enumerate()
            .flat_map(|(reader, values)| values.iter().map(move |value| (reader, value)))
    }

    /// How many readers the object has.
    pub fn readers(&self) -> usize {
        self.0.len()
    }
}

impl<T: Clone + PartialEq> Trail<T> {
    /// Notes that each of `readers` has read `value`. Noting the same again changes nothing.
    pub(super) fn note(&mut self, readers: u64, value: &T) {
        for reader in members(readers) {
            if self.0[reader].last() != Some(value) {
                self.0[reader].push(value.clone());
            }
        }
    }
}
