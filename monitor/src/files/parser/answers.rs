//! What a result means. Real objects answer with refusals, echoes and receipts that a model does not have.

use super::conventions::{Assumption, ResultField};
use super::fields::Layout;
use super::names::{EventType, StatusWords};
use super::nested::{Envelope, Status, is_zero};
use super::operations::{Invocation, OperationParser};
use super::results::Output;
use super::vocabulary::PROBE;
use super::warnings::Concern;
use crate::dynamic::{Answer, Builtin, Op, Value};
use crate::models::CacheEntryOp;

impl OperationParser<'_> {
    /// What the model is to take for the result `output`, which may also be a refusal, an echo or a receipt.
    #[inline]
    pub(super) fn interpret(&mut self, call: &Invocation, output: Value) -> Result<Output, String> {
        let answer = call.op.answer();
        if answer == Answer::Checked {
            if let Op::Cache(CacheEntryOp::Put(value)) = &call.op {
                let is_echo = *value == output;
                return if is_echo { Ok(Ok(output)) } else { self.cache_put(call, output) };
            }
            self.note_value(&output)?;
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
        if may_echo && !is_lock && self.is_echo(call, &output) {
            return Ok(Ok(Value::Null));
        }
        let status = if let Value::Text(_) = output { Status::of(&output) } else { None };
        let may_be_previous = match answer {
            Answer::Nothing => call.f != "clear" && status != Some(Status::Refused),
            _ => answer == Answer::Swapped,
        };
        if may_be_previous && let Some(output) = self.as_previous_value(call, &output)? {
            return Ok(output);
        }
        let is_refusal = is_false || status == Some(Status::Refused);
        Ok(match (answer, status) {
            (Answer::Swapped | Answer::MayTell, _) if matches!(output, Value::Bool(_)) => {
                Ok(output)
            }
            (Answer::Swapped, Some(Status::Refused)) => {
                self.warn_of_status(call.f);
                Ok(Value::Bool(false))
            }
            (Answer::MayRefuse, _) if is_refusal && is_bounded => Ok(Value::Bool(false)),
            (Answer::MayRefuse | Answer::MayTell, _) if is_refusal => Err(EventType::Fail),
            (_, Some(Status::Known(kind @ (EventType::Fail | EventType::Info)))) => {
                self.warn_of_status(call.f);
                Err(kind)
            }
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

    /// What a write comes to if its `output` is a word such as `"failed"`, but may be the value that it found.
    fn as_previous_value(
        &mut self,
        call: &Invocation,
        output: &Value,
    ) -> Result<Option<Output>, String> {
        let Value::Text(text) = output else { return Ok(None) };
        let word = StatusWords::of(text);
        if word.is_empty() {
            return Ok(None);
        }
        if self.conventions.words_as_values.meets(word) {
            self.rule_out_late_values(call)?;
            let text = format_args!(
                "the result of `{}` looks like a status, but the history has it as a value, so it is taken for the \
                 previous value and is not checked; if it is a status, give `type` as fail or info",
                call.f
            );
            self.warnings.say(Concern::StatusAsValue, text);
            return Ok(Some(Ok(Value::Null)));
        }
        self.conventions.words_as_statuses.add(word);
        if !self.conventions.has_unseen_values {
            return Ok(None);
        }
        // This ending allows whatever either reading does.
        self.warn_of_status(call.f);
        let is_doubt = EventType::meant_by(text) == Some(EventType::Info);
        Ok(Some(Err(if is_doubt { EventType::Info } else { EventType::Over })))
    }

    /// Notes that the object holds `value`. That is an error if an earlier result with it was taken for a status.
    #[inline]
    pub(super) fn note_value(&mut self, value: &Value) -> Result<(), String> {
        let Value::Text(text) = value else { return Ok(()) };
        let (word, conventions) = (StatusWords::of(text), &mut self.conventions);
        let is_new = !conventions.words_as_values.meets(word);
        conventions.words_as_values.add(word);
        if is_new && conventions.words_as_statuses.meets(word) && !conventions.is_posted {
            self.must_reread = true;
            return Err("this word is a value, so earlier results with it were no statuses".into());
        }
        Ok(())
    }

    /// The result of a cache's put, unless that says that the value was not stored.
    fn cache_put(&mut self, call: &Invocation, output: Value) -> Result<Output, String> {
        if output == Value::Bool(false) {
            // Some caches answer whether they stored the value, and others whether they evicted one.
            let text = "`put` answers false, so it may or may not have stored its value; give `type` as fail \
                        if it did not, and no result if it did";
            self.warnings.say(Concern::UnclearEnding, text);
            return Ok(Err(EventType::Over));
        }
        if let Some(output) = self.as_previous_value(call, &output)? {
            return Ok(output);
        }
        let kind = match Status::of(&output) {
            Some(Status::Known(kind @ (EventType::Fail | EventType::Info))) => kind,
            Some(Status::Refused) => EventType::Fail,
            _ => return Ok(Ok(output)),
        };
        self.warn_of_status(call.f);
        Ok(Err(kind))
    }

    fn warn_of_status(&mut self, f: &str) {
        let text = format_args!(
            "the result of `{f}` is taken for a status, which says that it failed or may have; if it is a value, \
             leave it out, and otherwise give `type` as fail or info"
        );
        self.warnings.say(Concern::ResultAsStatus, text);
    }

    #[inline]
    fn checked(&mut self, call: &Invocation, output: Value) -> Result<Output, String> {
        let may_be_nothing = || is_zero(&output) || self.is_removal(call.f);
        if self.is_blank(&output)
            && may_be_nothing()
            && self.conventions.rely_on(Assumption::BlankIsNothing)
        {
            return Ok(Ok(Value::Null));
        }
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

    /// Whether `output` is the input of `call` again.
    #[inline]
    fn is_echo(&self, call: &Invocation, output: &Value) -> bool {
        let gives_call = |input| self.model.decode(call.f, input).as_ref() == Ok(&call.op);
        match call.op.item() {
            Some(item) => item == output,
            None if !gives_call(output.clone()) => false,
            // An operation that takes no input has nothing to repeat but its key.
            None => !(gives_call(Value::Null) && gives_call(PROBE)) || *output == call.part.key,
        }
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
pub(super) fn is_remark(value: &Value) -> bool {
    match value {
        Value::Bool(_) => true,
        Value::Text(_) => Status::of(value).is_some_and(|status| status != Status::Unclear),
        Value::Object(_) => is_zero(value) || Envelope::of(value).is_some_and(|it| it.is_evident()),
        _ => false,
    }
}

pub(super) fn is_nil_read(step: &Value) -> bool {
    let Value::List(step) = step else { return false };
    matches!(&step[..], [Value::Text(verb), _] | [Value::Text(verb), _, Value::Null] if verb.starts_with(['r', 'R']))
}

fn has_repeats(members: &[Value]) -> bool {
    let mut sorted: Vec<_> = members.iter().collect();
    sorted.sort_unstable();
    sorted.windows(2).any(|pair| pair[0] == pair[1])
}
