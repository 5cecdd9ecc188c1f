use crate::base::members;

/// What each reader has read, as of an audit.
#[derive(Clone, Debug)]
pub struct Trail<T> {
    values: Vec<Vec<T>>,
    /// The latest write of which readers have been noted, and those readers.
    noted: (u64, u64),
}

impl<T: PartialEq> PartialEq for Trail<T> {
    fn eq(&self, other: &Self) -> bool {
        self.values == other.values
    }
}

impl<T: Eq> Eq for Trail<T> {}

impl<T> Trail<T> {
    pub(super) fn new(readers: usize) -> Self {
        Self { values: std::iter::repeat_with(Vec::new).take(readers).collect(), noted: (0, 0) }
    }

    /// The values that `reader` has read, oldest first. A run of equal ones is listed once.
    pub fn of(&self, reader: usize) -> &[T] {
        self.values.get(reader).map_or(&[], Vec::as_slice)
    }

    /// Every pair of a reader and a value that it has read, by reader and then as in [`of`](Self::of).
    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        self.values
            .iter()
            .enumerate()
            .flat_map(|(reader, values)| values.iter().map(move |value| (reader, value)))
    }

    /// How many readers the object has.
    pub fn readers(&self) -> usize {
        self.values.len()
    }
}

impl<T: Clone + PartialEq> Trail<T> {
    /// Notes that each of `readers` has read `value`, which is that of the write with this number.
    /// Noting the latest write again adds only its new readers.
    pub(super) fn note(&mut self, write: u64, readers: u64, value: &T) {
        let known = if self.noted.0 == write { self.noted.1 } else { 0 };
        self.noted = (write, known | readers);
        for reader in members(readers & !known) {
            if self.values[reader].last() != Some(value) {
                self.values[reader].push(value.clone());
            }
        }
    }
}
