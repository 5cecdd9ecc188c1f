use std::fmt::{self, Debug, Display, Formatter};

use linmon::Operation;

/// Why an object with states `S`, operations `O` and results `R` did not pass.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Failure<S: Debug, O: Debug, R: Debug> {
    /// The object is not history independent.
    #[error("{0}")]
    Leak(Box<Leak<S, O, R>>),
    /// No order explains this history, so it leads to no state at all.
    #[error("this history is not linearizable:{}", OperationList(.0))]
    NotLinearizable(Vec<Operation<O, R>>),
    /// This history did not end within 100,000 steps.
    #[error("this history does not end:{}", OperationList(.0))]
    Stuck(Vec<Operation<O, R>>),
    /// No process ever called [`step`](crate::steps::step), so no schedule was tried.
    #[error("no process took a step, so nothing was tested")]
    NoSteps,
}

/// Two histories that lead to one state and leave different memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Leak<S, O, R> {
    /// The state.
    pub state: S,
    /// The first is sequential.
    pub histories: [Trace<O, R>; 2],
    /// If the second can also be taken to lead to other states: each of them, with a sequential history
    /// whose memory differs from the second's too.
    pub others: Vec<(S, Trace<O, R>)>,
}

/// A history, and what an observer saw at its end.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace<O, R> {
    /// In the order of their calls.
    pub operations: Vec<Operation<O, R>>,
    /// See [`Observer::memory`](crate::independent::Observer::memory).
    pub memory: Vec<u128>,
}

impl<S: Debug, O: Debug, R: Debug> Display for Leak<S, O, R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "two histories lead to the state {:?}, with different memory", self.state)?;
        for Trace { operations, memory } in &self.histories {
            write!(f, "\nmemory {memory:?} after:{}", OperationList(operations))?;
        }
        self.others.iter().try_for_each(|(state, Trace { memory, .. })| {
            write!(f, "\nthe second may also lead to {state:?}, whose memory is {memory:?}")
        })
    }
}

struct OperationList<'a, O, R>(&'a [Operation<O, R>]);

impl<O: Debug, R: Debug> Display for OperationList<'_, O, R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return write!(f, " nothing");
        }
        self.0.iter().try_for_each(|it| {
            write!(f, "\n  process {} at {}: {:?}", it.process(), it.call_time(), it.op())?;
            match it.result().zip(it.return_time()) {
                Some((result, time)) => write!(f, " -> {result:?} at {time}"),
                None => write!(f, ", under way"),
            }
        })
    }
}
