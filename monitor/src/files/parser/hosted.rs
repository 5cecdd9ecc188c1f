//! The intervals that a host posts. They are read more strictly than those of a file, since nobody would see a warning.

use super::names::{EventType, Field};
use super::operations::{Invocation, OperationParser};
use super::record::Record;
use super::results::Ending;
use crate::dynamic::{Quoted, Ret};
use crate::history::Fate;

impl Record<'_> {
    pub(crate) fn id(&self) -> Result<u64, String> {
        let id = self.text(Field::Id).and_then(|text| text.parse().ok());
        id.ok_or_else(|| "`id` needs an integer from zero up".into())
    }

    pub(crate) fn interval_type(&self) -> Result<EventType, String> {
        if !self.has(Field::Type) {
            return Ok(EventType::Ok);
        }
        let kind = self.word(Field::Type).and_then(|word| EventType::named(&word));
        kind.ok_or_else(|| self.unknown_type())
    }

    /// The call and the return, which are at most `latest`. An operation that needs no return has its call twice.
    pub(crate) fn host_times(&self, kind: EventType, latest: i64) -> Result<(i64, i64), String> {
        let time = |field: Field, earliest| {
            let text = self.text(field).unwrap_or("nothing");
            text.parse().ok().filter(|time| (earliest..=latest).contains(time)).ok_or_else(|| {
                let (name, text) = (field.name(), Quoted(text));
                format!("`{name}` needs an integer from {earliest} to {latest}, not {text}")
            })
        };
        let call = time(Field::Call, 0)?;
        match kind {
            EventType::Ok | EventType::Over => Ok((call, time(Field::Return, call)?)),
            EventType::Invoke | EventType::Fail | EventType::Info => Ok((call, call)),
        }
    }
}

impl OperationParser<'_> {
    /// The operation of a host's record, and its fate unless it is running.
    pub(crate) fn posted_interval(
        &mut self,
        record: &Record<'_>,
        kind: EventType,
    ) -> Result<(Invocation, Option<Fate<Ret>>), String> {
        let trimmed = record.has_optional_alias().then(|| record.without_optional_aliases());
        let record = trimmed.as_ref().unwrap_or(record);
        let call = self.invocation(record)?;
        let fate = match kind {
            EventType::Invoke => return Ok((call, None)),
            EventType::Fail => Fate::Failed,
            EventType::Info => Fate::Unknown,
            EventType::Over => Fate::Over(0),
            EventType::Ok => {
                self.fate(&call, Ending { record, kind, time: 0, is_endless: false })?
            }
        };
        Ok((call, Some(fate)))
    }
}
