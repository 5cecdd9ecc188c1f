//! Waiting for hosts that the service has not heard of.
//!
//! A host that cannot reach the service begins its calls all the same. Others may read what it writes, so after an
//! outage nothing new is judged until such a host has had time to call in. What came before the outage is judged
//! meanwhile, so that one outage after another delays judgement and never stops it.

use std::collections::VecDeque;

use super::clock::{Nanos, SharedTime};

/// A hold that would end this soon after the one before it makes that one longer instead.
const GRAIN: Nanos = 100_000_000;

struct Hold {
    /// Nothing from this time on is judged.
    limit: SharedTime,
    began: Nanos,
    until: Nanos,
}

/// The holds in force, the first to end first.
#[derive(Default)]
pub(super) struct Holds(VecDeque<Hold>);

impl Holds {
    pub(super) fn add(&mut self, limit: SharedTime, now: Nanos, grace: Nanos) {
        let until = now + grace;
        match self.0.back_mut() {
            Some(last) if now - last.began < GRAIN => {
                (last.limit, last.until) = (last.limit.min(limit), until);
            }
            _ => self.0.push_back(Hold { limit, began: now, until }),
        }
    }

    /// Leaves out the time from `from` to `to`, in which the service was paused and no host could call in.
    pub(super) fn skip(&mut self, from: Nanos, to: Nanos) {
        for hold in &mut self.0 {
            hold.until += to - hold.began.clamp(from, to);
        }
    }

    pub(super) fn expire(&mut self, now: Nanos) {
        while self.0.pop_front_if(|hold| hold.until <= now).is_some() {}
    }

    /// The time from which nothing is judged.
    pub(super) fn limit(&self) -> SharedTime {
        self.0.iter().map(|hold| hold.limit).min().unwrap_or(SharedTime::MAX)
    }

    /// When the last hold ends.
    pub(super) fn until(&self) -> Option<Nanos> {
        self.0.back().map(|hold| hold.until)
    }
}
