//! Any of the built-in models, chosen by name, or a user's.
//!
//! Files are checked through this one type, so that the engines are compiled once for them and not
//! once for each model. Reading costs far more than the dispatch.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::codec::{Codec, Count, ListAppend, ReadableSet};
use super::part::ObjectPart;
use super::user::UserInstance;
use super::value::{Number, Quoted, Value};
use crate::check::Initial;
use crate::model::{Clue, Collection, ConditionOf, Effect, Model, Resume, Role, SequenceOf, Spec};
use crate::models::{
    Auditable, Bits, BoundedQueue, ByKey, Cache, CacheEntry, CacheEntryOp, CasRegister, Deque,
    Entry, Kv, Map, Membership, MultiRegister, Mutex, PriorityQueue, Queue, Register, Semaphore,
    Set, Stack, WholeMap, WholeSet,
};
use crate::part::{Part, Parts};
use crate::sequence::{Access, Layout, Sequence};

macro_rules! builtins {
    ($($variant:ident($model:ty)),* $(,)?) => {
        pub(crate) enum Builtin {
            $($variant($model)),*
        }

        builtins!(@union State: $($variant($model)),*);
        builtins!(@union Op: $($variant($model)),*);
        builtins!(@union Ret: $($variant($model)),*);

        /// Evaluates `$body` with `$bound` bound to the model inside.
        macro_rules! dispatch {
            ($builtin:expr, $bound:ident => $body:expr) => {
                match $builtin {
                    $(Builtin::$variant($bound) => $body),*
                }
            };
        }

        $(impl Unions for $model {
            const STATE: fn(Self::State) -> State = State::$variant;
            const OP: fn(Self::Op) -> Op = Op::$variant;
            const RET: fn(Self::Ret) -> Ret = Ret::$variant;

            fn own_state<'a>(&self, state: &'a State) -> &'a Self::State {
                if let State::$variant(state) = state { state } else { foreign() }
            }

            fn own_state_mut<'a>(&self, state: &'a mut State) -> &'a mut Self::State {
                if let State::$variant(state) = state { state } else { foreign() }
            }

            fn own_op<'a>(&self, op: &'a Op) -> &'a Self::Op {
                if let Op::$variant(op) = op { op } else { foreign() }
            }

            fn own_ret<'a>(&self, result: &'a Ret) -> &'a Self::Ret {
                if let Ret::$variant(result) = result { result } else { foreign() }
            }
        })*
    };
    (@union $name:ident: $($variant:ident($model:ty)),*) => {
        #[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[serde(remote = "Self")]
        pub(crate) enum $name {
            $($variant(<$model as Model>::$name)),*
        }

        /// Untagged in a witness, which names its model, and tagged in a checkpoint.
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                match self {
                    _ if !serializer.is_human_readable() => Self::serialize(self, serializer),
                    $(Self::$variant(inner) => inner.serialize(serializer)),*
                }
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Self::deserialize(deserializer)
            }
        }

        /// Untagged too, since a witness has this text for what JSON cannot express.
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self {
                    $(Self::$variant(inner) => inner.fmt(f)),*
                }
            }
        }
    };
}

/// How one model's types go into the unions and come out again.
pub(super) trait Unions: Codec {
    const STATE: fn(Self::State) -> State;
    const OP: fn(Self::Op) -> Op;
    const RET: fn(Self::Ret) -> Ret;

    fn own_state<'a>(&self, state: &'a State) -> &'a Self::State;
    fn own_state_mut<'a>(&self, state: &'a mut State) -> &'a mut Self::State;
    fn own_op<'a>(&self, op: &'a Op) -> &'a Self::Op;
    fn own_ret<'a>(&self, result: &'a Ret) -> &'a Self::Ret;

    fn any_state(&self, state: Self::State) -> State {
        Self::STATE(state)
    }

    fn any_op(&self, op: Self::Op) -> Op {
        Self::OP(op)
    }

    fn any_ret(&self, result: Self::Ret) -> Ret {
        Self::RET(result)
    }
}

#[cold]
fn foreign() -> ! {
    unreachable!("states, operations and results come only from the model that they go to")
}

builtins! {
    Register(Register<Value>),
    CasRegister(CasRegister<Value>),
    MultiRegister(MultiRegister<String, Value>),
    ListAppend(ByKey<ListAppend>),
    ReadableSet(ReadableSet),
    Counter(Count),
    Set(Membership<Value>),
    Map(Entry<Value>),
    Kv(Kv),
    Queue(Queue<Value>),
    BoundedQueue(BoundedQueue<Value>),
    Stack(Stack<Value>),
    Deque(Deque<Value>),
    PriorityQueue(PriorityQueue<Number>),
    Mutex(Mutex),
    Word(Bits),
    Cache(CacheEntry<Value>),
    Semaphore(Semaphore),
    WholeMap(WholeMap<Value, Value>),
    WholeSet(WholeSet<Value>),
    Auditable(Auditable<Value>),
    User(UserInstance),
}

impl Builtin {
    /// The names that [`named`](Self::named) knows. `N` stands for a capacity, or a number of permits or writers, and `T` for a type such as `u64`.
    pub(crate) const NAMES: &[&str] = &[
        "register",
        "cas-register",
        "multi-register",
        "list-append",
        "readable-set",
        "counter",
        "set",
        "map",
        "whole-set",
        "whole-map",
        "kv",
        "cache",
        "queue",
        "bounded-queue:N",
        "stack",
        "deque",
        "priority-queue",
        "mutex",
        "semaphore:N",
        "word:T",
        "auditable-register",
        "auditable-max-register",
        "auditable-llsc",
        "auditable-counter",
        "auditable-snapshot:N",
        "auditable-clock:N",
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        let blank = Some(Value::Null);
        Some(match name {
            "register" => Self::Register(Register::new(Value::Null)),
            "cas-register" => Self::CasRegister(CasRegister::new(Value::Null)),
            "multi-register" => Self::MultiRegister(MultiRegister::new()),
            "list-append" => Self::ListAppend(ByKey::new(ListAppend)),
            "readable-set" => Self::ReadableSet(ReadableSet),
            "counter" => Self::Counter(Count::default()),
            "set" => Self::Set(Set::new().into_model()),
            "map" => Self::Map(Entry { absent: blank }),
            "whole-set" => Self::WholeSet(Set::whole()),
            "whole-map" => Self::WholeMap(Map::whole_of(Entry { absent: blank })),
            "kv" => Self::Kv(Kv),
            "cache" => Self::Cache(Cache::<Value, _>::new().into_model()),
            "queue" => Self::Queue(Queue { blank, is_distinct: false }),
            "stack" => Self::Stack(Stack { blank, is_distinct: false }),
            "deque" => Self::Deque(Deque { blank }),
            "priority-queue" => Self::PriorityQueue(PriorityQueue::new()),
            "mutex" => Self::Mutex(Mutex),
            _ if let Some(permits) = name.strip_prefix("semaphore:") => {
                Self::Semaphore(Semaphore::new(permits.parse().ok()?))
            }
            _ if name.starts_with("auditable-") => Self::Auditable(Auditable::named(name)?),
            _ if let Some(of) = name.strip_prefix("word:") => Self::Word(Bits::of_type(of)?),
            _ => {
                let mut queue =
                    BoundedQueue::new(name.strip_prefix("bounded-queue:")?.parse().ok()?);
                queue.queue.blank = blank;
                Self::BoundedQueue(queue)
            }
        })
    }

    /// The model of a collection that holds no null, so that a result of null means empty. `is_distinct` is
    /// the promise that no item is added twice.
    pub(crate) fn without_null_items(mut self, is_distinct: bool) -> Result<Self, String> {
        match &mut self {
            Self::Queue(it) => (it.blank, it.is_distinct) = (None, is_distinct),
            Self::Stack(it) => (it.blank, it.is_distinct) = (None, is_distinct),
            Self::PriorityQueue(it) => it.is_distinct = is_distinct,
            _ if is_distinct => {
                return Err("only a queue, a stack or a priority queue can be `distinct`".into());
            }
            Self::BoundedQueue(it) => it.queue.blank = None,
            Self::Deque(it) => it.blank = None,
            _ => {}
        }
        Ok(self)
    }

    /// The model [called](Self::named) `name`, or an error that lists the names.
    pub(crate) fn known(name: &str) -> Result<Self, String> {
        let unknown =
            || format!("unknown model {}: the models are {}", Quoted(name), Self::NAMES.join(", "));
        Self::named(name).ok_or_else(unknown)
    }

    /// The name of the operation that `f` is, in any letter case and with `_` for `-`.
    pub(crate) fn spelling(&self, f: &str) -> Option<&'static str> {
        let usual = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
        let matches = |name: &&str| name.len() == f.len() && name.bytes().eq(f.bytes().map(usual));
        self.operations().iter().copied().find(matches)
    }

    fn operations(&self) -> &'static [&'static str] {
        fn of<M: Codec>(_: &M) -> &'static [&'static str] {
            M::OPERATIONS
        }
        dispatch!(self, model => of(model))
    }

    #[inline]
    pub(crate) fn user(&self) -> Option<&UserInstance> {
        if let Self::User(model) = self { Some(model) } else { None }
    }

    /// Whether an operation in a history has to have a `key`.
    pub(crate) fn needs_key(&self) -> bool {
        matches!(self, Self::Map(_) | Self::Kv(_) | Self::Cache(_))
    }

    /// The operation `f`, however it is [spelt](Self::spelling), or why there is none.
    pub(crate) fn decode(&self, f: &str, input: Value) -> Result<Op, String> {
        if let Self::User(model) = self {
            return model.decode(f, input).map(Op::User);
        }
        let decode = |name| dispatch!(self, model => Some(model.op(name, input)?.map(|op| model.any_op(op))));
        match self.spelling(f).and_then(|name| Some((name, decode(name)?))) {
            Some((name, op)) => op.map_err(|cause| format!("`{name}` {cause}")),
            None => Err(self.unknown_operation(f)),
        }
    }

    fn unknown_operation(&self, f: &str) -> String {
        let (name, operations) = (self.name(), self.operations().join(", "));
        let whole = Self::named(&format!("whole-{name}")).filter(|it| it.spelling(f).is_some());
        let hint = whole.map(|it| format!(". The model {} has it", it.name())).unwrap_or_default();
        format!(
            "unknown operation {}: the model {name} has {operations}{hint}",
            Value::Text(f.into())
        )
    }

    pub(crate) fn result(&self, op: &Op, output: Value) -> Result<Ret, String> {
        dispatch!(self, model => model.result(model.own_op(op), output).map(|it| model.any_ret(it)))
    }

    pub(crate) fn state(&self, state: Value) -> Result<State, String> {
        dispatch!(self, model => model.state(state).map(|it| model.any_state(it)))
    }

    /// Where each part starts, given what the user said of the whole object.
    pub(crate) fn start(&self, initial: Value) -> Result<Initial<ObjectPart, State>, String> {
        fn of<M: Unions>(model: &M, initial: Value) -> Result<Initial<ObjectPart, State>, String> {
            let start = model.start(initial)?;
            Ok(Arc::new(move |part| M::STATE(start(part))))
        }
        dispatch!(self, model => of(model, initial))
    }
}

/// Each method reads a value as the model inside serializes it, without the tag of the union.
#[cfg(feature = "nats")]
impl Builtin {
    #[inline]
    pub(crate) fn deserialize_op<'a, D: Deserializer<'a>>(&self, from: D) -> Result<Op, D::Error> {
        dispatch!(self, model => Ok(model.any_op(Deserialize::deserialize(from)?)))
    }

    #[inline]
    pub(crate) fn deserialize_result<'a, D: Deserializer<'a>>(
        &self,
        from: D,
    ) -> Result<Ret, D::Error> {
        dispatch!(self, model => Ok(model.any_ret(Deserialize::deserialize(from)?)))
    }

    pub(crate) fn deserialize_state<'a, D: Deserializer<'a>>(
        &self,
        from: D,
    ) -> Result<State, D::Error> {
        dispatch!(self, model => Ok(model.any_state(Deserialize::deserialize(from)?)))
    }
}

impl Op {
    /// Whether the operation concerns every key of its object, and so has no `key` in a history.
    pub(crate) fn spans_keys(&self) -> bool {
        matches!(self, Self::Cache(CacheEntryOp::Clear))
    }
}

impl ObjectPart {
    /// The part that `op` on `key` works on.
    pub(crate) fn of(key: Value, op: &Op) -> Self {
        let element = match op {
            Op::Set(op) => op.value().clone(),
            Op::User(op) => op.key().clone(),
            _ => Value::Null,
        };
        Self { key, element }
    }
}

impl Model for Builtin {
    type State = State;
    type Op = Op;
    type Ret = Ret;

    fn initial(&self) -> State {
        dispatch!(self, model => model.any_state(model.initial()))
    }

    fn step(&self, state: &mut State, op: &Op) -> Ret {
        fn of<M: Unions>(model: &M, state: &mut State, op: &Op) -> Ret {
            M::RET(model.step(model.own_state_mut(state), model.own_op(op)))
        }
        dispatch!(self, model => of(model, state, op))
    }

    fn is_enabled(&self, state: &State, op: &Op) -> bool {
        dispatch!(self, model => model.is_enabled(model.own_state(state), model.own_op(op)))
    }

    /// Only a state with unknown parts has alternatives.
    fn alternatives(&self, state: &State, op: &Op, observed: Option<&Ret>) -> Vec<(State, Ret)> {
        dispatch!(self, model => {
            let observed = observed.map(|it| model.own_ret(it));
            let mut others = Vec::new();
            for (next, result) in model.alternatives(model.own_state(state), model.own_op(op), observed) {
                others.push((model.any_state(next), model.any_ret(result)));
            }
            others
        })
    }

    fn resume(&self, op: &Op, result: &Ret) -> Resume<State> {
        dispatch!(self, model => {
            model.resume(model.own_op(op), model.own_ret(result)).map(|it| model.any_state(it))
        })
    }

    fn effect(&self, op: &Op, result: Option<&Ret>) -> Effect {
        dispatch!(self, model => model.effect(model.own_op(op), result.map(|it| model.own_ret(it))))
    }

    fn can_precede(&self, state: &State, op: &Op, result: &Ret) -> bool {
        dispatch!(self, model => model.can_precede(model.own_state(state), model.own_op(op), model.own_ret(result)))
    }

    fn weight(&self, state: &State) -> usize {
        dispatch!(self, model => model.weight(model.own_state(state)))
    }

    fn shared_weight(&self, state: &State) -> usize {
        dispatch!(self, model => model.shared_weight(model.own_state(state)))
    }

    fn clue(&self, op: &Op, result: Option<&Ret>) -> Clue<State> {
        dispatch!(self, model => {
            model.clue(model.own_op(op), result.map(|it| model.own_ret(it))).map(|it| model.any_state(it))
        })
    }

    fn parts(&self, op: &Op) -> Parts<State, Op, Ret> {
        fn of<M: Unions + Clone>(model: &M, op: &Op) -> Parts<State, Op, Ret> {
            let parts = model.parts(model.own_op(op)).into_iter();
            parts.map(|part| Box::new(UnionPart(model.clone(), part)) as _).collect()
        }
        match self {
            Self::MultiRegister(model) => of(model, op),
            Self::WholeMap(model) => of(model, op),
            Self::WholeSet(model) => of(model, op),
            Self::ListAppend(model) => of(model, op),
            Self::Queue(model) => of(model, op),
            Self::BoundedQueue(model) => of(model, op),
            Self::Stack(model) => of(model, op),
            Self::Deque(model) => of(model, op),
            Self::User(model) => of(model, op),
            _ => Vec::new(),
        }
    }

    fn sequence(&self) -> Option<SequenceOf<Self>> {
        fn access<M: Unions>(model: &M, op: &Op, result: Option<&Ret>) -> Access<Op> {
            let Some(sequence) = model.sequence() else { return Access::Other };
            (sequence.access)(model, model.own_op(op), result.map(|it| model.own_ret(it)))
                .map(M::OP)
        }
        fn layout<M: Unions>(model: &M, state: &State) -> Option<Layout<Op>> {
            Some((model.sequence()?.layout)(model, model.own_state(state))?.map(M::OP))
        }
        fn state<M: Unions>(model: &M, layout: Layout<Op>) -> State {
            let Some(sequence) = model.sequence() else { return M::STATE(model.initial()) };
            M::STATE((sequence.state)(model, layout.map(|op| model.own_op(&op).clone())))
        }
        Some(Sequence {
            capacity: dispatch!(self, model => model.sequence()?.capacity),
            access: |builtin, op, result| dispatch!(builtin, model => access(model, op, result)),
            layout: |builtin, held| dispatch!(builtin, model => layout(model, held)),
            state: |builtin, layout| dispatch!(builtin, model => state(model, layout)),
        })
    }

    fn collection(&self) -> Option<Collection<Self>> {
        fn role<M: Unions>(model: &M, op: &Op, result: Option<&Ret>) -> Role<Op> {
            let Some(collection) = model.collection() else { return Role::Other };
            (collection.role)(model, model.own_op(op), result.map(|it| model.own_ret(it)))
                .map(M::OP)
        }
        fn contents<M: Unions>(model: &M, state: &State) -> Option<Vec<(Op, Ret)>> {
            let adds = (model.collection()?.contents)(model, model.own_state(state))?;
            Some(adds.into_iter().map(|(op, result)| (M::OP(op), M::RET(result))).collect())
        }
        Some(Collection {
            discipline: dispatch!(self, model => model.collection()?.discipline),
            is_distinct: dispatch!(self, model => model.collection()?.is_distinct),
            compare: |a, b| match (a, b) {
                (Op::PriorityQueue(a), Op::PriorityQueue(b)) => a.cmp(b),
                _ => Ordering::Equal,
            },
            role: |builtin, op, result| dispatch!(builtin, model => role(model, op, result)),
            contents: |builtin, state| dispatch!(builtin, model => contents(model, state)),
        })
    }

    fn condition(&self) -> Option<&ConditionOf<Self>> {
        Some(self.user().filter(|user| user.model.is_condition())?)
    }

    fn text_digest(&self) -> Option<&str> {
        self.user()?.text_digest()
    }

    fn name(&self) -> &str {
        dispatch!(self, model => model.name())
    }
}

/// A part of a built-in model, in the types that all of them share.
struct UnionPart<M: Model>(M, Box<dyn Part<M::State, M::Op, M::Ret>>);

impl<M: Unions> Part<State, Op, Ret> for UnionPart<M> {
    fn name(&self) -> serde_json::Value {
        self.1.name()
    }

    fn unknown(&self) -> State {
        M::STATE(self.1.unknown())
    }

    fn is_touched_by(&self, op: &Op) -> bool {
        self.1.is_touched_by(self.0.own_op(op))
    }

    fn is_changed_by(&self, op: &Op) -> bool {
        self.1.is_changed_by(self.0.own_op(op))
    }

    fn step(&self, before: &State, op: &Op, result: Option<&Ret>) -> Option<State> {
        let Self(model, part) = self;
        part.step(model.own_state(before), model.own_op(op), result.map(|it| model.own_ret(it)))
            .map(M::STATE)
    }
}
