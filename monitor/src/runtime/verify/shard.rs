//! The job that checks one shard: some of an object's keys.

use std::sync::{Arc, Mutex, TryLockError, Weak};

use super::certificates::WindowRequests;
use super::ledger::AnyLedger;
use super::live_checker::{LiveChecker, Urgency};
use crate::budget::Reason;
use crate::check::{Checker, Finding, Tally, Windows};
use crate::history::{Cause, Event};
use crate::model::{Data, Model, guarded};
use crate::runtime::feed::inbox::{EventBatch, Inbox, Watermark};
use crate::runtime::schedule::jobs::{Job, Takeover, Turn};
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
}

/// A shard that loses this many checkers in a row, with nothing checked in between, only counts operations from then on.
/// So does one whose checker hangs this often in all, since each time leaves a thread behind.
pub(crate) const MOST_LOSSES: u32 = 3;

/// The job lets go of `shard` while its checker runs. If the checker hangs, another job can take the shard away.
pub(crate) struct ShardJob {
    shard: Arc<Mutex<Option<Shard>>>,
    /// `None` until the first turn, and after a loss.
    checker: Option<Box<dyn AnyLiveChecker>>,
}

/// All that outlives a checker.
pub(crate) struct Shard {
    object: Arc<Object>,
    index: usize,
    inbox: Arc<Inbox>,
    violations: ViolationSender,
    ledger: Box<dyn AnyLedger>,
    is_excused: bool,
    /// Why the shard's history can have no certificate.
    no_certificate: Option<NoCertificate>,
    requests: Arc<WindowRequests>,
    /// What was last published.
    progress: ShardProgress,
    /// The counts of the checkers that were lost.
    earlier: Tally,
    /// How many checkers have been lost since an operation was last checked.
    recent_losses: u32,
    hangs: u32,
}

impl Shard {
    /// `excuse` is the reason why its operations are only counted, if they are.
    pub(crate) fn new(
        object: Arc<Object>,
        index: usize,
        inbox: Arc<Inbox>,
        violations: ViolationSender,
        ledger: Box<dyn AnyLedger>,
        excuse: Option<Reason>,
    ) -> Self {
        if let Some(reason) = excuse {
            object.give_up(reason);
        }
        Self {
            object,
            index,
            inbox,
            violations,
            ledger,
            is_excused: excuse.is_some(),
            no_certificate: excuse.map(Into::into),
            requests: Arc::default(),
            progress: ShardProgress::new(Tally::default()),
            earlier: Tally::default(),
            recent_losses: 0,
            hangs: 0,
        }
    }

    pub(crate) fn requests(&self) -> Weak<WindowRequests> {
        Arc::downgrade(&self.requests)
    }

    pub(crate) fn into_job(self) -> Box<dyn Job> {
        Box::new(ShardJob { shard: Arc::new(Mutex::new(Some(self))), checker: None })
    }

    fn note_loss(&mut self, reason: Reason) {
        self.recent_losses += 1;
        self.no_certificate.get_or_insert(reason.into());
        self.object.give_up(reason);
    }

    fn new_checker(&mut self) -> Box<dyn AnyLiveChecker> {
        if self.recent_losses == 0 {
            return self.ledger.first_checker(!self.is_excused);
        }
        let goes_on = !self.is_excused && self.recent_losses.max(self.hangs) < MOST_LOSSES;
        let (checker, repeated) =
            goes_on.then(|| self.ledger.next_checker()).flatten().unwrap_or_else(|| {
                self.object.give_up(Reason::Unresumable);
                (self.ledger.first_checker(false), 0)
            });
        // The new checker counts the repeated operations. Of the others, those that were not checked never will be.
        let tally = self.progress.tally;
        let rest = self.ledger.operations().saturating_sub(repeated + tally.failed);
        let (checked, pending) = (tally.checked.min(rest), tally.pending.saturating_sub(repeated));
        self.earlier = Tally { checked, unchecked: rest - checked, pending, ..tally };
        checker
    }

    /// Gives `checker` the events that have come, and says how far they reach and how soon they have to be judged.
    fn collect(&mut self, checker: &mut dyn AnyLiveChecker) -> (Watermark, Urgency) {
        let room = checker.room();
        let watermark = self.inbox.collect(checker.events(), room);
        self.ledger.note(checker.events());
        if self.no_certificate.is_none() {
            self.no_certificate = checker.first_gap().map(|cause| Reason::from(cause).into());
        }
        let urgency = match lock(&self.requests).iter().any(|request| request.at <= watermark.as_of)
        {
            _ if watermark.is_last => Urgency::Last,
            true => Urgency::All,
            false => Urgency::Usual,
        };
        (watermark, urgency)
    }

    fn report(&mut self, finding: Finding) {
        self.no_certificate = match finding.reason() {
            Some(reason) => self.no_certificate.or(Some(reason.into())),
            None => Some(NoCertificate::Violation),
        };
        match finding {
            Finding::Undecided(reason) => self.object.give_up(reason),
            Finding::UndecidedWindow(window) => {
                self.violations.report_undecided(&self.object, *window)
            }
            Finding::Violation(mut witness) => {
                self.object.add_origins(&mut witness);
                if self.object.store_violation(&witness) {
                    self.violations.raise(&self.object, *witness);
                }
            }
        }
    }

    /// Hands the windows of `checker`, which has just been flushed, to those who asked in time for `watermark`.
    fn answer_requests(&self, checker: &mut dyn AnyLiveChecker, watermark: Watermark) {
        let due: Vec<_> =
            lock(&self.requests).extract_if(.., |request| request.at <= watermark.as_of).collect();
        for request in due {
            let answer = match self.no_certificate {
                Some(cause) => Err(cause),
                None => checker.windows(watermark.horizon).ok_or(Reason::Panic.into()),
            };
            // The thread that asked may have left after a refusal by another shard.
            let _ = request.reply.send(answer);
        }
    }

    fn publish(&mut self, checker: &dyn AnyLiveChecker, watermark: Watermark) {
        if checker.has_judged(watermark.horizon) {
            self.progress.as_of = watermark.as_of;
        }
        if checker.tally().checked > 0 {
            self.recent_losses = 0;
        }
        if watermark.is_last && !self.object.is_redacted {
            self.object.note_running(guarded(|| self.ledger.running()).unwrap_or_default());
        }
        (self.progress.tally, self.progress.is_final) =
            (self.earlier + checker.tally(), watermark.is_last);
        self.object.publish(self.index, self.progress);
    }
}

impl Job for ShardJob {
    fn turn(&mut self, _draining: bool) -> Turn {
        let mut held = lock(&self.shard);
        let Some(shard) = &mut *held else { return Turn::Done };
        let checker = &mut **self.checker.get_or_insert_with(|| shard.new_checker());
        let (watermark, urgency) = shard.collect(checker);
        drop(held);

        let mut findings = Vec::new();
        let begun =
            checker.check(watermark.horizon, urgency, &mut |finding| findings.push(finding));

        let Some(shard) = &mut *lock(&self.shard) else { return Turn::Done };
        findings.into_iter().for_each(|finding| shard.report(finding));
        if urgency != Urgency::Usual {
            shard.answer_requests(checker, watermark);
        }
        shard.publish(checker, watermark);
        match begun {
            _ if watermark.is_last => Turn::Done,
            0 => Turn::Idle,
            _ => Turn::CaughtUp,
        }
    }

    fn recover(&mut self) -> bool {
        let goes_on =
            lock(&self.shard).as_mut().map(|shard| shard.note_loss(Reason::Panic)).is_some();
        // The user's destructors may panic too, so the checker is taken out before they run.
        let checker = self.checker.take();
        guarded(|| drop(checker));
        goes_on
    }

    fn takeover(&self) -> Option<Takeover> {
        let shard = Arc::downgrade(&self.shard);
        Some(Box::new(move || {
            let shard = shard.upgrade()?;
            let mut shard = match shard.try_lock() {
                Ok(mut held) => held.take()?,
                Err(TryLockError::Poisoned(held)) => held.into_inner().take()?,
                Err(TryLockError::WouldBlock) => return None,
            };
            shard.hangs += 1;
            shard.note_loss(Reason::Time);
            Some(shard.into_job())
        }))
    }
}
