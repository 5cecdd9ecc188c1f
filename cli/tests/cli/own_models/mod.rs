//! Models of the user's own, in Lua and in Rust.

mod commands;
mod examples;
mod rust;
mod sandbox;
mod scripts;

use std::io::Cursor;

use fastrand::Rng;
use linmon::{FileCheck, Outcome, UserModel};
use serde_json::{Value, json};

fn script(text: &str) -> FileCheck {
    FileCheck::with_model(UserModel::lua("m", text).unwrap())
}

fn check(check: &FileCheck, history: &str) -> Outcome {
    check.check_reader(Cursor::new(history.to_owned())).unwrap()
}

/// The intervals of one process, from a list of `[f, input, output]`.
fn in_turn(operations: Value) -> String {
    let interval = |(at, it): (usize, &Value)| {
        let (call, end) = (2 * at, 2 * at + 1);
        json!({"process":0, "f":it[0], "input":it[1], "output":it[2], "call":call, "return":end})
    };
    operations
        .as_array()
        .unwrap()
        .iter()
        .enumerate()
        .map(|it| format!("{}\n", interval(it)))
        .collect()
}

/// The events of four clients of an object. `draw` gives a request at a time, and `apply` carries it out at some moment
/// between its call and its return. One result in fifty is lost.
fn simulate(
    (seed, operations): (u64, usize),
    draw: impl Fn(&mut Rng, usize) -> (&'static str, Value),
    mut apply: impl FnMut(&mut Rng, &str, &Value) -> Value,
) -> String {
    let (rng, mut events, mut called) = (&mut Rng::with_seed(seed), String::new(), 0);
    let mut clients: [Option<(&str, Value, Option<Value>)>; 4] = Default::default();
    while called < operations || clients.iter().any(Option::is_some) {
        let process = rng.usize(..4);
        let mut event = |kind: &str, f: &str, value: &Value| {
            events +=
                &format!("{}\n", json!({"process":process, "type":kind, "f":f, "value":value}));
        };
        clients[process] = match clients[process].take() {
            None if called == operations => None,
            None => {
                let (f, input) = draw(rng, called);
                called += 1;
                event("invoke", f, &input);
                Some((f, input, None))
            }
            Some((f, input, None)) => {
                let result = apply(rng, f, &input);
                Some((f, input, Some(result)))
            }
            Some((f, input, Some(result))) => {
                if rng.u8(..50) == 0 {
                    event("info", f, &input)
                } else {
                    event("ok", f, &result)
                }
                None
            }
        };
    }
    events
}
