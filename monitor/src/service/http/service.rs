//! What the routes and the connections share.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::extract::State;
use axum::http::Method;
use percent_encoding::percent_decode_str;
use prometheus::Registry;
use tokio::sync::Semaphore;

use super::access::AccessPolicy;
use super::bodies::Bodies;
use super::problem::Problem;
use crate::runtime::{PoolHandle, logging_here};
use crate::service::ingest::{Attempt, Ingest};
use crate::service::limits::Limits;
use crate::service::witness_store::WitnessStore;

/// How many requests may parse or use the disk at once.
pub(super) const MOST_ASIDE: usize = 8;

pub(super) type ServiceState = State<Arc<Service>>;

/// Work for another thread. Its types are erased, so that tokio's tasks are compiled once for all routes.
type BlockingWork = Box<dyn FnOnce(&Service) -> Box<dyn Any + Send> + Send>;

pub(super) struct Service {
    pub(super) pool: Arc<PoolHandle>,
    pub(super) registry: Registry,
    pub(super) witnesses: WitnessStore,
    pub(super) ingest: Option<Arc<Ingest>>,
    pub(super) access: AccessPolicy,
    pub(super) limits: Limits,
    pub(super) bodies: Bodies,
    pub(super) turns: Arc<Semaphore>,
}

impl Service {
    /// Does `work` on another thread, so that the probes and the metrics never wait for it.
    pub(super) async fn aside<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let output = self.clone().run_blocking(Box::new(|service| Box::new(work(service)))).await?;
        Ok(*output.downcast().expect("the output is that of `work`"))
    }

    async fn run_blocking(
        self: Arc<Self>,
        work: BlockingWork,
    ) -> Result<Box<dyn Any + Send>, Problem> {
        // Waiting here and not in the runtime's queue, work is dropped when its client goes away.
        let turn = self.turns.clone().acquire_owned().await.map_err(Problem::internal)?;
        let work = logging_here(move || (work(&self), drop(turn)).0);
        tokio::task::spawn_blocking(work).await.map_err(Problem::internal)
    }

    /// Tells an object that a request may have events for it. The path is read here and not by the router,
    /// because a request that no route takes can have events too.
    pub(super) fn attempt(
        &self,
        method: &Method,
        path: &str,
        is_trusted: &dyn Fn() -> bool,
    ) -> Option<Attempt> {
        let (name, rest) = object_in(path)?;
        if method.is_safe() || (rest.is_empty() && method != Method::POST) {
            return None;
        }
        // A stranger's number is not believed, so the recorder's next batch makes up for its request.
        let number = rest.strip_prefix("batches/").filter(|_| is_trusted());
        let number = number.and_then(|number| decode(number)?.parse().ok());
        self.ingest.as_ref()?.attempt(&name, number)
    }

    /// Tells an object that a request was refused which may be that of a host that cannot join.
    pub(super) fn note_refusal(&self, method: &Method, path: &str) {
        if let Some((ingest, (name, _))) = self.ingest.as_ref().zip(object_in(path))
            && matches!(*method, Method::PUT | Method::POST)
        {
            ingest.note_refusal(&name);
        }
    }

    pub(super) fn count_refusal(&self) {
        // ORDERING: a statistic, which guards no data.
        self.pool.health.refused.fetch_add(1, Relaxed);
    }
}

fn decode(text: &str) -> Option<Cow<'_, str>> {
    percent_decode_str(text).decode_utf8().ok()
}

/// The name of the object in `path`, and what follows it.
fn object_in(path: &str) -> Option<(Cow<'_, str>, &str)> {
    let path = path.strip_prefix("/v1/objects/")?;
    let (name, rest) = path.split_once('/').unwrap_or((path, ""));
    Some((decode(name)?, rest))
}
