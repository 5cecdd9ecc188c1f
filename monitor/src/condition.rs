//! Correctness conditions other than linearizability.

use crate::budget::{Meter, Reason};
use crate::data::Data;
use crate::model::Resume;

/// A set of correct histories, given as a machine that follows their calls and returns.
///
/// It has to be in Castañeda and Rodríguez's class GenLin, or the monitor can raise a false alarm:
///
/// - **Closed under prefixes**: what it has rejected, no later event can put right.
/// - **Closed under similarity**: a correct history stays correct if an operation is called earlier,
///   returns later, or never returns.
///
/// Wrap it in [`Conditional`](crate::conditions::Conditional) to use it wherever a [`Model`](crate::Model)
/// goes. For the usual ones there is less to write: see [`conditions`](crate::conditions).
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::conditions::{Condition, Conditional, Effort};
/// use linmon::{Budget, Operation, Reason, Verdict, check};
///
/// /// A sloppy counter: each call gets a number, at most that of the calls so far.
/// struct AtMost;
///
/// impl Condition for AtMost {
///     type State = u64;
///     type Op = ();
///     type Ret = u64;
///
///     fn initial(&self) -> u64 {
///         0
///     }
///
///     fn call(&self, calls: &mut u64, _: &(), _: Option<&u64>) {
///         *calls += 1;
///     }
///
///     fn answer(&self, calls: &mut u64, _: usize, n: &u64, _: Effort<'_>) -> Result<bool, Reason> {
///         Ok(n <= calls)
///     }
/// }
///
/// let early = [Operation::completed(0, (), 2, 0, 1), Operation::completed(1, (), 2, 2, 3)];
/// assert_eq!(check(Conditional(AtMost), early, Budget::default()).verdict(), Verdict::Violation);
/// ```
pub trait Condition: Send + Sync + 'static {
    /// What it remembers of the history so far.
    type State: Data;
    /// An operation with its arguments.
    type Op: Data;
    /// An operation's result.
    type Ret: Data;

    /// The state before any event.
    fn initial(&self) -> Self::State;

    /// `op` is called. `result` is what it is going to return, if it does. That can be ignored, or be
    /// used to drop the explanations in which it answers something else.
    fn call(&self, state: &mut Self::State, op: &Self::Op, result: Option<&Self::Ret>);

    /// An operation returns `result`: of those that are open, in the order of their calls, the one at
    /// position `open`. Says whether the history is still correct.
    fn answer(
        &self,
        state: &mut Self::State,
        open: usize,
        result: &Self::Ret,
        effort: Effort<'_>,
    ) -> Result<bool, Reason>;

    /// The way back after a gap: the state just after `op` has returned `result`, whatever came before. See
    /// [`Model::resume`](crate::Model::resume).
    ///
    /// The `overlapping` operations are open in that state, in this order, and get no [`call`](Self::call). Each may have
    /// taken effect already, even together with operations that are missing, so its own result has to be accepted.
    fn resume(
        &self,
        _op: &Self::Op,
        _result: &Self::Ret,
        _overlapping: &[&Self::Op],
    ) -> Resume<Self::State> {
        Resume::Never
    }

    /// Whether the history is complete, as that of a task is once every process has finished. Such
    /// histories are counted in [`Outcome::concluded`](crate::Outcome::concluded).
    fn is_concluded(&self, _state: &Self::State) -> bool {
        false
    }

    /// The condition's name in witnesses.
    fn name(&self) -> &str {
        std::any::type_name::<Self>()
    }
}

/// The budget of a check, for a [`Condition`] that has to search.
#[derive(Debug)]
pub struct Effort<'a>(pub(crate) &'a mut Meter);

impl Effort<'_> {
    /// Accounts for one step of a search that holds about `bytes`. Pass its error on.
    pub fn step(&mut self, bytes: usize) -> Result<(), Reason> {
        self.0.spend(32).and_then(|()| self.0.hold(bytes))
    }
}
