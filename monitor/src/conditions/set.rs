use super::ways::{Open, Phase, Way, Ways};
use super::{Condition, Effort};
use crate::budget::Reason;
use crate::model::{Data, Resume};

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

    /// The way back after a gap: the state just after the class in which `op` got `result`, whatever it was before. See
    /// [`Model::resume`](crate::Model::resume). An object whose state is `()` need not say.
    fn resume(&self, _op: &Self::Op, _result: &Self::Ret) -> Resume<Self::State> {
        if is_stateless::<Self>() { Resume::At(self.initial()) } else { Resume::Never }
    }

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
            let mut moves = self.classes(open, way, target, effort)?;
            // While the state cannot change, the classes of other operations can just as well wait.
            if moves.iter().all(|next| next.state == way.state) {
                moves.retain(|next| next.phases[target] == Phase::Done);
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

impl<M: SetSequential> SetLinearizable<M> {
    /// Where each class of the operations that have yet to take effect leads. If the object has no state, only the
    /// classes with `target` are tried.
    fn classes(
        &self,
        open: &[Open<M::Op, M::Ret>],
        way: &Way<M::State>,
        target: usize,
        effort: &mut Effort<'_>,
    ) -> Result<Vec<Way<M::State>>, Reason> {
        let required = is_stateless::<M>().then_some(target);
        let can_join = |at: &usize| way.phases[*at] == Phase::Called && Some(*at) != required;
        let (mut class, mut moves, mut ops) = (Vec::from_iter(required), Vec::new(), Vec::new());
        // The classes come in lexicographic order. No operation before `from` may join this one.
        let mut from = 0;
        loop {
            effort.step(moves.len() * (size_of_val(way) + open.len()))?;
            ops.clear();
            ops.extend(class.iter().map(|&at| open[at].op()));
            moves.extend(self.apply(open, way, &class, &ops));
            let newcomer = loop {
                let has_room = class.len() < self.0.largest_class().max(1);
                if let Some(newcomer) =
                    has_room.then(|| (from..open.len()).find(can_join)).flatten()
                {
                    break newcomer;
                }
                match class.pop() {
                    Some(last) if Some(last) != required => from = last + 1,
                    _ => return Ok(moves),
                }
            };
            class.push(newcomer);
            from = newcomer + 1;
        }
    }

    /// Where the operations at the positions `class` lead together, if they can and that is of any use. `ops` are their
    /// requests.
    fn apply(
        &self,
        open: &[Open<M::Op, M::Ret>],
        way: &Way<M::State>,
        class: &[usize],
        ops: &[&M::Op],
    ) -> Option<Way<M::State>> {
        if class.is_empty() {
            return None;
        }
        let mut state = way.state.clone();
        let results = self.0.step(&mut state, ops)?;
        assert_eq!(results.len(), class.len(), "`step` gives a result for each operation");
        let fits = class.iter().zip(&results).all(|(&at, result)| open[at].can_return(result));
        let is_owed = |&at: &usize| matches!(open[at], Open::Returns(..));
        (fits && (class.iter().any(is_owed) || state != way.state))
            .then(|| way.then(state, class, Phase::Done))
    }
}

fn is_stateless<M: SetSequential + ?Sized>() -> bool {
    size_of::<M::State>() == 0
}
