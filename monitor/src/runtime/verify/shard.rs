//! The job that checks some of an object's keys.

use std::sync::{Arc, Weak};
use std::time::Instant;

use crate::budget::Reason;
use crate::check::{Checker, Finding, Setup};
use crate::history::Event;
use crate::model::{Data, Model};
use crate::runtime::feed::inbox::{Inbox, Watermark};
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::object::{Object, ShardProgress};
use crate::runtime::status::reporter::ViolationSender;
use crate::runtime::verify::certificates::{Request, Requests};
use crate::runtime::verify::live_checker::{LiveChecker, Urgency};
use crate::runtime::{ObjectOptions, lock};
use crate::witness::NoCertificate;

pub(crate) struct Shard<K, M: Model> {
    object: Arc<Object>,
    index: usize,
    inbox: Arc<Inbox<K, M>>,
    violation_sender: ViolationSender,
    live_checker: LiveChecker<K, M>,
    /// Why its history can have no certificate.
    flaw: Option<NoCertificate>,
    requests: Arc<Requests>,
    /// Everything that was recorded before this moment has been judged.
    as_of: Instant,
}

impl<K: Data, M: Model> Shard<K, M> {
    pub(crate) fn new(
        object: Arc<Object>,
        index: usize,
        inbox: Arc<Inbox<K, M>>,
        violation_sender: ViolationSender,
        options: ObjectOptions<'_>,
        setup: Result<Setup<K, M>, Reason>,
    ) -> Self {
        let excuse = setup.as_ref().err().copied();
        excuse.into_iter().for_each(|reason| object.give_up(reason));
        let checker = setup.ok().map(|setup| Checker::new(setup, options.most_held));
        Self {
            object,
            index,
            inbox,
            violation_sender,
            live_checker: LiveChecker::new(checker, options.overload),
            flaw: excuse.map(Into::into),
            requests: Arc::default(),
            as_of: Instant::now(),
        }
    }

    pub(crate) fn requests(&self) -> Weak<Requests> {
        Arc::downgrade(&self.requests)
    }

    /// Hands over its windows, which have just been flushed.
    fn answer(&mut self, request: &Request, horizon: u64) {
        let answer = match (self.flaw, &mut self.live_checker.checker) {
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
}

impl<K: Data, M: Model> Job for Shard<K, M> {
    fn turn(&mut self, _draining: bool) -> Turn {
        let room = self.live_checker.checker.as_ref().map_or(usize::MAX, Checker::room);
        let Watermark { horizon, as_of, is_last, .. } =
            self.inbox.collect(&mut self.live_checker.events, room);
        for event in &self.live_checker.events {
            if let &Event::Gap(_, cause) = event {
                self.flaw.get_or_insert(Reason::from(cause).into());
            }
        }
        let due: Vec<_> =
            lock(&self.requests).extract_if(.., |request| request.at <= as_of).collect();
        let urgency = match due[..] {
            _ if is_last => Urgency::Last,
            [] => Urgency::Usual,
            _ => Urgency::All,
        };
        let new = self.live_checker.check(horizon, urgency, |finding| match finding {
            Finding::Undecided(reason) => {
                self.flaw.get_or_insert(reason.into());
                self.object.give_up(reason);
            }
            Finding::Violation(witness) => {
                self.flaw = Some(NoCertificate::Violation);
                if self.object.store(&witness) {
                    self.violation_sender.raise(&self.object, *witness);
                }
            }
        });
        due.iter().for_each(|request| self.answer(request, horizon));
        if self.live_checker.has_judged(horizon) {
            self.as_of = as_of;
        }
        let (tally, as_of) = (self.live_checker.tally(), self.as_of);
        self.object
            .publish(self.index, ShardProgress { tally, shipped: 0, as_of, is_final: is_last });
        match new {
            _ if is_last => Turn::Done,
            0 => Turn::Idle,
            _ => Turn::CaughtUp,
        }
    }

    fn recover(&mut self) -> bool {
        self.object.give_up(Reason::Panic);
        self.live_checker.events.clear();
        // Dropping it runs the user's destructors, which may panic too.
        drop(self.live_checker.checker.take());
        true
    }
}
