//! Views: the sets of operations that had been announced when an operation returned.

use std::sync::Arc;

/// How views are taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Views {
    /// An announcement draws a number from an atomic counter, and a view is the counter's value.
    #[default]
    Ticket,
    /// An atomic snapshot of every process's position, built from read/write registers. This is much
    /// slower, and allocates.
    Snapshot,
}

/// A set of announcements.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct AnnouncedSet {
    /// How many announcements the set has. With tickets, it has every ticket below this number.
    pub(super) size: u64,
    /// With snapshots, how many announcements of each process the set has. Processes past the end have none.
    pub(super) positions: Option<Arc<[u64]>>,
}

impl AnnouncedSet {
    #[inline]
    pub(super) fn tickets(size: u64) -> Self {
        Self { size, positions: None }
    }
}

/// Names one operation on one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Announcement {
    pub(super) process: usize,
    pub(super) position: u64,
    pub(super) ticket: u64,
}

/// The operations on an object that had been announced when one of them returned.
///
/// An operation is in its own view, and of any two views of one object, one contains the other.
/// Operation `a` precedes `b` exactly when `b` is not in the view of `a`. Views of different objects
/// have nothing to do with each other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View {
    pub(super) own: Announcement,
    pub(super) seen: AnnouncedSet,
}

impl View {
    /// The operation whose view this is.
    pub fn announcement(&self) -> Announcement {
        self.own
    }

    /// Whether `operation` is in the view.
    pub fn contains(&self, operation: Announcement) -> bool {
        match &self.seen.positions {
            None => operation.ticket < self.seen.size,
            Some(positions) => {
                positions.get(operation.process).is_some_and(|&count| operation.position < count)
            }
        }
    }

    /// How many operations are in the view. Since views are nested, the size identifies the view.
    pub fn size(&self) -> u64 {
        self.seen.size
    }
}
