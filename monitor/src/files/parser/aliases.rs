//! Whether a field such as `k` or `v` is another name of a field, or an extra field.

use super::conventions::Assumption;
use super::names::{EventType, Field};
use super::operations::OperationParser;
use super::record::Record;
use super::warnings::Concern;

/// The fields that a record may lack, so that an extra field could be mistaken for one.
const OPTIONAL: [Field; 3] = [Field::Key, Field::Value, Field::Input];

impl Record<'_> {
    /// Whether it is an interval whose operation and times are under their own names.
    pub(super) fn is_plain_interval(&self) -> bool {
        [Field::F, Field::Call, Field::Return].into_iter().all(|field| self.has_own(field))
    }

    /// Whether it is an event as Jepsen names its fields and its type.
    fn is_plain_event(&self) -> bool {
        self.has_own(Field::Process)
            && !self.has_other(Field::F)
            && self.word(Field::Type).is_some_and(|word| EventType::named(&word).is_some())
    }

    pub(super) fn has_optional_alias(&self) -> bool {
        OPTIONAL.into_iter().any(|field| self.has_other(field))
    }

    pub(super) fn without_optional_aliases(&self) -> Self {
        self.keeping(|field| !(OPTIONAL.contains(&field) && self.has_other(field)))
    }
}

impl OperationParser<'_> {
    /// A file's `record` without the fields that only look like other names, if it has any. `kind` is `None` for an interval.
    #[inline]
    pub(crate) fn without_extras<'r>(
        &mut self,
        record: &Record<'r>,
        kind: Option<EventType>,
    ) -> Result<Option<Record<'r>>, String> {
        if !record.has_extras || !self.conventions.holds(Assumption::OwnNames) {
            return Ok(None);
        }
        let is_plain =
            if kind.is_some() { record.is_plain_event() } else { record.is_plain_interval() };
        let is_call = matches!(kind, None | Some(EventType::Invoke));
        if is_call && (!is_plain || !record.has(Field::F) || self.needs_alias(record)) {
            self.contradict(Assumption::OwnNames)?;
        }
        if !is_plain
            || !record.has_optional_alias()
            || !self.conventions.rely_on(Assumption::OwnNames)
        {
            return Ok(None);
        }
        let text = "a field such as `k`, `v` or `args` is ignored, since the other fields have their own names; \
                    if it is the key, the value or the input, call it `key`, `value` or `input`";
        self.warnings.say(Concern::IgnoredName, text);
        Ok(Some(record.without_optional_aliases()))
    }

    /// Whether a call has a key or an input that it cannot do without, and only under another name.
    fn needs_alias(&mut self, record: &Record<'_>) -> bool {
        if !record.has_optional_alias() {
            return false;
        }
        let inputs = [Field::Value, Field::Input];
        let has_other_input = inputs.into_iter().any(|it| record.has(it))
            && !inputs.into_iter().any(|it| record.has_own(it));
        let Some(verb) = record.word(Field::F).and_then(|name| self.vocabulary.verb(&name)) else {
            // Any operation of a user's model may need its input.
            return has_other_input && self.model.user().is_some();
        };
        let has_pairs = self.conventions.pairs == Some(true);
        let needs_key = self.model.needs_key() && !verb.spans_keys && !has_pairs;
        let needs_input = verb.takes_input && !verb.has_default
            || has_pairs
            || needs_key && !record.has(Field::Key);
        needs_key && record.has_other(Field::Key) || needs_input && has_other_input
    }

    /// The same for a posted `record`. It goes by the record alone, since a restart would forget the earlier ones.
    #[cfg(feature = "http")]
    #[inline]
    pub(crate) fn posted_without_extras<'r>(&self, record: &Record<'r>) -> Option<Record<'r>> {
        if self.conventions.is_literal {
            return Some(record.keeping(|field| match field {
                Field::Hint => true,
                Field::Input | Field::Output => false,
                _ => record.has_own(field),
            }));
        }
        (record.has_optional_alias() && record.has_own(Field::F) && record.is_plain_event())
            .then(|| record.without_optional_aliases())
    }
}
