//! Format 1 of batches and checkpoints, which stores the names of fields, variants and model types.
//!
//! A failure here means that what an earlier release has left with the broker would be misread. Keep the old
//! name, or add a format: never edit a sample.

use std::collections::BTreeMap;
use std::ffi::CString;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::worker::objects::ObjectFindings;
use super::worker::position::MessageId;
use super::worker::tracker::SubstreamProgress;
use crate::budget::Reason;
use crate::check::{KeyedEvent, SavedChecker};
use crate::conditions::{Round, Ways};
use crate::dynamic::{Builtin, Value};
use crate::history::{Cause, Event, Fate, Hint, Operation};
use crate::model::{Model, Spec};
use crate::models::*;
use crate::remote::batch::{BATCH, BatchHeader, Signature, Typed, unpack};
use crate::remote::wire;

/// Reads a `T` with the names that `stored` has, and demands that it is written with them again.
#[track_caller]
fn assert_keeps<T: Serialize + DeserializeOwned>(stored: &Json) {
    let written = wire::encode(&T::deserialize(stored).unwrap()).unwrap();
    assert_has(&json!(wire::decode::<Value>(&written).unwrap()), stored);
}

/// `written` may have fields that were added later.
#[track_caller]
fn assert_has(written: &Json, stored: &Json) {
    match (written, stored) {
        (Json::Object(fields), Json::Object(stored)) => {
            for (name, stored) in stored {
                assert_has(fields.get(name).unwrap_or_else(|| panic!("`{name}` is lost")), stored);
            }
        }
        (Json::Array(items), Json::Array(stored)) if items.len() == stored.len() => {
            items.iter().zip(stored).for_each(|(item, stored)| assert_has(item, stored));
        }
        _ => assert_eq!(written, stored),
    }
}

fn names() -> Json {
    serde_json::from_str(include_str!("names-1.json")).unwrap()
}

#[test]
fn a_checkpoint_keeps_every_field_and_variant() {
    let names = names();
    assert_eq!(serde_json::from_value::<MessageId>(names["position"].clone()).unwrap().sequence, 3);
    assert_keeps::<ObjectFindings>(&names["book"]);
    assert_keeps::<SubstreamProgress>(&names["standing"]);
    assert_keeps::<Vec<SavedChecker<Json>>>(&names["checkers"]);
    assert_keeps::<Vec<Reason>>(&names["reasons"]);
    assert_keeps::<Vec<Cause>>(&names["causes"]);
}

#[test]
fn the_models_keep_every_operation_result_and_state() {
    let names = names();
    assert_keeps::<Vec<Reply<u8>>>(&names["replies"]);
    assert_keeps::<Ways<u8, u8, u8>>(&names["ways"]);
    assert_keeps::<Round<u8, u8>>(&names["round"]);
    // A worker without the producer's types keeps each value under the name of its built-in model.
    let models = names["models"].as_object().unwrap();
    let all = |field: &str| -> Json {
        let tagged = models.iter().flat_map(|(model, it)| {
            it[field].as_array().unwrap().iter().map(move |value| json!({ model: value }))
        });
        tagged.collect()
    };
    assert_keeps::<Vec<<Builtin as Model>::State>>(&all("states"));
    assert_keeps::<Vec<<Builtin as Model>::Op>>(&all("operations"));
    assert_keeps::<Vec<<Builtin as Model>::Ret>>(&all("results"));
}

#[test]
fn a_worker_knows_each_built_in_model_by_the_same_signature() {
    fn signature<S: Spec>(spec: S) -> String {
        let Signature { name, key, model, is_builtin, .. } =
            Signature::of::<S::Key, _>(&spec.into_model());
        assert!(is_builtin && Signature::is_plain::<S::Key, S::Model>(), "{model}");
        format!("{name} {key} {model}")
    }

    for (found, stored) in [
        (signature(Register::new(0_u8)), "register () Register<u8>"),
        (signature(CasRegister::new(0_u8)), "cas-register () CasRegister<u8>"),
        (signature(MultiRegister::<u8, i8>::new()), "multi-register () MultiRegister<u8, i8>"),
        (signature(Counter::new(0_u8)), "counter () Counter<u8>"),
        (signature(Set::<u8>::new()), "set u8 Membership<u8>"),
        (signature(Map::<String, u8>::new()), "map String Entry<u8>"),
        (signature(Kv), "kv () Kv"),
        (signature(Queue::<u8>::new()), "queue () Queue<u8>"),
        (signature(BoundedQueue::<u8>::new(3)), "bounded-queue:3 () BoundedQueue<u8>"),
        (signature(Stack::<u8>::new()), "stack () Stack<u8>"),
        (signature(Deque::<u8>::new()), "deque () Deque<u8>"),
        (signature(PriorityQueue::<u8>::new()), "priority-queue () PriorityQueue<u8>"),
        (signature(Mutex), "mutex () Mutex"),
        (signature(Auditable::clock(2)), "auditable-clock:2 () Auditable<Vec<u64>, u64>"),
        (signature(Word::new(0_u8)), "word:u8 () Bits"),
        (signature(Semaphore::new(2)), "semaphore:2 () Semaphore"),
        (signature(Cache::<String, u8>::new()), "cache String CacheEntry<u8>"),
        (signature(Map::<u8, i8>::whole()), "whole-map () ByKey<Whole<MapKeys<u8, i8>>>"),
        (signature(Set::<u8>::whole()), "whole-set () ByKey<Whole<SetKeys<u8>>>"),
    ] {
        assert_eq!(found, stored);
    }
}

fn write(process: u64, call: u64) -> Operation<(u8, RegisterOp<u8>), Reply<u8>> {
    Operation::pending(process, (7, RegisterOp::Write(process as u8)), call)
}

fn every_kind_of_event() -> Vec<KeyedEvent<u8, Register<u8>>> {
    let mut events = vec![
        Event::Whole(Operation::completed(0, (7, RegisterOp::Read), Reply::Value(9), 1, 2)),
        Event::Whole(write(1, 3)),
    ];
    events.extend((2..7).map(|id| Event::Opened(id, write(id, id + 2))));
    events.extend([
        Event::Closed(2, Fate::Returned(Reply::Done, 10), Hint::NONE),
        Event::Closed(3, Fate::Failed, Hint::NONE),
        Event::Closed(4, Fate::Unknown, Hint::NONE),
        Event::Closed(5, Fate::Over(11), Hint::NONE),
        Event::Gap(12, Cause::Shed),
        Event::Resume(13),
    ]);
    events
}

#[test]
fn batches_with_every_kind_of_record_open() {
    let open = |batch, missing, expected: Vec<_>| {
        let ((header, body), mut events) = (BATCH.open::<BatchHeader>(batch).unwrap(), Vec::new());
        let model = &Register::new(0_u8);
        let unpacked = unpack::<u8, _, Typed>(model, (&header, body), 0, missing, &mut events);
        assert_eq!(format!("{events:?}"), format!("{expected:?}"));
        (json!(header), unpacked.unwrap().initial.map(|state| state.cloned::<u8>()))
    };
    let first = &include_bytes!("batch-1-records.bin")[..];
    let (header, initial) = open(first, None, every_kind_of_event());
    assert_has(&header, &names()["header"]);
    assert_eq!(initial, Some(9));

    // A worker that has missed the first batch learns from the second what may still take effect.
    let (open_write, pending) = (Event::Opened(6, write(6, 20)), |id| Event::Whole(write(id, 20)));
    let restated = vec![open_write, pending(1), pending(4), Event::Resume(21)];
    open(include_bytes!("batch-1-footing.bin"), Some(0), restated);
}

type Numbers = (u8, u64, i64, u128, i128, f64);
type Others = (Option<()>, Option<u8>, [bool; 2], String, CString, BTreeMap<u8, u8>);

/// The last two lists have names whose index does not fit in a tag.
fn every_kind_of_value() -> (Numbers, Others, Vec<Reason>, Vec<WordOp>, Vec<DequeOp<u8>>) {
    let (names, model) = (names(), |name: &str| names()["models"][name]["operations"].clone());
    (
        (5, u64::MAX, -300, u128::MAX, i128::MIN, 1.5),
        (Some(()), None, [false, true], "text".into(), c"bytes".into(), [(1, 2)].into()),
        serde_json::from_value(names["reasons"].clone()).unwrap(),
        serde_json::from_value(model("Word")).unwrap(),
        serde_json::from_value(model("Deque")).unwrap(),
    )
}

#[test]
fn a_document_with_every_kind_of_value_opens() {
    assert_eq!(wire::decode(include_bytes!("document-1.bin")), Ok(every_kind_of_value()));
}
