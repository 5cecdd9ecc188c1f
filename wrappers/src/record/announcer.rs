//! The two ways to announce an operation and to take a view.
//!
//! *Tickets* are the constant-time snapshot reference of the paper's Section 9. *Snapshots* are its Figure 6,
//! with each process's set of operations stood for by their number.
//!
//! Both ways see to it that the wrapped call moves across neither step, on any processor: if the view of
//! `a` lacks `b`, then the call of `b` sees everything that the call of `a` did.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, SeqCst};

use crossbeam_utils::CachePadded;

use super::atomic_snapshot::AtomicSnapshot;
#[cfg(test)]
use super::fault::PlantedFault;
use super::view::{AnnouncedSet, Views};
use crate::sync::{AtomicU64, fence};

pub(super) struct Announcer {
    views: Views,
    tickets: CachePadded<AtomicU64>,
    snapshot: AtomicSnapshot,
    #[cfg(test)]
    pub(super) fault: Option<PlantedFault>,
}

impl Announcer {
    pub(super) fn new(views: Views) -> Self {
        Self {
            views,
            tickets: CachePadded::new(AtomicU64::new(0)),
            snapshot: AtomicSnapshot::new(),
            #[cfg(test)]
            fault: None,
        }
    }

    /// Lets `process` announce from now on. Every earlier process has been added.
    pub(super) fn add_process(&self, process: usize) {
        if self.views == Views::Snapshot {
            self.snapshot.add_process(process);
        }
    }

    /// Makes the operation at `position` of `process` part of every later view, and gives its ticket
    /// if it has one.
    #[inline(always)]
    pub(super) fn announce(&self, process: usize, position: u64) -> u64 {
        match self.views {
            // ORDERING: Acquire pairs with the views taken so far, so an operation whose view lacks this
            // ticket happens before this one's call. Release pairs with the load in `tickets_drawn`, after
            // which the reader finds the request that was just posted.
            Views::Ticket => self.tickets.fetch_add(1, AcqRel),
            Views::Snapshot => {
                self.announce_in_snapshot(process, position);
                0
            }
        }
    }

    /// Takes a view. A view that came back from a call would do so through memory, even one of tickets.
    #[inline(always)]
    pub(super) fn take_view(&self) -> AnnouncedSet {
        #[cfg(test)]
        if let Some(view) = self.faulty_view() {
            return view;
        }
        match self.views {
            // ORDERING: a load would not do, because the call's last stores could still be on their way
            // when the load runs. Adding zero is a release that every later announcement acquires.
            Views::Ticket => AnnouncedSet::tickets(self.tickets.fetch_add(0, AcqRel)),
            Views::Snapshot => {
                let (size, positions) = self.scan();
                AnnouncedSet { size, positions: Some(positions) }
            }
        }
    }

    /// Takes a view and gives only its size. This is for the paths that are rare, or allocate anyway.
    pub(super) fn view_size(&self) -> u64 {
        self.take_view().size
    }

    /// How many operations have been announced, for a purpose that orders nothing.
    pub(super) fn announced(&self) -> u64 {
        match self.views {
            Views::Ticket => self.tickets_drawn(),
            Views::Snapshot => self.view_size(),
        }
    }

    pub(super) fn tickets_drawn(&self) -> u64 {
        // ORDERING: pairs with `announce`. After this load, every operation with a lower ticket is found
        // to be at least posted.
        self.tickets.load(Acquire)
    }

    #[inline(never)]
    fn announce_in_snapshot(&self, process: usize, position: u64) {
        self.snapshot.update(process, position + 1);
        // ORDERING: pairs with the fence in `scan`. If a view lacks this announcement, its fence came
        // before this one.
        fence(SeqCst);
    }

    /// How many operations have been announced in all, and how many by each process.
    #[inline(never)]
    fn scan(&self) -> (u64, Arc<[u64]>) {
        fence(SeqCst);
        let positions = self.snapshot.scan();
        (positions.iter().sum(), positions)
    }

    #[cfg(test)]
    fn faulty_view(&self) -> Option<AnnouncedSet> {
        match self.fault? {
            PlantedFault::SingleCollect => {
                fence(SeqCst);
                let positions = self.snapshot.collect();
                Some(AnnouncedSet {
                    size: positions.iter().sum(),
                    positions: Some(positions.into()),
                })
            }
            PlantedFault::PlainLoad => Some(AnnouncedSet::tickets(self.tickets_drawn())),
            _ => None,
        }
    }
}
