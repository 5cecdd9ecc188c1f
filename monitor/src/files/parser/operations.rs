//! From a record to the operation that it asks for.

use std::borrow::Cow;

use super::conventions::{Assumption, Conventions, ResultField};
use super::fields::Layout;
use super::lookalikes::{Lookalikes, warn_of_mixed_names};
use super::names::Field;
use super::nested::{Envelope, NestedInput, is_zero};
use super::record::Record;
use super::vocabulary::{Renames, Sense, Verb, Vocabulary};
use super::warnings::{Concern, Warnings};
use crate::dynamic::{Builtin, NULL_ITEM, ObjectPart, Op, Quoted, Value};
use crate::files::error::FileError;
use crate::model::Model;

/// An operation as it was invoked.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Invocation {
    /// The name of a built-in operation, in its usual spelling. It is empty for a user's, so that no rule goes by it.
    pub(crate) f: &'static str,
    pub(crate) part: ObjectPart,
    pub(crate) op: Op,
}

impl Invocation {
    pub(crate) fn new(f: &'static str, key: Value, op: Op) -> Self {
        Self { f, part: ObjectPart::of(key, &op), op }
    }
}

/// What a call says of its operation.
pub(crate) enum Request {
    Whole(Invocation),
    /// The input is null or missing, and the completion may have it. `as_is` is the operation if it does not.
    Blank {
        f: &'static str,
        key: Value,
        as_is: Result<Op, String>,
    },
    /// This removal, again and again until the collection is empty.
    Drain(Invocation),
}

impl Request {
    pub(crate) fn f(&self) -> &str {
        match self {
            Self::Whole(call) | Self::Drain(call) => call.name(),
            Self::Blank { f, .. } => f,
        }
    }

    pub(crate) fn key(&self) -> &Value {
        match self {
            Self::Whole(call) | Self::Drain(call) => &call.part.key,
            Self::Blank { key, .. } => key,
        }
    }

    /// The one operation that it is if its completion adds nothing.
    pub(crate) fn as_invoked(&self) -> Option<Invocation> {
        match self {
            Self::Whole(call) => Some(call.clone()),
            Self::Blank { f, key, as_is: Ok(op) } if *f != "txn" => {
                Some(Invocation::new(f, key.clone(), op.clone()))
            }
            _ => None,
        }
    }
}

/// Reads records in the terms of a model.
pub(crate) struct OperationParser<'a> {
    pub(super) model: &'a Builtin,
    pub(super) vocabulary: Vocabulary<'a>,
    pub(crate) layout: Option<Layout>,
    pub(crate) conventions: Conventions,
    /// Whether the latest error is mended by reading the history again, with the conventions as they are now.
    pub(crate) must_reread: bool,
    pub(crate) warnings: Warnings,
    pub(super) lookalikes: Lookalikes,
    /// The first value that an operation had no use for.
    unchecked_input: Option<Value>,
    /// How many operations have returned a result.
    pub(crate) successes: u64,
    pub(crate) has_nil_read: bool,
    /// Whether the latest error is the fault of a script, and not of the history.
    pub(crate) has_model_failed: bool,
    /// How many drains have no result.
    pub(crate) unfinished_drains: u64,
    /// Whether an operation that was invoked with null ended without saying what it wrote.
    pub(super) has_unknown_write: bool,
}

impl<'a> OperationParser<'a> {
    pub(crate) fn new(
        model: &'a Builtin,
        renames: &'a Renames,
        mut conventions: Conventions,
    ) -> Self {
        if model.user().is_some() {
            // Any value may be one of its results.
            conventions.abandon(Assumption::Envelopes);
            conventions.abandon(Assumption::BlankIsNothing);
        }
        Self {
            model,
            vocabulary: Vocabulary::new(model, renames),
            layout: conventions.is_posted.then_some(Layout::Events),
            conventions,
            must_reread: false,
            warnings: Warnings::default(),
            lookalikes: Lookalikes::default(),
            unchecked_input: None,
            successes: 0,
            has_nil_read: false,
            has_model_failed: false,
            unfinished_drains: 0,
            has_unknown_write: false,
        }
    }

    /// An error if the field for results seems misnamed, now that all the records are read.
    pub(crate) fn finish(&self) -> Result<(), FileError> {
        let ResultField::Misnamed(field) = self.conventions.results else { return Ok(()) };
        let name = field.name();
        Err(FileError::new(format!(
            "no record gives a result in `{name}`; if each is null, say so in one"
        )))
    }

    /// Whether an operation's name was taken for another of the model's.
    pub(crate) fn has_guessed_names(&self) -> bool {
        self.vocabulary.has_guessed()
    }

    /// What an invocation or an interval asks for.
    #[inline]
    pub(crate) fn request(&mut self, record: &Record<'_>) -> Result<Request, String> {
        let field = self.input_field(record);
        if self.model.user().is_some() {
            return self.user_request(record, field);
        }
        let Some(name) = self.name(record)? else { return self.nested_request(record, field) };
        let verb = self.verb(&name)?;
        // An interval that has nothing else has the result of a read in `value`.
        let holds_result = field == Field::Value
            && self.layout == Some(Layout::Intervals)
            && !verb.takes_input
            && verb.reads
            && self.conventions.pairs != Some(true)
            && self.output_field(record, verb.takes_input) == Field::Value;
        let mut input = match self.input(record, field) {
            _ if holds_result => None,
            Err(_) if !verb.takes_input && self.conventions.pairs != Some(true) => None,
            input => input?,
        };
        if record.has(Field::Old) && verb.f == "cas" && !matches!(input, Some(Value::List(_))) {
            input =
                Some(Value::List([record.value(Field::Old)?, input.unwrap_or_default()].into()));
        }
        let key = record.has(Field::Key).then(|| record.value(Field::Key)).transpose()?;
        if let (None, Some(whole @ Value::Object(_))) = (&key, &input) {
            if self.conventions.is_nested || self.model.needs_key() {
                return self.nested_request(record, field);
            }
            let has_key = || NestedInput::of(whole).is_some_and(|nested| nested.key.is_some());
            if !verb.takes_input && !self.conventions.is_posted && has_key() {
                (self.conventions.is_nested, self.must_reread) = (true, true);
                return Err(format!(
                    "the input of `{}` has a key, so the earlier inputs had keys too",
                    verb.f
                ));
            }
        }
        self.build(verb, key, input, field)
    }

    /// The name of the record's operation, unless it has none.
    #[inline]
    pub(super) fn name<'r>(&self, record: &Record<'r>) -> Result<Option<Cow<'r, str>>, String> {
        let Some(field) = record.naming_field() else { return Ok(None) };
        record.word(field).map_or_else(|| Ok(record.value(field)?.name().into()), Ok).map(Some)
    }

    #[inline]
    fn verb(&mut self, name: &str) -> Result<Verb, String> {
        match self.vocabulary.verb(name) {
            Some(verb) if verb.sense == Sense::Numbered => {
                let text = "the operations are numbered, and are taken as Porcupine's own are: 0 reads, 1 writes, \
                            and 2 appends or swaps; if they are not, name them with --rename, as in --rename 0=put";
                self.warnings.say(Concern::NumberedOperations, text);
                Ok(verb)
            }
            Some(verb) => Ok(verb),
            None if matches!(self.model, Builtin::Set(_)) && name.eq_ignore_ascii_case("read") => {
                Err(self.switch_to_readable_set("`read` gives all the members"))
            }
            None => {
                let unknown = self.model.decode(name, Value::Null).err().unwrap_or_default();
                let advice = if self.conventions.is_posted {
                    ""
                } else {
                    "; --rename gives it another name"
                };
                Err(format!("{unknown}{advice}"))
            }
        }
    }

    #[inline]
    fn input_field(&self, record: &Record<'_>) -> Field {
        let (own, other) = match self.layout {
            Some(Layout::Intervals) => (Field::Input, Field::Value),
            _ => (Field::Value, Field::Input),
        };
        if record.has(own) || !record.has(other) { own } else { other }
    }

    /// The value in `field`, unless the field is missing.
    #[inline]
    pub(super) fn input(
        &mut self,
        record: &Record<'_>,
        field: Field,
    ) -> Result<Option<Value>, String> {
        let Some(text) = record.text(field) else { return Ok(None) };
        if matches!(self.model, Builtin::Kv(_))
            && record.naming_field().is_some()
            && let Some(text) = record.cell_text(field)
        {
            return Ok(Some(text));
        }
        let value = record.value(field)?;
        if !self.conventions.is_posted {
            self.lookalikes.note_value(&value, text, record.notation, &mut self.warnings);
        }
        Ok(Some(value))
    }

    #[cold]
    fn nested_request(&mut self, record: &Record<'_>, field: Field) -> Result<Request, String> {
        let nested = NestedInput::of(&record.value(field)?).unwrap_or_default();
        let name = self.name(record)?.or_else(|| Some(nested.name.as_ref()?.name().into()));
        let verb = self.verb(&name.ok_or("`f` is missing")?)?;
        self.conventions.is_nested = true;
        self.conventions.pairs.get_or_insert(false);
        if let Some(name) = &nested.unknown {
            self.warn_of_member(name);
        }
        if verb.sense == Sense::Numbered && !verb.takes_input && !is_zero(&nested.value) {
            return Err(format!(
                "the operation 0 is taken for `{}`, but it has a value; name the operations with --rename, \
                 as in --rename 0=put",
                verb.f
            ));
        }
        let input = match nested.old {
            Some(old) if matches!(verb.f, "cas" | "compare-exchange") => {
                Value::List([old, nested.value].into())
            }
            _ if verb.takes_input => self.or_zero(nested.value),
            _ => Value::Null,
        };
        let key = record.has(Field::Key).then(|| record.value(Field::Key)).transpose()?;
        self.build(verb, nested.key.or(key), Some(input), field)
    }

    pub(super) fn warn_of_member(&mut self, name: &str) {
        let (name, model) = (Quoted(name), self.model.name());
        let text =
            format_args!("{name} is not checked, since the model {model} has nothing like it");
        self.warnings.say(Concern::UncheckedMember, text);
    }

    /// In a model that has no null, null is the value that an object has before anything is written.
    #[inline]
    pub(super) fn or_zero(&self, value: Value) -> Value {
        match (&value, self.model) {
            (Value::Null, Builtin::Kv(_)) => Value::Text("".into()),
            (Value::Null, Builtin::Counter(_)) => Value::Number(0.into()),
            (Value::Null, Builtin::ReadableSet(_)) => Value::List([].into()),
            _ => value,
        }
    }

    #[inline]
    fn build(
        &mut self,
        verb: Verb,
        mut key: Option<Value>,
        mut input: Option<Value>,
        field: Field,
    ) -> Result<Request, String> {
        if verb.spans_keys {
            return match key.unwrap_or_default() {
                Value::Null => Ok(Request::Whole(Invocation::new(
                    verb.f,
                    Value::Null,
                    self.op(verb.f, Value::Null)?,
                ))),
                key => Err(format!("`{}` concerns every key, but it has the key {key}", verb.f)),
            };
        }
        if self.conventions.pairs.is_none() {
            self.look_for_pairs(verb, key.is_some(), input.as_ref())?;
        }
        if self.conventions.pairs == Some(true) {
            if key.is_some() {
                return Err("`key` is given, but independent keys come from the values".into());
            }
            let whole = input.unwrap_or_default();
            let pair = split_pair(verb.f, &whole).ok_or_else(|| not_a_pair(field, &whole))?;
            (key, input) = (Some(pair.0), Some(pair.1));
        }
        if !verb.takes_input
            && let Some(value) = input.take_if(|value| *value != Value::Null)
        {
            match key {
                None if self.conventions.value_is_key => key = Some(value),
                Some(_) if verb.reads => {}
                _ => self.note_unchecked_input(verb.f, value),
            }
        }
        let key = match key {
            None if self.model.needs_key() => {
                return Err(format!(
                    "`key` is missing, and the model {} needs it",
                    self.model.name()
                ));
            }
            key => key.unwrap_or_default(),
        };
        self.lookalikes.note_key(&key, &mut self.warnings);
        let f = verb.f;
        let input = match input {
            _ if verb.sense == Sense::Erases => self.or_zero(Value::Null),
            _ if !verb.takes_input => Value::Null,
            input if verb.has_default => input.unwrap_or_default(),
            None => {
                let as_is = Err(format!("`{}` is missing, and `{f}` needs it", field.name()));
                return Ok(Request::Blank { f, key, as_is });
            }
            Some(Value::Null) => {
                return Ok(Request::Blank { f, key, as_is: self.op(f, Value::Null) });
            }
            Some(input) => input,
        };
        let op = self.op(f, input)?;
        Ok(match verb.sense {
            Sense::Drains => Request::Drain(Invocation::new(f, key, op)),
            // Which of its reads count shows only in its result.
            _ if f == "txn" && self.conventions.nil_reads_match => {
                Request::Blank { f, key, as_is: Ok(op) }
            }
            _ => Request::Whole(Invocation::new(f, key, op)),
        })
    }

    /// The model's operation `f`.
    #[inline]
    pub(super) fn op(&mut self, f: &str, input: Value) -> Result<Op, String> {
        if self.conventions.holds(Assumption::Envelopes)
            && matches!(input, Value::Object(_))
            && Envelope::of(&input).is_some_and(|it| it.is_evident())
        {
            self.contradict(Assumption::Envelopes)?;
        }
        // A swap from the zero value counts too, since it would not find null.
        let swaps_blank = || matches!(&input, Value::List(both) if f == "cas" && both.iter().any(|it| self.is_blank(it)));
        if self.is_blank(&input) || swaps_blank() {
            self.contradict(Assumption::BlankIsNothing)?;
        }
        match (&input, self.model) {
            (Value::List(items), Builtin::WholeMap(_)) => {
                items.iter().skip(1).try_for_each(|it| self.note_value(it))?;
            }
            (_, Builtin::WholeMap(_)) => {}
            (Value::List(both), _) if f == "cas" => {
                both.iter().try_for_each(|it| self.note_value(it))?
            }
            _ => self.note_value(&input)?,
        }
        let input =
            if self.conventions.is_literal { input } else { self.with_distinct_names(input) };
        let op = self.model.decode(f, input)?;
        if f == "remove" && matches!(op, Op::ReadableSet(_)) {
            self.contradict(Assumption::SetOnlyGrows)?;
        }
        if self.conventions.refuses_null_items && op.adds_item() && op.item() == Some(&Value::Null)
        {
            return Err(NULL_ITEM.into());
        }
        if !self.conventions.is_replayed {
            self.model.check_operands(&op)?;
        }
        Ok(op)
    }

    /// Whether `value`, as a result, may stand for no value.
    #[inline]
    pub(super) fn is_blank(&self, value: &Value) -> bool {
        match (value, self.model) {
            (_, Builtin::Register(_) | Builtin::CasRegister(_) | Builtin::Map(_))
                if self.conventions.is_nested =>
            {
                matches!(value, Value::Text(_) | Value::Number(_)) && is_zero(value)
            }
            (Value::Text(word), _) => word.eq_ignore_ascii_case("empty"),
            _ => false,
        }
    }

    /// A multi-register knows each name as text. Of `1` and `"1"`, the kind that the history had first keeps the text `1`.
    #[inline]
    pub(super) fn with_distinct_names(&mut self, steps: Value) -> Value {
        let (Builtin::MultiRegister(_), Value::List(list)) = (self.model, &steps) else {
            return steps;
        };
        let mut renamed = None;
        for (at, step) in list.iter().enumerate() {
            let Value::List(step) = step else { continue };
            let Some(name) = step.get(1).filter(|name| name.has_lookalike()) else { continue };
            let is_text = matches!(name, Value::Text(_));
            if *self.conventions.names_are_text.get_or_insert(is_text) != is_text {
                warn_of_mixed_names(&mut self.warnings);
                let mut step = step.to_vec();
                let kind = if is_text { "string" } else { "not a string" };
                step[1] = Value::Text(format!("{} ({kind})", name.name()).into());
                renamed.get_or_insert_with(|| list.to_vec())[at] = Value::List(step.into());
            }
        }
        renamed.map_or(steps, |list| Value::List(list.into()))
    }

    /// Settles whether the values are `jepsen.independent`'s pairs, if `input` shows it.
    #[cold]
    fn look_for_pairs(
        &mut self,
        verb: Verb,
        has_key: bool,
        input: Option<&Value>,
    ) -> Result<(), String> {
        let pair =
            input.filter(|_| !has_key).and_then(|whole| Some((whole, split_pair(verb.f, whole)?)));
        let Some((whole, (key, value))) = pair else {
            self.conventions.pairs = Some(false);
            return Ok(());
        };
        let fits = |input: &Value| self.model.decode(verb.f, input.clone()).is_ok();
        let is_evident = match verb.takes_input {
            true => (self.model.needs_key() || !fits(whole)) && fits(&value),
            // Two nulls are a blank for a value that is a pair.
            false => value == Value::Null && key != Value::Null,
        };
        if !is_evident || self.conventions.is_replayed {
            return Ok(());
        }
        self.conventions.switch_to_pairs();
        self.must_reread = true;
        let advice = match self.conventions.is_posted {
            true => "register the object with `\"independent\":true`, or give each key in `key`",
            false => "give --independent, or --no-independent if they are not",
        };
        Err(format!(
            "`{}` is invoked with {whole}, so the values seem to be pairs [key, value]; {advice}",
            verb.f
        ))
    }

    pub(super) fn note_unchecked_input(&mut self, f: &str, value: Value) {
        if *self.unchecked_input.get_or_insert_with(|| value.clone()) != value {
            self.warnings.say(
                Concern::UncheckedInput,
                format_args!(
                    "`{f}` has a value that the model does not look at; if that names a lock or another \
                     object, and not its owner, put it in `key` or give --value-is-key"
                ),
            );
        }
    }

    /// Drops an assumption. That is an error if an earlier record was read by it.
    pub(super) fn contradict(&mut self, assumption: Assumption) -> Result<(), String> {
        let was_relied_on = self.conventions.has_relied_on(assumption);
        self.conventions.abandon(assumption);
        self.must_reread = was_relied_on && !self.conventions.is_posted;
        if self.must_reread { Err(assumption.contradiction().into()) } else { Ok(()) }
    }

    /// The error that stops the reading of a set whose members cannot be checked one by one.
    pub(super) fn switch_to_readable_set(&mut self, cause: &str) -> String {
        (self.conventions.needs_readable_set, self.must_reread) = (true, true);
        format!("{cause}, which takes the model readable-set")
    }
}

/// The key and the value of `[key, value]`, or of a swap's `[key, old, new]`.
#[inline]
pub(super) fn split_pair(f: &str, whole: &Value) -> Option<(Value, Value)> {
    let Value::List(items) = whole else { return None };
    match &items[..] {
        [key, value] => Some((key.clone(), value.clone())),
        [key, both @ ..] if both.len() == 2 && matches!(f, "cas" | "compare-exchange") => {
            Some((key.clone(), Value::List(both.into())))
        }
        _ => None,
    }
}

pub(super) fn not_a_pair(field: Field, found: &Value) -> String {
    format!("`{}` needs a pair [key, value], not {found}", field.name())
}
