//! The checking half of linmon, a runtime linearizability monitor: models, checkers, witnesses,
//! file formats and the verifier pool.
//!
//! Most programs depend on the `linmon` crate instead, which re-exports this one and adds the
//! adapter that records a live object. On its own, this crate checks histories that you already
//! have:
//!
//! ```
//! use linmon_monitor::models::{Set, SetOp};
//! use linmon_monitor::{Budget, Operation, Verdict, check};
//!
//! // add(7)       |---------|  true
//! // contains(7)     |---|     true
//! let history = [
//!     Operation::completed(0, SetOp::Add(7), true, 0, 30),
//!     Operation::completed(1, SetOp::Contains(7), true, 10, 20),
//! ];
//! assert_eq!(check(Set::new(), history, Budget::default()).verdict(), Verdict::Linearizable);
//! ```

// The layers, lowest first. Each uses only those above it in this list.
#[doc(hidden)]
pub mod escape;

mod calendar;

mod history;

mod data;

mod weight;

mod budget;

mod condition;

mod part;

mod sequence;

mod model;

mod erased;

pub mod models;

pub mod conditions;

mod engine;

mod witness;

mod check;

mod encoding;

mod dynamic;

mod evidence;

mod files;

#[doc(hidden)]
pub mod runtime;

#[cfg(feature = "nats")]
#[doc(hidden)]
pub mod remote;

#[doc(hidden)]
pub mod service;

#[cfg(all(any(test, fuzzing), feature = "http", feature = "nats"))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(test)]
mod testing;
#[cfg(test)]
extern crate self as linmon_monitor;

pub use self::budget::{Budget, Reason};
pub use self::check::{Outcome, Refusal, StartState, Verdict, certify, check};
#[cfg(feature = "lua")]
pub use self::dynamic::ScriptError;
pub use self::dynamic::UserModel;
#[doc(hidden)]
pub use self::evidence::report;
pub use self::evidence::{
    Commands, Evidence, EvidenceError, RunCertificate, RunGap, RunVerification, Verification,
};
pub use self::files::{FileCheck, FileError};
pub use self::history::Operation;
pub use self::model::{Data, Effect, Keyed, Model, Resume, Spec};
pub use self::runtime::{NotObservable, Overload, Report, Violation};
pub use self::weight::weigh;
pub use self::witness::{
    Certificate, Drawing, IndependenceKind, NoCertificate, UndecidedWindow, Witness,
};
