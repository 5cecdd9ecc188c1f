//! An object, and one call on it.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use serde::Serialize;

use super::error::RecorderError;

/// What an operation is called whose key or input is not JSON. No model has it, so it is never checked as another.
const UNRECORDABLE: &str = r#""f":"(a value that is not JSON)""#;

/// The number of a call that is not recorded.
pub(super) const UNRECORDED: u64 = u64::MAX;

/// What a call asks for, in JSON.
pub(super) struct Request {
    /// The fields `f` and `key`.
    pub(super) heading: String,
    pub(super) input: String,
}

/// How a call ended.
pub(super) enum Reply {
    /// The call returned this JSON.
    Ok(String),
    Fail,
    Over,
    Info,
}

impl Reply {
    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::Ok(_) => "ok",
            Self::Fail => "fail",
            Self::Over => "over",
            Self::Info => "info",
        }
    }
}

/// Where the calls on one object go.
pub(super) trait Sink: Send + Sync {
    /// Notes a call that is about to be made, and gives its number, unless the sink is closed.
    fn begin(&self, request: &Request) -> Option<u64>;

    fn end(&self, number: u64, reply: Reply, hint: Option<u64>);

    /// Takes no more calls. Those that run are pending.
    fn close(&self, deadline: Option<Instant>);

    /// Waits until all has been written, or the deadline has come.
    fn wait_closed(&self) -> Result<(), RecorderError>;
}

/// An object whose calls are recorded. Clones are handles to the same one.
#[derive(Clone)]
pub struct Object(pub(super) Arc<OpenObject>);

/// Opens another sink for the same object.
pub(super) type Reopen = Box<dyn Fn() -> Result<Arc<dyn Sink>, RecorderError> + Send + Sync>;

/// Closes its sinks when the last handle is dropped.
pub(super) struct OpenObject {
    pub(super) name: String,
    pub(super) sink: Arc<dyn Sink>,
    /// The sink for calls after the recorder was closed. Other hosts may read what those write.
    pub(super) later: OnceLock<Option<Arc<dyn Sink>>>,
    pub(super) reopen: Reopen,
    pub(super) close_timeout: std::time::Duration,
}

impl OpenObject {
    pub(super) fn begin_closing(&self) {
        self.sink.close(Instant::now().checked_add(self.close_timeout));
    }

    fn begin(&self, request: &Request) -> Option<(&Arc<dyn Sink>, u64)> {
        if self.later.get().is_none()
            && let Some(number) = self.sink.begin(request)
        {
            return Some((&self.sink, number));
        }
        let reopen = || {
            let warn = |error: &RecorderError| tracing::warn!(%error, "calls are not recorded");
            (self.reopen)().inspect_err(warn).ok()
        };
        let sink = self.later.get_or_init(reopen).as_ref()?;
        Some((sink, sink.begin(request)?))
    }
}

impl Drop for OpenObject {
    fn drop(&mut self) {
        if let Some(later) = self.later.take().flatten() {
            self.sink = later;
        }
        self.begin_closing();
        if let Err(error) = self.sink.wait_closed() {
            tracing::warn!(%error, "the recording is incomplete");
        }
    }
}

impl Object {
    /// Records that the operation `f` begins. Make the call after this, and then end the [`Call`]. For no input, give `&()`.
    pub fn call(&self, f: &str, input: &(impl Serialize + ?Sized)) -> Call {
        self.begin(f, Some(String::new()), json(input))
    }

    /// As [`call`](Self::call), on one key of the object.
    pub fn call_on(
        &self,
        key: &(impl Serialize + ?Sized),
        f: &str,
        input: &(impl Serialize + ?Sized),
    ) -> Call {
        self.begin(f, json(key).map(|key| format!(r#","key":{key}"#)), json(input))
    }

    fn begin(&self, f: &str, key: Option<String>, input: Option<String>) -> Call {
        let request = match (json(f), key, input) {
            (Some(f), Some(key), Some(input)) => {
                Request { heading: format!(r#""f":{f}{key}"#), input }
            }
            _ => Request { heading: UNRECORDABLE.into(), input: "null".into() },
        };
        let (sink, number) = self.0.begin(&request).unwrap_or((&self.0.sink, UNRECORDED));
        Call { number, sink: sink.clone(), reply: Reply::Info, hint: None }
    }
}

fn json(value: &(impl Serialize + ?Sized)) -> Option<String> {
    serde_json::to_string(value).ok()
}

/// A small number for the present thread, which labels its calls.
pub(super) fn thread_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    thread_local!(static NUMBER: u64 = NEXT.fetch_add(1, Ordering::SeqCst));
    NUMBER.with(|number| *number)
}

/// A call that is under way. If it is dropped, its operation is pending: it may take effect at any later time, or never.
#[must_use = "a call that is dropped is pending for ever"]
pub struct Call {
    sink: Arc<dyn Sink>,
    number: u64,
    reply: Reply,
    hint: Option<u64>,
}

impl Call {
    /// Records that the call has returned `output`. For no result, give `&()`. A result that is not JSON counts as lost.
    pub fn ok(mut self, output: &(impl Serialize + ?Sized)) {
        self.reply = json(output).map_or(Reply::Over, Reply::Ok);
    }

    /// Records that the operation certainly did not happen. After a timeout, drop the call instead.
    pub fn fail(mut self) {
        self.reply = Reply::Fail;
    }

    /// Records that the operation has no result, and has taken effect by now or never will.
    pub fn over(mut self) {
        self.reply = Reply::Over;
    }

    /// Says where the operation stands in the order, by a number that grows with it, such as a revision. A wrong hint
    /// costs time and never a verdict.
    pub fn hint(mut self, position: u64) -> Self {
        self.hint = Some(position);
        self
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.sink.end(self.number, std::mem::replace(&mut self.reply, Reply::Info), self.hint);
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Object").field(&self.0.name).finish()
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").finish_non_exhaustive()
    }
}
