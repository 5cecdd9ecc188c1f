//! The settings for checking on other machines.

use linmon_monitor::remote::{LinkRole, Nats, Worker};

use super::builder::Builder;

impl Builder {
    /// Ships the histories of wrapped objects to a broker, for workers to check. Their verdicts are at the
    /// workers, and unknown here. Self-enforced objects are still checked here.
    ///
    /// While the broker takes nothing, batches wait in a [buffer](Nats::buffer). Once that is full they are lost
    /// and counted, or under [`Overload::Block`](crate::Overload::Block) clients wait. A batch that the broker
    /// refuses for good, as for its size, is lost and counted under either policy.
    /// [`finish`](crate::Monitor::finish) waits until the broker has all of them, or has taken none for ten
    /// seconds.
    ///
    /// ```no_run
    /// let nats = linmon::Nats::new("nats://127.0.0.1:4222").when_reachable();
    /// let monitor = linmon::Monitor::builder().ship_to(nats).start()?;
    /// # Ok::<(), linmon::StartError>(())
    /// ```
    pub fn ship_to(mut self, nats: Nats) -> Self {
        self.role = Some(LinkRole::Producer(nats));
        self
    }

    /// Makes the monitor a worker: it checks the histories that others [ship](Self::ship_to), and reports on
    /// them as on objects of its own. A monitor is a producer or a worker, whichever was said last.
    ///
    /// The [budget](Self::budget) is for each part of each object.
    pub fn worker(mut self, worker: Worker) -> Self {
        self.role = Some(LinkRole::Worker(worker));
        self
    }
}
