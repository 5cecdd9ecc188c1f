//! The job that reports on a self-enforced object. Its clients verify for themselves and never wait for
//! this, which only brings their findings to the metrics, the log and the dumps.

use std::sync::Arc;
use std::time::Instant;

use crate::budget::Reason;
use crate::check::EnforcingChecker;
use crate::model::{Data, Model};
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::object::{Object, ShardProgress};
use crate::runtime::status::reporter::ViolationSender;

/// Gives the furthest verifier of an enforced object, and whether every handle to it is gone.
pub type LatestChecker<K, M> = Arc<dyn Fn() -> (Arc<EnforcingChecker<K, M>>, bool) + Send + Sync>;

pub(crate) struct Observer<K: Data, M: Model> {
    pub(crate) latest: LatestChecker<K, M>,
    pub(crate) object: Arc<Object>,
    pub(crate) reported: Option<Reason>,
    /// Taken when the violation has been passed on.
    pub(crate) violation_sender: Option<ViolationSender>,
}

impl<K: Data, M: Model> Job for Observer<K, M> {
    fn turn(&mut self, draining: bool) -> Turn {
        let (as_of, (verifier, is_orphaned)) = (Instant::now(), (self.latest)());
        let last = draining || is_orphaned;
        if last {
            self.object.end(Some(verifier.called()));
        }
        if let Some(reason) = verifier.reason()
            && self.reported.replace(reason) != Some(reason)
        {
            self.object.give_up(reason);
        }
        if let Some(violation_sender) = self.violation_sender.take_if(|_| verifier.has_violation())
            && let Some(witness) = verifier.shrunk_witness()
        {
            violation_sender.raise(&self.object, witness);
        }
        self.object.publish(
            0,
            ShardProgress { as_of, is_final: last, ..ShardProgress::new(verifier.tally(last)) },
        );
        if last { Turn::Done } else { Turn::Idle }
    }

    fn recover(&mut self) -> bool {
        self.object.give_up(Reason::Panic);
        false
    }
}
