//! One module for each subcommand.

pub(crate) mod check;
pub(crate) mod demo;
mod history;
pub(crate) mod objects;
pub(crate) mod run;
pub(crate) mod serve;
pub(crate) mod show;
pub(crate) mod verify;
