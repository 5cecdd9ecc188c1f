use super::ways::{Open, Phase, Way, Ways};
use super::{Condition, Effort};
use crate::budget::Reason;
use crate::model::Data;

/// An object on which several operations can take effect at once, as one *class*.
pub trait SetSequential: Send + Sync + 'static {
    /// What the object remembers between classes.
    type State: Data;
    /// An operation with its arguments.
    type Op: Data;
    /// An operation's result.
    type Ret: Data;

    /// The most operations in a class. Every group of open ones up to this size is tried.
    fn largest_class(&self) -> usize;

    /// The state of a new object.
    fn initial(&self) -> Self::State;

    /// Applies `class` and gives the result of each of its operations, or `None` if they cannot take
    /// effect together. Their order in `class` must make no difference.
    fn step(&self, state: &mut Self::State, class: &[&Self::Op]) -> Option<Vec<Self::Ret>>;

    /// Its name in witnesses.
    fn name(&self) -> &str {
        std::any::type_name::<Self>()
    }
}

/// Neiger's set-linearizability: the history is a sequence of classes, each at an instant that lies
/// within all of its operations.
#[derive(Clone, Debug, Default)]
pub struct SetLinearizable<M>(pub M);

impl<M: SetSequential> Condition for SetLinearizable<M> {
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
        ways.answer(target, effort, |open, way, effort| {
            let mut moves = self.classes(open, way, effort)?;
            // While the state cannot change, the classes of other operations can just as well wait.
            if moves.iter().all(|next| next.state == way.state) {
                moves.retain(|next| next.phases[target] == Phase::Done);
            }
            Ok(moves)
        })
    }

    fn name(&self) -> &str {
        self.0.name()
    }
}

impl<M: SetSequential> SetLinearizable<M> {
    /// Where each class of the operations that have yet to take effect leads.
    fn classes(
        &self,
        open: &[Open<M::Op, M::Ret>],
        way: &Way<M::State>,
        effort: &mut Effort<'_>,
    ) -> Result<Vec<Way<M::State>>, Reason> {
        let (mut todo, mut moves) = (vec![Vec::new()], Vec::new());
        while let Some(smaller) = todo.pop() {
            let later = smaller.last().map_or(0, |last| last + 1)..open.len();
            for newcomer in later.filter(|&at| way.phases[at] == Phase::Called) {
                effort.step(moves.len() * (size_of_val(way) + open.len()))?;
                let (class, mut state) = ([&smaller[..], &[newcomer]].concat(), way.state.clone());
                let ops: Vec<_> = class.iter().map(|&at| open[at].op()).collect();
                let fits = |results: Vec<M::Ret>| {
                    assert_eq!(
                        results.len(),
                        class.len(),
                        "`step` gives a result for each operation"
                    );
                    class.iter().zip(&results).all(|(&at, result)| open[at].can_return(result))
                };
                if self.0.step(&mut state, &ops).is_some_and(fits) {
                    moves.push(way.then(state, &class, Phase::Done));
                }
                if class.len() < self.0.largest_class() {
                    todo.push(class);
                }
            }
        }
        Ok(moves)
    }
}
