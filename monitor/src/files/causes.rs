//! What may lie behind a violation, other than a bug in the object. The history is read once more for this.

use serde_json::Value as Json;

use super::job::{Checked, FileJob};
use super::kept_history::KeptHistory;
use crate::dynamic::Value;
use crate::model::Model;
use crate::witness::Interval;

/// `--initial` is suggested only if at most this many operations on the key came before the culprit's return.
const BEGINNING: usize = 1000;

/// A failed write is looked for among about this many operations before the violation.
const RECENT: u64 = 20_000;

/// A value, with the name that it has in a transaction.
pub(super) type Named<'a> = (Option<&'a Json>, &'a Json);

impl FileJob<'_> {
    /// Each cause is a sentence without keys or values.
    pub(super) fn likely_causes(&mut self, checked: &Checked) -> Vec<String> {
        let Some(witness) = checked.outcome.witness() else { return Vec::new() };
        let Some(culprit) = witness.culprit.and_then(|at| witness.operations.get(at)) else {
            return Vec::new();
        };
        if self.setup.model.user().is_some() {
            return Vec::from_iter(echo(culprit, &witness.allowed));
        }
        let mut causes = Vec::new();
        let seen = seen_by(culprit);
        let is_blank = |value: &Json| {
            value.is_null() || *value == 0 || *value == "" || *value == Json::Array(Vec::new())
        };
        let saw_nil = is_blank(&culprit.output) || seen.iter().any(|(_, value)| value.is_null());
        if checked.has_nil_read
            && saw_nil
            && matches!(&*culprit.f.text, "read" | "get" | "txn")
            && !self.conventions.nil_reads_match
        {
            causes.push(
                "the wrong result is a read of nil, which Knossos lets match any state; \
                 if nil means that the result is not known, give --nil-reads-match"
                    .into(),
            );
        }
        let is_pair = if culprit.f.text == "cas" { &culprit.input[1] } else { &culprit.output }
            .as_array()
            .is_some_and(|items| items.len() == 2);
        if is_pair
            && culprit.key.is_null()
            && matches!(witness.model(), "register" | "cas-register")
        {
            causes.push("the values are pairs; if each is [key value], give --independent".into());
        }
        if causes.is_empty() && self.can_read() {
            causes.extend(self.origin(culprit, &witness.allowed, checked));
        }
        causes
    }

    /// Where the value that `culprit` saw came from, if that is from no operation that happened.
    fn origin<'a>(
        &mut self,
        culprit: &'a Interval,
        allowed: &[Json],
        checked: &Checked,
    ) -> Option<String> {
        let (key, meter) = (Value::from(&culprit.key), self.meter.clone());
        let (has_failures, first_recent) =
            (checked.has_failures, checked.outcome.checked().saturating_sub(RECENT));
        let (mut count, mut position) = (0, 0);
        let history = self.read(|reader, _| {
            let kept = KeptHistory::read(reader, &meter, |reader, operation| {
                let is_on_key = operation.op.0.key == key;
                (count, position) = (count + usize::from(is_on_key), position + 1);
                let is_late = Some(reader.time(operation.call.into())) > culprit.returned;
                let is_wanted = is_on_key && (count <= BEGINNING || position >= first_recent);
                (!is_late && (has_failures || count <= BEGINNING)).then_some(is_wanted)
            })?;
            let restored = kept.operations.iter().map(|kept| {
                let mut interval = kept.interval();
                reader.restore(&mut interval);
                (interval, kept.has_failed)
            });
            Ok(restored.collect::<Vec<_>>())
        });
        let history = history.ok().filter(|_| has_failures || count <= BEGINNING)?;
        let is_counter = self.options.model == "counter";
        let writers = |seen: Named<'_>, failed: bool| {
            let wrote = |(name, value): Named<'_>| {
                let appends = |it: &str| {
                    self.options.model == "kv"
                        && !it.is_empty()
                        && seen.1.as_str().is_some_and(|all| all.contains(it))
                };
                name == seen.0
                    && (value == seen.1 || is_counter || value.as_str().is_some_and(appends))
            };
            let mut writers = history.iter().filter(|(it, has_failed)| {
                *has_failed == failed && written_by(it).into_iter().any(wrote)
            });
            writers.next_back().map(|(it, _)| it)
        };
        let is_allowed = |value: &Json| {
            allowed
                .iter()
                .any(|it| it == value || it.as_array().is_some_and(|all| all.contains(value)))
        };
        let mut strange = seen_by(culprit);
        if matches!(self.setup.model.name(), "readable-set" | "list-append") {
            let items = |(name, list): Named<'a>| {
                list.as_array().into_iter().flatten().map(move |item| (name, item))
            };
            strange = strange.into_iter().flat_map(items).collect();
        }
        strange.retain(|&seen| !seen.1.is_null() && !is_allowed(seen.1));
        // Where values repeat, some failed write has nearly any of them, and a swap that fails has good reason to.
        let is_suspect = |&(seen, write): &(Named<'_>, &Interval)| {
            writers(seen, false)
                .is_none_or(|other| other.call < write.call && write.f.text != "cas")
        };
        let failed = strange.iter().filter_map(|&seen| Some((seen, writers(seen, true)?)));
        if let Some((_, write)) = failed.filter(|_| !is_counter).find(is_suspect) {
            return Some(format!(
                "the `{}` that was called at {} had this very value, and was reported as failed; \
                 if it may have happened, as after a timeout, record it as info",
                write.f.text, write.call
            ));
        }
        let is_first = |(name, _): Named<'_>| {
            let before = history
                .iter()
                .filter(|(it, _)| it.returned.is_some_and(|time| time < culprit.call));
            before.flat_map(|(it, _)| seen_by(it)).all(|(other, _)| other != name)
        };
        let is_unwritten = strange
            .iter()
            .any(|&seen| (is_counter || writers(seen, false).is_none()) && is_first(seen));
        let has_effects = history.iter().any(|(it, _)| {
            it.returned.is_some_and(|time| time < culprit.call) && it.f.text != "txn"
        });
        let may_be_old = !has_effects
            || is_counter
            || self.setup.model.removal().is_some()
            || self.options.model.contains("set");
        (is_unwritten && may_be_old && count <= BEGINNING && !self.options.starts_unknown).then(
            || {
                "nobody wrote the first value that was read; if the store was not empty, \
             give its contents with --initial, or give --start unknown"
                    .into()
            },
        )
    }
}

/// For a user's model, the cause if `culprit` seems to have repeated its input where the model has no result.
fn echo(culprit: &Interval, allowed: &[Json]) -> Option<String> {
    (culprit.output == culprit.input && allowed == [Json::Null]).then(|| {
        "the wrong result repeats its input, where the model gives none; if the operation has no result, \
         have the model return the input, or list it in a script's `unchecked`"
            .into()
    })
}

/// The steps of a transaction whose verbs are or are not reads.
fn steps(steps: &Json, reads: bool) -> impl Iterator<Item = Named<'_>> {
    let steps = steps.as_array().into_iter().flatten();
    steps.filter(move |step| (step[0] == "read") == reads).map(|step| (Some(&step[1]), &step[2]))
}

/// The values that `operation` puts into the object.
pub(super) fn written_by(operation: &Interval) -> Vec<Named<'_>> {
    match (&*operation.f.text, &operation.input) {
        ("txn", input) => steps(input, false).collect(),
        ("cas" | "compare-exchange", pair) => vec![(None, &pair[1])],
        ("contains" | "remove" | "added", _) | (_, Json::Null) => Vec::new(),
        (_, input) => vec![(None, input)],
    }
}

/// The values that `operation` shows the object to have held.
pub(super) fn seen_by(operation: &Interval) -> Vec<Named<'_>> {
    match (&*operation.f.text, &operation.output) {
        _ if operation.returned.is_none() => Vec::new(),
        ("txn", output) => steps(output, true).collect(),
        ("cas", Json::Bool(true)) => vec![(None, &operation.input[0])],
        ("contains" | "remove", Json::Bool(true)) | ("add", Json::Bool(false)) => {
            vec![(None, &operation.input)]
        }
        ("enqueue" | "cas" | "len" | "is-empty", _) => Vec::new(),
        (_, Json::Null) if !operation.input.is_null() => Vec::new(),
        (_, output) => vec![(None, output)],
    }
}
