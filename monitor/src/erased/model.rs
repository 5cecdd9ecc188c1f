//! A model whose values are [`Opaque`].

use super::opaque::{AnyOperation, Opaque};
use super::projection::Projection;
use crate::budget::Reason;
use crate::condition::Effort;
use crate::model::{Clue, Discipline, Effect, Model, Resume, Role};
use crate::sequence::{Access, Layout};

/// Any [`Model`]. Use this name, and not the trait's: with both traits in scope, calls on a typed model
/// would be ambiguous.
pub(crate) type AnyModel = dyn ErasedModel;

/// The methods of [`Model`], of its collection and of its condition.
pub(crate) trait ErasedModel: Send + Sync {
    fn name(&self) -> &str;
    fn text_digest(&self) -> Option<&str> {
        None
    }
    fn initial(&self) -> Opaque;
    fn step(&self, state: &mut Opaque, op: &Opaque) -> Opaque;
    fn is_enabled(&self, state: &Opaque, op: &Opaque) -> bool;
    fn alternatives(&self, state: &Opaque, operation: &AnyOperation) -> Vec<(Opaque, Opaque)>;
    fn effect(&self, operation: &AnyOperation) -> Effect;
    fn can_precede(&self, state: &Opaque, op: &Opaque, result: &Opaque) -> bool;
    fn resume(&self, op: &Opaque, result: &Opaque) -> Resume<Opaque>;
    fn is_fully_known(&self, state: &Opaque) -> bool;
    fn clue(&self, operation: &AnyOperation) -> Clue<Opaque>;
    /// A model for each part of the state that `op` touches. None at all means that it may touch any.
    fn projections(&self, op: &Opaque) -> Vec<Projection>;
    /// [`Model::weight`] and [`Model::shared_weight`].
    fn weights(&self, state: &Opaque) -> (usize, usize);

    /// For a collection, which item it gives next, and whether no item is ever added twice.
    fn collection(&self) -> Option<(Discipline, bool)>;
    fn role(&self, op: &Opaque, result: Option<&Opaque>) -> Role<Opaque>;
    /// The adds that build a collection's state, with their results. `None` if some of its items are unknown.
    fn contents(&self, state: &Opaque) -> Option<Vec<(Opaque, Opaque)>>;

    /// For a sequence, its capacity if it has one.
    fn capacity(&self) -> Option<Option<usize>>;
    fn access(&self, op: &Opaque, result: Option<&Opaque>) -> Access<Opaque>;
    fn layout(&self, state: &Opaque) -> Option<Layout<Opaque>>;
    fn state_of(&self, layout: Layout<Opaque>) -> Option<Opaque>;

    fn is_condition(&self) -> bool;
    /// The state of a condition just after `anchor`, in which the `overlapping` operations are open.
    fn resume_among(&self, anchor: &AnyOperation, overlapping: &[AnyOperation]) -> Option<Opaque>;
    /// Tells a condition of a call.
    fn call(&self, state: &mut Opaque, operation: &AnyOperation);
    /// Tells a condition of a return. `None` if it objects, and otherwise whether its history is concluded.
    fn answer(
        &self,
        state: &mut Opaque,
        open: usize,
        result: &Opaque,
        effort: Effort<'_>,
    ) -> Result<Option<bool>, Reason>;
}

impl<M: Model> ErasedModel for M {
    fn name(&self) -> &str {
        Model::name(self)
    }

    fn text_digest(&self) -> Option<&str> {
        Model::text_digest(self)
    }

    fn initial(&self) -> Opaque {
        Opaque::new(Model::initial(self))
    }

    fn step(&self, state: &mut Opaque, op: &Opaque) -> Opaque {
        Opaque::new(Model::step(self, state.make_mut(), op.get()))
    }

    fn is_enabled(&self, state: &Opaque, op: &Opaque) -> bool {
        Model::is_enabled(self, state.get(), op.get())
    }

    fn alternatives(&self, state: &Opaque, operation: &AnyOperation) -> Vec<(Opaque, Opaque)> {
        let observed = operation.result().map(Opaque::get);
        erase_pairs(&Model::alternatives(self, state.get(), operation.op.get(), observed))
    }

    fn effect(&self, operation: &AnyOperation) -> Effect {
        Model::effect(self, operation.op.get(), operation.result().map(Opaque::get))
    }

    fn can_precede(&self, state: &Opaque, op: &Opaque, result: &Opaque) -> bool {
        Model::can_precede(self, state.get(), op.get(), result.get())
    }

    fn resume(&self, op: &Opaque, result: &Opaque) -> Resume<Opaque> {
        Model::resume(self, op.get(), result.get()).map(Opaque::new)
    }

    fn is_fully_known(&self, state: &Opaque) -> bool {
        Model::is_fully_known(self, state.get())
    }

    fn clue(&self, operation: &AnyOperation) -> Clue<Opaque> {
        Model::clue(self, operation.op.get(), operation.result().map(Opaque::get)).map(Opaque::new)
    }

    fn projections(&self, op: &Opaque) -> Vec<Projection> {
        Projection::of_each(self.parts(op.get()))
    }

    fn weights(&self, state: &Opaque) -> (usize, usize) {
        (self.weight(state.get()), self.shared_weight(state.get()))
    }

    fn collection(&self) -> Option<(Discipline, bool)> {
        let collection = Model::collection(self)?;
        Some((collection.discipline, collection.is_distinct))
    }

    fn role(&self, op: &Opaque, result: Option<&Opaque>) -> Role<Opaque> {
        let Some(collection) = Model::collection(self) else { return Role::Other };
        (collection.role)(self, op.get(), result.map(Opaque::get)).map(Opaque::new)
    }

    fn contents(&self, state: &Opaque) -> Option<Vec<(Opaque, Opaque)>> {
        Some(erase_pairs(&(Model::collection(self)?.contents)(self, state.get())?))
    }

    fn capacity(&self) -> Option<Option<usize>> {
        Some(self.sequence()?.capacity)
    }

    fn access(&self, op: &Opaque, result: Option<&Opaque>) -> Access<Opaque> {
        let Some(sequence) = self.sequence() else { return Access::Other };
        (sequence.access)(self, op.get(), result.map(Opaque::get)).map(Opaque::new)
    }

    fn layout(&self, state: &Opaque) -> Option<Layout<Opaque>> {
        Some((self.sequence()?.layout)(self, state.get())?.map(Opaque::new))
    }

    fn state_of(&self, layout: Layout<Opaque>) -> Option<Opaque> {
        Some(Opaque::new((self.sequence()?.state)(self, layout.map(|item| item.cloned()))))
    }

    fn is_condition(&self) -> bool {
        self.condition().is_some()
    }

    fn resume_among(&self, anchor: &AnyOperation, overlapping: &[AnyOperation]) -> Option<Opaque> {
        let (condition, result) = (self.condition()?, anchor.result()?);
        let overlapping: Vec<_> = overlapping.iter().map(|it| it.op.get()).collect();
        condition.resume(anchor.op.get(), result.get(), &overlapping).state().map(Opaque::new)
    }

    fn call(&self, state: &mut Opaque, operation: &AnyOperation) {
        if let Some(condition) = self.condition() {
            let result = operation.result().map(Opaque::get);
            condition.call(state.make_mut(), operation.op.get(), result);
        }
    }

    fn answer(
        &self,
        state: &mut Opaque,
        open: usize,
        result: &Opaque,
        effort: Effort<'_>,
    ) -> Result<Option<bool>, Reason> {
        let Some(condition) = self.condition() else { return Err(Reason::Disagreement) };
        let is_correct = condition.answer(state.make_mut(), open, result.get(), effort)?;
        Ok(if is_correct { Some(condition.is_concluded(state.get())) } else { None })
    }
}

fn erase_pairs<A: crate::Data, B: crate::Data>(pairs: &[(A, B)]) -> Vec<(Opaque, Opaque)> {
    let mut erased = Vec::with_capacity(pairs.len());
    for (first, second) in pairs {
        erased.push((Opaque::of(first), Opaque::of(second)));
    }
    erased
}

impl AnyModel {
    /// Every next state and result that the request of `operation` can have in `state`.
    pub(crate) fn outcomes(
        &self,
        state: &Opaque,
        operation: &AnyOperation,
    ) -> impl Iterator<Item = (Opaque, Opaque)> + use<> {
        let (usual, others) = if self.is_enabled(state, &operation.op) {
            let mut next = state.clone();
            let result = self.step(&mut next, &operation.op);
            (Some((next, result)), self.alternatives(state, operation))
        } else {
            (None, Vec::new())
        };
        usual.into_iter().chain(others)
    }

    /// The states that `operation` can lead to from `state`, given its result if it has one.
    pub(crate) fn successors<'a>(
        &self,
        state: &Opaque,
        operation: &'a AnyOperation,
    ) -> impl Iterator<Item = Opaque> + use<'a> {
        let fits = |result: &Opaque| operation.result().is_none_or(|observed| observed == result);
        self.outcomes(state, operation)
            .filter(move |(_, result)| fits(result))
            .map(|(next, _)| next)
    }

    /// The state just after `operation`, if its result shows that whatever the state was before.
    pub(crate) fn shown_state(&self, operation: &AnyOperation) -> Option<Opaque> {
        match self.resume(&operation.op, operation.result()?) {
            Resume::At(state) => Some(state),
            Resume::Partly(_) | Resume::NotYet | Resume::Never => None,
        }
    }

    /// An estimate of the bytes that a changed copy of `state` takes.
    pub(crate) fn copy_weight(&self, state: &Opaque) -> usize {
        state.weight().max(self.weights(state).0)
    }

    /// An estimate of all the bytes of `state`, shared or not.
    pub(crate) fn whole_weight(&self, state: &Opaque) -> usize {
        self.copy_weight(state) + self.weights(state).1
    }

    /// The same for several states of one key, which share what they can.
    pub(crate) fn weight_of_all(&self, states: &[Opaque]) -> usize {
        let shared = states.first().map_or(0, |state| self.weights(state).1);
        shared + states.iter().map(|state| self.copy_weight(state)).sum::<usize>()
    }
}
