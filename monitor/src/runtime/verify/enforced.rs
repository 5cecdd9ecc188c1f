//! The job that reports on a self-enforced object. The object's clients check for themselves and never
//! wait for this job, which only brings their findings to the metrics, the log and the dumps.

use std::sync::Arc;
use std::time::Instant;

use crate::budget::Reason;
use crate::check::EnforcingChecker;
use crate::model::{Data, Model};
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::account::ShardProgress;
use crate::runtime::status::object::Object;
use crate::runtime::status::reporter::ViolationSender;

/// Gives the furthest checker of an enforced object, and whether every handle to the object is gone.
pub type LatestChecker<K, M> = Arc<dyn Fn() -> (Arc<EnforcingChecker<K, M>>, bool) + Send + Sync>;

pub(crate) struct EnforcedObjectJob<K: Data, M: Model> {
    pub(crate) latest: LatestChecker<K, M>,
    pub(crate) object: Arc<Object>,
    /// The latest reason for leaving operations unchecked that has been passed on.
    pub(crate) reported: Option<Reason>,
    /// Taken when the violation has been passed on.
    pub(crate) violation_sender: Option<ViolationSender>,
}

impl<K: Data, M: Model> Job for EnforcedObjectJob<K, M> {
    fn turn(&mut self, draining: bool) -> Turn {
        let (as_of, (checker, is_orphaned)) = (Instant::now(), (self.latest)());
        let is_last = draining || is_orphaned;
        if is_last {
            self.object.end_history(Some(checker.called()));
        }
        if let Some(reason) = checker.reason()
            && self.reported.replace(reason) != Some(reason)
        {
            self.object.give_up(reason);
        }
        if let Some(violation_sender) = self.violation_sender.take_if(|_| checker.has_violation())
            && let Some(witness) = checker.shrunk_witness()
        {
            violation_sender.raise(&self.object, witness);
        }
        self.object.publish(
            0,
            ShardProgress {
                as_of,
                is_final: is_last,
                ..ShardProgress::new(checker.tally(is_last))
            },
        );
        if is_last { Turn::Done } else { Turn::Idle }
    }

    fn recover(&mut self) -> bool {
        self.object.give_up(Reason::Panic);
        false
    }
}
