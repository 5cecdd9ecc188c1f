//! The shared memory of Figure 9, made incremental: a verdict on the history up to some point, and the
//! events since.
//!
//! The order in which events get in gives the views: an operation's view is the calls before its return.
//! Whoever appends gets a snapshot that ends with its own event, and verifies that on a copy of its own.
//! It then offers the copy to the others, to save them the work. Nobody depends on that, so a client
//! can stop anywhere.

use std::sync::Arc;

use linmon_monitor::runtime::{EnforcingChecker, Happening};
use linmon_monitor::{Data, Model, Refusal};

use crate::sync::{ArcSwap, replace};

type Event<K, M> = Arc<Happening<K, <M as Model>::Op, <M as Model>::Ret>>;

pub(super) struct Journal<K: Data, M: Model>(ArcSwap<Page<K, M>>);

pub(super) struct Page<K: Data, M: Model> {
    verifier: Arc<EnforcingChecker<K, M>>,
    /// What the verifier has yet to take: at most two events for each operation that is under way.
    events: Vec<Event<K, M>>,
}

impl<K: Data, M: Model> Page<K, M> {
    /// The time of its last event.
    pub(super) fn time(&self) -> u64 {
        self.verifier.time() + self.events.len() as u64 - 1
    }
}

impl<K: Data, M: Model> Journal<K, M> {
    pub(super) fn new(verifier: EnforcingChecker<K, M>) -> Self {
        Self(ArcSwap::new(Arc::new(Page { verifier: Arc::new(verifier), events: Vec::new() })))
    }

    /// The furthest verifier that has been offered.
    pub(super) fn verifier(&self) -> Arc<EnforcingChecker<K, M>> {
        self.0.load().verifier.clone()
    }

    /// Tries again only if another client has changed the page meanwhile.
    fn update(&self, change: impl Fn(&Page<K, M>) -> Option<Page<K, M>>) -> Arc<Page<K, M>> {
        loop {
            let current = self.0.load_full();
            let Some(next) = change(&current).map(Arc::new) else { return current };
            if replace(&self.0, &current, next.clone()) {
                return next;
            }
        }
    }

    pub(super) fn append(&self, event: Happening<K, M::Op, M::Ret>) -> Arc<Page<K, M>> {
        let event = [Arc::new(event)];
        self.update(|page| {
            Some(Page {
                verifier: page.verifier.clone(),
                events: [&page.events[..], &event].concat(),
            })
        })
    }

    /// The verdict on the last event of `page`.
    pub(super) fn verify(&self, page: &Page<K, M>) -> Result<(), Refusal> {
        #[cfg(test)]
        if super::tests::TRUSTS_OTHERS.get() {
            return Ok(());
        }
        let mut verifier = EnforcingChecker::clone(&page.verifier);
        let mut verdict = Ok(());
        for event in &page.events {
            verdict = verifier.take(event);
        }
        let verifier = Arc::new(verifier);
        self.update(|Page { verifier: shared, events }| {
            let kept = match verifier.time().checked_sub(shared.time()) {
                _ if shared.has_violation() && !verifier.has_violation() => return None,
                Some(ahead @ 1..) => &events[ahead as usize..],
                // The other has run out of time where this one found the violation.
                _ if verifier.has_violation() && !shared.has_violation() => {
                    return Some(Page {
                        verifier: Arc::new(shared.convicted_by(&verifier)),
                        events: events.clone(),
                    });
                }
                _ => return None,
            };
            Some(Page { verifier: verifier.clone(), events: kept.to_vec() })
        });
        verdict
    }

    /// A verifier that has taken every event so far.
    pub(super) fn caught_up(&self) -> EnforcingChecker<K, M> {
        let page = self.0.load_full();
        let mut verifier = EnforcingChecker::clone(&page.verifier);
        page.events.iter().for_each(|event| drop(verifier.take(event)));
        verifier
    }
}
