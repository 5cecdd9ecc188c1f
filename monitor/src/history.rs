//! Operations and their intervals: the vocabulary of every other layer.

use std::hash::Hash;

use crate::weight::weigh;

/// One operation of a history.
///
/// An operation *precedes* another when it returns strictly before the other is called. Equal
/// times are concurrent, so here `a` precedes `c`, and `b` overlaps both:
///
/// ```text
/// time  0    1    2    3
/// a     |----|
/// b          |---------|
/// c               |----|
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operation<O, R> {
    pub(crate) process: u64,
    pub(crate) op: O,
    pub(crate) call: u64,
    pub(crate) completion: Option<Completion<R>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Completion<R> {
    pub(crate) result: R,
    pub(crate) time: u64,
}

/// Later than every time in a history.
pub(crate) const NEVER: u64 = u64::MAX;

impl<O, R> Operation<O, R> {
    /// An operation that was called at `call` and returned `result` at `returned`.
    ///
    /// Times are in any unit. `u64::MAX` counts as `u64::MAX - 1`.
    pub fn completed(process: u64, op: O, result: R, call: u64, returned: u64) -> Self {
        let mut operation = Self::pending(process, op, call);
        operation.complete(result, returned);
        operation
    }

    /// An operation that never returned. It may take effect at any time after `call`, or never.
    pub fn pending(process: u64, op: O, call: u64) -> Self {
        Self { process, op, call: call.min(NEVER - 1), completion: None }
    }

    /// Who called it. This labels the operation and orders nothing.
    pub fn process(&self) -> u64 {
        self.process
    }

    /// What was asked.
    pub fn op(&self) -> &O {
        &self.op
    }

    /// What was answered, unless the operation is pending.
    pub fn result(&self) -> Option<&R> {
        self.completion.as_ref().map(|completion| &completion.result)
    }

    /// When it was called.
    pub fn call_time(&self) -> u64 {
        self.call
    }

    /// When it returned, unless it is pending.
    pub fn return_time(&self) -> Option<u64> {
        self.completion.as_ref().map(|completion| completion.time)
    }

    /// When it returned, or [`NEVER`].
    pub(crate) fn end(&self) -> u64 {
        self.return_time().unwrap_or(NEVER)
    }

    #[inline(always)]
    pub(crate) fn complete(&mut self, result: R, time: u64) {
        self.completion = Some(Completion { result, time: time.min(NEVER - 1) });
    }

    #[inline(always)]
    pub(crate) fn map<P>(self, convert: impl FnOnce(O) -> P) -> Operation<P, R> {
        let Self { process, op, call, completion } = self;
        Operation { process, op: convert(op), call, completion }
    }
}

impl<O: Hash, R: Hash> Operation<O, R> {
    /// An estimate of the bytes that it owns.
    #[inline]
    pub(crate) fn weight(&self) -> usize {
        weigh(&self.op) + self.result().map_or(0, weigh)
    }
}

impl<K, O, R> Operation<(K, O), R> {
    /// Takes the key out.
    #[inline(always)]
    pub(crate) fn split(self) -> (K, Operation<O, R>) {
        let Self { process, op: (key, op), call, completion } = self;
        (key, Operation { process, op, call, completion })
    }
}

/// An operation as a checkpoint has it: the process, the request, the call, and the result with its time.
#[cfg(feature = "nats")]
pub(crate) type Flat<O, R> = (u64, O, u64, Option<(R, u64)>);

#[cfg(feature = "nats")]
impl<O: Clone, R: Clone> Operation<O, R> {
    pub(crate) fn flatten(&self) -> Flat<O, R> {
        let completion = self.completion.clone().map(|it| (it.result, it.time));
        (self.process, self.op.clone(), self.call, completion)
    }

    pub(crate) fn unflatten((process, op, call, completion): Flat<O, R>) -> Self {
        match completion {
            Some((result, time)) => Self::completed(process, op, result, call, time.max(call)),
            None => Self::pending(process, op, call),
        }
    }
}

/// The positions of `times`, from the earliest to the latest. Equal times keep their order.
pub(crate) fn in_order(times: impl Iterator<Item = u64>) -> Vec<usize> {
    // Not generic, since a sort is much code to compile again for every model.
    fn sort(mut times: Vec<(u64, usize)>) -> Vec<usize> {
        times.sort_unstable();
        times.into_iter().map(|(_, at)| at).collect()
    }
    sort(times.zip(0..).collect())
}

/// One step of a history that arrives as a stream. Operations arrive in the order of their calls.
#[derive(Clone, Debug)]
pub enum Event<O, R> {
    /// An operation whose fate is known: it completed, or it is pending for good.
    Whole(Operation<O, R>),
    /// A pending operation whose fate will follow, under a number that no other open one has.
    Opened(u64, Operation<O, R>),
    /// The fate of the operation that was opened under this number.
    Closed(u64, Fate<R>),
    /// Operations are missing from the stream. None of them was called before this time.
    Gap(u64, Cause),
    /// Every operation that can take effect at this time or later is in the stream again. Those that
    /// were running when the gap ended have come before this.
    Resume(u64),
}

impl<O: Hash, R: Hash> Event<O, R> {
    /// An estimate of the bytes that it owns.
    #[inline]
    pub(crate) fn weight(&self) -> usize {
        match self {
            Self::Whole(operation) | Self::Opened(_, operation) => operation.weight(),
            Self::Closed(_, Fate::Returned(result, _)) => weigh(result),
            _ => 0,
        }
    }
}

/// Why operations are missing from a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    /// The verifier had fallen behind.
    Shed,
    /// Recording was switched off.
    Off,
    /// They ran before the stream began.
    Start,
    /// They were recorded, and lost on the way.
    Missing,
}

/// What became of an operation.
#[derive(Clone, Debug)]
pub enum Fate<R> {
    /// It returned this result at this time.
    Returned(R, u64),
    /// It did not happen.
    Failed,
    /// It may take effect at any time after its call, or never.
    Unknown,
    /// It was over by this time, and its result is lost.
    Over(u64),
}

/// A stretch of one object's history that can be judged on its own.
#[derive(Clone, Debug)]
pub(crate) struct Excerpt<S, O, R> {
    /// Every way things can stand where the stretch begins.
    pub(crate) starts: Vec<Start<S>>,
    /// Whether `starts` stands for a forgotten prefix.
    pub(crate) checkpoint: bool,
    pub(crate) operations: Vec<Operation<O, R>>,
    /// Calls after this time were cut off, so only returns up to it can be judged.
    pub(crate) until: u64,
}

impl<S: Clone + Eq + Hash, O: Clone, R: Clone> Excerpt<S, O, R> {
    /// The positions of the operations whose returns can be judged, in the order of those.
    pub(crate) fn returns(&self) -> impl Iterator<Item = usize> {
        let returns = in_order(self.operations.iter().map(Operation::end)).into_iter();
        returns.take_while(|&at| self.operations[at].end() <= self.until.min(NEVER - 1))
    }

    /// Only the operations at the positions that `keeps`, in call order.
    pub(crate) fn keep(&self, keeps: impl Fn(usize) -> bool) -> Self {
        let mut kept = in_order(self.operations.iter().map(|operation| operation.call));
        kept.retain(|&at| keeps(at));
        let mut moved = vec![None; self.operations.len()];
        kept.iter().enumerate().for_each(|(to, &from)| moved[from] = Some(to));
        let renumber = |positions: &[usize]| {
            let mut positions: Vec<_> = positions.iter().filter_map(|&at| moved[at]).collect();
            positions.sort_unstable();
            positions
        };
        let starts = self.starts.iter().map(|Start { state, applied, optional }| Start {
            state: state.clone(),
            applied: renumber(applied),
            optional: renumber(optional),
        });
        let mut seen = foldhash::HashSet::default();
        Self {
            starts: starts.filter(|start| seen.insert(start.clone())).collect(),
            operations: kept.iter().map(|&at| self.operations[at].clone()).collect(),
            ..*self
        }
    }
}

/// A state, and where the operations that straddle the start of an [`Excerpt`] stand in it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) struct Start<S> {
    pub(crate) state: S,
    /// Positions of the operations that have already taken effect.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) applied: Vec<usize>,
    /// Positions of the operations that may have taken effect without a trace, or may yet.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) optional: Vec<usize>,
}

impl<S> Start<S> {
    pub(crate) fn at(state: S) -> Self {
        Self { state, applied: Vec::new(), optional: Vec::new() }
    }
}
