//! Maps and sets that are cleared and counted, against brute force and against std's collections.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::agreement::{Unnamed, agrees_with_brute_force, assert_outcome};
use super::gaps::{assert_tells_apart, resumes_soundly};
use crate::budget::Budget;
use crate::check::check;
use crate::history::Operation;
use crate::model::Model;
use crate::models::{Map, MapOp, Reply, Set, SetOp, WholeOp};
use crate::testing::{Shape, overlapping, seeds};

fn whole_op<O>(rng: &mut Rng, on_key: O) -> WholeOp<O> {
    match rng.u8(..12) {
        0 => WholeOp::Clear,
        1 => WholeOp::Len,
        2 => WholeOp::IsEmpty,
        _ => on_key.into(),
    }
}

fn map_op(rng: &mut Rng, _: u32) -> WholeOp<MapOp<u8, u8>> {
    let (key, value, other) = (rng.u8(..3), rng.u8(..3), rng.u8(..3));
    let on_key = match rng.u8(..8) {
        0 => MapOp::Get(key),
        1 => MapOp::Put(key, value),
        2 => MapOp::Insert(key, value),
        3 => MapOp::TryInsert(key, value),
        4 => MapOp::Contains(key),
        5 => MapOp::Cas(key, value, other),
        6 => MapOp::RemoveIf(key, value),
        _ => MapOp::Remove(key),
    };
    whole_op(rng, on_key)
}

fn set_op(rng: &mut Rng, _: u32) -> WholeOp<SetOp<u8>> {
    let on_key =
        [SetOp::Add, SetOp::Add, SetOp::Remove, SetOp::Contains][rng.usize(..4)](rng.u8(..3));
    whole_op(rng, on_key)
}

#[test]
fn a_whole_map_agrees_with_brute_force() {
    // A result that belongs to another kind of operation is bad input in a witness, so no built-in name.
    agrees_with_brute_force(&Unnamed(Map::whole()), map_op, 20);
}

#[test]
fn a_whole_set_agrees_with_brute_force() {
    agrees_with_brute_force(&Set::whole(), set_op, 20);
}

#[test]
fn whole_maps_and_sets_resume_soundly() {
    resumes_soundly(&Unnamed(Map::whole()), map_op, 14);
    resumes_soundly(&Set::whole(), set_op, 14);
}

#[test]
fn a_whole_map_answers_as_a_btree_map_does() {
    let (model, rng) = (Map::whole(), &mut Rng::with_seed(0));
    let (mut state, mut map) = (model.initial(), BTreeMap::new());
    for _ in 0..10 * seeds() {
        let op = map_op(rng, 0);
        let expected = match op {
            WholeOp::Clear => {
                map.clear();
                Reply::Done
            }
            WholeOp::Len => Reply::Len(map.len()),
            WholeOp::IsEmpty => map.is_empty().into(),
            WholeOp::OnKey(MapOp::Get(key)) => map.get(&key).copied().into(),
            WholeOp::OnKey(MapOp::Contains(key)) => map.contains_key(&key).into(),
            WholeOp::OnKey(MapOp::Remove(key)) => map.remove(&key).into(),
            WholeOp::OnKey(MapOp::Insert(key, value)) => map.insert(key, value).into(),
            WholeOp::OnKey(MapOp::Put(key, value)) => {
                map.insert(key, value);
                Reply::Done
            }
            WholeOp::OnKey(MapOp::TryInsert(key, value)) => {
                map.get(&key).copied().or_else(|| map.insert(key, value)).into()
            }
            WholeOp::OnKey(MapOp::Cas(key, old, new)) => {
                (map.get(&key) == Some(&old) && map.insert(key, new).is_some()).into()
            }
            WholeOp::OnKey(MapOp::RemoveIf(key, old)) => {
                (map.get(&key) == Some(&old) && map.remove(&key).is_some()).into()
            }
        };
        assert_eq!(model.step(&mut state, &op), expected, "{op:?} leaves {map:?}");
    }
}

#[test]
fn after_a_gap_a_clear_makes_the_length_known_again() {
    let steps = [
        (SetOp::Add(1).into(), Reply::Flag(false)),
        (WholeOp::Len, Reply::Len(9)),
        (WholeOp::Clear, Reply::Done),
        (SetOp::Add(2).into(), Reply::Flag(true)),
    ];
    assert_tells_apart(Set::whole(), &steps, WholeOp::Len, [Reply::Len(1), Reply::Len(2)]);
}

#[test]
fn a_key_that_survives_a_clear_is_caught_in_a_busy_map() {
    let (model, rng, mut fresh) = (Map::whole(), &mut Rng::with_seed(0), 0_u32..);
    let shape = Shape { operations: 600, processes: 6, crashes: 0.0, ties: 0.0 };
    let busy = overlapping(&model, shape, rng, |rng, _| match (rng.u8(..100), rng.u8(..50)) {
        (0, _) => WholeOp::Clear,
        (1, _) => WholeOp::Len,
        (2..50, key) => MapOp::Insert(key, fresh.next().unwrap()).into(),
        (_, key) => MapOp::Get(key).into(),
    });
    for (found, is_right) in [(Reply::Empty, true), (Reply::Value(7), false)] {
        let mut history = busy.clone();
        history.iter_mut().for_each(|it| {
            it.call += 4;
            it.delay_return(4);
        });
        history.push(Operation::completed(9, MapOp::Put(99, 7).into(), Reply::Done, 0, 1));
        history.push(Operation::completed(9, WholeOp::Clear, Reply::Done, 2, 3));
        history.push(Operation::completed(9, MapOp::Get(99).into(), found, 1500, 1510));
        assert_outcome(&check(model.clone(), history, Budget::default()), is_right, &String::new);
    }
}
