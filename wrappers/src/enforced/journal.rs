//! The journal, which one compare-and-swap replaces: a verdict on the history up to some point, and the
//! events since.
//!
//! The order in which events get in gives the views: an operation's view is the calls before its return.
//! Whoever appends gets a snapshot that ends with its own event, and verifies that on a copy of its own.
//! The client then offers the copy to the others, to save them the work. Nobody depends on that, so a client
//! can stop anywhere.

use std::sync::Arc;

use linmon_monitor::runtime::{EnforcingChecker, Happening};
use linmon_monitor::{Data, Model, Refusal};

use crate::sync::{ArcSwap, replace};

type SharedEvent<K, M> = Arc<Happening<K, <M as Model>::Op, <M as Model>::Ret>>;

pub(super) struct SharedHistory<K: Data, M: Model>(ArcSwap<HistoryVersion<K, M>>);

/// The history as of one moment: a checker that has taken a prefix, and the rest.
pub(super) struct HistoryVersion<K: Data, M: Model> {
    checker: Arc<EnforcingChecker<K, M>>,
    /// The events that the checker has yet to take: at most two events for each operation that is under way.
    events: Vec<SharedEvent<K, M>>,
}

impl<K: Data, M: Model> HistoryVersion<K, M> {
    /// The time of the version's last event.
    pub(super) fn time(&self) -> u64 {
        self.checker.time() + self.events.len() as u64 - 1
    }
}

impl<K: Data, M: Model> SharedHistory<K, M> {
    pub(super) fn new(checker: EnforcingChecker<K, M>) -> Self {
        Self(ArcSwap::new(Arc::new(HistoryVersion {
            checker: Arc::new(checker),
            events: Vec::new(),
        })))
    }

    /// The furthest checker that has been offered.
    pub(super) fn checker(&self) -> Arc<EnforcingChecker<K, M>> {
        self.0.load().checker.clone()
    }

    /// Replaces the current version by what `change` makes of it, if anything. This tries again only if another client has changed the version meanwhile.
    fn update(
        &self,
        change: impl Fn(&HistoryVersion<K, M>) -> Option<HistoryVersion<K, M>>,
    ) -> Arc<HistoryVersion<K, M>> {
        loop {
            let current = self.0.load_full();
            let Some(next) = change(&current).map(Arc::new) else { return current };
            if replace(&self.0, &current, next.clone()) {
                return next;
            }
        }
    }

    pub(super) fn append(&self, event: Happening<K, M::Op, M::Ret>) -> Arc<HistoryVersion<K, M>> {
        let event = [Arc::new(event)];
        self.update(|version| {
            Some(HistoryVersion {
                checker: version.checker.clone(),
                events: [&version.events[..], &event].concat(),
            })
        })
    }

    /// The verdict on the last event of `version`.
    pub(super) fn verify(&self, version: &HistoryVersion<K, M>) -> Result<(), Refusal> {
        #[cfg(test)]
        if super::tests::TRUSTS_OTHERS.get() {
            return Ok(());
        }
        let mut checker = EnforcingChecker::clone(&version.checker);
        let mut verdict = Ok(());
        for event in &version.events {
            verdict = checker.take(event);
        }
        let checker = Arc::new(checker);
        self.update(|HistoryVersion { checker: shared, events }| {
            let kept = match checker.time().checked_sub(shared.time()) {
                _ if shared.has_violation() && !checker.has_violation() => return None,
                Some(ahead @ 1..) => &events[ahead as usize..],
                // The shared checker has run out of time where this one found the violation.
                _ if checker.has_violation() && !shared.has_violation() => {
                    return Some(HistoryVersion {
                        checker: Arc::new(shared.convicted_by(&checker)),
                        events: events.clone(),
                    });
                }
                _ => return None,
            };
            Some(HistoryVersion { checker: checker.clone(), events: kept.to_vec() })
        });
        verdict
    }

    /// A checker that has taken every event so far.
    pub(super) fn caught_up(&self) -> EnforcingChecker<K, M> {
        let version = self.0.load_full();
        let mut checker = EnforcingChecker::clone(&version.checker);
        version.events.iter().for_each(|event| drop(checker.take(event)));
        checker
    }
}
