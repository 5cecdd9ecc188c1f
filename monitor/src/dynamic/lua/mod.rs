//! Models that are written in Lua.
//!
//! A checker tries a step many times, in many orders and on several threads, so a model has to be a pure function. Three
//! things make a script one:
//!
//! - States, inputs and results live on the Rust side, and each call gets copies of its own ([`convert`]).
//! - The script sees only functions that always give the same answer, and once it is loaded, all that it can reach is
//!   read-only (`sandbox.lua`).
//! - Each call has limits on instructions, time and memory, and the script has no way to catch an error ([`machine`]).
//!
//! A call that fails unwinds as a model in Rust does when it panics, which makes the verdict unknown.

mod convert;
mod machine;
mod memo;
mod model;
mod script;

pub use self::script::ScriptError;
