//! Which invocation an event completes.

use super::names::{EventType, Field};
use super::operations::OperationParser;
use super::record::Record;
use super::warnings::Concern;
#[cfg(feature = "http")]
use super::{Ending, Invocation, Request};
use crate::dynamic::{Quoted, Value};
#[cfg(feature = "http")]
use crate::{dynamic::Ret, history::Fate};

/// What an event has to agree with, if its process has a call open.
#[derive(Clone, Copy)]
pub(crate) struct OpenCall<'a> {
    pub(crate) f: &'a str,
    pub(crate) key: &'a Value,
    /// The line of the invocation, if that is in the same text as the event.
    pub(crate) line: Option<u64>,
}

/// What an event is to its process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum EventRole {
    Invokes,
    Completes,
    /// An `info` that is only a note.
    Remarks,
}

impl OperationParser<'_> {
    /// Places an event among those of its process. A completion may leave out the name and the key, but it must not
    /// contradict its invocation.
    #[inline]
    pub(crate) fn role(
        &mut self,
        record: &Record<'_>,
        kind: EventType,
        open: Option<OpenCall<'_>>,
    ) -> Result<EventRole, String> {
        let process = || record.process().ok().flatten().unwrap_or_default();
        let place = || {
            open.and_then(|it| it.line).map_or_else(String::new, |line| format!(" on line {line}"))
        };
        match (kind, open) {
            (EventType::Invoke, None) => return Ok(EventRole::Invokes),
            (EventType::Invoke, Some(_)) => {
                return Err(format!(
                    "process {} invokes again while its invocation{} is open",
                    process(),
                    place()
                ));
            }
            _ => {}
        }
        let name = self.name(record)?;
        let own_name = name.as_ref().and_then(|name| self.vocabulary.own_name(name));
        let is_info = kind == EventType::Info;
        match (open, &name) {
            (None, _) | (_, Some(_)) if is_info && own_name.is_none() => Ok(EventRole::Remarks),
            (None, _) if is_info && !self.conventions.is_posted => {
                let text = "an `info` has no invocation, and is left out; if the history lacks its beginning, \
                            a later result may look wrong";
                self.warnings.say(Concern::LoneInfo, text);
                Ok(EventRole::Remarks)
            }
            (None, _) => Err(format!(
                "a completion without an invocation: process {} has none open",
                process()
            )),
            (Some(OpenCall { f, .. }), Some(name)) if own_name != Some(f) => Err(format!(
                "the completion is of {}, but its invocation{} is of {}",
                Quoted(name),
                place(),
                Quoted(f)
            )),
            (Some(open), _) => match record.value(Field::Key) {
                // Under another name it may be anything, if the invocation had no key.
                _ if !record.has_own(Field::Key) && *open.key == Value::Null => {
                    Ok(EventRole::Completes)
                }
                Ok(Value::Null) => Ok(EventRole::Completes),
                found => same_key(&found?, open.key).map(|()| EventRole::Completes),
            },
        }
    }
}

pub(super) fn same_key(found: &Value, invoked: &Value) -> Result<(), String> {
    if found == invoked {
        return Ok(());
    }
    Err(format!("the completion has the key {found}, but its invocation has {invoked}"))
}

/// A posted invocation whose completion is yet to come.
#[cfg(feature = "http")]
#[derive(Clone)]
pub(crate) struct UnansweredCall<T> {
    pub(crate) call: Invocation,
    /// What else the caller needs at the completion.
    pub(crate) extra: T,
}

/// What a posted event turns out to be.
#[cfg(feature = "http")]
pub(crate) enum Paired<T> {
    Invocation(Invocation),
    Completion(UnansweredCall<T>, Fate<Ret>),
    /// A completion that has the input of its operation. `extra` is that of the invocation.
    LateInput(UnansweredCall<T>, Fate<Ret>),
    /// A note, which leaves this call open.
    Remark(Option<UnansweredCall<T>>),
}

#[cfg(feature = "http")]
impl OperationParser<'_> {
    /// Reads a posted `invoke` event, which goes to the checker before its completion is known.
    #[inline]
    pub(crate) fn invocation(&mut self, record: &Record<'_>) -> Result<Invocation, String> {
        match self.request(record)? {
            Request::Whole(call) => Ok(call),
            Request::Blank { f, key, as_is } => Ok(Invocation::new(f, key, as_is?)),
            Request::Drain(removal) => {
                Err(format!("`drain` cannot be posted; post each `{}`", removal.f))
            }
        }
    }

    /// Reads a posted event that happens at `time`. `open` is the call that the event's process has open.
    #[inline]
    pub(crate) fn pair<T>(
        &mut self,
        record: &Record<'_>,
        kind: EventType,
        open: Option<UnansweredCall<T>>,
        time: u64,
    ) -> Result<Paired<T>, String> {
        let heading = open.as_ref().map(|it| OpenCall {
            f: it.call.name(),
            key: &it.call.part.key,
            line: None,
        });
        let open = match (self.role(record, kind, heading)?, open) {
            (EventRole::Completes, Some(open)) => open,
            (EventRole::Remarks, open) => return Ok(Paired::Remark(open)),
            _ => return self.invocation(record).map(Paired::Invocation),
        };
        let (ending, Invocation { f, part, op }) =
            (Ending { record, kind, time, is_endless: false }, &open.call);
        // A map's `put` of null is more likely a removal, which answers the previous value.
        if op.item() == Some(&Value::Null)
            && *f != "put"
            && !self.conventions.is_literal
            && let Some((call, fate)) = self.late_input(f, &part.key, Some(op), ending)?
        {
            return Ok(Paired::LateInput(UnansweredCall { call, ..open }, fate));
        }
        let fate = self.fate(&open.call, ending)?;
        Ok(Paired::Completion(open, fate))
    }
}
