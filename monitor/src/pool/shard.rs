//! The job that checks some of an object's keys.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use super::alarm::Siren;
use super::board::{Job, Turn};
use super::object::{Object, Progress};
use super::watch::{Request, Requests};
use super::{Label, Overload, lock};
use crate::budget::Reason;
use crate::check::{Checker, Finding, KeyedEvent, Setup, Tally};
use crate::history::Event;
use crate::model::{Data, Model};
use crate::witness::NoCertificate;

/// Where clients do not wait, the keys that were too hard get another try after this long, and after
/// twice as long each time up to the second.
const RETRY_AFTER: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(600));

/// Under steady load, everything that can be judged is judged this often.
const FLUSH_EVERY: Duration = Duration::from_millis(4);

/// The events on their way from the feeder to one shard.
pub(super) struct Inbox<K, M: Model>(Mutex<Mail<K, M>>);

struct Mail<K, M: Model> {
    events: Vec<KeyedEvent<K, M>>,
    horizon: u64,
    as_of: Instant,
    last: bool,
    /// The other way: how many operations the shard can keep behind an open one.
    room: usize,
}

impl<K, M: Model> Inbox<K, M> {
    pub(super) fn new() -> Self {
        Self(Mutex::new(Mail {
            events: Vec::new(),
            horizon: 0,
            as_of: Instant::now(),
            last: false,
            room: usize::MAX,
        }))
    }

    pub(super) fn len(&self) -> usize {
        lock(&self.0).events.len()
    }

    pub(super) fn room(&self) -> usize {
        lock(&self.0).room
    }

    /// Empties `batch` into the inbox.
    pub(super) fn deliver(
        &self,
        batch: &mut Vec<KeyedEvent<K, M>>,
        horizon: u64,
        as_of: Instant,
        last: bool,
    ) {
        let mut mail = lock(&self.0);
        if mail.events.is_empty() {
            std::mem::swap(&mut mail.events, batch);
        } else {
            mail.events.append(batch);
        }
        (mail.horizon, mail.as_of, mail.last) = (horizon, as_of, last);
    }

    /// Ends the history with what has been delivered.
    pub(super) fn end(&self) {
        lock(&self.0).last = true;
    }
}

pub(super) struct Shard<K, M: Model> {
    object: Arc<Object>,
    index: usize,
    inbox: Arc<Inbox<K, M>>,
    siren: Siren,
    /// `None` if the object is excused, and after a panic. Then the operations are only counted.
    checker: Option<Checker<K, M>>,
    /// Why its history can have no certificate.
    flaw: Option<NoCertificate>,
    requests: Arc<Requests>,
    events: Vec<KeyedEvent<K, M>>,
    received: u64,
    progress: Progress,
    /// The horizon of the last flush, unless events have come since.
    flushed: Option<u64>,
    /// When the last flush ended, and how long it took.
    last_flush: (Instant, Duration),
    /// How long the keys that are too hard wait for another try, if they get one, and when that is.
    retry: Option<(Duration, Option<Instant>)>,
}

impl<K: Data, M: Model> Shard<K, M> {
    pub(super) fn new(
        object: Arc<Object>,
        index: usize,
        inbox: Arc<Inbox<K, M>>,
        siren: Siren,
        Label { overload, most_held, .. }: Label<'_>,
        setup: Result<Setup<K, M>, Reason>,
    ) -> Self {
        let (now, excuse) = (Instant::now(), setup.as_ref().err().copied());
        excuse.into_iter().for_each(|reason| object.give_up(reason));
        Self {
            object,
            index,
            inbox,
            siren,
            checker: setup.ok().map(|setup| Checker::new(setup, most_held)),
            flaw: excuse.map(Into::into),
            requests: Arc::default(),
            events: Vec::new(),
            received: 0,
            progress: Progress { tally: Tally::default(), as_of: now, is_final: false },
            flushed: Some(0),
            last_flush: (now, Duration::ZERO),
            retry: (overload == Overload::Shed).then_some((RETRY_AFTER.0, None)),
        }
    }

    pub(super) fn requests(&self) -> Weak<Requests> {
        Arc::downgrade(&self.requests)
    }

    /// Hands over its windows, which have just been flushed.
    fn answer(&mut self, request: &Request, horizon: u64) {
        let answer = match (self.flaw, &mut self.checker) {
            (None, Some(checker)) => {
                let windows = checker.windows(horizon);
                Ok(Box::new(move |certificate: &mut _, meter: &mut _| {
                    windows.add_to(certificate, meter)
                }) as _)
            }
            (flaw, _) => Err(flaw.unwrap_or(Reason::Panic.into())),
        };
        // Whoever asked may have had its answer from another shard.
        let _ = request.reply.send(answer);
    }

    /// With `hurry`, it judges all that it can.
    fn check(&mut self, horizon: u64, last: bool, hurry: bool) {
        let Some(checker) = &mut self.checker else {
            self.events.clear();
            self.flushed = Some(horizon);
            let Tally { checked, failed, .. } = self.progress.tally;
            self.progress.tally.unchecked = self.received.saturating_sub(checked + failed);
            return;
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
        if last {
            checker.finish(horizon);
        } else if self.flushed != Some(horizon) && (hurry || start - ended >= pause) {
            checker.flush(horizon);
            (self.flushed, self.last_flush) = (Some(horizon), (Instant::now(), start.elapsed()));
        }

        for finding in checker.findings() {
            match finding {
                Finding::Undecided(reason) => {
                    self.flaw.get_or_insert(reason.into());
                    self.object.give_up(reason);
                    if let Some((wait, due)) = self.retry.as_mut().filter(|_| reason.is_hardness())
                    {
                        due.get_or_insert(Instant::now() + *wait);
                    }
                }
                Finding::Violation(witness) => {
                    self.flaw = Some(NoCertificate::Violation);
                    self.siren.raise(&self.object, *witness);
                }
            }
        }
        self.progress.tally = checker.tally();
    }
}

impl<K: Data, M: Model> Job for Shard<K, M> {
    fn turn(&mut self, _draining: bool) -> Turn {
        let (horizon, as_of, last) = {
            let mut mail = lock(&self.inbox.0);
            std::mem::swap(&mut mail.events, &mut self.events);
            mail.room = self.checker.as_ref().map_or(usize::MAX, Checker::room);
            (mail.horizon, mail.as_of, mail.last)
        };
        let mut new = 0;
        for event in &self.events {
            match event {
                Event::Whole(_) | Event::Opened(..) => new += 1,
                &Event::Gap(_, cause) => _ = self.flaw.get_or_insert(Reason::from(cause).into()),
                Event::Closed(..) | Event::Resume(_) => {}
            }
        }
        self.received += new;
        let due: Vec<_> =
            lock(&self.requests).extract_if(.., |request| request.at <= as_of).collect();
        self.check(horizon, last, !due.is_empty());
        due.iter().for_each(|request| self.answer(request, horizon));
        if self.flushed == Some(horizon) && self.checker.as_ref().is_none_or(Checker::is_current) {
            self.progress.as_of = as_of;
        }
        self.progress.is_final = last;
        self.object.publish(self.index, self.progress);
        match new {
            _ if last => Turn::Done,
            0 => Turn::Idle,
            _ => Turn::CaughtUp,
        }
    }

    fn recover(&mut self) -> bool {
        self.object.give_up(Reason::Panic);
        // Dropping it runs the user's destructors, which may panic too.
        drop(self.checker.take());
        true
    }
}
