//! A test of history independence, for any object that has a model and an [`Observer`].
//!
//! It runs a few processes step by step under seeded schedules. Wherever the observer may look, it
//! works out every state that the object can be in, and demands that the memory is what a sequential
//! history leaves for one of them. That is the paper's Definition 4.

mod failure;
mod lockstep;
mod states;

use std::collections::HashMap;
use std::fmt;

use fastrand::Rng;
use linmon::{Effect, Model, Operation};

pub use self::failure::{Failure, Leak, Trace};
use self::lockstep::{Perform, Puppet};
use self::states::{SequentialOrder, States};
use super::Observer;
use crate::steps::crash_after;

/// Each process does this many operations at most in a round.
const MOST_OPERATIONS: usize = 4;

/// A round that takes more steps than this is stuck.
const MOST_STEPS: usize = 100_000;

/// When the observer may look.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Independence {
    /// After every step.
    Perfect,
    /// When every operation under way is one whose [`Model::effect`] is always [`Effect::Reads`].
    StateQuiescent,
    /// When no operation is under way.
    Quiescent,
}

/// A new object, with its processes.
///
/// The object has to call [`step`](crate::steps::step) before each access to shared memory. A process
/// can be paused there, so it must not hold a lock that another would block on.
pub struct Subject<M: Model> {
    observer: Observer,
    repertoires: Vec<Vec<M::Op>>,
    processes: Vec<Perform<M::Op, M::Ret>>,
}

impl<M: Model> Subject<M> {
    /// An object that has no processes yet.
    pub fn new(observer: Observer) -> Self {
        Self { observer, repertoires: Vec::new(), processes: Vec::new() }
    }

    /// Adds a process, whose operations are drawn from `repertoire` and done by `perform`.
    #[must_use]
    pub fn process(
        mut self,
        repertoire: impl IntoIterator<Item = M::Op>,
        perform: impl FnMut(&M::Op) -> M::Ret + Send + 'static,
    ) -> Self {
        self.repertoires.push(repertoire.into_iter().collect());
        self.processes.push(Box::new(perform));
        self
    }
}

impl<M: Model> fmt::Debug for Subject<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subject").field("repertoires", &self.repertoires).finish_non_exhaustive()
    }
}

/// What a test that found nothing has covered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Coverage {
    /// How many times the observer looked.
    pub observations: u64,
    /// How many different states it saw.
    pub states: usize,
    /// How many steps the processes took.
    pub steps: u64,
}

type FailureOf<M> = Failure<<M as Model>::State, <M as Model>::Op, <M as Model>::Ret>;
type TraceOf<M> = Trace<<M as Model>::Op, <M as Model>::Ret>;

impl Independence {
    /// Tests objects from `new` under as many schedules as there are `rounds`. `model` has to be
    /// deterministic. The same arguments give the same answer. A panic of the object is passed on.
    ///
    /// ```
    /// use linmon::models::{Register, RegisterOp, Reply};
    /// use linmon_objects::independent::{Failure, Independence, Subject, binary_array_register};
    ///
    /// let failure = Independence::Quiescent.check(&Register::new(0), 100, || {
    ///     let mut register = binary_array_register(3, 0).unwrap();
    ///     Subject::new(register.observer).process((0..3).map(RegisterOp::Write), move |op| {
    ///         let RegisterOp::Write(value) = *op else { unreachable!() };
    ///         register.writer.write(value).map(|()| Reply::Done).unwrap()
    ///     })
    /// });
    /// let Err(Failure::Leak(leak)) = failure else { panic!("Algorithm 1 leaks") };
    /// assert_ne!(leak.histories[0].memory, leak.histories[1].memory);
    /// println!("{leak}");
    /// ```
    pub fn check<M: Model>(
        self,
        model: &M,
        rounds: u64,
        new: impl Fn() -> Subject<M>,
    ) -> Result<Coverage, FailureOf<M>> {
        let coverage = Coverage::default();
        let mut test = Test { kind: self, model, new: &new, canonical: HashMap::new(), coverage };
        (0..rounds).try_for_each(|seed| test.round(Rng::with_seed(seed)))?;
        if test.coverage.steps == 0 {
            return Err(Failure::NoSteps);
        }
        Ok(Coverage { states: test.canonical.len(), ..test.coverage })
    }
}

struct Test<'a, M: Model> {
    kind: Independence,
    model: &'a M,
    new: &'a dyn Fn() -> Subject<M>,
    /// For each state, the first sequential history that was found to lead to it.
    canonical: HashMap<M::State, TraceOf<M>>,
    coverage: Coverage,
}

impl<M: Model> Test<'_, M> {
    fn round(&mut self, mut rng: Rng) -> Result<(), FailureOf<M>> {
        let Subject { observer, repertoires, processes } = (self.new)();
        let mut script = |repertoire: &Vec<M::Op>| -> Vec<_> {
            let length = rng.usize(1..=MOST_OPERATIONS);
            (0..length).filter_map(|_| rng.choice(repertoire).cloned()).collect()
        };
        let mut scripts: Vec<_> = repertoires.iter().map(&mut script).collect();
        let mut states = States::new(self.model, scripts.len());
        lockstep::with_puppets(processes, |puppets: &[Puppet<_, _>]| {
            let mut process = 0;
            for _ in 0..MOST_STEPS {
                let has_work = |&at: &usize| states.is_open(at) || !scripts[at].is_empty();
                let ready: Vec<_> = (0..puppets.len()).filter(has_work).collect();
                if !ready.contains(&process) || rng.u8(..4) == 0 {
                    let Some(next) = rng.choice(ready) else { return Ok(()) };
                    process = next;
                }
                let result = match scripts[process].pop_if(|_| !states.is_open(process)) {
                    Some(op) => {
                        states.call(process, op.clone());
                        puppets[process].call(op)
                    }
                    None => {
                        self.coverage.steps += 1;
                        puppets[process].step()
                    }
                };
                if result.is_some_and(|result| !states.answer(process, result)) {
                    return Err(Failure::NotLinearizable(states.history()));
                }
                self.observe(&states, &observer)?;
            }
            Err(Failure::Stuck(states.history()))
        })
    }

    fn observe(&mut self, states: &States<'_, M>, observer: &Observer) -> Result<(), FailureOf<M>> {
        let hides = |op: &M::Op| match self.kind {
            Independence::Perfect => false,
            Independence::StateQuiescent => self.model.effect(op, None) != Effect::Reads,
            Independence::Quiescent => true,
        };
        if states.open().any(hides) {
            return Ok(());
        }
        self.coverage.observations += 1;
        let (memory, mut others) = (observer.memory(), Vec::new());
        for (state, order) in states.possible() {
            if !self.canonical.contains_key(state) {
                self.canonical.insert(state.clone(), self.run_alone(order)?);
            }
            if self.canonical[state].memory == memory {
                return Ok(());
            }
            if others.iter().all(|(other, _)| other != state) {
                others.push((state.clone(), self.canonical[state].clone()));
            }
        }
        let (state, sequential) = others.remove(0);
        let histories = [sequential, Trace { operations: states.history(), memory }];
        Err(Failure::Leak(Box::new(Leak { state, histories, others })))
    }

    /// Does the operations of `order` one after the other on a new object.
    fn run_alone(&self, order: &SequentialOrder<M::Op>) -> Result<TraceOf<M>, FailureOf<M>> {
        let (mut subject, mut state, mut operations) =
            ((self.new)(), self.model.initial(), Vec::new());
        for ((process, op), time) in order.iter().zip(0..) {
            let Some(result) = crash_after(MOST_STEPS, || subject.processes[*process](op)) else {
                operations.push(Operation::pending(*process as u64, op.clone(), time));
                return Err(Failure::Stuck(operations));
            };
            let is_right = result == self.model.step(&mut state, op);
            operations.push(Operation::completed(*process as u64, op.clone(), result, time, time));
            if !is_right {
                return Err(Failure::NotLinearizable(operations));
            }
        }
        Ok(Trace { operations, memory: subject.observer.memory() })
    }
}
