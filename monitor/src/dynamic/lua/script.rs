//! The text of a model, what it declares, and the interpreters that have it loaded.

use std::fmt::Display;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::{fs, io};

use mlua::{Function, Value as LuaValue};
use sha2::{Digest, Sha256};

use super::convert::Keys;
use super::machine::{Fault, Machine, lock};
use super::model::LuaModel;
use crate::budget::Budget;
use crate::dynamic::{Allowance, Definition, Quoted, UserInstance, UserModel, Value};

/// The most bytes in a script.
const LONGEST: usize = 1 << 20;

/// The fields that a model's table may have. Any other is likely to be misspelt, and would silently do nothing.
const FUNCTIONS: [&str; 6] = ["step", "key", "unchanged", "enabled", "alternatives", "resume"];
const DATA: [&str; 3] = ["initial", "reads", "unchecked"];

/// Why a Lua file is not a model. It names the file, and the line if there is one.
#[derive(Debug, thiserror::Error)]
#[error("{}", crate::escape::visible(.0))]
pub struct ScriptError(String);

impl ScriptError {
    fn at(place: impl Display, cause: impl Display) -> Self {
        Self(format!("{place}: {cause}"))
    }
}

impl UserModel {
    /// The model that the Lua `text` returns: a table with `initial` and `step(state, f, input)`.
    ///
    /// ```
    /// # use linmon_monitor as linmon;
    /// use linmon::{FileCheck, UserModel, Verdict};
    ///
    /// let tickets = "return { initial = 0, step = function(next) return next + 1, next end }";
    /// let history = r#"{"process":0, "f":"take", "output":7, "call":1, "return":2}"#;
    /// let check = FileCheck::with_model(UserModel::lua("tickets", tickets)?);
    /// assert_eq!(check.check_reader(history.as_bytes())?.verdict(), Verdict::Violation);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn lua(name: &str, text: &str) -> Result<Self, ScriptError> {
        let script = Script::load(name, text);
        let script = script.map_err(|fault| ScriptError::at(place(name, &fault), fault.cause))?;
        Ok(Self(Arc::new(script)))
    }

    /// The [Lua model](Self::lua) in a file. `seats.lua` has the name `seats`.
    pub fn lua_file(path: impl AsRef<Path>) -> Result<Self, ScriptError> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let refuse = |cause: &dyn Display| ScriptError::at(path.display(), cause);
        fs::File::open(path)
            .and_then(|file| file.take(LONGEST as u64 + 4).read_to_end(&mut bytes))
            .map_err(|error| refuse(&error))?;
        let text = match str::from_utf8(&bytes) {
            _ if bytes.len() > LONGEST => return Err(refuse(&TOO_LONG)),
            text => text.map_err(|_| refuse(&"a model has to be UTF-8 text"))?,
        };
        Self::lua(&path.file_stem().unwrap_or_default().to_string_lossy(), text)
    }

    /// The model in each `.lua` [file](Self::lua_file) of a folder, in the order of their names. Hidden files are left out.
    pub fn lua_files_in(folder: impl AsRef<Path>) -> Result<Vec<Self>, ScriptError> {
        let folder = folder.as_ref();
        let list =
            || -> io::Result<Vec<_>> { fs::read_dir(folder)?.map(|it| Ok(it?.path())).collect() };
        let mut paths = list().map_err(|error| ScriptError::at(folder.display(), error))?;
        paths.retain(|path| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            name.ends_with(".lua") && !name.starts_with('.')
        });
        paths.sort();
        paths.iter().map(Self::lua_file).collect()
    }
}

const TOO_LONG: &str = "a model can have 1 MiB at most";

/// The file and the line of `fault`, in the model called `name`.
pub(super) fn place(name: &str, fault: &Fault) -> String {
    fault.line.map_or_else(|| format!("{name}.lua"), |line| format!("{name}.lua:{line}"))
}

pub(super) struct Script {
    pub(super) name: String,
    pub(super) text: String,
    /// The SHA-256 digest of `text`, in hexadecimal.
    pub(super) digest: String,
    pub(super) initial: Value,
    /// The functions that it has.
    functions: Vec<&'static str>,
    /// The operations that change nothing, and those whose results mean nothing.
    pub(super) reads: Vec<Value>,
    pub(super) unchecked: Vec<Value>,
    /// The machines that no thread is using.
    idle: Mutex<Vec<Machine>>,
}

impl Script {
    fn load(name: &str, text: &str) -> Result<Self, Fault> {
        if text.len() > LONGEST {
            return Err(Fault::new(TOO_LONG));
        } else if cfg!(panic = "abort") {
            return Err(Fault::new(
                "with `panic = \"abort\"`, an error in it would end the program",
            ));
        }
        let machine = Machine::new(source(text), Allowance::once(Budget::default()))?;
        let functions = functions_of(&machine)?;
        let copy = |value: &LuaValue| machine.copier(Keys::Exact).copy(value);
        let initial = match machine.model.raw_get("initial")? {
            LuaValue::Function(make) => machine.call(&make, &[])?.pop_front().unwrap_or_default(),
            initial => initial,
        };
        let names = |field: &str| match copy(&machine.model.raw_get(field)?)? {
            Value::Null => Ok(Vec::new()),
            Value::List(names) if names.iter().all(|it| matches!(it, Value::Text(_))) => {
                Ok(names.to_vec())
            }
            _ => Err(Fault::new(&format!("`{field}` has to be a list of names of operations"))),
        };
        Ok(Self {
            name: name.to_owned(),
            text: text.to_owned(),
            digest: Sha256::digest(text).iter().map(|byte| format!("{byte:02x}")).collect(),
            initial: copy(&initial)?,
            functions,
            reads: names("reads")?,
            unchecked: names("unchecked")?,
            idle: Mutex::default(),
        })
    }

    pub(super) fn has(&self, function: &str) -> bool {
        self.functions.contains(&function)
    }

    /// Gives `task` a machine to itself, with fresh limits.
    pub(super) fn with_machine<T>(
        &self,
        allowance: Allowance,
        task: impl FnOnce(&Machine) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let idle = lock(&self.idle).pop();
        let mut machine = idle.map_or_else(|| Machine::new(source(&self.text), allowance), Ok)?;
        machine.begin(allowance)?;
        let done = task(&machine)?;
        lock(&self.idle).push(machine);
        Ok(done)
    }

    /// Calls one of its functions, and gives the values to `read`. A fault with no line of its own gets the function's.
    pub(super) fn call<T>(
        &self,
        allowance: Allowance,
        (name, arguments): (&str, &[(&Value, Keys)]),
        read: impl FnOnce(&Machine, mlua::MultiValue) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        self.with_machine(allowance, |machine| {
            let function: Function = machine.model.raw_get(name)?;
            let done = machine.call(&function, arguments).and_then(|values| read(machine, values));
            done.map_err(|fault| Fault {
                line: fault.line.or(function.info().line_defined),
                ..fault
            })
        })
    }
}

/// `text` without the byte-order mark that some editors put first.
fn source(text: &str) -> &str {
    text.strip_prefix('\u{feff}').unwrap_or(text)
}

/// The functions in the table of a model, unless something is wrong with its fields.
fn functions_of(machine: &Machine) -> Result<Vec<&'static str>, Fault> {
    let mut functions = Vec::new();
    for field in machine.model.pairs::<LuaValue, LuaValue>() {
        let (name, value) = field?;
        let name = name.as_string().map(|it| it.to_string_lossy()).unwrap_or_default();
        match FUNCTIONS.iter().find(|&&function| function == name) {
            Some(function) if value.is_function() => functions.push(*function),
            Some(_) => return Err(Fault::new(&format!("`{name}` has to be a function"))),
            None if DATA.contains(&name.as_str()) => {}
            None => {
                let known = [&FUNCTIONS[..], &DATA].concat().join(", ");
                let name = Quoted(&name);
                return Err(Fault::new(&format!(
                    "a model has no field {name}, only {known}; make anything else local"
                )));
            }
        }
    }
    if functions.contains(&"step") { Ok(functions) } else { Err(Fault::new("`step` is missing")) }
}

impl Definition for Script {
    fn name(&self) -> &str {
        &self.name
    }

    #[cfg(feature = "http")]
    fn text(&self) -> Option<&str> {
        Some(&self.text)
    }

    fn instance(self: Arc<Self>, allowance: Allowance) -> UserInstance {
        let has_keys = self.has("key");
        let model = Arc::new(LuaModel::new(self, allowance));
        let failure = model.failure.clone();
        UserInstance { failure, has_keys, ..UserInstance::new(model.clone(), model) }
    }
}
