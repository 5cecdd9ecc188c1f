//! The choice of engine: a follower for a condition, a collection monitor for as long as one can
//! decide, and the search otherwise.

use smallvec::smallvec;

use super::collection::{Monitor, Progress};
use super::follower::Follower;
use super::search::{Possible, Search};
use super::{Pace, Stop, Workspace};
use crate::history::{Excerpt, NEVER, Operation, Start};
use crate::model::{ExcerptOf, Model, OperationOf};

pub(crate) struct Engine<M: Model> {
    specialist: Specialist<M>,
    /// It is idle while there is a specialist, and keeps its buffers from one key to the next.
    search: Search<M>,
    /// The operations that a monitor had forgotten when it handed over.
    forgotten: u64,
}

enum Specialist<M: Model> {
    None,
    Monitor(Box<Monitor<M>>),
    Follower(Box<Follower<M>>),
}

impl<M: Model> Engine<M> {
    /// An engine that does nothing until it is [started](Self::start).
    pub(crate) fn idle() -> Self {
        Self { specialist: Specialist::None, search: Search::new(Possible::new()), forgotten: 0 }
    }

    /// Starts an engine that is idle or [at rest](Self::at_rest) from one of the states `origin`.
    #[inline]
    pub(crate) fn start(&mut self, model: &M, origin: Possible<M::State>) {
        self.forgotten = 0;
        self.specialist = match (model.collection(), &origin[..]) {
            (Some(collection), [state]) => {
                Specialist::Monitor(Box::new(Monitor::new(model, &collection, state)))
            }
            (None, [state]) if model.condition().is_some() => {
                Specialist::Follower(Box::new(Follower::new(state.clone())))
            }
            _ => {
                self.search.restart(origin);
                Specialist::None
            }
        };
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, model: &M, operation: OperationOf<M>) {
        match &mut self.specialist {
            Specialist::None => self.search.push(operation),
            Specialist::Follower(follower) => follower.push(operation),
            Specialist::Monitor(monitor) => {
                if let Err(operation) = monitor.push(operation) {
                    self.take_over(model);
                    self.search.push(operation);
                }
            }
        }
    }

    /// Takes an operation that may have taken effect before the state that the engine started from.
    /// All of those come before the others.
    pub(crate) fn push_optional(&mut self, model: &M, operation: OperationOf<M>) {
        match self.specialist {
            Specialist::None => self.search.push_optional(operation),
            // Pending allows all that optional does.
            _ => self.push(model, Operation { completion: None, ..operation }),
        }
    }

    /// Judges the returns before `horizon`.
    #[inline]
    pub(crate) fn advance(
        &mut self,
        model: &M,
        horizon: u64,
        pace: Pace,
        workspace: &mut Workspace,
    ) -> Result<(), Stop<M>> {
        match (&mut self.specialist, model.condition()) {
            (Specialist::Follower(follower), Some(condition)) => {
                return follower.advance(condition, horizon, workspace);
            }
            (Specialist::Monitor(monitor), _) => {
                match monitor.advance(model, horizon, pace, workspace)? {
                    Progress::Judged => return Ok(()),
                    Progress::Outside => self.take_over(model),
                }
            }
            _ => {}
        }
        self.search.advance(model, horizon, pace, workspace).map_err(|mut stop| {
            if let Stop::Rejected(excerpts) = &mut stop {
                excerpts.iter_mut().for_each(|excerpt| excerpt.checkpoint |= self.forgotten > 0);
            }
            stop
        })
    }

    #[cold]
    fn take_over(&mut self, model: &M) {
        if let Specialist::Monitor(monitor) =
            std::mem::replace(&mut self.specialist, Specialist::None)
        {
            let (state, operations) = monitor.hand_over(model);
            self.forgotten = monitor.forgotten();
            self.search.restart(smallvec![state]);
            operations.into_iter().for_each(|operation| self.search.push(operation));
        }
    }

    /// All of the history that it still has, judged or not.
    pub(crate) fn window(&self, model: &M) -> ExcerptOf<M> {
        let mut window = match &self.specialist {
            Specialist::None => self.search.window(),
            Specialist::Follower(follower) => follower.window(),
            Specialist::Monitor(monitor) => {
                let (state, operations) = monitor.hand_over(model);
                let checkpoint = monitor.forgotten() > 0;
                Excerpt { starts: vec![Start::at(state)], checkpoint, operations, until: NEVER }
            }
        };
        window.checkpoint |= self.forgotten > 0;
        window
    }

    /// How many operations have been judged. A pending one has been as soon as it is called.
    #[inline]
    pub(crate) fn checked(&self) -> u64 {
        match &self.specialist {
            Specialist::None => self.forgotten + self.search.checked(),
            Specialist::Follower(follower) => follower.checked(),
            Specialist::Monitor(monitor) => monitor.checked(),
        }
    }

    /// How many tasks it has seen to their end since this was last asked.
    #[inline]
    pub(crate) fn take_concluded(&mut self) -> u64 {
        if let Specialist::Follower(follower) = &mut self.specialist {
            follower.take_concluded()
        } else {
            0
        }
    }

    /// The possible states, if they say all that the past has to say.
    #[inline]
    pub(crate) fn at_rest(&self, model: &M) -> Option<Possible<M::State>> {
        match &self.specialist {
            Specialist::None => self.search.at_rest(),
            Specialist::Follower(follower) => follower.at_rest().map(|state| smallvec![state]),
            Specialist::Monitor(monitor) => {
                (monitor.len() == 0).then(|| smallvec![model.initial()])
            }
        }
    }

    /// The operations it keeps, and the bytes it holds besides.
    #[inline]
    pub(crate) fn footprint(&self) -> (usize, usize) {
        match &self.specialist {
            Specialist::None => self.search.footprint(),
            Specialist::Follower(follower) => follower.footprint(),
            Specialist::Monitor(monitor) => (monitor.len(), 64 * monitor.len()),
        }
    }
}

#[cfg(feature = "nats")]
impl<M: Model> Engine<M> {
    /// An excerpt with the same futures as all that it has seen, and whether that has every possible start.
    pub(crate) fn save(&self, model: &M) -> (ExcerptOf<M>, bool) {
        match &self.specialist {
            Specialist::None => self.search.save(),
            Specialist::Follower(follower) => (follower.save(), true),
            Specialist::Monitor(_) => (self.window(model), true),
        }
    }

    /// Goes on from what was [saved](Self::save).
    pub(crate) fn resume(model: &M, excerpt: &ExcerptOf<M>, is_exact: bool) -> Self {
        let (mut engine, excerpt) = (Self::idle(), excerpt.keep(|_| true));
        let placed = excerpt.starts.iter().flat_map(|it| it.applied.iter().chain(&it.optional));
        let called = placed.max().map_or(0, |last| last + 1);
        if called == 0 && is_exact {
            engine.start(model, excerpt.starts.into_iter().map(|start| start.state).collect());
            excerpt.operations.into_iter().for_each(|operation| engine.push(model, operation));
        } else if let (Some(_), [start]) = (model.condition(), &excerpt.starts[..]) {
            let follower = Follower::resume(start.state.clone(), excerpt.operations, called);
            engine.specialist = Specialist::Follower(Box::new(follower));
        } else {
            engine.search = Search::resume(model, excerpt, called, is_exact);
        }
        engine
    }
}

impl<M: Model> Clone for Specialist<M> {
    fn clone(&self) -> Self {
        match self {
            Self::None => Self::None,
            Self::Monitor(monitor) => Self::Monitor(monitor.clone()),
            Self::Follower(follower) => Self::Follower(follower.clone()),
        }
    }
}

clone_fields!(Engine { specialist, search, forgotten });
