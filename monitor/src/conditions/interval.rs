use super::ways::{Open, Phase, Ways};
use super::{Condition, Effort};
use crate::budget::Reason;
use crate::model::{Data, Resume};

/// An object on which an operation begins at one instant and ends at a later one, so that two
/// operations can each see the other.
pub trait IntervalSequential: Send + Sync + 'static {
    /// What the object remembers.
    type State: Data;
    /// An operation with its arguments.
    type Op: Data;
    /// An operation's result.
    type Ret: Data;

    /// The state of a new object.
    fn initial(&self) -> Self::State;

    /// `op` begins.
    fn begin(&self, state: &mut Self::State, op: &Self::Op);

    /// `op` ends and gives its result, or `None` if it cannot end in this state.
    fn end(&self, state: &mut Self::State, op: &Self::Op) -> Option<Self::Ret>;

    /// The way back after a gap: the state just after `op` has ended with `result`, whatever it was before. See
    /// [`Model::resume`](crate::Model::resume).
    fn resume(&self, _op: &Self::Op, _result: &Self::Ret) -> Resume<Self::State> {
        Resume::Never
    }

    /// Its name in witnesses.
    fn name(&self) -> &str {
        std::any::type_name::<Self>()
    }
}

/// The interval-linearizability of Castañeda, Rajsbaum and Raynal: each operation begins and then ends
/// between its call and its return.
#[derive(Clone, Debug, Default)]
pub struct IntervalLinearizable<M>(pub M);

impl<M: IntervalSequential> Condition for IntervalLinearizable<M> {
    type State = Ways<M::State, M::Op, M::Ret>;
    type Op = M::Op;
    type Ret = M::Ret;

    fn initial(&self) -> Self::State {
        Ways::new(self.0.initial())
    }

    fn call(&self, ways: &mut Self::State, op: &M::Op, result: Option<&M::Ret>) {
        ways.call(op, result);
    }

    fn answer(
        &self,
        ways: &mut Self::State,
        target: usize,
        _: &M::Ret,
        effort: Effort<'_>,
    ) -> Result<bool, Reason> {
        ways.answer(target, effort, |open, way, _| {
            let mut moves = Vec::new();
            for (at, open) in
                open.iter().enumerate().filter(|(at, _)| way.phases[*at] != Phase::Done)
            {
                if way.phases[at] == Phase::Called {
                    let mut state = way.state.clone();
                    self.0.begin(&mut state, open.op());
                    moves.push(way.then(state, &[at], Phase::Begun));
                    if !matches!(open, Open::Earlier(_)) {
                        continue;
                    }
                }
                let mut state = way.state.clone();
                if self.0.end(&mut state, open.op()).is_some_and(|it| open.can_return(&it)) {
                    // An end that changes nothing is best taken at once, or never if none is owed.
                    match (state == way.state, open) {
                        (true, Open::Returns(..)) => {
                            return Ok(vec![way.then(state, &[at], Phase::Done)]);
                        }
                        (true, _) => {}
                        (false, _) => moves.push(way.then(state, &[at], Phase::Done)),
                    }
                }
            }
            Ok(moves)
        })
    }

    fn resume(&self, op: &M::Op, result: &M::Ret, overlapping: &[&M::Op]) -> Resume<Self::State> {
        self.0.resume(op, result).map(|state| Ways::resumed(state, overlapping))
    }

    fn name(&self) -> &str {
        self.0.name()
    }
}
