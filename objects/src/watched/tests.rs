//! The names that witnesses, batches and checkpoints of format 1 have for the models of this crate.
//!
//! A failure here means that what an earlier release has stored would be misread. Keep the old name, or add a
//! format.

use std::any::type_name;
use std::marker::PhantomData;

use linmon::Model;
use linmon::conditions::{Conditional, IntervalLinearizable, OneShot, SetLinearizable};
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::audited::Audited;
use super::deny_list::Immediate;
use super::window::Window;
use super::{Consensus, Exchange, Numbers, Releasable, Rule, Snapshots, Universal};
use crate::independent::{Counter, Queue};

/// `signature` is the model's name and its type without paths. `stored` has a state, every operation and
/// every result.
#[track_caller]
fn assert_keeps<M>(model: M, signature: &str, stored: Json)
where
    M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
{
    let paths = type_name::<M>().split_inclusive(['<', ' ']);
    let bare: String = paths.filter_map(|path| path.rsplit("::").next()).collect();
    assert_eq!(format!("{} {bare}", model.name()), signature);
    let read = serde_json::from_value::<(M::State, Vec<M::Op>, Vec<M::Ret>)>(stored.clone());
    assert_eq!(json!(read.unwrap()), stored);
}

#[test]
fn the_auditable_objects_keep_their_stored_names() {
    let reads = json!({"auditors": 1, "latest": {"0": 5}, "unreported": {"0": {"0": [4, 5]}}});
    assert_keeps(
        Audited { rule: Rule::register(0_u64), auditors: 0 },
        "auditable-register Audited<u64, u64>",
        json!([
            {"value": 5, "linked": [0], "ledger": reads},
            [{"read": 0}, {"write": [0, 5]}, {"load-link": 0}, {"store-conditional": [0, 5]}, {"audit": 0}],
            [{"value": 5}, "done", "refused", {"stored": true}, {"new-reads": [[0, 5]]}],
        ]),
    );
    assert_eq!(Rule::llsc(0).kind(), "auditable-llsc");
    assert_eq!(Rule::max_register(0).kind(), "auditable-max-register");
    assert_eq!(Rule::snapshot(0, 1).kind(), "auditable-snapshot");
    assert_eq!(Rule::counter().kind(), "auditable-counter");
    assert_eq!(Rule::clock(1).kind(), "auditable-clock");
    assert_keeps(
        Immediate::<u8>(PhantomData),
        "deny-list Immediate<u8>",
        json!([
            {"denied": [1], "proofs": [[0, 2]]},
            [{"append": 1}, {"prove": [0, 2]}, "read"],
            ["done", "refused", {"valid": true}, {"proofs": [[0, 2]]}],
        ]),
    );
    assert_keeps(
        Window::<u8>(2, PhantomData),
        "sliding-register Window<u8>",
        json!([{"size": 2, "values": [1]}, [{"write": 1}, "read"], [null, [1]]]),
    );
}

#[test]
fn the_history_independent_objects_keep_their_stored_names() {
    let numbers = json!([1, ["read", {"write": 1}], [1, null]]);
    assert_keeps(Numbers::register(0), "register Numbers", numbers.clone());
    assert_keeps(Numbers::max_register(0), "max-register Numbers", numbers);
    assert_keeps(
        Releasable(0_u32),
        "releasable-llsc Releasable<u32>",
        json!([
            [5, 1],
            [{"load-link": 0}, {"validate": 0}, {"store-conditional": [0, 5]}, {"release": 0}, "load", {"store": 5}],
            [{"value": 5}, {"linked": true}, "done"],
        ]),
    );
    assert_keeps(
        Universal(Counter::default()),
        "hi-counter Universal<Counter>",
        json!([1, [{"fetch-add": 1}, "read"], ["refused", {"ok": 1}]]),
    );
    assert_keeps(
        Universal(Queue::default()),
        "hi-queue Universal<Queue>",
        json!([[1, 2], [{"enqueue": 1}, "dequeue", "peek"], [{"ok": 1}, {"ok-with-state": [1, [0, 1]]}]]),
    );
}

#[test]
fn the_objects_with_other_conditions_keep_their_stored_names() {
    assert_keeps(
        Conditional(SetLinearizable(Exchange::<u64>::default())),
        "exchanger Conditional<SetLinearizable<Exchange<u64>>>",
        json!([{"open": [], "ways": []}, [{"exchange": 1}], ["nothing", {"got": 1}]]),
    );
    assert_keeps(
        Conditional(IntervalLinearizable(Snapshots::<u64>::default())),
        "write-snapshot Conditional<IntervalLinearizable<Snapshots<u64>>>",
        json!([{"open": [], "ways": []}, [{"write-snapshot": [0, 1]}], [{"0": 1}]]),
    );
    assert_keeps(
        Conditional(OneShot(Consensus::<u64>::among(2))),
        "consensus Conditional<OneShot<Consensus<u64>>>",
        json!([{"inputs": [{"decide": 1}], "outputs": [[0, 1]]}, [{"decide": 1}], [1]]),
    );
}
