//! The general engine, for any model.
//!
//! It keeps a [`Frontier`]: the configurations that explain the history so far. Each return moves
//! the frontier on (see [`explore`]), and an empty frontier is a violation. Copies of the frontier,
//! the *marks*, let it forget the history before the oldest of them and still give a witness.
//!
//! Operations that never return multiply the configurations, so beyond a few the search leaves them
//! unused until it gets stuck, and then goes back to a mark (see [`recover`]).

mod config;
mod explore;
mod flight;
mod frontier;
mod mask;
mod recover;
#[cfg(feature = "nats")]
mod save;
mod states;
mod tape;

use smallvec::SmallVec;

use self::explore::Policy;
pub(super) use self::explore::Scratch;
use self::frontier::{Frontier, Step};
use self::recover::Past;
use self::tape::Tape;
use super::{Pace, Stop, Workspace};
use crate::history::NEVER;
use crate::model::{ExcerptOf, Model, OperationOf};

/// The states that an object may be in.
pub(crate) type Possible<S> = SmallVec<[S; 1]>;

pub(super) struct Search<M: Model> {
    tape: Tape<M>,
    now: Frontier<M>,
    /// Where the history began. The first mark is made from it, if one is ever needed.
    origin: Possible<M::State>,
    past: Option<Box<Past<M>>>,
    /// The number of returns behind the latest mark.
    marked: u64,
}

impl<M: Model> Search<M> {
    pub(super) fn new(origin: Possible<M::State>) -> Self {
        Self { tape: Tape::new(), now: Frontier::new(&origin), origin, past: None, marked: 0 }
    }

    /// Starts a search that is [at rest](Self::at_rest) over, keeping its buffers.
    #[inline]
    pub(super) fn restart(&mut self, origin: Possible<M::State>) {
        self.tape.clear();
        self.now.restart(&origin);
        (self.origin, self.past, self.marked) = (origin, None, 0);
    }

    #[inline]
    pub(super) fn push(&mut self, operation: OperationOf<M>) {
        self.tape.push(operation);
    }

    pub(super) fn push_optional(&mut self, operation: OperationOf<M>) {
        self.tape.push(operation);
        self.tape.optional = self.tape.end();
    }

    /// Explains the returns before `horizon`.
    #[inline]
    pub(super) fn advance(
        &mut self,
        model: &M,
        horizon: u64,
        pace: Pace,
        workspace: &mut Workspace,
    ) -> Result<(), Stop<M>> {
        (self.tape.horizon, self.tape.pace) = (horizon, pace);
        loop {
            match self.now.step(model, &self.tape, Policy::Thrifty, workspace)? {
                Step::Waiting => return Ok(()),
                Step::Explained => {
                    let tuning = &workspace.tuning;
                    let spacing =
                        if self.now.lossy { tuning.lossy_spacing } else { tuning.spacing };
                    if self.now.returned - self.marked < spacing {
                        continue;
                    }
                }
                Step::Stuck => self.recover(model, workspace)?,
            }
            self.mark(model, workspace)?;
        }
    }

    /// The history from its oldest mark on.
    pub(super) fn window(&self) -> ExcerptOf<M> {
        match self.past.as_deref().map(Past::oldest) {
            Some(mark) => mark.excerpt(&self.tape, NEVER),
            None => Frontier::new(&self.origin).excerpt(&self.tape, NEVER),
        }
    }

    /// How many operations are explained. A pending one is, as soon as it is called.
    #[inline]
    pub(super) fn checked(&self) -> u64 {
        self.now.called - self.now.flight.len() as u64
    }

    /// The possible states, if they say all that the past has to say.
    #[inline]
    pub(super) fn at_rest(&self) -> Option<Possible<M::State>> {
        let Frontier { configs, states, called, .. } = &self.now;
        let state = |config: &config::Config| states.rows[config.state as usize].state.clone();
        (self.now.is_calm() && *called == self.tape.end())
            .then(|| configs.iter().map(state).collect())
    }

    /// The operations it keeps, and the bytes it holds besides.
    #[inline]
    pub(super) fn footprint(&self) -> (usize, usize) {
        (self.tape.len(), self.now.bytes() + self.past.as_ref().map_or(0, |past| past.bytes))
    }
}

clone_fields!(Search { tape, now, origin, past, marked });
