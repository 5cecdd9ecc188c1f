//! Sequential specifications: what an object should do when one thread uses it.

use std::cmp::Ordering;
use std::marker::PhantomData;

use crate::condition::Condition;
pub use crate::data::Data;
use crate::history::Operation;
use crate::part::Parts;
use crate::sequence::Sequence;
use crate::weight::weigh;

/// The sequential specification of an object.
///
/// [`initial`](Self::initial) and [`step`](Self::step) are all that most models need. Every method
/// must be a pure function of its arguments. If one panics, the verdict is unknown.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::{Budget, Model, Operation, Verdict, check};
///
/// /// Hands out 0, 1, 2, ...
/// struct Tickets;
///
/// impl Model for Tickets {
///     type State = u64;
///     type Op = ();
///     type Ret = u64;
///
///     fn initial(&self) -> u64 {
///         0
///     }
///
///     fn step(&self, next: &mut u64, _take: &()) -> u64 {
///         *next += 1;
///         *next - 1
///     }
/// }
///
/// let twice = [Operation::completed(0, (), 0, 10, 30), Operation::completed(1, (), 0, 20, 40)];
/// assert_eq!(check(Tickets, twice, Budget::default()).verdict(), Verdict::Violation);
/// ```
pub trait Model: Send + Sync + 'static {
    /// What the object remembers between operations.
    type State: Data;
    /// An operation with its arguments. In a witness, an enum's variant is `f` and its fields are
    /// `input`.
    type Op: Data;
    /// An operation's result.
    type Ret: Data;

    /// The state of a new object.
    fn initial(&self) -> Self::State;

    /// Applies `op` to `state` and returns what the object should answer.
    fn step(&self, state: &mut Self::State, op: &Self::Op) -> Self::Ret;

    /// Whether `op` can take effect in `state`. An operation that waits, such as acquiring a held
    /// lock, cannot.
    fn is_enabled(&self, _state: &Self::State, _op: &Self::Op) -> bool {
        true
    }

    /// For a nondeterministic model, the outcomes of `op` other than the one [`step`](Self::step)
    /// gives: each a next state with its result.
    ///
    /// `observed` is what the object answered, unless the operation is pending. Outcomes with
    /// another result may be left out.
    fn alternatives(
        &self,
        _state: &Self::State,
        _op: &Self::Op,
        _observed: Option<&Self::Ret>,
    ) -> Vec<(Self::State, Self::Ret)> {
        Vec::new()
    }

    /// How `op` treats the state when it answers `result`, or whatever it answers if that is
    /// `None`. This only speeds up the search, but it must be true in every state.
    fn effect(&self, _op: &Self::Op, _result: Option<&Self::Ret>) -> Effect {
        Effect::Updates
    }

    /// Whether `op` could answer `result` after any number of [`Effect::Appends`] operations on
    /// `state`, or after none. This only speeds up the search, and `true` is always safe. Its answer for an
    /// operation that overwrites or appends is ignored.
    fn can_precede(&self, _state: &Self::State, _op: &Self::Op, _result: &Self::Ret) -> bool {
        true
    }

    /// What `op` answering `result` shows of the state just after it, whatever the state was before.
    ///
    /// This is the way back from an unknown state, as after a gap in the recording. A register's write
    /// shows its state, and so does a counter's read. A state that is given in error can lead to a
    /// false alarm.
    ///
    /// The state may have parts that are marked as unknown. In such a state the model has to allow every result that
    /// the object could give, through [`alternatives`](Self::alternatives), and may fill in what that result shows.
    fn resume(&self, _op: &Self::Op, _result: &Self::Ret) -> Resume<Self::State> {
        Resume::Never
    }

    /// Whether `state`, to which [`resume`](Self::resume) has led, has no unknown part. After a gap, history independence is
    /// checked only in such states. `false` is always safe.
    fn is_fully_known(&self, _state: &Self::State) -> bool {
        false
    }

    /// The bytes that a changed copy of `state` takes, for the memory budget. Only a state whose
    /// `Hash` does not read all that it owns, because it caches its hash, needs to say.
    fn weight(&self, _state: &Self::State) -> usize {
        0
    }

    /// The bytes of `state` that its copies share, as behind an `Arc`, if its `Hash` does not read them.
    /// The memory budget counts them once for each key.
    fn shared_weight(&self, _state: &Self::State) -> usize {
        0
    }

    /// For the built-in collections, what their engine needs to know.
    #[doc(hidden)]
    fn collection(&self) -> Option<Collection<Self>> {
        None
    }

    /// For the built-in queues, stacks and deques, what their engine needs to know.
    #[doc(hidden)]
    fn sequence(&self) -> Option<SequenceOf<Self>> {
        None
    }

    /// For the built-in models, what helps to find an order among many overlapping operations.
    #[doc(hidden)]
    fn clue(&self, _op: &Self::Op, _result: Option<&Self::Ret>) -> Clue<Self::State> {
        Clue::None
    }

    /// For a model whose state has parts, those that `op` touches. Users get this from [`ByKey`](crate::models::ByKey).
    #[doc(hidden)]
    fn parts(&self, _op: &Self::Op) -> Parts<Self::State, Self::Op, Self::Ret> {
        Vec::new()
    }

    /// For a [`Conditional`](crate::conditions::Conditional), the condition that stands in for steps.
    #[doc(hidden)]
    fn condition(&self) -> Option<&ConditionOf<Self>> {
        None
    }

    /// For a script, the SHA-256 digest of its text, which its witnesses record.
    #[doc(hidden)]
    fn text_digest(&self) -> Option<&str> {
        None
    }

    /// The model's name in witnesses.
    fn name(&self) -> &str {
        std::any::type_name::<Self>()
    }
}

/// What an operation shows of an unknown state. See [`Model::resume`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resume<S> {
    /// Just after it, the object is in this state.
    At(S),
    /// Likewise, but the state says less than that of an `At` would. It serves after a gap until an `At` comes, and never
    /// as the start of a proof.
    Partly(S),
    /// Not enough, but another operation may.
    NotYet,
    /// No operation of this model ever does, so nothing is checked once the state is unknown.
    Never,
}

impl<S> Resume<S> {
    pub(crate) fn map<T>(self, convert: impl FnOnce(S) -> T) -> Resume<T> {
        match self {
            Self::At(state) => Resume::At(convert(state)),
            Self::Partly(state) => Resume::Partly(convert(state)),
            Self::NotYet => Resume::NotYet,
            Self::Never => Resume::Never,
        }
    }

    /// The state of an `At` or a `Partly`.
    pub(crate) fn state(self) -> Option<S> {
        match self {
            Self::At(state) | Self::Partly(state) => Some(state),
            Self::NotYet | Self::Never => None,
        }
    }
}

impl<S> From<Option<S>> for Resume<S> {
    fn from(state: Option<S>) -> Self {
        state.map_or(Self::NotYet, Self::At)
    }
}

/// How an operation treats the state. See [`Model::effect`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// Anything at all.
    Updates,
    /// It leaves the state as it is.
    Reads,
    /// It is possible in every state, and wipes out what an `Overwrites` or `Appends` operation
    /// just before it did.
    Overwrites,
    /// It is possible in every state, and builds on what it found.
    Appends,
    /// It leaves the object as it is, but its result may fill in a state that is [partly known](Model::resume). It
    /// is searched as an update is, and left out of a witness as a read is.
    Reveals,
}

impl Effect {
    /// Whether the operation fits anywhere in an order.
    pub(crate) fn is_blind(self) -> bool {
        matches!(self, Self::Overwrites | Self::Appends)
    }
}

/// What an operation says of the states around it, besides its [`Effect`] and what it [shows](Model::resume).
#[derive(Debug)]
pub enum Clue<S> {
    None,
    /// It gives its result only in this state. Without a result, it changes only this state.
    Requires(S),
    /// It works on a counter, as all the model's operations do.
    Counts(Arithmetic),
    /// It puts, appends or reads this text.
    Text(String),
}

impl<S> Clue<S> {
    pub(crate) fn map<T>(self, convert: impl FnOnce(S) -> T) -> Clue<T> {
        match self {
            Self::None => Clue::None,
            Self::Requires(state) => Clue::Requires(convert(state)),
            Self::Counts(arithmetic) => Clue::Counts(arithmetic),
            Self::Text(text) => Clue::Text(text),
        }
    }
}

/// What an operation does to a counter. The certifier relies on it.
#[derive(Clone, Copy, Debug)]
pub struct Arithmetic {
    /// The count that it found.
    pub(crate) sees: Option<i128>,
    pub(crate) adds: i128,
    /// The counter wraps around at this width, from 1 to 128.
    pub(crate) bits: u32,
}

impl Arithmetic {
    /// In a counter of this width, a large add is the same as a small subtraction.
    pub(crate) fn new(sees: Option<i128>, adds: i128, bits: u32) -> Self {
        Self { sees, adds: adds << (128 - bits) >> (128 - bits), bits }
    }
}

/// How a model is a collection whose [initial](Model::initial) state is empty. An item is known by
/// the operation that adds it.
#[derive(Debug)]
pub struct Collection<M: Model + ?Sized> {
    pub(crate) discipline: Discipline,
    /// Whether the user promises that no item is ever added twice.
    pub(crate) is_distinct: bool,
    /// The order of the items, for [`Discipline::Largest`].
    pub(crate) compare: fn(&M::Op, &M::Op) -> Ordering,
    pub(crate) role: RoleOf<M>,
    /// The operations that build a state, with their results. `None` if some of its items are unknown.
    pub(crate) contents: fn(&M, &M::State) -> Option<Contents<M>>,
}

pub(crate) type SequenceOf<M> =
    Sequence<M, <M as Model>::State, <M as Model>::Op, <M as Model>::Ret>;

type RoleOf<M> = fn(&M, &<M as Model>::Op, Option<&<M as Model>::Ret>) -> Role<<M as Model>::Op>;
type Contents<M> = Vec<(<M as Model>::Op, <M as Model>::Ret)>;

/// Which item a collection gives next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Discipline {
    Oldest,
    Newest,
    Largest,
}

/// What an operation with a given result does to a collection.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Role<Item> {
    Adds(Item),
    Removes(Item),
    /// It shows which item is next.
    Peeks(Item),
    FindsEmpty,
    /// A removal that never returned.
    MayRemove,
    /// A read that never returned.
    Nothing,
    /// Something that only the exhaustive engine can judge.
    Other,
}

impl<Item> Role<Item> {
    #[inline]
    pub(crate) fn item(self) -> Option<Item> {
        match self {
            Self::Adds(item) | Self::Removes(item) | Self::Peeks(item) => Some(item),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn map<Other>(self, convert: impl FnOnce(Item) -> Other) -> Role<Other> {
        match self {
            Self::Adds(item) => Role::Adds(convert(item)),
            Self::Removes(item) => Role::Removes(convert(item)),
            Self::Peeks(item) => Role::Peeks(convert(item)),
            Self::FindsEmpty => Role::FindsEmpty,
            Self::MayRemove => Role::MayRemove,
            Self::Nothing => Role::Nothing,
            Self::Other => Role::Other,
        }
    }
}

/// What a whole object is checked against: one [`Model`], or one for each key.
///
/// Linearizability is local, so keys are checked apart from each other. Every `Model` is a `Spec`
/// with a single key, and [`Keyed`] makes one with many.
pub trait Spec: Send + Sync + 'static {
    /// What tells the object's independent parts apart.
    type Key: Data;
    /// An operation on the whole object.
    type Op: Send + 'static;
    /// An operation's result.
    type Ret: Data;
    /// The specification of each part.
    type Model: Model<Ret = Self::Ret>;

    /// The specification of each part.
    fn into_model(self) -> Self::Model;

    /// The part that `op` concerns, and what it asks of that part.
    fn split(op: Self::Op) -> (Self::Key, <Self::Model as Model>::Op);

    /// The key that [`split`](Self::split) would give, for sampling. It has to give one for every
    /// operation or for none, and with none the object is never sampled.
    fn key(_op: &Self::Op) -> Option<&Self::Key> {
        None
    }
}

impl<M: Model> Spec for M {
    type Key = ();
    type Op = M::Op;
    type Ret = M::Ret;
    type Model = M;

    fn into_model(self) -> M {
        self
    }

    fn split(op: M::Op) -> ((), M::Op) {
        ((), op)
    }
}

/// An independent copy of a model for every key. Its operations are pairs `(key, op)`.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::models::{Register, RegisterOp, Reply};
/// use linmon::{Budget, Keyed, Operation, Verdict, check};
///
/// let history = [
///     Operation::completed(0, ("x", RegisterOp::Write(1)), Reply::Done, 10, 20),
///     Operation::completed(0, ("y", RegisterOp::Read), Reply::Value(0), 30, 40),
/// ];
/// let outcome = check(Keyed::new(Register::new(0)), history, Budget::default());
/// assert_eq!(outcome.verdict(), Verdict::Linearizable);
/// ```
#[derive(Clone, Debug)]
pub struct Keyed<K, M>(M, PhantomData<fn(K)>);

impl<K: Data, M: Model> Keyed<K, M> {
    /// Every key behaves as `model` says.
    pub fn new(model: M) -> Self {
        Self(model, PhantomData)
    }
}

impl<K: Data, M: Model> Spec for Keyed<K, M> {
    type Key = K;
    type Op = (K, M::Op);
    type Ret = M::Ret;
    type Model = M;

    fn into_model(self) -> M {
        self.0
    }

    fn split(op: (K, M::Op)) -> (K, M::Op) {
        op
    }

    fn key((key, _): &(K, M::Op)) -> Option<&K> {
        Some(key)
    }
}

pub(crate) type OperationOf<M> = Operation<<M as Model>::Op, <M as Model>::Ret>;

/// The condition that the model `M` can stand for.
pub(crate) type ConditionOf<M> =
    dyn Condition<State = <M as Model>::State, Op = <M as Model>::Op, Ret = <M as Model>::Ret>;

/// An estimate of the bytes that a copy of `state` owns.
#[inline]
pub(crate) fn weigh_state<M: Model>(model: &M, state: &M::State) -> usize {
    weigh(state).max(model.weight(state))
}

/// Whether [`Model::step`] gives the one outcome that `operation` has in `state`.
#[inline(always)]
pub(crate) fn has_one_outcome<M: Model>(
    model: &M,
    state: &M::State,
    operation: &OperationOf<M>,
) -> bool {
    model.is_enabled(state, &operation.op)
        && model.alternatives(state, &operation.op, operation.result()).is_empty()
}

/// Runs code that calls a user's trait methods, and gives `None` if one of them panics.
///
/// Callers do not use what `task` was changing after that.
pub(crate) fn guarded<T>(task: impl FnOnce() -> T) -> Option<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(task)).ok()
}
