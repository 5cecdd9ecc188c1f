//! The choice of engine: a collection monitor for as long as one can decide, and the search otherwise.

use smallvec::smallvec;

use super::collection::{Monitor, Progress};
use super::search::{Possible, Search};
use super::{Pace, Stop, Workspace};
use crate::model::{Model, OperationOf};

pub(crate) struct Engine<M: Model> {
    /// While there is one, the search is idle.
    monitor: Option<Box<Monitor<M>>>,
    search: Search<M>,
    /// The operations that a monitor had forgotten when it handed over.
    forgotten: u64,
}

impl<M: Model> Engine<M> {
    /// An engine that does nothing until it is [started](Self::start).
    pub(crate) fn idle() -> Self {
        Self { monitor: None, search: Search::new(Possible::new()), forgotten: 0 }
    }

    /// Starts an engine that is idle or [at rest](Self::at_rest) from one of the states `origin`.
    #[inline]
    pub(crate) fn start(&mut self, model: &M, origin: Possible<M::State>) {
        self.forgotten = 0;
        match (model.collection(), &origin[..]) {
            (Some(collection), [state]) => {
                self.monitor = Some(Box::new(Monitor::new(model, &collection, state)))
            }
            _ => {
                self.monitor = None;
                self.search.restart(origin);
            }
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, model: &M, operation: OperationOf<M>) {
        match &mut self.monitor {
            None => self.search.push(operation),
            Some(monitor) => {
                if let Err(operation) = monitor.push(operation) {
                    self.take_over(model);
                    self.search.push(operation);
                }
            }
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
        if let Some(monitor) = &mut self.monitor {
            match monitor.advance(model, horizon, pace, workspace)? {
                Progress::Judged => return Ok(()),
                Progress::Outside => self.take_over(model),
            }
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
        let Some(monitor) = self.monitor.take() else { return };
        let (state, operations) = monitor.hand_over(model);
        self.forgotten = monitor.forgotten();
        self.search.restart(smallvec![state]);
        operations.into_iter().for_each(|operation| self.search.push(operation));
    }

    /// How many operations have been judged. A pending one has been as soon as it is called.
    #[inline]
    pub(crate) fn checked(&self) -> u64 {
        match &self.monitor {
            Some(monitor) => monitor.checked(),
            None => self.forgotten + self.search.checked(),
        }
    }

    /// The possible states, if they say all that the past has to say.
    #[inline]
    pub(crate) fn at_rest(&self, model: &M) -> Option<Possible<M::State>> {
        match &self.monitor {
            Some(monitor) => (monitor.len() == 0).then(|| smallvec![model.initial()]),
            None => self.search.at_rest(),
        }
    }

    /// The operations it keeps, and the bytes it holds besides.
    #[inline]
    pub(crate) fn footprint(&self) -> (usize, usize) {
        match &self.monitor {
            Some(monitor) => (monitor.len(), 64 * monitor.len()),
            None => self.search.footprint(),
        }
    }
}

clone_fields!(Engine { monitor, search, forgotten });
