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
    pub(crate) completion: Completion<R>,
    pub(crate) hint: Hint,
}

/// Where an operation is said to stand in the order. It is only tried first, so it need not be true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hint(u64);

impl Default for Hint {
    fn default() -> Self {
        Self::NONE
    }
}

impl Hint {
    /// No hint. It sorts after every other.
    pub const NONE: Self = Self(u64::MAX);

    /// Operations with lower positions are said to have taken effect earlier.
    #[inline]
    pub fn at(position: u64) -> Self {
        Self(position.min(u64::MAX - 1))
    }

    #[inline]
    pub(crate) fn position(self) -> Option<u64> {
        (self != Self::NONE).then_some(self.0)
    }
}

/// How an operation ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Completion<R> {
    /// It returned this result at this time.
    Returned(R, u64),
    /// It has no result, but it took effect by this time or never will.
    Over(u64),
    /// It has no result, and may take effect at any time after its call, or never.
    Pending,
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
        let call = call.min(NEVER - 1);
        Self { process, op, call, completion: Completion::Pending, hint: Hint::NONE }
    }

    /// Says where the operation stands in the order, by a number that grows with it: a revision, a log index, a commit
    /// time. That order is only tried first, so a wrong hint costs time and never a verdict.
    #[must_use]
    pub fn with_hint(self, position: u64) -> Self {
        self.hinted(Hint::at(position))
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn hinted(self, hint: Hint) -> Self {
        Self { hint, ..self }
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
        if let Completion::Returned(result, _) = &self.completion { Some(result) } else { None }
    }

    /// When it was called.
    pub fn call_time(&self) -> u64 {
        self.call
    }

    /// When it returned, unless it is pending.
    pub fn return_time(&self) -> Option<u64> {
        if let Completion::Returned(_, time) = self.completion { Some(time) } else { None }
    }

    /// The last moment at which it can take effect, which is [`NEVER`] if it is pending.
    pub(crate) fn end(&self) -> u64 {
        match self.completion {
            Completion::Returned(_, time) | Completion::Over(time) => time,
            Completion::Pending => NEVER,
        }
    }

    pub(crate) fn is_pending(&self) -> bool {
        matches!(self.completion, Completion::Pending)
    }

    /// The same request, as if it had never ended.
    pub(crate) fn into_pending(self) -> Self {
        Self { completion: Completion::Pending, ..self }
    }

    /// Forgets any result, and says that the operation cannot take effect after `time`.
    #[doc(hidden)]
    pub fn end_by(&mut self, time: u64) {
        self.completion = Completion::Over(time.clamp(self.call, NEVER - 1));
    }

    #[inline(always)]
    pub(crate) fn complete(&mut self, result: R, time: u64) {
        self.completion = Completion::Returned(result, time.min(NEVER - 1));
    }

    #[inline(always)]
    pub(crate) fn map<P>(self, convert: impl FnOnce(O) -> P) -> Operation<P, R> {
        let Self { process, op, call, completion, hint } = self;
        Operation { process, op: convert(op), call, completion, hint }
    }

    /// A copy with the request and the result in other types.
    pub(crate) fn convert<P, Q>(&self, op: fn(&O) -> P, result: fn(&R) -> Q) -> Operation<P, Q> {
        let completion = match &self.completion {
            Completion::Returned(returned, time) => Completion::Returned(result(returned), *time),
            &Completion::Over(time) => Completion::Over(time),
            Completion::Pending => Completion::Pending,
        };
        let Self { process, call, hint, .. } = *self;
        Operation { process, op: op(&self.op), call, completion, hint }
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
        let Self { process, op: (key, op), call, completion, hint } = self;
        (key, Operation { process, op, call, completion, hint })
    }
}

/// An operation as a checkpoint has it: the process, the request, the call, and the result with its time.
#[cfg(feature = "nats")]
pub(crate) type Flat<O, R> = (u64, O, u64, Option<(R, u64)>);

#[cfg(feature = "nats")]
impl<O: Clone, R: Clone> Operation<O, R> {
    /// An operation that is over without a result is widened to a pending one.
    pub(crate) fn flatten(&self) -> Flat<O, R> {
        let completion = self.result().cloned().zip(self.return_time());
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
    let mut times: Vec<(u64, usize)> = times.zip(0..).collect();
    times.sort_unstable();
    times.into_iter().map(|(_, at)| at).collect()
}

/// One step of a history that arrives as a stream. Operations arrive in the order of their calls.
#[derive(Clone, Debug)]
pub enum Event<O, R> {
    /// An operation whose fate is known: it completed, or it is pending for good.
    Whole(Operation<O, R>),
    /// A pending operation whose fate will follow, under a number that no other open one has.
    Opened(u64, Operation<O, R>),
    /// The fate of the operation that was opened under this number.
    Closed(u64, Fate<R>, Hint),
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
            Self::Closed(_, Fate::Returned(result, _), _) => weigh(result),
            _ => 0,
        }
    }
}

impl<O, R> Event<O, R> {
    /// A copy with the request and the result in other types.
    pub(crate) fn convert<P, Q>(&self, op: fn(&O) -> P, result: fn(&R) -> Q) -> Event<P, Q> {
        match self {
            Self::Whole(operation) => Event::Whole(operation.convert(op, result)),
            Self::Opened(id, operation) => Event::Opened(*id, operation.convert(op, result)),
            Self::Closed(id, fate, hint) => {
                let fate = match fate {
                    Fate::Returned(returned, time) => Fate::Returned(result(returned), *time),
                    Fate::Failed => Fate::Failed,
                    Fate::Unknown => Fate::Unknown,
                    &Fate::Over(time) => Fate::Over(time),
                };
                Event::Closed(*id, fate, *hint)
            }
            &Self::Gap(time, cause) => Event::Gap(time, cause),
            &Self::Resume(time) => Event::Resume(time),
        }
    }

    /// The result that it brings, if any.
    pub fn result_mut(&mut self) -> Option<&mut R> {
        match self {
            Self::Whole(Operation { completion: Completion::Returned(result, _), .. })
            | Self::Closed(_, Fate::Returned(result, _), _) => Some(result),
            _ => None,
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
