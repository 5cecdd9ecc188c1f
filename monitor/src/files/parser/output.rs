//! Finding the result in a record: in which field it is, and what the fields and the wrapping around it say.

use super::answers::is_remark;
use super::conventions::{Assumption, ResultField};
use super::fields::Layout;
use super::names::{EventType, Field, StatusWords};
use super::nested::{Envelope, Status, is_zero};
use super::operations::{Invocation, OperationParser, not_a_pair, split_pair};
use super::pairing::same_key;
use super::record::Record;
use super::results::{Ending, Output};
use super::vocabulary::PROBE;
use super::warnings::Concern;
use crate::dynamic::{Answer, Op, Value};

impl OperationParser<'_> {
    /// The field that has the result of an operation, unless that is in a field such as `result`.
    #[inline]
    pub(super) fn output_field(&self, record: &Record<'_>, takes_input: bool) -> Field {
        match self.layout {
            Some(Layout::Intervals) if record.has(Field::Output) => Field::Output,
            Some(Layout::Intervals)
                if record.has(Field::Result) && !self.has_status_as_result(record) =>
            {
                Field::Result
            }
            Some(Layout::Intervals) if takes_input || record.has(Field::Input) => Field::Output,
            Some(Layout::Events) if !record.has(Field::Value) && record.has(Field::Output) => {
                Field::Output
            }
            _ if !record.has(Field::Value) && self.layout == Some(Layout::Intervals) => {
                Field::Output
            }
            _ => Field::Value,
        }
    }

    /// The result that the record gives for `call`, out of any wrapping.
    #[inline]
    pub(super) fn output(
        &mut self,
        call: &Invocation,
        ending: Ending<'_>,
    ) -> Result<Output, String> {
        let Ending { record, kind, .. } = ending;
        let is_endless = ending.is_endless && self.conventions.rely_on(Assumption::EndlessReturns);
        let is_checked = call.op.answer() == Answer::Checked;
        if self.layout == Some(Layout::Intervals)
            && record.has_remarks()
            && self.overrules_remarks(call, record)
        {
            let value = self.result_in(record, call, is_checked)?;
            return self.unwrapped(call, Envelope { value, ..Envelope::default() }, is_endless);
        }
        if kind != EventType::Ok {
            return Ok(Err(kind));
        }
        let says_more = record.has_remarks()
            || self.layout == Some(Layout::Intervals) && record.has(Field::Type);
        if !says_more && !is_endless {
            let value = self.result_in(record, call, is_checked)?;
            if !matches!(value, Value::Object(_)) {
                return Ok(Ok(value));
            }
            return self.unwrapped(call, Envelope { value, ..Envelope::default() }, false);
        }
        let mut envelope = self.said_of(record);
        if let Some(Status::Known(kind @ (EventType::Fail | EventType::Info | EventType::Over))) =
            envelope.status
        {
            return Ok(Err(kind));
        }
        let is_doubtful = is_endless || envelope.status == Some(Status::Unclear);
        envelope.value = self.result_in(record, call, is_checked && !is_doubtful)?;
        self.unwrapped(call, envelope, is_endless)
    }

    /// Whether an interval that has returned keeps its result, though a field such as `status` says that it has none.
    /// Either way that gets a warning.
    fn overrules_remarks(&mut self, call: &Invocation, record: &Record<'_>) -> bool {
        let own_type = record.word(Field::Type).and_then(|word| EventType::meant_by(&word));
        let contrary = |field| {
            let status = match (field, record.has(field).then(|| record.value(field).ok())??) {
                (Field::Result, _) if !self.has_status_as_result(record) => return None,
                (Field::Status | Field::Found, Value::Bool(false)) => Status::Absent,
                (Field::Found, _) => return None,
                (_, said) => Status::of(&said)?,
            };
            match status {
                Status::Known(EventType::Ok | EventType::Invoke) => None,
                Status::Unclear if field != Field::Error => None,
                _ => Some((field, status)),
            }
        };
        let fields = [Field::Kind, Field::Status, Field::Result, Field::Error, Field::Found];
        let Some((field, status)) = fields.into_iter().find_map(contrary) else { return false };
        let has_returned = match (record.time(Field::Call), record.time(Field::Return)) {
            (Ok(Some(call)), Ok(Some(end))) => {
                call.billionths() <= end.billionths() && !end.is_largest()
            }
            _ => false,
        };
        if !has_returned || own_type.is_some_and(|kind| kind != EventType::Ok) {
            return false;
        }
        let output =
            record.has_own(Field::Output).then(|| self.result_in(record, call, false).ok());
        let output = output.flatten().unwrap_or_default();
        let is_ending = matches!(status, Status::Known(_));
        let is_result = match (&output, call.op.answer()) {
            (&Value::Bool(swapped), Answer::Swapped) => {
                swapped || status == Status::Known(EventType::Fail)
            }
            // A failed operation may leave a zero or an error there, and a transaction what it had read.
            (_, Answer::Checked) => {
                !is_zero(&output)
                    && (output == Value::Bool(true) || !is_remark(&output))
                    && call.f != "txn"
                    && !self.ignores_result(&call.op)
                    && self.model.result(&call.op, output.clone()).is_ok()
            }
            _ => false,
        };
        let (is_plain, name) = (record.is_plain_interval(), field.name());
        if is_plain && (is_result || is_ending && own_type.is_some()) {
            let text = format_args!(
                "`{name}`, or a field that stands for it, is ignored where it contradicts `output` or `type`; \
                 give `type` as fail or info for an operation that has no result"
            );
            self.warnings.say(Concern::IgnoredStatus, text);
            return true;
        }
        if is_ending && (is_plain || output != Value::Null) {
            let text = format_args!(
                "`{name}`, or a field that stands for it, is taken to say that an operation failed or may have, so \
                 its result is not checked; call the field `type` if that is so, and otherwise leave it out"
            );
            self.warnings.say(Concern::OtherStatus, text);
        }
        false
    }

    /// The result in `envelope`, whose value may be a wrapping itself.
    fn unwrapped(
        &mut self,
        call: &Invocation,
        mut envelope: Envelope,
        is_endless: bool,
    ) -> Result<Output, String> {
        if let Some(inner) = Envelope::of(&envelope.value)
            && (self.conventions.is_nested
                || inner.is_evident() && self.conventions.rely_on(Assumption::Envelopes))
        {
            let outer = std::mem::replace(&mut envelope, inner);
            envelope.note(outer.status);
        }
        if is_endless && is_zero(&envelope.value) && envelope.flag != Some(true) {
            return Ok(Err(EventType::Info));
        }
        match envelope {
            Envelope { value, status: None, flag: None, is_found: None, unknown: None } => {
                Ok(Ok(value))
            }
            envelope => self.open(call, envelope),
        }
    }

    /// What the fields beside the result say of it. Jepsen's `ok` needs no second opinion.
    fn said_of(&mut self, record: &Record<'_>) -> Envelope {
        let mut said = Envelope::default();
        let is_jepsens =
            record.word(Field::Type).is_some_and(|word| EventType::named(&word).is_some());
        if is_jepsens && self.layout == Some(Layout::Events) {
            return said;
        }
        let naming_field = record.naming_field();
        for field in
            [Field::Type, Field::Kind, Field::Status, Field::Result, Field::Error, Field::Found]
        {
            if !record.has(field) || Some(field) == naming_field {
                continue;
            }
            let value = record.value(field).unwrap_or(Value::Bool(true));
            if let (Field::Result, Value::Text(word)) = (field, &value)
                && self.has_status_as_result(record)
            {
                self.conventions.words_as_statuses.add(StatusWords::of(word));
            }
            match (field, &value, Status::of(&value)) {
                (Field::Found, &Value::Bool(flag), _) => said.is_found = Some(flag),
                (Field::Status, &Value::Bool(flag), _) => said.flag = Some(flag),
                (Field::Found, ..) | (.., Some(Status::Known(EventType::Invoke))) => {}
                (Field::Result, ..) if !self.has_status_as_result(record) => {}
                (Field::Error, _, Some(Status::Unclear)) if said.status.is_some() => {}
                // These may be about anything.
                (Field::Kind, _, Some(Status::Unclear)) => {}
                (Field::Type | Field::Status, _, Some(Status::Unclear)) => {
                    if self.vocabulary.verb(&value.name()).is_none() {
                        self.warn_of_ending(format_args!(
                            "`{}` is not ok, fail or info, and is ignored",
                            field.name()
                        ));
                    }
                }
                (.., status) => said.note(status),
            }
        }
        said
    }

    /// The value that stands for the result, without its key.
    #[inline]
    fn result_in(
        &mut self,
        record: &Record<'_>,
        call: &Invocation,
        is_checked: bool,
    ) -> Result<Value, String> {
        let is_lone_value = self.layout == Some(Layout::Intervals)
            && record.has(Field::Value)
            && !record.has(Field::Input);
        let takes_input = is_lone_value
            && call.f != "txn"
            && self.vocabulary.verb(call.f).is_some_and(|it| it.takes_input);
        let mut field = self.output_field(record, takes_input);
        if is_checked && takes_input && !record.has(field) && !record.has(Field::Status) {
            return Err(format!("`{}` needs `input` and `output`, not `value` alone", call.f));
        }
        if field == Field::Result
            && record.has_own(Field::Input)
            && !self.conventions.rely_on(Assumption::OtherResultField)
        {
            field = Field::Output;
        }
        let mut value = match self.input(record, field) {
            Err(_) if !is_checked || self.ignores_result(&call.op) => None,
            value => value?,
        };
        if is_checked {
            match &value {
                None | Some(Value::Null)
                    if field == Field::Value
                        && record.has(Field::Result)
                        && !self.has_status_as_result(record)
                        && self.conventions.rely_on(Assumption::OtherResultField) =>
                {
                    value = self.input(record, Field::Result)?;
                }
                None | Some(Value::Null) => {}
                _ if field != Field::Result
                    && self.conventions.holds(Assumption::OtherResultField) =>
                {
                    self.contradict(Assumption::OtherResultField)?;
                }
                _ => {}
            }
            match value {
                _ if self.conventions.results == ResultField::Given => {}
                _ if self.ignores_result(&call.op) => {}
                Some(_) => self.conventions.results = ResultField::Given,
                None if record.has_extras => {
                    self.conventions.results = ResultField::Misnamed(field)
                }
                None => {}
            }
        }
        let value = value.unwrap_or_default();
        if self.conventions.pairs != Some(true) {
            return Ok(value);
        }
        match split_pair(call.f, &value) {
            Some((key, value)) => same_key(&key, &call.part.key).map(|()| value),
            None if is_checked => Err(not_a_pair(field, &value)),
            None => Ok(value),
        }
    }

    fn ignores_result(&self, op: &Op) -> bool {
        self.model.result(op, Value::Null) == self.model.result(op, PROBE)
    }

    /// The result of `call` that `envelope` stands for.
    #[cold]
    fn open(&mut self, call: &Invocation, envelope: Envelope) -> Result<Output, String> {
        let Envelope { value, status, flag, is_found, unknown } = envelope;
        if let Some(name) = &unknown {
            self.warn_of_member(name);
        }
        let answer = call.op.answer();
        let is_absent = status == Some(Status::Absent) || is_found == Some(false);
        let takes = |value| self.model.result(&call.op, value).is_ok();
        let wants_flag = matches!(answer, Answer::Swapped | Answer::MayTell)
            || takes(Value::Bool(true)) && !takes(Value::Number(0.into()));
        let is_removal = self.is_removal(call.f);
        // A writer that says when a value is missing means its zeros.
        if is_found.is_some() || is_absent {
            self.contradict(Assumption::BlankIsNothing)?;
        }
        Ok(match (status, flag) {
            (
                Some(Status::Known(kind @ (EventType::Fail | EventType::Info | EventType::Over))),
                _,
            ) => Err(kind),
            (Some(Status::Refused), _) if answer == Answer::MayRefuse => Ok(Value::Bool(false)),
            (Some(Status::Unclear | Status::Refused), _) => {
                self.warn_of_ending(
                    "an error is taken as `info`, so its operation may or may not have happened; \
                                     give `type` as fail if it did not",
                );
                Err(EventType::Info)
            }
            _ if wants_flag && matches!(value, Value::Bool(_)) => Ok(value),
            _ if wants_flag
                && answer == Answer::Checked
                && let Some(is_found) = is_found =>
            {
                Ok(Value::Bool(is_found))
            }
            (_, Some(flag)) if wants_flag => Ok(Value::Bool(flag)),
            _ if is_absent && answer == Answer::Swapped => Ok(Value::Bool(false)),
            _ if is_absent && answer == Answer::Checked => Ok(Value::Null),
            (Some(Status::Absent), _) => Err(EventType::Info),
            (_, Some(false)) if answer == Answer::MayRefuse => Ok(Value::Bool(false)),
            (_, Some(false)) if is_removal => Ok(Value::Null),
            (_, Some(flag)) if answer != Answer::MayRefuse && !is_removal => {
                let unset = match answer {
                    Answer::Checked => Assumption::ReadsLeaveOkUnset,
                    _ => Assumption::WritesLeaveOkUnset,
                };
                // A struct has the flag whether or not the operation sets it. A record has it for a reason.
                if flag {
                    self.contradict(unset)?;
                } else if !(self.conventions.is_nested && self.conventions.rely_on(unset)) {
                    self.warn_of_ending("`ok` is false, which is taken as `info`; give `type` as fail for an \
                                         operation that did not happen, or `found` as false for a missing value");
                    return Ok(Err(EventType::Info));
                }
                Ok(value)
            }
            _ => Ok(value),
        })
    }

    /// Whether `f` gives the next item of a collection.
    pub(super) fn is_removal(&self, f: &str) -> bool {
        self.model.removal() == Some(f) || f.starts_with("pop") || f.starts_with("peek")
    }

    fn warn_of_ending(&mut self, text: impl std::fmt::Display) {
        self.warnings.say(Concern::UnclearEnding, text);
    }

    /// Whether a field such as `result` says how the operation ended, beside another field for the value.
    fn has_status_as_result(&self, record: &Record<'_>) -> bool {
        let is_status = |word: &str| {
            EventType::named(word).is_some()
                || ["success", "failed", "timeout", "error"]
                    .iter()
                    .any(|it| it.eq_ignore_ascii_case(word))
        };
        (record.has(Field::Value) || record.has(Field::Output) || !record.has(Field::Return))
            && record
                .word(Field::Result)
                .is_some_and(|word| is_status(&word) && !self.conventions.has_as_value(&word))
    }
}
