//! Checking a history file. The threads that this takes are started here, and in no layer below.

mod background_reader;
mod causes;
mod compression;
mod drawing;
mod error;
mod file_check;
mod job;
mod kept_history;
pub(crate) mod parser;
mod reader;
mod shards;
mod source;
mod start;
mod store;
mod suggestion;
#[cfg(test)]
mod tests;

pub use self::error::FileError;
pub use self::file_check::FileCheck;
