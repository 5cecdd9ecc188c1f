//! Records in the terms of a user's model. Nothing is known of its operations, so nothing is guessed about them.

use super::fields::Layout;
use super::names::Field;
use super::operations::{Invocation, OperationParser, Request, not_a_pair, split_pair};
use super::record::Record;
use crate::dynamic::{Op, Quoted, Value};
use crate::model::Model;

impl OperationParser<'_> {
    /// What `record`, whose input is in `field`, asks of a user's model.
    pub(super) fn user_request(
        &mut self,
        record: &Record<'_>,
        field: Field,
    ) -> Result<Request, String> {
        let name = self.name(record)?.ok_or("`f` is missing")?;
        let f = self.vocabulary.renamed(&name);
        if self.layout == Some(Layout::Intervals)
            && field == Field::Value
            && self.output_field(record, false) == Field::Value
        {
            return Err(format!("{} needs `input` and `output`, not `value` alone", Quoted(f)));
        }
        let mut input = self.input(record, field)?.unwrap_or_default();
        let mut key = record.has(Field::Key).then(|| record.value(Field::Key)).transpose()?;
        if self.conventions.pairs == Some(true) {
            if key.is_some() {
                return Err("`key` is given, but independent keys come from the values".into());
            }
            let pair = split_pair("", &input).ok_or_else(|| not_a_pair(field, &input))?;
            (key, input) = (Some(pair.0), pair.1);
        }
        let key: Value = key.unwrap_or_default();
        self.lookalikes.note_key(&key, &mut self.warnings);
        let op = self.model.decode(f, input);
        // A script takes any input, unless its `key` fails.
        self.has_model_failed = op.is_err() && self.model.text_digest().is_some();
        Ok(Request::Whole(Invocation::new("", key, op?)))
    }
}

impl Invocation {
    /// What the model calls the operation.
    pub(crate) fn name(&self) -> &str {
        if let Op::User(op) = &self.op { op.name() } else { self.f }
    }
}
