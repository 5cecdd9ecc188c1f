//! The job that checks one shard: some of an object's keys.

use std::sync::{Arc, Weak};
use std::time::Instant;

use super::certificates::{WindowRequest, WindowRequests};
use super::live_checker::{LiveChecker, Urgency};
use crate::budget::Reason;
use crate::check::{Checker, Finding, Tally, Windows};
use crate::history::{Cause, Event};
use crate::model::{Data, Model};
use crate::runtime::feed::inbox::{EventBatch, Inbox, Watermark};
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::account::ShardProgress;
use crate::runtime::status::object::Object;
use crate::runtime::status::reporter::ViolationSender;
use crate::runtime::sync::lock;
use crate::witness::NoCertificate;

/// A [`LiveChecker`] of any model, so that the job around it is compiled once.
pub(crate) trait AnyLiveChecker: Send {
    /// The events that are yet to be checked.
    fn events(&mut self) -> &mut dyn EventBatch;

    /// The cause of the first gap among the events that are yet to be checked.
    fn first_gap(&self) -> Option<Cause>;

    /// How many operations can be kept behind an open one.
    fn room(&self) -> usize;

    fn check(&mut self, horizon: u64, urgency: Urgency, report: &mut dyn FnMut(Finding)) -> u64;
    fn has_judged(&self, horizon: u64) -> bool;
    fn tally(&self) -> Tally;
    fn windows(&mut self, horizon: u64) -> Option<Windows>;

    /// Drops the checker and the events. From then on, operations are only counted.
    fn discard(&mut self);
}

impl<K: Data, M: Model> AnyLiveChecker for LiveChecker<K, M> {
    fn events(&mut self) -> &mut dyn EventBatch {
        &mut self.events
    }

    fn first_gap(&self) -> Option<Cause> {
        for event in &self.events {
            if let &Event::Gap(_, cause) = event {
                return Some(cause);
            }
        }
        None
    }

    fn room(&self) -> usize {
        self.checker.as_ref().map_or(usize::MAX, Checker::room)
    }

    fn check(&mut self, horizon: u64, urgency: Urgency, report: &mut dyn FnMut(Finding)) -> u64 {
        self.check(horizon, urgency, report)
    }

    fn has_judged(&self, horizon: u64) -> bool {
        self.has_judged(horizon)
    }

    fn tally(&self) -> Tally {
        self.tally()
    }

    fn windows(&mut self, horizon: u64) -> Option<Windows> {
        Some(self.checker.as_mut()?.windows(horizon))
    }

    fn discard(&mut self) {
        self.events.clear();
        // The user's destructors may panic too, so the checker is taken out before they run.
        drop(self.checker.take());
    }
}

pub(crate) struct ShardJob {
    object: Arc<Object>,
    index: usize,
    inbox: Arc<Inbox>,
    violations: ViolationSender,
    checker: Box<dyn AnyLiveChecker>,
    /// Why the shard's history can have no certificate.
    no_certificate: Option<NoCertificate>,
    requests: Arc<WindowRequests>,
    /// Everything that was recorded before this moment has been judged.
    as_of: Instant,
}

impl ShardJob {
    /// `excuse` is the reason why `checker` only counts operations, if it does.
    pub(crate) fn new(
        object: Arc<Object>,
        index: usize,
        inbox: Arc<Inbox>,
        violations: ViolationSender,
        checker: Box<dyn AnyLiveChecker>,
        excuse: Option<Reason>,
    ) -> Self {
        if let Some(reason) = excuse {
            object.give_up(reason);
        }
        let (no_certificate, requests) = (excuse.map(Into::into), Arc::default());
        Self {
            object,
            index,
            inbox,
            violations,
            checker,
            no_certificate,
            requests,
            as_of: Instant::now(),
        }
    }

    pub(crate) fn requests(&self) -> Weak<WindowRequests> {
        Arc::downgrade(&self.requests)
    }

    /// Hands over the checker's windows, which have just been flushed.
    fn answer(&mut self, request: &WindowRequest, horizon: u64) {
        let answer = match self.no_certificate {
            Some(cause) => Err(cause),
            None => self.checker.windows(horizon).ok_or(Reason::Panic.into()),
        };
        // The thread that asked may have left after a refusal by another shard.
        let _ = request.reply.send(answer);
    }
}

impl Job for ShardJob {
    fn turn(&mut self, _draining: bool) -> Turn {
        let room = self.checker.room();
        let Watermark { horizon, as_of, is_last, .. } =
            self.inbox.collect(self.checker.events(), room);
        if self.no_certificate.is_none() {
            self.no_certificate = self.checker.first_gap().map(|cause| Reason::from(cause).into());
        }
        let due: Vec<_> =
            lock(&self.requests).extract_if(.., |request| request.at <= as_of).collect();
        let urgency = match due[..] {
            _ if is_last => Urgency::Last,
            [] => Urgency::Usual,
            _ => Urgency::All,
        };
        let begun = self.checker.check(horizon, urgency, &mut |finding| match finding {
            Finding::Undecided(reason) => {
                self.no_certificate.get_or_insert(reason.into());
                self.object.give_up(reason);
            }
            Finding::UndecidedWindow(window) => {
                self.no_certificate.get_or_insert(window.reason().into());
                self.violations.report_undecided(&self.object, *window);
            }
            Finding::Violation(witness) => {
                self.no_certificate = Some(NoCertificate::Violation);
                if self.object.store_violation(&witness) {
                    self.violations.raise(&self.object, *witness);
                }
            }
        });
        for request in &due {
            self.answer(request, horizon);
        }
        if self.checker.has_judged(horizon) {
            self.as_of = as_of;
        }
        let (tally, as_of) = (self.checker.tally(), self.as_of);
        self.object
            .publish(self.index, ShardProgress { tally, shipped: 0, as_of, is_final: is_last });
        match begun {
            _ if is_last => Turn::Done,
            0 => Turn::Idle,
            _ => Turn::CaughtUp,
        }
    }

    fn recover(&mut self) -> bool {
        self.object.give_up(Reason::Panic);
        self.checker.discard();
        true
    }
}
