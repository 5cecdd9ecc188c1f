//! A checker on a live history: when it flushes, and what is counted where there is no checker.

use std::time::{Duration, Instant};

use crate::check::{Checker, Finding, KeyedEvent, Tally};
use crate::history::{Cause, Event};
use crate::model::{Data, Model};

/// Under steady load, everything that can be judged is judged this often.
const FLUSH_EVERY: Duration = Duration::from_millis(4);

/// For this long after operations have been shed, it is this often. Each gap has the window before it judged anyway, and a
/// flush behind a client that has lost its processor is work that has to be done again.
const FLUSH_WHILE_SHEDDING: Duration = Duration::from_millis(250);

/// For this long, no scout runs unless somebody asks. With a few operations as pending, a window can take seconds, and nothing
/// is recorded meanwhile.
const NO_SCOUT_AFTER_SHEDDING: Duration = Duration::from_secs(1);

/// How much of the history has to be judged now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// As much as is worth its cost.
    Usual,
    /// All that can be judged.
    All,
    /// All, because the history ends.
    Last,
}

/// Spaces flushes out, so that they take a fifth of the time at most.
struct FlushTimer {
    /// The horizon of the last flush, unless events have come since.
    flushed: Option<u64>,
    ended: Instant,
    cost: Duration,
    /// When the latest gap from shedding was seen.
    shed: Option<Instant>,
}

impl FlushTimer {
    fn may_scout(&self) -> bool {
        self.shed.is_none_or(|shed| shed.elapsed() >= NO_SCOUT_AFTER_SHEDDING)
    }

    fn flush_if_due(
        &mut self,
        horizon: u64,
        urgency: Urgency,
        is_idle: bool,
        flush: &mut dyn FnMut(),
    ) {
        let start = Instant::now();
        let least = match self.shed {
            Some(shed) if start - shed < FLUSH_WHILE_SHEDDING => FLUSH_WHILE_SHEDDING,
            _ if is_idle => Duration::ZERO,
            _ => FLUSH_EVERY,
        };
        let pause = least.max(4 * self.cost);
        if self.flushed != Some(horizon) && (urgency == Urgency::All || start - self.ended >= pause)
        {
            flush();
            *self = Self {
                flushed: Some(horizon),
                ended: Instant::now(),
                cost: start.elapsed(),
                ..*self
            };
        }
    }
}

pub(crate) struct LiveChecker<K, M: Model> {
    /// `None` if the object is excused, or has lost too many checkers. Then the operations are only counted.
    pub(crate) checker: Option<Checker<K, M>>,
    /// The events that the checker has yet to take.
    pub(crate) events: Vec<KeyedEvent<K, M>>,
    /// How many operations have begun in all events so far.
    received: u64,
    tally: Tally,
    flushes: FlushTimer,
}

impl<K: Data, M: Model> LiveChecker<K, M> {
    pub(crate) fn new(checker: Option<Checker<K, M>>) -> Self {
        Self {
            checker,
            events: Vec::new(),
            received: 0,
            tally: Tally::default(),
            flushes: FlushTimer {
                flushed: None,
                ended: Instant::now(),
                cost: Duration::ZERO,
                shed: None,
            },
        }
    }

    pub(crate) fn tally(&self) -> Tally {
        self.tally
    }

    /// Whether the checker has judged every return before `horizon`, or has said why not.
    pub(crate) fn has_judged(&self, horizon: u64) -> bool {
        self.flushes.flushed == Some(horizon)
            && self.checker.as_ref().is_none_or(Checker::is_current)
    }

    /// The checker, for a change that the next flush has to follow up.
    #[cfg(feature = "nats")]
    pub(crate) fn interrupt(&mut self) -> Option<&mut Checker<K, M>> {
        self.flushes.flushed = None;
        self.checker.as_mut()
    }

    /// Gives the events to the checker, and says how many operations began in them.
    pub(crate) fn check(
        &mut self,
        horizon: u64,
        urgency: Urgency,
        report: &mut dyn FnMut(Finding),
    ) -> u64 {
        let mut begun = 0;
        for event in &self.events {
            begun += u64::from(matches!(event, Event::Whole(_) | Event::Opened(..)));
            if let Event::Gap(_, Cause::Shed) = event {
                self.flushes.shed = Some(Instant::now());
            }
        }
        self.received += begun;
        let Some(checker) = &mut self.checker else {
            self.events.clear();
            self.flushes.flushed = Some(horizon);
            self.tally.unchecked =
                self.received.saturating_sub(self.tally.checked + self.tally.failed);
            return begun;
        };
        let is_idle = self.events.is_empty();
        if !is_idle {
            self.flushes.flushed = None;
        }
        checker.renew();
        self.events.drain(..).for_each(|event| checker.feed(event));
        if urgency == Urgency::Last {
            checker.finish(horizon);
        } else if urgency == Urgency::All || !checker.is_held_up() || self.flushes.may_scout() {
            self.flushes.flush_if_due(horizon, urgency, is_idle, &mut || checker.flush(horizon));
        }
        checker.findings().for_each(report);
        self.tally = checker.tally();
        begun
    }
}
