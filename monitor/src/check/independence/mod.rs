//! Checking history independence: every observation of one state has to find the same memory.
//!
//! The engines drop the states that no later result can tell apart, or keep only one order. An observation needs
//! every state that the object can be in, so this follows the history again, with the certifier.

mod checker;
mod key_history;
mod seen;
#[cfg(test)]
mod tests;

pub(crate) use self::checker::{IndependenceChecker, Observation, ObservedModel};
