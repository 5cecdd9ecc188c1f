//! An object's verdict while it is still running.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::check::Verdict;
use crate::pool::Object;

/// It has no keys or values, so anyone may see it.
#[derive(Debug, Serialize)]
pub(super) struct Summary {
    pub(super) name: String,
    pub(super) model: String,
    pub(super) verdict: Verdict,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) reason: Option<String>,
    pub(super) coverage: f64,
    pub(super) operations: u64,
    pub(super) unchecked: u64,
    pending: u64,
    pub(super) backlog: u64,
    pub(super) gaps: u64,
    violations: u64,
}

impl Summary {
    /// `is_current` says that the verifiers had come to the end of what it is to cover.
    pub(super) fn of(object: &Object, is_current: bool) -> Self {
        let statistics = object.statistics();
        let (backlog, violations) = (statistics.backlog(), statistics.notes.raised);
        let outcome = if object.is_final() { object.outcome() } else { statistics.outcome() };
        let (verdict, reason) = match outcome.verdict() {
            Verdict::Linearizable | Verdict::Unknown if !is_current => {
                (Verdict::Unknown, Some("the verifiers have not caught up".to_owned()))
            }
            verdict => (verdict, outcome.reason().map(|reason| reason.to_string())),
        };
        Self {
            name: object.name.clone(),
            model: object.model.clone(),
            verdict,
            reason,
            coverage: outcome.coverage(),
            operations: outcome.checked(),
            unchecked: outcome.unchecked(),
            pending: outcome.pending(),
            backlog,
            gaps: outcome.gaps(),
            violations,
        }
    }

    /// Those of `objects`, covering all that has been recorded by now. It waits that long for it at most.
    pub(super) async fn current(objects: &[Arc<Object>], wait: Duration) -> Vec<Self> {
        let (now, mut summaries) = (Instant::now(), Vec::new());
        for object in objects {
            let is_current =
                until(wait.saturating_sub(now.elapsed()), || object.has_seen(now)).await;
            summaries.push(Self::of(object, is_current));
        }
        summaries
    }
}

/// Says whether `condition` came to hold in time.
pub(super) async fn until(wait: Duration, condition: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() >= wait {
            return false;
        }
        tokio::time::sleep((start.elapsed() / 8).min(Duration::from_millis(50))).await;
    }
    true
}
