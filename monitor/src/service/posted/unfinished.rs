//! The operations that may still take effect, and how changes to them are stored.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::dynamic::{Builtin, ObjectPart, Value};
use crate::erased::to_json;
use crate::files::parser::{Invocation, UnansweredCall};
use crate::weight::weigh;
use crate::witness::name_and_input;

/// With more bytes of pending operations than this, all are forgotten.
const MOST_PENDING: usize = 8 << 20;

/// An open call, with the time of its invocation.
pub(super) type TimedCall = UnansweredCall<u64>;

/// A call that ended without a result, or is still open, with its process.
pub(crate) type ProcessCall = (Value, Invocation);

/// An estimate of the memory that `call` owns.
pub(super) fn bytes_of(call: &Invocation) -> usize {
    weigh(&call.part.key) + weigh(&call.op)
}

#[derive(Default)]
pub(super) struct UnfinishedCalls {
    /// The running calls, by process.
    pub(super) open: HashMap<Value, TimedCall>,
    pub(super) open_weight: usize,
    /// The updates that ended without a result, each with its process.
    pub(super) pending: Vec<ProcessCall>,
    pending_bytes: usize,
    has_forgotten: bool,
    pub(super) is_in_gap: bool,
}

/// What one request does to the [`UnfinishedCalls`].
#[derive(Default)]
pub(super) struct CallsUpdate {
    /// Each process in the request, with the call that the process has open afterwards.
    pub(super) open: HashMap<Value, Option<TimedCall>>,
    pub(super) pending: Vec<ProcessCall>,
    pub(super) forgets: bool,
    pub(super) is_in_gap: bool,
}

impl UnfinishedCalls {
    pub(super) fn apply(&mut self, update: CallsUpdate) {
        self.open_weight = update.open_weight(self);
        for (process, running) in update.open {
            match running {
                Some(running) => self.open.insert(process, running),
                None => self.open.remove(&process),
            };
        }
        let bytes = |it: &ProcessCall| size_of_val(it) + weigh(&it.0) + bytes_of(&it.1);
        self.pending_bytes += update.pending.iter().map(bytes).sum::<usize>();
        self.pending.extend(update.pending);
        self.has_forgotten |= update.forgets || self.pending_bytes > MOST_PENDING;
        if self.has_forgotten {
            (self.pending, self.pending_bytes) = Default::default();
        }
        self.is_in_gap = update.is_in_gap;
    }

    /// Whether every operation that may still take effect is here.
    pub(super) fn is_exact(&self) -> bool {
        !self.has_forgotten && !self.is_in_gap
    }

    /// The running operations, each with its process.
    pub(super) fn calls(&self) -> Vec<ProcessCall> {
        self.open.iter().map(|(process, running)| (process.clone(), running.call.clone())).collect()
    }

    pub(super) fn snapshot(&self) -> StoredUpdate {
        StoredUpdate {
            closed: Vec::new(),
            open: self.open.iter().map(|(process, it)| StoredCall::of(process, &it.call)).collect(),
            pending: StoredCall::all(&self.pending),
            forgets: self.has_forgotten,
            gap: self.is_in_gap,
        }
    }
}

impl CallsUpdate {
    pub(super) fn processes(&self) -> impl Iterator<Item = &Value> {
        self.open.keys().chain(self.pending.iter().map(|(process, _)| process))
    }

    /// What the open operations of `unfinished` weigh after this update.
    pub(super) fn open_weight(&self, unfinished: &UnfinishedCalls) -> usize {
        let weight =
            |running: Option<&TimedCall>| running.map_or(0, |it| 1 + bytes_of(&it.call) / 1024);
        self.open.iter().fold(unfinished.open_weight, |total, (process, running)| {
            total + weight(running.as_ref()) - weight(unfinished.open.get(process))
        })
    }
}

/// A [`CallsUpdate`] as a journal stores it. The names of the fields are part of the format.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StoredUpdate {
    /// The processes whose calls ended. Only journals of format 1 list them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    closed: Vec<Json>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    open: Vec<StoredCall>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pending: Vec<StoredCall>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    forgets: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    gap: bool,
}

#[derive(Debug, Serialize, Deserialize)]
struct StoredCall {
    process: Json,
    f: String,
    key: Json,
    value: Json,
}

impl StoredCall {
    fn of(process: &Value, call: &Invocation) -> Self {
        let (f, value) = name_and_input(to_json(&call.op));
        Self { process: to_json(process), f, key: to_json(&call.part.key), value }
    }

    fn all(calls: &[ProcessCall]) -> Vec<Self> {
        calls.iter().map(|(process, call)| Self::of(process, call)).collect()
    }

    fn decode(&self, model: &Builtin) -> Result<ProcessCall, String> {
        let op = model.decode(&self.f, (&self.value).into())?;
        let (f, part) = (model.spelling(&self.f), ObjectPart::of((&self.key).into(), &op));
        Ok(((&self.process).into(), Invocation { f: f.unwrap_or_default(), part, op }))
    }
}

impl StoredUpdate {
    pub(crate) fn is_in_gap(&self) -> bool {
        self.gap
    }

    pub(crate) fn add_pending<'a>(&mut self, calls: impl Iterator<Item = &'a ProcessCall>) {
        self.pending.extend(calls.map(|(process, call)| StoredCall::of(process, call)));
    }

    /// Whether `model` can read every call in it.
    pub(crate) fn fits(&self, model: &Builtin) -> bool {
        self.decode(model).is_ok()
    }

    pub(super) fn decode(&self, model: &Builtin) -> Result<CallsUpdate, String> {
        let mut open: HashMap<_, _> = self.closed.iter().map(|it| (it.into(), None)).collect();
        for stored in &self.open {
            let (process, call) = stored.decode(model)?;
            open.insert(process, Some(UnansweredCall { call, extra: 0 }));
        }
        let pending = self.pending.iter().map(|it| it.decode(model)).collect::<Result<_, _>>()?;
        Ok(CallsUpdate { open, pending, forgets: self.forgets, is_in_gap: self.gap })
    }
}
