//! Recording calls to a shared store, as one of many hosts, for a monitor elsewhere to check.
//!
//! ```no_run
//! use linmon::client::{Recorder, Registration};
//! # fn store_set(key: &str, value: u64) -> std::io::Result<()> { Ok(()) }
//!
//! let recorder = Recorder::builder().connect("http://127.0.0.1:9464");
//! let cell = recorder.object("cell", Registration::new("register"))?;
//!
//! let call = cell.call("write", &3);
//! store_set("cell", 3)?; // An early return, a panic or a cancellation leaves the call pending.
//! call.ok(&());
//!
//! recorder.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Costs
//!
//! Beginning a call and ending it each write JSON, allocate, and take a mutex that nobody holds while waiting for the
//! service. A thread for each object posts the calls. What does not fit the [buffer](Builder::buffer) is a declared gap.
//! Trouble with the service is logged with `tracing`, and never delays or fails a call.

mod buffer;
mod call;
mod error;
mod file;
mod recorder;
mod registration;
mod sender;

use std::hash::{BuildHasher, RandomState};
use std::sync::{Mutex, MutexGuard, PoisonError};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

pub use self::call::{Call, Object};
pub use self::error::RecorderError;
pub use self::recorder::{Builder, Recorder};
pub use self::registration::Registration;

/// No code of the user's runs under these locks, so their data is whole after any panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `text` as a part of a URL, or as the name of a file.
fn encoded(text: &str) -> String {
    const ESCAPED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// A name that no other run has, even on a machine that started in the very same state.
fn random_name() -> String {
    format!("{:016x}", RandomState::new().hash_one(std::process::id()))
}
