//! The checker of a self-enforced object: a value that each client copies and takes further itself.
//!
//! It takes calls and returns one at a time, and has its verdict on each return at once. An engine
//! cannot learn the result of an operation that it has taken as pending. So the engine is kept as it
//! was before each open operation, and when that one returns, the history is replayed from there. That
//! costs as much as the operation overlaps, however long the history is.

use std::fmt;
use std::sync::Arc;

use rpds::HashTrieMapSync;

use super::conclusion::{Conclusion, judge};
use super::outcome::{Outcome, Tally};
use super::packed_list::PackedList;
use super::setup::Setup;
use super::windows::Windows;
use crate::budget::{Budget, Meter, Reason};
use crate::engine::{Pace, Selector, Tuning, Workspace};
use crate::erased::{Excerpt, Opaque, Store};
use crate::history::Operation;
use crate::model::{Data, Model, OperationOf, guarded};
use crate::witness::{Case, Certificate, NoCertificate, Witness};

/// An open operation is given up on once this many on its key are kept behind it.
const MOST_HELD: usize = 1 << 20;

/// What happens to an enforced object. An event's time is the number of those before it.
#[derive(Debug)]
pub enum Happening<K, O, R> {
    /// An operation on this key is called.
    Call(K, O),
    /// The operation on this key that was called at this time returns, or panics.
    Return(K, u64, Option<R>),
}

impl<K, O, R> Happening<K, O, R> {
    /// The key that it concerns.
    pub fn key(&self) -> &K {
        let (Self::Call(key, _) | Self::Return(key, ..)) = self;
        key
    }
}

/// Why an enforced operation gives no result.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The object has misbehaved. Every later operation is refused too. The message has no values: they
    /// are in the witness.
    #[error("the object is not linearizable")]
    Violation(Arc<Witness>),
    /// The history could not be verified, as when the budget is spent. Later operations on the same key
    /// are refused too, except after [`Reason::LateResult`].
    #[error("the operation could not be verified: {0}")]
    Undecided(Reason),
}

/// The verdict on an enforced object's history so far. Copies share nearly all of their memory.
pub struct EnforcingChecker<K: Data, M: Model> {
    setup: Arc<Setup<K, M>>,
    redacts: bool,
    keys: HashTrieMapSync<K, KeyHistory<M>>,
    time: u64,
    called: u64,
    tally: Tally,
    reason: Option<Reason>,
    violation: Option<(Arc<Case>, Arc<Witness>)>,
}

enum KeyHistory<M: Model> {
    /// Nothing is open.
    Idle(Arc<Selector>),
    /// A stretch for each open operation, the oldest first, and the engine with all of them if the last
    /// event was a return.
    Busy(Vec<Stretch<M>>, Option<Arc<Selector>>),
    Resting(Vec<Opaque>),
    Stopped(Reason),
}

/// An open operation, and the finished ones that were called after it and before the next open one.
struct Stretch<M: Model> {
    /// The engine with all earlier operations, unless that is yet to be worked out. The first has one.
    before: Option<Arc<Selector>>,
    head: OperationOf<M>,
    rest: PackedList<OperationOf<M>>,
}

impl<M: Model> Clone for Stretch<M> {
    fn clone(&self) -> Self {
        Self { before: self.before.clone(), head: self.head.clone(), rest: self.rest.clone() }
    }
}

impl<M: Model> Stretch<M> {
    fn operations(&self) -> impl Iterator<Item = &OperationOf<M>> {
        [&self.head].into_iter().chain(self.rest.iter())
    }
}

impl<K: Data, M: Model> EnforcingChecker<K, M> {
    /// The budget is for each return. If it `redacts`, its witness has no values.
    pub fn new(model: M, budget: Budget, redacts: bool) -> Self {
        // An engine is copied for every operation, so it keeps little. The beam engine keeps much.
        let tuning = Tuning {
            spacing: 8,
            window: 16,
            batch: 32,
            exhaustive_effort: (0, u64::MAX),
            ..Tuning::default()
        };
        let setup = Arc::new(Setup { tuning, ..Setup::new(model, budget) });
        let (keys, tally) = (HashTrieMapSync::new_sync(), Tally::default());
        Self { setup, redacts, keys, time: 0, called: 0, tally, reason: None, violation: None }
    }

    /// How many events it has taken.
    pub fn time(&self) -> u64 {
        self.time
    }

    /// Whether it has found a violation.
    pub fn has_violation(&self) -> bool {
        self.violation.is_some()
    }

    /// Itself, with the violation that `other` has found.
    #[must_use]
    pub fn convicted_by(&self, other: &Self) -> Self {
        Self { violation: other.violation.clone(), ..self.clone() }
    }

    /// Whether any checker between `earlier` and this one can have given up on an operation that was called after `earlier`.
    pub fn may_have_given_up_since(&self, earlier: &Self) -> bool {
        self.time - earlier.time > 2 * MOST_HELD as u64
    }

    /// An error if no operation on `key` can succeed any more.
    pub fn admit(&self, key: &K) -> Result<(), Refusal> {
        match (&self.violation, self.keys.get(key)) {
            (Some((_, witness)), _) => Err(Refusal::Violation(witness.clone())),
            (None, Some(KeyHistory::Stopped(reason))) => Err(Refusal::Undecided(*reason)),
            _ => Ok(()),
        }
    }

    /// Takes the next event, and says whether the history up to it is verified.
    pub fn take(&mut self, event: &Happening<K, M::Op, M::Ret>) -> Result<(), Refusal> {
        let key = event.key();
        let taken = self.admit(key).and_then(|()| {
            let taken = guarded(|| match event {
                Happening::Call(_, op) => Ok(self.call(key, op.clone())),
                Happening::Return(_, call, result) => self.finish(key, *call, result.clone()),
            });
            match taken.unwrap_or(Err(Reason::Panic)) {
                Ok(history) => self.put(key, history),
                Err(Reason::LateResult) => {
                    self.reason.get_or_insert(Reason::LateResult);
                    return Err(Refusal::Undecided(Reason::LateResult));
                }
                Err(reason) => {
                    self.reason = Some(reason);
                    self.put(key, Some(KeyHistory::Stopped(reason)));
                }
            }
            self.admit(key)
        });
        match event {
            Happening::Call(..) => self.called += 1,
            Happening::Return(..) if taken.is_err() => self.tally.unchecked += 1,
            Happening::Return(.., result) => {
                self.tally.checked += 1;
                self.tally.pending += u64::from(result.is_none());
            }
        }
        self.time += 1;
        taken
    }

    fn put(&mut self, key: &K, history: Option<KeyHistory<M>>) {
        match history {
            Some(history) => self.keys.insert_mut(key.clone(), history),
            None => _ = self.keys.remove_mut(key),
        }
    }

    fn call(&self, key: &K, op: M::Op) -> Option<KeyHistory<M>> {
        let start = |states, checkpoint| {
            let excerpt = Excerpt { checkpoint, ..Excerpt::new(states, Vec::new()) };
            Some(Arc::new(Selector::small(Store::boxed(self.setup.model.clone()), &excerpt)))
        };
        let (mut open, before) = match self.keys.get(key) {
            Some(KeyHistory::Busy(open, engine)) => (open.clone(), engine.clone()),
            Some(KeyHistory::Idle(engine)) => (Vec::new(), Some(engine.clone())),
            Some(KeyHistory::Resting(states)) => (Vec::new(), start(states.clone(), true)),
            _ => {
                (Vec::new(), start(vec![Opaque::new((self.setup.initial)(key))], self.is_crowded()))
            }
        };
        let is_free = |process: &u64| open.iter().all(|stretch| stretch.head.process != *process);
        let head = Operation::pending((0..).find(is_free).unwrap_or(0), op, self.time);
        open.push(Stretch { before, head, rest: PackedList::new() });
        Some(KeyHistory::Busy(open, None))
    }

    /// While the keys are few, each keeps its engine, and with it the context for a witness.
    fn is_crowded(&self) -> bool {
        self.keys.size() > self.setup.tuning.active_keys
    }

    fn finish(
        &mut self,
        key: &K,
        call: u64,
        result: Option<M::Ret>,
    ) -> Result<Option<KeyHistory<M>>, Reason> {
        let Some(KeyHistory::Busy(open, _)) = self.keys.get(key) else {
            return Err(Reason::LateResult);
        };
        let at =
            open.iter().position(|stretch| stretch.head.call == call).ok_or(Reason::LateResult)?;
        let (mut open, model) = (open.clone(), &*self.setup.model);
        if let Some(result) = result {
            open[at].head.complete(result, self.time);
        }

        let from = open[..=at].iter().rposition(|stretch| stretch.before.is_some()).unwrap_or(0);
        let mut engine = Selector::clone(open[from].before.as_ref().ok_or(Reason::Disagreement)?);
        let mut workspace = Workspace::new(self.setup.budget, self.setup.tuning);
        let erased_key = Opaque::of(key);
        let replayed = open[from..].iter_mut().zip(from..).try_for_each(|(stretch, number)| {
            if number > from {
                judge(&erased_key, &mut engine, stretch.head.call, Pace::Now, 1, &mut workspace)?;
                workspace.concluded = 0;
                stretch.before = Some(Arc::new(engine.clone()));
            }
            stretch.operations().try_for_each(|operation| {
                engine.push::<M>(operation.clone());
                if engine.waiting() < workspace.tuning.batch {
                    return Ok(());
                }
                judge(&erased_key, &mut engine, operation.call, Pace::Lazy, 1, &mut workspace)
            })
        });
        if let Err(conclusion) = replayed.and_then(|()| {
            judge(&erased_key, &mut engine, self.time + 1, Pace::Now, 1, &mut workspace)
        }) {
            let case = match conclusion {
                Conclusion::Violation(case) => case,
                Conclusion::Undecided(reason) => return Err(reason),
            };
            let witness = case.witness(model);
            let witness = Arc::new(if self.redacts { witness.redacted() } else { witness });
            self.violation = Some((Arc::from(case), witness));
            return Ok(None);
        }

        let (closed, concluded) = (open.remove(at), workspace.concluded);
        if let Some(previous) = at.checked_sub(1).map(|previous| &mut open[previous]) {
            closed.operations().for_each(|operation| previous.rest.push(operation.clone()));
        }
        let is_overdue = open.iter().map(|stretch| stretch.rest.len()).sum::<usize>() > MOST_HELD;
        if is_overdue && open.get(1).is_none_or(|next| next.before.is_some()) {
            open.remove(0);
        }
        if !open.is_empty() {
            return Ok(Some(KeyHistory::Busy(open, Some(Arc::new(engine)))));
        }
        self.tally.concluded += concluded;
        Ok(match self.is_crowded().then(|| engine.at_rest()).flatten() {
            Some(states) if states[..] == [Opaque::new((self.setup.initial)(key))] => None,
            Some(states) => Some(KeyHistory::Resting(states)),
            None => Some(KeyHistory::Idle(Arc::new(engine))),
        })
    }

    /// The verdict so far. Operations that are running count as pending.
    pub fn outcome(&self) -> Outcome {
        let witness = self.violation.as_ref().map(|(_, witness)| Witness::clone(witness));
        let mut outcome = Outcome { reason: self.reason, witness, ..Outcome::default() };
        outcome.count(self.tally(true));
        outcome
    }

    pub(crate) fn tally(&self, with_running: bool) -> Tally {
        let Tally { checked, unchecked, pending, .. } = self.tally;
        let running = if with_running { self.called - checked - unchecked } else { 0 };
        Tally { checked: checked + running, pending: pending + running, ..self.tally }
    }

    pub(crate) fn model_name(&self) -> &str {
        self.setup.model.name()
    }

    pub(crate) fn called(&self) -> u64 {
        self.called
    }

    pub(crate) fn reason(&self) -> Option<Reason> {
        self.reason
    }

    /// The witness of its violation after shrinking, which is too slow for a client to do.
    pub(crate) fn shrunk_witness(&self) -> Option<Witness> {
        let (case, witness) = self.violation.as_ref()?;
        let shrunk =
            guarded(|| case.shrunk(&*self.setup.model, &mut Meter::start(self.setup.budget)));
        Some(shrunk.unwrap_or_else(|| Witness::clone(witness)))
    }

    /// The latest window of each key that has one, with an order that explains it.
    pub fn certificate(&self) -> Result<Certificate, NoCertificate> {
        self.violation.as_ref().map_or(Ok(()), |_| Err(NoCertificate::Violation))?;
        self.reason.map_or(Ok(()), Err)?;
        let model = &*self.setup.model;
        let mut windows = Windows::new(self.setup.model.clone());
        for (key, history) in &self.keys {
            let (engine, open) = match history {
                KeyHistory::Idle(engine) => (Some(engine), &[][..]),
                KeyHistory::Busy(open, _) => {
                    (open.first().and_then(|it| it.before.as_ref()), &open[..])
                }
                KeyHistory::Resting(_) | KeyHistory::Stopped(_) => continue,
            };
            let Some(mut window) = engine.map(|engine| engine.window()) else { continue };
            window
                .operations
                .extend(open.iter().flat_map(Stretch::operations).map(Operation::erased));
            windows.insert(Opaque::of(key), window);
        }
        let mut certificate = Certificate::empty(model.name());
        windows.add_to(&mut certificate, &mut Meter::start(self.setup.budget))?;
        certificate.unless_empty()
    }
}

impl<K: Data, M: Model> Clone for EnforcingChecker<K, M> {
    fn clone(&self) -> Self {
        Self {
            setup: self.setup.clone(),
            keys: self.keys.clone(),
            violation: self.violation.clone(),
            ..*self
        }
    }
}

impl<K: Data, M: Model> fmt::Debug for EnforcingChecker<K, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EnforcingChecker").field("time", &self.time).finish_non_exhaustive()
    }
}
