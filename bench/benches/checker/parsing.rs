//! Checking a file, beside only parsing it.

use std::fs;
use std::hint::black_box;

use linmon::{FileCheck, Verdict};
use linmon_bench::{compare, milliseconds};
use serde_json::{Deserializer, Value};

use crate::histories;

const OPERATIONS: usize = 500_000;

pub(crate) fn run() {
    println!("\nA file of a million events. Milliseconds, and as a multiple of the first:");
    println!("{:<14}{:>28}{:>34}{:>34}", "", "serde_json", "`linmon check`", "on one thread");
    row("cas-register", &histories::register_events(OPERATIONS));
    row("queue", &histories::queue_events(OPERATIONS));
}

fn row(model: &str, events: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, events).unwrap();
    // Each value is dropped at once, which is faster than to keep them.
    let mut parse = || {
        milliseconds((), |()| {
            let text = fs::read_to_string(&file).unwrap();
            let values = Deserializer::from_str(&text).into_iter::<Value>();
            values.for_each(|value| drop(black_box(value.unwrap())));
        })
    };
    let time = |check: &FileCheck| {
        milliseconds((), |()| {
            assert_eq!(check.check_path(&file).unwrap().verdict(), Verdict::Linearizable);
        })
    };
    let usual = FileCheck::new(model).unwrap();
    let alone = usual.clone().threads(1);
    let [parse, usual, alone] =
        compare(11, [&mut parse, &mut || time(&usual), &mut || time(&alone)]);
    let [first, second] = [usual, alone].map(|check| check.median / parse.median);
    println!("{model:<14}{parse:>28}{usual:>28}{first:>6.2}{alone:>28}{second:>6.2}");
}
