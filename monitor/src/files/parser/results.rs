//! From a completion or an interval to how its operation ended.

use super::answers::{is_nil_read, is_remark};
use super::conventions::Assumption;
use super::names::EventType;
use super::operations::{Invocation, OperationParser, Request, split_pair};
use super::record::Record;
use super::warnings::Concern;
use crate::dynamic::{Answer, Op, Ret, Value};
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
pub(super) type Output = Result<Value, EventType>;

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
            Value::Text(word) if word.eq_ignore_ascii_case("ok") => return Ok(None),
            Value::Text(word) if self.conventions.has_as_value(word) => {}
            Value::Bool(_) | Value::Text(_)
                if is_remark(&value) && as_is.is_some_and(|op| op.answer() == Answer::Nothing) =>
            {
                let text = format_args!(
                    "`{f}` is invoked with null, and its completion is taken for a status, not for its value"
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
}

fn without_nil_reads(steps: Value) -> Value {
    let Value::List(steps) = steps else { return steps };
    Value::List(steps.iter().filter(|step| !is_nil_read(step)).cloned().collect())
}
