use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::MOST_READERS;
use crate::Error;
use crate::base::members;

/// What each reader has read, as of an audit.
#[derive(Clone, Debug)]
pub struct Trail<T> {
    values: Vec<Vec<T>>,
    /// For each reader, the last value in the trails that were released before this one.
    released: Vec<Option<T>>,
    #[cfg_attr(not(feature = "monitor"), expect(dead_code))]
    identity: Identity,
    /// The latest write of which readers have been noted, and those readers.
    noted: (u64, u64),
}

/// A number that no other trail has, not even a clone.
#[derive(Debug)]
#[cfg_attr(not(feature = "monitor"), expect(dead_code))]
struct Identity(u64);

impl Identity {
    fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        // ORDERING: the counter guards no data.
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

impl Clone for Identity {
    fn clone(&self) -> Self {
        Self::new()
    }
}

impl<T: PartialEq> PartialEq for Trail<T> {
    fn eq(&self, other: &Self) -> bool {
        self.values == other.values
    }
}

impl<T: Eq> Eq for Trail<T> {}

impl<T> Trail<T> {
    pub(super) fn new(readers: usize) -> Self {
        let (values, released) = (0..readers).map(|_| (Vec::new(), None)).unzip();
        Self { values, released, identity: Identity::new(), noted: (0, 0) }
    }

    /// What tells this trail from every other. The entries of one trail never change, and new ones come at the end.
    #[cfg(feature = "monitor")]
    pub(crate) fn identity(&self) -> u64 {
        self.identity.0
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
    /// The trail of an object of your own, which has up to [`MOST_READERS`] `readers`. Each reader's `reads` are in the order
    /// in which it made them.
    pub fn from_reads(
        readers: usize,
        reads: impl IntoIterator<Item = (usize, T)>,
    ) -> Result<Self, Error> {
        Error::unless_within("the number of readers", readers, 1, MOST_READERS)?;
        let mut trail = Self::new(readers);
        for (reader, value) in reads {
            Error::unless_within("the number of a reader", reader, 0, readers - 1)?;
            trail.push(reader, &value);
        }
        Ok(trail)
    }

    /// Takes the entries out, and leaves a trail that goes on from them.
    pub(super) fn take(&mut self) -> Self {
        let mut rest = Self { noted: self.noted, ..Self::new(self.readers()) };
        rest.released = (0..self.readers()).map(|reader| self.last(reader).cloned()).collect();
        std::mem::replace(self, rest)
    }

    fn last(&self, reader: usize) -> Option<&T> {
        self.values[reader].last().or(self.released[reader].as_ref())
    }

    fn push(&mut self, reader: usize, value: &T) {
        if self.last(reader) != Some(value) {
            self.values[reader].push(value.clone());
        }
    }

    /// Notes that each of `readers` has read `value`, which is that of the write with this number.
    /// Noting the latest write again adds only its new readers.
    pub(super) fn note(&mut self, write: u64, readers: u64, value: &T) {
        let known = if self.noted.0 == write { self.noted.1 } else { 0 };
        self.noted = (write, known | readers);
        members(readers & !known).for_each(|reader| self.push(reader, value));
    }
}
