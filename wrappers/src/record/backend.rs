//! The two ways to announce an operation and to take a view.
//!
//! Both see to it that the wrapped call moves across neither step, on any processor: if the view of
//! `a` lacks `b`, then the call of `b` sees everything that the call of `a` did.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, SeqCst};

use super::shared::{Process, Shared};
use super::snapshot::scan;
use super::view::Seen;
use crate::sync::fence;

pub(super) trait Backend {
    /// Makes the operation at `position` of `process` part of every later view, and gives its ticket
    /// if it has one.
    fn announce<O, R>(shared: &Shared<O, R>, process: &Process<O, R>, position: u64) -> u64;

    /// Takes a view.
    fn look<O, R>(shared: &Shared<O, R>) -> Seen;
}

/// The constant-time snapshot reference of the paper's Section 9.
pub(super) struct Ticket;

impl Backend for Ticket {
    #[inline]
    fn announce<O, R>(shared: &Shared<O, R>, _: &Process<O, R>, _: u64) -> u64 {
        // ORDERING: Acquire pairs with the views taken so far, so an operation whose view lacks this
        // ticket happens before this one's call. Release pairs with the reader's load of the
        // counter, which then finds the request that was just posted.
        shared.tickets.fetch_add(1, AcqRel)
    }

    #[inline]
    fn look<O, R>(shared: &Shared<O, R>) -> Seen {
        // ORDERING: a load would not do, because the call's last stores could still be on their way
        // when it runs. Adding zero is a release that every later announcement acquires.
        Seen::tickets(shared.tickets.fetch_add(0, AcqRel))
    }
}

/// The paper's Figure 6, with each process's set of operations stood for by their number.
pub(super) struct Snapshot;

impl Backend for Snapshot {
    #[inline(never)]
    fn announce<O, R>(shared: &Shared<O, R>, process: &Process<O, R>, position: u64) -> u64 {
        process.cell.update(position + 1, scan(|| shared.cells()));
        // ORDERING: pairs with the fence in `look`. If a view lacks this announcement, its fence
        // came before this one.
        fence(SeqCst);
        0
    }

    /// A view that came back from a call would do so through memory, also where it is a ticket's.
    #[inline(always)]
    fn look<O, R>(shared: &Shared<O, R>) -> Seen {
        Seen::positions(Self::positions(shared))
    }
}

impl Snapshot {
    #[inline(never)]
    fn positions<O, R>(shared: &Shared<O, R>) -> Arc<[u64]> {
        fence(SeqCst);
        scan(|| shared.cells())
    }
}
