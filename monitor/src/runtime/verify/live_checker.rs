//! A checker on a live history: when it flushes, when it tries hard keys again, and what is counted once it
//! is gone.

use std::time::{Duration, Instant};

use crate::check::{Checker, Finding, KeyedEvent, Tally};
use crate::history::Event;
use crate::model::{Data, Model};
use crate::runtime::Overload;

/// Where clients do not wait, the keys that were too hard get another try after this long, and after
/// twice as long each time up to the second.
const RETRY_AFTER: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(600));

/// Under steady load, everything that can be judged is judged this often.
const FLUSH_EVERY: Duration = Duration::from_millis(4);

/// How much of what can be judged has to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// What is worth its cost.
    Usual,
    All,
    /// All, and the history ends.
    Last,
}

pub(crate) struct LiveChecker<K, M: Model> {
    /// `None` if the object is excused, and after a panic. Then the operations are only counted.
    pub(crate) checker: Option<Checker<K, M>>,
    /// The events that it has yet to take.
    pub(crate) events: Vec<KeyedEvent<K, M>>,
    received: u64,
    tally: Tally,
    /// The horizon of the last flush, unless events have come since.
    flushed: Option<u64>,
    /// When the last flush ended, and how long it took.
    last_flush: (Instant, Duration),
    /// How long the keys that are too hard wait for another try, if they get one, and when that is.
    retry: Option<(Duration, Option<Instant>)>,
}

impl<K: Data, M: Model> LiveChecker<K, M> {
    pub(crate) fn new(checker: Option<Checker<K, M>>, overload: Overload) -> Self {
        let now = Instant::now();
        Self {
            checker,
            events: Vec::new(),
            received: 0,
            tally: Tally::default(),
            flushed: None,
            last_flush: (now, Duration::ZERO),
            retry: (overload == Overload::Shed).then_some((RETRY_AFTER.0, None)),
        }
    }

    pub(crate) fn tally(&self) -> Tally {
        self.tally
    }

    /// Whether it has judged every return before `horizon`, or has said why not.
    pub(crate) fn has_judged(&self, horizon: u64) -> bool {
        self.flushed == Some(horizon) && self.checker.as_ref().is_none_or(Checker::is_current)
    }

    /// The checker, for a change that the next flush has to follow up.
    #[cfg(feature = "nats")]
    pub(crate) fn interrupt(&mut self) -> Option<&mut Checker<K, M>> {
        self.flushed = None;
        self.checker.as_mut()
    }

    /// Gives the keys that are too hard another try, in a while.
    pub(crate) fn retry_later(&mut self) {
        if let Some((wait, due)) = &mut self.retry {
            due.get_or_insert(Instant::now() + *wait);
        }
    }

    /// Takes the events, and says how many operations began in them.
    pub(crate) fn check(
        &mut self,
        horizon: u64,
        urgency: Urgency,
        mut report: impl FnMut(Finding),
    ) -> u64 {
        let begins =
            |event: &&KeyedEvent<K, M>| matches!(event, Event::Whole(_) | Event::Opened(..));
        let new = self.events.iter().filter(begins).count() as u64;
        self.received += new;
        let Some(checker) = &mut self.checker else {
            self.events.clear();
            self.flushed = Some(horizon);
            self.tally.unchecked =
                self.received.saturating_sub(self.tally.checked + self.tally.failed);
            return new;
        };
        let idle = self.events.is_empty();
        if !idle {
            self.flushed = None;
        }
        checker.renew();
        if let Some((wait, due)) = &mut self.retry
            && due.take_if(|due| Instant::now() >= *due).is_some()
        {
            *wait = RETRY_AFTER.1.min(2 * *wait);
            checker.retry();
        }
        self.events.drain(..).for_each(|event| checker.feed(event));

        // Flushes take a fifth of the time at most.
        let (start, (ended, cost)) = (Instant::now(), self.last_flush);
        let pause = if idle { 4 * cost } else { FLUSH_EVERY.max(4 * cost) };
        if urgency == Urgency::Last {
            checker.finish(horizon);
        } else if self.flushed != Some(horizon)
            && (urgency == Urgency::All || start - ended >= pause)
        {
            checker.flush(horizon);
            (self.flushed, self.last_flush) = (Some(horizon), (Instant::now(), start.elapsed()));
        }

        let mut is_hard = false;
        for finding in checker.findings() {
            is_hard |= matches!(finding, Finding::Undecided(reason) if reason.is_hardness());
            report(finding);
        }
        self.tally = checker.tally();
        if is_hard {
            self.retry_later();
        }
        new
    }
}
