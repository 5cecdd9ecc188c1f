//! A recorder with no threads of its own, for tests under shuttle, loom or turmoil.
//!
//! A [`History`] keeps every operation in memory, and checks them when asked. It uses nothing that those tools intercept,
//! so it adds no scheduling point and no synchronization to what they explore.
//!
//! ```
//! use linmon::history::History;
//! use linmon::models::{Counter, CounterOp, Reply};
//! use shuttle::sync::atomic::{AtomicI64, Ordering::SeqCst};
//!
//! let test = || {
//!     let (history, count) = (History::real_time(), &AtomicI64::new(0));
//!     shuttle::thread::scope(|scope| {
//!         for mut client in [history.client("ada"), history.client("bob")] {
//!             let add = || Reply::Value(count.fetch_add(1, SeqCst));
//!             scope.spawn(move || client.apply(CounterOp::FetchAdd(1), add));
//!         }
//!     });
//!     history.assert_linearizable(Counter::new(0));
//! };
//! shuttle::check_dfs(test, None);
//! ```

mod client;

use std::panic::Location;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fmt, panic, thread};

#[cfg(feature = "shuttle")]
use linmon_monitor::runtime::RunningOperation;
use linmon_monitor::runtime::{OperationOrigin, check_partial_order};

pub use self::client::Client;
use crate::{Budget, Ending, Operation, Outcome, Spec, Verdict};

/// The operations on one object, with requests of type `O` and results of type `R`. Clones share them.
pub struct History<O, R> {
    order: Order,
    // No user's code runs under this lock but the cloning of requests and results, so an explorer never switches away from its holder.
    log: Arc<Mutex<Log<O, R>>>,
}

/// What makes one operation precede another.
#[derive(Clone, Copy, Debug)]
enum Order {
    RealTime,
    HappensBefore,
}

struct Log<O, R> {
    /// The name of each client.
    clients: Vec<String>,
    /// In the order of their calls.
    entries: Vec<Entry<O, R>>,
    /// How many calls and endings there have been, which is the time.
    events: u64,
}

#[derive(Clone)]
struct Entry<O, R> {
    client: usize,
    site: Option<Site>,
    op: O,
    call: u64,
    /// How and when it ended. An operation that is running, has panicked or was dropped has no ending.
    ending: Option<(Ending<R>, u64)>,
    /// What its client knew of when it was called.
    past: VectorClock,
}

/// Where in the user's code an operation was called.
type Site = &'static Location<'static>;

/// For each client, a time before which all its calls are known to have been made.
type VectorClock = Vec<u64>;

impl<O, R> History<O, R> {
    /// A history in which an operation precedes all that are called after it has returned. This is for shuttle, turmoil and
    /// real threads. Under loom it gives false alarms.
    pub fn real_time() -> Self {
        Self::new(Order::RealTime)
    }

    /// A history for loom, whose loads may miss a store that ran earlier, as on weak memory.
    ///
    /// An operation precedes only the later ones of its own client, and those that are [declared](Client::comes_after) to come
    /// after it. Any order that respects these may explain the results. The cost of the check grows quickly with the
    /// operations of each key, so keep those to a few dozen.
    pub fn happens_before() -> Self {
        Self::new(Order::HappensBefore)
    }

    fn new(order: Order) -> Self {
        let log = Log { clients: Vec::new(), entries: Vec::new(), events: 0 };
        Self { order, log: Arc::new(Mutex::new(log)) }
    }

    /// A new client, for one thread or task. Witnesses call it `name`, or number it from 0 if that is empty.
    pub fn client(&self, name: impl Into<String>) -> Client<O, R> {
        let (name, mut log) = (name.into(), self.log());
        log.clients.push(name);
        Client::new(self.clone(), log.clients.len() - 1)
    }

    fn log(&self) -> MutexGuard<'_, Log<O, R>> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<O: Clone + Send, R: Clone + Send> History<O, R> {
    /// Checks all operations so far against `spec`. Those that are still running count as pending.
    pub fn check<S: Spec<Op = O, Ret = R>>(&self, spec: S, budget: Budget) -> Outcome {
        self.check_and(spec, budget, |outcome| outcome)
    }

    /// Checks all operations so far against `spec`, with the default budget.
    ///
    /// # Panics
    ///
    /// With the witness's timeline if there is a violation, and with the reason if the verdict is unknown.
    #[track_caller]
    pub fn assert_linearizable<S: Spec<Op = O, Ret = R>>(&self, spec: S) {
        let complaint =
            self.check_and(spec, Budget::default(), |outcome| match outcome.witness() {
                Some(witness) => Some(witness.timeline().to_string()),
                None => (outcome.verdict() == Verdict::Unknown).then(|| outcome.to_string()),
            });
        if let Some(complaint) = complaint {
            panic!("{complaint}");
        }
    }

    fn check_and<S: Spec<Op = O, Ret = R>, T: Send>(
        &self,
        spec: S,
        budget: Budget,
        conclude: fn(Outcome) -> T,
    ) -> T {
        let (names, entries) = self.snapshot();
        // Until the outcome is described, the process of an operation is its position, which leads back to its entry.
        let operations =
            entries.iter().cloned().enumerate().map(|(at, entry)| entry.into_operation(at));
        let operations = Vec::from_iter(operations);
        let order = self.order;
        let check = move || {
            let outcome = match order {
                Order::RealTime => crate::check(spec, operations, budget),
                Order::HappensBefore => {
                    let clients = Vec::from_iter(entries.iter().map(|entry| entry.client));
                    let precedes = |a: usize, b: usize| entries[a].happens_before(&entries[b]);
                    check_partial_order(spec, operations, &clients, &precedes, budget)
                }
            };
            conclude(outcome.described(&|at| {
                let Entry { client, site, .. } = entries[at];
                let name = names[client].as_str();
                (if name.is_empty() { client.into() } else { name.into() }, site.map(origin))
            }))
        };
        match order {
            Order::RealTime => check(),
            Order::HappensBefore => on_a_full_stack(check),
        }
    }

    /// The names of the clients, and the operations that may have happened.
    fn snapshot(&self) -> (Vec<String>, Vec<Entry<O, R>>) {
        let log = self.log();
        let may_have_happened =
            |entry: &&Entry<O, R>| !matches!(entry.ending, Some((Ending::Failed, _)));
        (log.clients.clone(), log.entries.iter().filter(may_have_happened).cloned().collect())
    }

    /// The operations that have not ended.
    #[cfg(feature = "shuttle")]
    pub(crate) fn running<S: Spec<Op = O, Ret = R>>(&self) -> Vec<RunningOperation> {
        let (_, mut entries) = self.snapshot();
        entries.retain(|entry| entry.ending.is_none());
        entries.sort_by_key(|entry| entry.client);
        let describe = |entry: Entry<O, R>| {
            let client = entry.client;
            RunningOperation::new::<S>(entry.into_operation(client))
        };
        entries.into_iter().map(describe).collect()
    }
}

/// An origin with nothing that could differ when a test is replayed.
fn origin(site: Site) -> OperationOrigin {
    let mut origin = OperationOrigin::default();
    origin.site = Some(site.to_string());
    origin
}

/// Runs `task` on a thread that loom knows nothing of, and waits for it. Loom's own have stacks of 32 KiB.
fn on_a_full_stack<T: Send>(task: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(task).join())
        .unwrap_or_else(|panic| panic::resume_unwind(panic))
}

impl<O, R> Log<O, R> {
    fn tick(&mut self) -> u64 {
        self.events += 1;
        self.events - 1
    }
}

impl<O, R> Entry<O, R> {
    fn happens_before(&self, other: &Self) -> bool {
        matches!(self.ending, Some((Ending::Returned(_), _)))
            && other.past.get(self.client).is_some_and(|&known| self.call < known)
    }

    fn into_operation(self, process: usize) -> Operation<O, R> {
        let (Self { op, call, ending, .. }, process) = (self, process as u64);
        if let Some((Ending::Returned(result), time)) = ending {
            return Operation::completed(process, op, result, call, time);
        }
        let mut operation = Operation::pending(process, op, call);
        if let Some((Ending::Over, time)) = ending {
            operation.end_by(time);
        }
        operation
    }
}

impl<O, R> Clone for History<O, R> {
    fn clone(&self) -> Self {
        Self { order: self.order, log: self.log.clone() }
    }
}

impl<O, R> fmt::Debug for History<O, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("History").field("order", &self.order).finish_non_exhaustive()
    }
}
