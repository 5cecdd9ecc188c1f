//! The operations that may still take effect, and how changes to them are stored.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::dynamic::{Builtin, Op, Part, Value};
use crate::erased::to_json;
use crate::weight::hash_and_weigh;
use crate::witness::name_and_input;

/// With more bytes of pending operations than this, the ledger forgets them.
const MOST_PENDING: usize = 8 << 20;

/// An invocation.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Call {
    pub(super) f: &'static str,
    pub(super) part: Part,
    pub(super) op: Op,
}

impl Call {
    fn bytes(&self) -> usize {
        hash_and_weigh(&(&self.part.key, &self.op)).1
    }

    pub(super) fn weight(&self) -> usize {
        1 + self.bytes() / 1024
    }
}

/// An invocation whose completion is yet to come.
#[derive(Clone)]
pub(super) struct Running {
    pub(super) call: Call,
    pub(super) time: u64,
}

#[derive(Default)]
pub(super) struct Ledger {
    /// By process.
    pub(super) open: HashMap<Value, Running>,
    pub(super) open_weight: usize,
    /// The updates that ended without a result, each with its process.
    pub(super) pending: Vec<(Value, Call)>,
    pending_bytes: usize,
    has_forgotten: bool,
    pub(super) is_in_gap: bool,
}

/// What one request does to a ledger.
#[derive(Default)]
pub(super) struct Update {
    /// Each process that it concerns, with what that has open afterwards.
    pub(super) open: HashMap<Value, Option<Running>>,
    pub(super) pending: Vec<(Value, Call)>,
    pub(super) forgets: bool,
    pub(super) is_in_gap: bool,
}

impl Ledger {
    pub(super) fn apply(&mut self, update: Update) {
        self.open_weight = update.open_weight(self);
        for (process, running) in update.open {
            match running {
                Some(running) => self.open.insert(process, running),
                None => self.open.remove(&process),
            };
        }
        let bytes = |it: &(Value, Call)| size_of_val(it) + hash_and_weigh(&it.0).1 + it.1.bytes();
        self.pending_bytes += update.pending.iter().map(bytes).sum::<usize>();
        self.pending.extend(update.pending);
        self.has_forgotten |= update.forgets || self.pending_bytes > MOST_PENDING;
        if self.has_forgotten {
            (self.pending, self.pending_bytes) = Default::default();
        }
        self.is_in_gap = update.is_in_gap;
    }

    /// Whether it has every operation that may still take effect.
    pub(super) fn is_exact(&self) -> bool {
        !self.has_forgotten && !self.is_in_gap
    }

    /// The running operations, each with its process.
    pub(super) fn calls(&self) -> impl Iterator<Item = (Value, Call)> {
        self.open.iter().map(|(process, running)| (process.clone(), running.call.clone()))
    }

    pub(super) fn snapshot(&self) -> Change {
        Change {
            closed: Vec::new(),
            open: self.open.iter().map(|(process, it)| Stored::of(process, &it.call)).collect(),
            pending: Stored::all(&self.pending),
            forgets: self.has_forgotten,
            gap: self.is_in_gap,
        }
    }
}

impl Update {
    pub(super) fn processes(&self) -> impl Iterator<Item = &Value> {
        self.open.keys().chain(self.pending.iter().map(|(process, _)| process))
    }

    /// What the open operations of `ledger` weigh after this.
    pub(super) fn open_weight(&self, ledger: &Ledger) -> usize {
        let weight = |running: Option<&Running>| running.map_or(0, |it| it.call.weight());
        self.open.iter().fold(ledger.open_weight, |total, (process, running)| {
            total + weight(running.as_ref()) - weight(ledger.open.get(process))
        })
    }
}

/// An [`Update`] as a journal has it.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Change {
    /// Only journals of format 1 have any.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    closed: Vec<Json>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    open: Vec<Stored>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pending: Vec<Stored>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    forgets: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    gap: bool,
}

#[derive(Debug, Serialize, Deserialize)]
struct Stored {
    process: Json,
    f: String,
    key: Json,
    value: Json,
}

impl Stored {
    fn of(process: &Value, call: &Call) -> Self {
        let (f, value) = name_and_input(to_json(&call.op));
        Self { process: to_json(process), f, key: to_json(&call.part.key), value }
    }

    fn all(calls: &[(Value, Call)]) -> Vec<Self> {
        calls.iter().map(|(process, call)| Self::of(process, call)).collect()
    }

    fn decode(&self, model: &Builtin) -> Result<(Value, Call), String> {
        let op = model.decode(&self.f, (&self.value).into())?;
        let (f, part) = (model.spelling(&self.f), Part::of((&self.key).into(), &op));
        Ok(((&self.process).into(), Call { f: f.unwrap_or_default(), part, op }))
    }
}

impl Change {
    pub(crate) fn is_in_gap(&self) -> bool {
        self.gap
    }

    pub(super) fn decode(&self, model: &Builtin) -> Result<Update, String> {
        let mut open: HashMap<_, _> = self.closed.iter().map(|it| (it.into(), None)).collect();
        for stored in &self.open {
            let (process, call) = stored.decode(model)?;
            open.insert(process, Some(Running { call, time: 0 }));
        }
        let pending = self.pending.iter().map(|it| it.decode(model)).collect::<Result<_, _>>()?;
        Ok(Update { open, pending, forgets: self.forgets, is_in_gap: self.gap })
    }
}
