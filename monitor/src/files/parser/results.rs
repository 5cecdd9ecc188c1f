//! From a completion or an interval to how its operation ended.

use super::conventions::{Assumption, ResultField};
use super::fields::Layout;
use super::names::{EventType, Field};
use super::nested::{Envelope, Status, is_zero};
use super::operations::{Invocation, OperationParser, Request, not_a_pair, split_pair};
use super::pairing::same_key;
use super::record::Record;
use super::vocabulary::PROBE;
use super::warnings::Concern;
use crate::dynamic::{Answer, Builtin, Op, Ret, Value};
use crate::history::Fate;
use crate::weight::weigh;

/// The record that ends an operation.
#[derive(Clone, Copy)]
pub(crate) struct Ending<'a> {
    pub(crate) record: &'a Record<'a>,
    /// The type of the event. An interval that returned is `Ok`, whatever else it says.
    pub(crate) kind: EventType,
    pub(crate) time: u64,
    /// Whether the return is the largest time, which stands for a timeout if there is no result.
    pub(crate) is_endless: bool,
}

/// What a request turned out to be.
pub(crate) enum Conclusion {
    Single(Invocation, Fate<Ret>),
    /// The removal gave each of the results, the last of which is that the collection was empty.
    Drained {
        removal: Invocation,
        results: Vec<Ret>,
        is_ordered: bool,
    },
    /// The removal may have happened any number of times.
    MayHaveDrained(Invocation),
    /// It failed, and never said what it was.
    Nothing,
}

impl Conclusion {
    /// An estimate of the bytes that it owns.
    #[inline]
    pub(crate) fn weight(&self) -> usize {
        match self {
            Self::Single(call, Fate::Returned(result, _)) => {
                weigh(&call.part.key) + weigh(&call.op) + weigh(result)
            }
            Self::Single(call, _) | Self::MayHaveDrained(call) => {
                weigh(&call.part.key) + weigh(&call.op)
            }
            Self::Drained { results, .. } => weigh(results) + size_of_val(&**results),
            Self::Nothing => 0,
        }
    }

    pub(crate) fn adds_item(&self) -> bool {
        matches!(self, Self::Single(call, _) if call.op.adds_item())
    }

    pub(crate) fn group(&self) -> u64 {
        match self {
            Self::Single(call, _)
            | Self::Drained { removal: call, .. }
            | Self::MayHaveDrained(call) => call.part.group(),
            Self::Nothing => 0,
        }
    }
}

/// A result, or else the type of an ending that has none.
type Output = Result<Value, EventType>;

impl OperationParser<'_> {
    /// What became of `request`. Without an `ending` it is pending.
    pub(crate) fn conclude(
        &mut self,
        request: Request,
        ending: Option<Ending<'_>>,
    ) -> Result<Conclusion, String> {
        let call = match request {
            Request::Whole(call) => call,
            Request::Drain(removal) => return self.drain(removal, ending),
            Request::Blank { f, key, as_is } => {
                if let Some(ending) = ending
                    && let Some((call, fate)) =
                        self.late_input(f, &key, as_is.as_ref().ok(), ending)?
                {
                    return Ok(Conclusion::Single(call, fate));
                }
                let kind = ending.map_or(EventType::Info, |ending| ending.kind);
                self.has_unknown_write |=
                    matches!(kind, EventType::Info | EventType::Over) && f != "txn";
                match as_is {
                    Err(_) if kind == EventType::Fail => return Ok(Conclusion::Nothing),
                    as_is => Invocation::new(f, key, as_is?),
                }
            }
        };
        let fate = ending.map_or(Ok(Fate::Unknown), |ending| self.fate(&call, ending))?;
        Ok(Conclusion::Single(call, fate))
    }

    /// The [two moments](Op::as_two_moments) that stand for an add which has returned, if the set only grows.
    #[inline]
    pub(crate) fn moments_of(&mut self, conclusion: &Conclusion) -> Option<[Conclusion; 2]> {
        let Conclusion::Single(call, done @ Fate::Returned(..)) = conclusion else { return None };
        let moments = call
            .op
            .as_two_moments()
            .filter(|_| self.conventions.rely_on(Assumption::SetOnlyGrows))?;
        Some(moments.map(|op| Conclusion::Single(Invocation { op, ..call.clone() }, done.clone())))
    }

    /// Takes every return for a real one, since some call is later than one that seemed endless.
    pub(crate) fn rule_out_endless_returns(&mut self) -> Result<(), String> {
        self.contradict(Assumption::EndlessReturns)
    }

    /// Says what can be said only once every operation has been concluded.
    pub(crate) fn review(&mut self) {
        if self.has_unknown_write && self.conventions.has_relied_on(Assumption::LateValues) {
            let text = "up to here, values come with their completions, so that of an operation without one is not \
                        known; it is taken as null, and a read of the real value would look wrong";
            self.warnings.say(Concern::UnknownLateValue, text);
        }
    }

    /// The operation whose input comes with its completion, as Knossos allows, and its fate. `as_is` is the operation
    /// as it was invoked, if that is one.
    pub(super) fn late_input(
        &mut self,
        f: &'static str,
        key: &Value,
        as_is: Option<&Op>,
        ending: Ending<'_>,
    ) -> Result<Option<(Invocation, Fate<Ret>)>, String> {
        let echoes = as_is.is_none_or(|op| op.answer() != Answer::Checked) || f == "txn";
        let field = self.output_field(ending.record, true);
        let value = ending.record.value(field).unwrap_or_default();
        let mut value = match split_pair(f, &value) {
            _ if !echoes || self.conventions.is_nested => return Ok(None),
            Some((_, value)) if self.conventions.pairs == Some(true) => value,
            _ => value,
        };
        match &value {
            Value::Null => return Ok(None),
            Value::Text(_) | Value::Object(_) if ending.kind != EventType::Ok => return Ok(None),
            Value::Bool(_) if as_is.is_some_and(|op| op.answer() == Answer::Nothing) => {
                let text = format_args!(
                    "`{f}` has the value null, and the true or false of its completion is ignored"
                );
                self.warnings.say(Concern::WriteOfNull, text);
                return Ok(None);
            }
            _ if is_remark(&value) => return Ok(None),
            _ if f == "txn" && self.conventions.nil_reads_match => value = without_nil_reads(value),
            _ => {}
        }
        let is_late =
            as_is.is_none() || f == "txn" || self.conventions.rely_on(Assumption::LateValues);
        let op = match self.op(f, value.clone()) {
            Ok(op) if is_late => op,
            Err(cause) if self.must_reread => return Err(cause),
            _ => return Ok(None),
        };
        let call = Invocation::new(f, key.clone(), op);
        let fate = match ending.kind {
            EventType::Ok if f == "txn" => {
                // The whole result still has to have the steps that were asked for.
                if let Some(op) = as_is {
                    self.fate(&Invocation::new(f, key.clone(), op.clone()), ending)?;
                }
                self.returned(&call.op, value, ending.time)?
            }
            _ if call.op.answer() == Answer::Checked && f != "txn" => return Ok(None),
            _ => self.fate(&call, ending)?,
        };
        Ok(Some((call, fate)))
    }

    fn drain(
        &mut self,
        removal: Invocation,
        ending: Option<Ending<'_>>,
    ) -> Result<Conclusion, String> {
        let items = match ending
            .map_or(Ok(Err(EventType::Info)), |ending| self.output(&removal, ending))?
        {
            Ok(Value::List(items)) => items,
            Ok(Value::Null) => [].into(),
            Ok(other) => return Err(format!("the result of `drain` needs a list, not {other}")),
            Err(EventType::Fail) => return Ok(Conclusion::Single(removal, Fate::Failed)),
            Err(_) => {
                self.unfinished_drains += 1;
                return Ok(Conclusion::MayHaveDrained(removal));
            }
        };
        let result = |item: &Value| self.model.result(&removal.op, item.clone());
        let results = items.iter().chain([&Value::Null]).map(result).collect::<Result<_, _>>();
        let results = results.map_err(|cause| format!("an item of `drain` {cause}"))?;
        let text = ending.and_then(|it| it.record.text(self.output_field(it.record, false)));
        self.successes += 1;
        Ok(Conclusion::Drained {
            removal,
            results,
            is_ordered: !text.is_some_and(|it| it.contains("#{")),
        })
    }

    /// How `call` ended.
    #[inline]
    pub(crate) fn fate(
        &mut self,
        call: &Invocation,
        ending: Ending<'_>,
    ) -> Result<Fate<Ret>, String> {
        let output = match self.output(call, ending)? {
            Ok(output) if !self.conventions.is_literal => self.interpret(call, output)?,
            output => output,
        };
        Ok(match output {
            Ok(output) => self.returned(&call.op, output, ending.time)?,
            Err(EventType::Fail) => Fate::Failed,
            Err(EventType::Over) => Fate::Over(ending.time),
            Err(_) => Fate::Unknown,
        })
    }

    #[inline]
    fn returned(&mut self, op: &Op, output: Value, time: u64) -> Result<Fate<Ret>, String> {
        self.successes += 1;
        let mut result = self.model.result(op, output.clone());
        if result.is_err() {
            result = self.model.result(op, self.with_distinct_names(output));
        }
        Ok(Fate::Returned(result.map_err(|cause| format!("the result {cause}"))?, time))
    }

    /// The field that has the result of an operation, unless that is in a field such as `result`.
    #[inline]
    pub(super) fn output_field(&self, record: &Record<'_>, takes_input: bool) -> Field {
        match self.layout {
            Some(Layout::Intervals) if record.has(Field::Output) => Field::Output,
            Some(Layout::Intervals)
                if record.has(Field::Result) && !has_status_as_result(record) =>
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
    fn output(&mut self, call: &Invocation, ending: Ending<'_>) -> Result<Output, String> {
        let Ending { record, kind, .. } = ending;
        let is_endless = ending.is_endless && self.conventions.rely_on(Assumption::EndlessReturns);
        if kind != EventType::Ok {
            return Ok(Err(kind));
        }
        let mut envelope = self.said_of(record);
        if let Some(Status::Known(kind @ (EventType::Fail | EventType::Info | EventType::Over))) =
            envelope.status
        {
            return Ok(Err(kind));
        }
        let is_checked = call.op.answer() == Answer::Checked;
        let is_ignored = !is_checked || is_endless || envelope.status == Some(Status::Unclear);
        envelope.value = match self.result_in(record, call, is_checked) {
            Err(_) if is_ignored && !self.must_reread && self.conventions.pairs != Some(true) => {
                Value::Null
            }
            value => value?,
        };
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
    #[inline]
    fn said_of(&mut self, record: &Record<'_>) -> Envelope {
        let mut said = Envelope::default();
        let is_interval = self.layout == Some(Layout::Intervals);
        let is_jepsens =
            || record.word(Field::Type).is_some_and(|word| EventType::named(&word).is_some());
        let says_more = record.has_extras || is_interval && record.has(Field::Type);
        if !says_more || !is_interval && is_jepsens() {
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
            match (field, &value, Status::of(&value)) {
                (Field::Found, &Value::Bool(flag), _) => said.is_found = Some(flag),
                (Field::Status, &Value::Bool(flag), _) => said.flag = Some(flag),
                (Field::Found, ..) | (.., Some(Status::Known(EventType::Invoke))) => {}
                (Field::Result, ..) if !has_status_as_result(record) => {}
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
        let mut value = self.input(record, field)?;
        if is_checked {
            match &value {
                None | Some(Value::Null)
                    if field == Field::Value
                        && record.has(Field::Result)
                        && !has_status_as_result(record)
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
                _ if self.model.result(&call.op, Value::Null)
                    == self.model.result(&call.op, PROBE) => {}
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
        let is_removal = self.model.removal() == Some(call.f)
            || call.f.starts_with("pop")
            || call.f.starts_with("peek");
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

    fn warn_of_ending(&mut self, text: impl std::fmt::Display) {
        self.warnings.say(Concern::UnclearEnding, text);
    }

    /// What the model is to take for the result `output`, which may also be a refusal, an echo or a receipt.
    #[inline]
    fn interpret(&mut self, call: &Invocation, output: Value) -> Result<Output, String> {
        let answer = call.op.answer();
        if answer == Answer::Checked {
            return self.checked(call, output);
        }
        if answer == Answer::MayTell && matches!(output, Value::Bool(_)) {
            self.contradict(Assumption::SetOnlyGrows)?;
        }
        // Where a put of a value answers null, a put of null is a removal, which answers the previous value.
        if output == Value::Null && call.f == "put" {
            self.rule_out_late_values(call)?;
        }
        let is_bounded = matches!(call.op, Op::BoundedQueue(_));
        let says_full = matches!(&output, Value::Text(word) if &**word == "full");
        let is_false = output == Value::Bool(false);
        if output == Value::Null || is_bounded && (says_full || is_false) {
            return Ok(Ok(output));
        }
        // An interval has no reason to repeat its input, and a count can equal the amount by chance.
        let may_echo = !matches!(call.op, Op::Counter(_)) || self.layout == Some(Layout::Events);
        let is_lock = matches!(call.op, Op::Mutex(_));
        if may_echo
            && !is_lock
            && self.model.decode(call.f, output.clone()).as_ref() == Ok(&call.op)
        {
            return Ok(Ok(Value::Null));
        }
        let status = if let Value::Text(_) = output { Status::of(&output) } else { None };
        let is_refusal = is_false || status == Some(Status::Refused);
        Ok(match (answer, status) {
            (Answer::Swapped | Answer::MayTell, _) if matches!(output, Value::Bool(_)) => {
                Ok(output)
            }
            (Answer::Swapped, Some(Status::Refused)) => Ok(Value::Bool(false)),
            (Answer::MayRefuse, _) if is_refusal && is_bounded => Ok(Value::Bool(false)),
            (Answer::MayRefuse | Answer::MayTell, _) if is_refusal => Err(EventType::Fail),
            (_, Some(Status::Known(kind @ (EventType::Fail | EventType::Info)))) => Err(kind),
            _ if output == Value::Bool(true) || status == Some(Status::Known(EventType::Ok)) => {
                Ok(Value::Null)
            }
            _ if is_lock => {
                self.note_unchecked_input(call.f, output);
                Ok(Value::Null)
            }
            _ => {
                self.note_unchecked_result(call, &output)?;
                Ok(Value::Null)
            }
        })
    }

    #[inline]
    fn checked(&mut self, call: &Invocation, output: Value) -> Result<Output, String> {
        match (&output, self.model) {
            (Value::Bool(_), _) => {}
            (_, Builtin::Set(_)) if let Some(Status::Refused) = Status::of(&output) => {
                return Ok(Err(EventType::Fail));
            }
            (_, Builtin::Set(_)) if call.f != "contains" => {
                let cause = format!("`{}` answers something other than true or false", call.f);
                return Err(self.switch_to_readable_set(&cause));
            }
            (Value::Null, _) if matches!(call.f, "read" | "get" | "load") => {
                self.has_nil_read = true;
                if self.conventions.nil_reads_match {
                    self.successes += 1;
                    return Ok(Err(EventType::Over));
                }
                return Ok(Ok(self.or_zero(output)));
            }
            (Value::Null, Builtin::Counter(_))
                if self.conventions.results == ResultField::Given =>
            {
                return Ok(Ok(self.or_zero(output)));
            }
            (Value::List(steps), Builtin::MultiRegister(_) | Builtin::ListAppend(_))
                if !self.has_nil_read =>
            {
                self.has_nil_read = steps.iter().any(is_nil_read);
            }
            (Value::List(members), Builtin::ReadableSet(_)) if has_repeats(members) => {
                let text = "a read has a member twice, which is taken as once";
                self.warnings.say(Concern::RepeatedMember, text);
            }
            _ => {}
        }
        Ok(Ok(output))
    }

    /// The completion of `call` does not repeat its input. If it has one, completions are not where the inputs are.
    #[inline]
    fn rule_out_late_values(&mut self, call: &Invocation) -> Result<(), String> {
        let has_input = || self.model.decode(call.f, Value::Null).as_ref() != Ok(&call.op);
        if self.conventions.holds(Assumption::LateValues) && has_input() {
            self.contradict(Assumption::LateValues)?;
        }
        Ok(())
    }

    /// `call` has a result that is no echo of its input, and that the model has no use for.
    #[cold]
    fn note_unchecked_result(&mut self, call: &Invocation, output: &Value) -> Result<(), String> {
        if !is_remark(output) {
            self.rule_out_late_values(call)?;
        }
        let f = call.f;
        let advice = match call.op {
            Op::Counter(_) => "; if it is the previous count, --rename add=fetch-add checks it",
            _ if f == "cas" => "; anything but false is taken for success",
            // A struct has an output whether or not the operation sets it.
            _ if is_zero(output) && *output != Value::Bool(false) => return Ok(()),
            _ if *output == Value::Bool(false) => {
                "; if false means that it failed, give `type` as fail"
            }
            Op::Map(_) | Op::WholeMap(_) => {
                "; if it is the previous value, --rename put=insert checks it"
            }
            Op::Word(_) => "; if it is the previous value, --rename store=swap checks it",
            _ => "",
        };
        self.warnings.say(
            Concern::UncheckedResult,
            format_args!("the result of `{f}` is not checked{advice}"),
        );
        Ok(())
    }
}

/// Whether `value` is a word on how an operation went, such as `"OK"`, rather than data.
fn is_remark(value: &Value) -> bool {
    match value {
        Value::Bool(_) => true,
        Value::Text(_) => Status::of(value).is_some_and(|status| status != Status::Unclear),
        Value::Object(_) => is_zero(value) || Envelope::of(value).is_some_and(|it| it.is_evident()),
        _ => false,
    }
}

/// Whether a field such as `result` says how the operation ended, beside another field for the value.
fn has_status_as_result(record: &Record<'_>) -> bool {
    let is_status = |word: &str| {
        EventType::named(word).is_some()
            || ["success", "failed", "timeout", "error"]
                .iter()
                .any(|it| it.eq_ignore_ascii_case(word))
    };
    (record.has(Field::Value) || record.has(Field::Output) || !record.has(Field::Return))
        && record.word(Field::Result).is_some_and(|word| is_status(&word))
}

fn is_nil_read(step: &Value) -> bool {
    let Value::List(step) = step else { return false };
    matches!(&step[..], [Value::Text(verb), _] | [Value::Text(verb), _, Value::Null] if verb.starts_with(['r', 'R']))
}

fn without_nil_reads(steps: Value) -> Value {
    let Value::List(steps) = steps else { return steps };
    Value::List(steps.iter().filter(|step| !is_nil_read(step)).cloned().collect())
}

fn has_repeats(members: &[Value]) -> bool {
    let mut sorted: Vec<_> = members.iter().collect();
    sorted.sort_unstable();
    sorted.windows(2).any(|pair| pair[0] == pair[1])
}
