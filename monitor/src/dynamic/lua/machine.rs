//! One Lua interpreter with a model in it, and the limits on each call.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use mlua::{
    Error, Function, HookTriggers, Lua, LuaOptions, MultiValue, StdLib, Table, Thread,
    Value as LuaValue, VmState,
};

use super::convert::{Copier, Keys, entries, to_lua};
use crate::dynamic::{Allowance, Value};

/// The limits on one call.
const MOST_INSTRUCTIONS: u32 = 10_000_000;
const MOST_TIME: Duration = Duration::from_secs(10);
const MOST_MEMORY: usize = 64 << 20;

/// The limits are looked at after so many instructions.
const STRIDE: u32 = 100;

/// The most characters in the cause of a fault.
const LONGEST_CAUSE: usize = 300;

/// Why a call gave no values.
#[derive(Debug, Default)]
pub(super) struct Fault {
    pub(super) line: Option<usize>,
    pub(super) cause: String,
    /// Whether the cause may have values in it, as an error that the script has raised may.
    pub(super) may_have_data: bool,
    /// Whether the call ran into a limit.
    pub(super) is_runaway: bool,
}

impl Fault {
    /// Takes apart a message of Lua's, which may begin with a chunk and a line.
    pub(super) fn new(message: &str) -> Self {
        let placed = |chunk| {
            let (line, cause) = message.strip_prefix(chunk)?.split_once(": ")?;
            Some((line.parse().ok()?, cause))
        };
        let (line, cause) = match (placed("model:"), placed("sandbox:")) {
            (Some((line, cause)), _) => (Some(line), cause),
            (_, Some((_, cause))) => (None, cause),
            _ => (None, message),
        };
        if cause == "not enough memory" {
            return Self::out_of_memory();
        }
        Self { line, cause: cause.chars().take(LONGEST_CAUSE).collect(), ..Self::default() }
    }

    fn runaway(cause: &str) -> Self {
        Self { cause: cause.to_owned(), is_runaway: true, ..Self::default() }
    }

    fn out_of_memory() -> Self {
        Self::runaway("it takes too much memory")
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match error {
            Error::MemoryError(_) => Self::out_of_memory(),
            Error::RuntimeError(message) => Self::new(message.lines().next().unwrap_or_default()),
            Error::CallbackError { cause, .. } => Arc::unwrap_or_clone(cause).into(),
            other => Self::new(&other.to_string()),
        }
    }
}

/// What the running call has used.
struct Usage {
    instructions: u32,
    time: Duration,
    looked: Instant,
    deadline: Option<Instant>,
    /// Why the call was stopped, once it has been.
    excess: Option<&'static str>,
}

impl Usage {
    fn new(deadline: Option<Instant>) -> Self {
        Self {
            instructions: 0,
            time: Duration::ZERO,
            looked: Instant::now(),
            deadline,
            excess: None,
        }
    }

    /// Counts `instructions` more, and gives an error the first time that the call is over a limit.
    fn add(&mut self, instructions: u32) -> mlua::Result<VmState> {
        let now = Instant::now();
        self.instructions = self.instructions.saturating_add(instructions);
        // One long wait is no excess, since the whole process may have been paused.
        self.time += (now - std::mem::replace(&mut self.looked, now)).min(MOST_TIME / 2);
        let excess = match () {
            () if self.excess.is_some() => return Ok(VmState::Continue),
            () if self.instructions > MOST_INSTRUCTIONS => {
                "it has not returned after 10 million instructions"
            }
            () if self.time > MOST_TIME => "it has not returned after 10 seconds",
            () if self.deadline.is_some_and(|end| now >= end) => "the time budget was spent",
            () => return Ok(VmState::Continue),
        };
        Err(Error::runtime(self.excess.insert(excess)))
    }
}

/// After a fault, a machine must not be used again: the script may have changed its variables.
pub(super) struct Machine {
    /// The entries of the table that the script has returned.
    pub(super) model: Table,
    call: Function,
    locate: Function,
    usage: Arc<Mutex<Usage>>,
    memory: usize,
    lua: Lua,
}

impl Machine {
    pub(super) fn new(text: &str, allowance: Allowance) -> Result<Self, Fault> {
        let libraries = StdLib::COROUTINE
            | StdLib::DEBUG
            | StdLib::MATH
            | StdLib::STRING
            | StdLib::TABLE
            | StdLib::UTF8;
        #[expect(unsafe_code, reason = "only the debug library can find captured variables")]
        // SAFETY: what is unsafe here is `debug`, with which Lua code can break the interpreter's invariants. Only
        // `sandbox.lua` has it, and only reads with it. A model is loaded as text, in an environment of its own.
        let lua = unsafe { Lua::unsafe_new_with(libraries, LuaOptions::default()) };
        let sandbox: Table = lua.load(include_str!("sandbox.lua")).set_name("=sandbox").eval()?;

        let usage = Arc::new(Mutex::new(Usage::new(None)));
        let (counted, trigger) = (usage.clone(), HookTriggers::new().every_nth_instruction(STRIDE));
        lua.set_global_hook(trigger, move |_, _| lock(&counted).add(STRIDE))?;

        let (call, locate) = (sandbox.get("call")?, sandbox.get("locate")?);
        let mut machine = Self { model: lua.create_table()?, call, locate, usage, memory: 0, lua };
        machine.begin(allowance)?;
        let text = Value::Text(text.into());
        match machine.call(&sandbox.get("load")?, &[(&text, Keys::Text)])?.pop_front() {
            Some(LuaValue::Table(model)) => machine.model = entries(&model)?,
            _ => return Err(Fault::new("it has to return a table with `initial` and `step`")),
        }
        Ok(machine)
    }

    /// Starts the limits afresh.
    pub(super) fn begin(&mut self, allowance: Allowance) -> Result<(), Fault> {
        self.memory = allowance.memory.clamp(1, MOST_MEMORY);
        self.lua.set_memory_limit(self.memory)?;
        let usage = &mut *lock(&self.usage);
        *usage = Usage::new(allowance.deadline);
        usage.add(0).map(drop).map_err(|error| Fault { is_runaway: true, ..error.into() })
    }

    /// Calls `function` with copies of `arguments`.
    pub(super) fn call(
        &self,
        function: &Function,
        arguments: &[(&Value, Keys)],
    ) -> Result<MultiValue, Fault> {
        let mut values = MultiValue::with_capacity(arguments.len() + 1);
        values.push_back(LuaValue::Function(function.clone()));
        for &(argument, keys) in arguments {
            values.push_back(to_lua(&self.lua, argument, keys)?);
        }
        let mut values: MultiValue = self.call.call(values)?;
        match values.pop_front() {
            Some(LuaValue::Thread(thread)) => Err(self.fault(thread, values.pop_front())?),
            _ => Ok(values),
        }
    }

    fn fault(&self, thread: Thread, error: Option<LuaValue>) -> mlua::Result<Fault> {
        let fault = match (lock(&self.usage).excess, error) {
            (Some(excess), _) => Fault::runaway(excess),
            (None, Some(LuaValue::String(message))) => Fault::new(&message.to_string_lossy()),
            (None, _) => Fault::new("it raised an error that is not a string"),
        };
        self.lua.set_memory_limit(0)?;
        self.lua.remove_global_hook();
        let (line, may_have_data): (Option<usize>, bool) = self.locate.call(thread)?;
        Ok(Fault { line: fault.line.or(line), may_have_data, ..fault })
    }

    /// A copier for what one call has returned.
    pub(super) fn copier(&self, keys: Keys) -> Copier {
        Copier { keys, room: self.memory }
    }

    /// `state` in the one form that a step would give it.
    pub(super) fn canonical(&self, state: &Value) -> Result<Value, Fault> {
        Ok(self.copier(Keys::Exact).copy(&to_lua(&self.lua, state, Keys::Exact)?)?)
    }
}

/// No code that holds one of this folder's locks can panic.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
