//! An object's verdict while it is still running.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::hosts::{HostSummary, Nanos};
use super::ingest::{Attempts, Ingest};
use crate::budget::Reason;
use crate::check::Verdict;
use crate::runtime::Object;

/// An object's verdict and counts. A summary has no keys or values, so anyone may see it.
#[derive(Debug, Serialize)]
pub(super) struct ObjectSummary {
    pub(super) name: String,
    pub(super) model: String,
    pub(super) verdict: Verdict,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) reason: Option<String>,
    pub(super) coverage: f64,
    pub(super) operations: u64,
    pub(super) unchecked: u64,
    pending: u64,
    used_pending: u64,
    pub(super) backlog: u64,
    lag_seconds: f64,
    pub(super) gaps: u64,
    undecided_windows: u64,
    pub(super) violations: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) hosts: Option<Vec<HostSummary>>,
}

impl ObjectSummary {
    /// `is_current` says that the verifiers had come to the end of what the summary is to cover.
    pub(super) fn of(object: &Object, is_current: bool) -> Self {
        let statistics = object.statistics();
        let (backlog, violations) = (statistics.account.waiting, statistics.incidents.raised);
        // What waits is not checked, so an object that is stuck does not look covered.
        let coverage =
            statistics.account.checked as f64 / statistics.account.recorded.max(1) as f64;
        let lag_seconds = statistics.lag.as_secs_f64();
        let outcome = if object.is_final() { object.outcome() } else { statistics.outcome() };
        let (verdict, reason) = match outcome.verdict() {
            Verdict::Linearizable | Verdict::Unknown if !is_current => {
                (Verdict::Unknown, Some("the verifiers have not caught up".to_owned()))
            }
            verdict => (verdict, outcome.reason_in_words()),
        };
        Self {
            name: object.name.clone(),
            model: object.model.clone(),
            verdict,
            reason,
            coverage,
            operations: outcome.checked(),
            unchecked: outcome.unchecked(),
            pending: outcome.pending(),
            used_pending: outcome.used_pending(),
            backlog,
            lag_seconds,
            gaps: outcome.gaps(),
            undecided_windows: outcome.undecided_windows(),
            violations,
            hosts: None,
        }
    }

    /// The summary of a history that lacks the events of some request, at least for now.
    fn with_gap(mut self) -> Self {
        if self.verdict != Verdict::Violation {
            (self.verdict, self.reason) = (Verdict::Unknown, Some(Reason::Missing.to_string()));
        }
        Self { gaps: self.gaps.max(1), ..self }
    }

    /// The summaries of `objects`, covering all that has been recorded by now and every request with events
    /// that has begun. The verifiers get `wait` to catch up.
    pub(super) async fn current(
        objects: &[Arc<Object>],
        ingest: Option<&Ingest>,
        wait: Duration,
    ) -> Vec<Self> {
        let now = Instant::now();
        let mut awaited: Vec<_> = objects.iter().map(|it| Awaited::new(it, ingest)).collect();
        until(wait, || {
            awaited.iter_mut().map(|it| it.poll(now)).filter(|&done| !done).count() == 0
        })
        .await;
        awaited.iter().map(Awaited::summary).collect()
    }
}

/// An object whose verdict is waited for: first its requests have to come in, then the verifiers catch up.
struct Awaited<'a> {
    object: &'a Object,
    attempts: Option<Arc<Attempts>>,
    /// The way to the object's hosts, and the moment up to which they have to report.
    ingest: Option<(&'a Ingest, Nanos)>,
    /// When the requests were over, and whether the history had all their events.
    received: Option<(Instant, bool)>,
    is_current: bool,
}

impl<'a> Awaited<'a> {
    fn new(object: &'a Object, ingest: Option<&'a Ingest>) -> Self {
        let attempts = ingest.and_then(|ingest| ingest.attempts(&object.name));
        let ingest = ingest.map(|ingest| (ingest, ingest.clock.now()));
        Self { object, attempts, ingest, received: None, is_current: false }
    }

    /// Whether some host may have recorded something in time that the verifiers have not been given.
    fn waits_for_hosts(&self) -> bool {
        self.ingest.is_some_and(|(ingest, asked)| {
            ingest.hosts(&self.object.name).is_some_and(|hosts| hosts.covered < asked)
        })
    }

    /// Says whether the verdict covers what began by `asked`.
    fn poll(&mut self, asked: Instant) -> bool {
        self.received = self.received.or_else(|| match &self.attempts {
            _ if self.waits_for_hosts() => None,
            Some(attempts) => attempts.is_whole(asked).map(|is_whole| (Instant::now(), is_whole)),
            None => Some((asked, true)),
        });
        self.is_current =
            self.is_current || self.received.is_some_and(|(at, _)| self.object.has_seen(at));
        self.is_current
    }

    fn summary(&self) -> ObjectSummary {
        let mut summary = ObjectSummary::of(self.object, self.is_current);
        if let Some(status) = self.ingest.and_then(|(ingest, _)| ingest.hosts(&self.object.name)) {
            if self.received.is_none() && summary.verdict == Verdict::Unknown {
                summary.reason = Some(status.delay().to_string());
            }
            summary.hosts = Some(status.hosts);
        }
        match self.received {
            Some((_, false)) if self.is_current => summary.with_gap(),
            _ => summary,
        }
    }
}

/// Says whether `condition` came to hold in time.
pub(super) async fn until(wait: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() >= wait {
            return false;
        }
        tokio::time::sleep((start.elapsed() / 8).min(Duration::from_millis(50))).await;
    }
    true
}
