//! A seeded history gets the verdict of its plain form in every shape that it can be written in.

use std::collections::HashMap;
use std::io::Write;

use fastrand::Rng;
use serde_json::{Value as Json, json};

use super::{confirmed, model};
use crate::dynamic::{Builtin, ObjectPart};
use crate::erased::to_json;
use crate::{Model, Verdict};

#[derive(Clone, Debug)]
struct Call {
    process: usize,
    f: &'static str,
    key: u8,
    input: Json,
    output: Json,
    /// `ok`, `fail` or `info`.
    ending: &'static str,
    times: [usize; 2],
}

type Draw = fn(&mut Rng, usize) -> (&'static str, Json);

const MODELS: [(&str, Draw); 7] = [
    ("cas-register", |rng, _| match rng.u8(..3) {
        0 => ("read", Json::Null),
        1 => ("write", rng.u8(1..4).into()),
        _ => ("cas", json!([rng.u8(1..4), rng.u8(1..4)])),
    }),
    (
        "counter",
        |rng, _| if rng.bool() { ("read", Json::Null) } else { ("add", rng.u8(1..4).into()) },
    ),
    ("kv", |rng, at| match rng.u8(..4) {
        0 => ("put", at.to_string().into()),
        1 => ("append", format!("{at}, \"é\"").into()),
        _ => ("get", Json::Null),
    }),
    ("bounded-queue:2", |rng, at| {
        if rng.bool() { ("dequeue", Json::Null) } else { ("enqueue", (at + 1).into()) }
    }),
    ("set", |rng, _| (["add", "remove", "contains"][rng.usize(..3)], rng.u8(1..3).into())),
    ("multi-register", |rng, at| {
        ("txn", json!([["read", rng.u8(..2), null], ["write", rng.u8(..2), at]]))
    }),
    ("list-append", |rng, at| {
        ("txn", json!([["append", rng.u8(..2), at], ["read", rng.u8(..2), null]]))
    }),
];

/// Three processes on two keys. In every other history, half of the operations answer without taking effect.
fn history(name: &str, draw: Draw, rng: &mut Rng) -> Vec<Call> {
    let (model, is_lossy) = (Builtin::named(name).unwrap(), rng.bool());
    let (mut calls, mut states) = (Vec::<Call>::new(), HashMap::new());
    // For each process, its open call and whether that has had its turn.
    let mut open: [Option<(usize, bool)>; 3] = [None; 3];
    for time in 1.. {
        let process = rng.usize(..3);
        open[process] = match open[process] {
            None if calls.len() == 14 && open == [None; 3] => break,
            None if calls.len() == 14 => None,
            None => {
                let (f, input) = draw(rng, calls.len());
                let ending = ["fail", "info"].get(rng.usize(..12)).unwrap_or(&"ok");
                let key = u8::from(rng.u8(..4) == 0);
                calls.push(Call {
                    process,
                    f,
                    key,
                    input,
                    output: Json::Null,
                    ending,
                    times: [time; 2],
                });
                Some((calls.len() - 1, false))
            }
            Some((at, false)) => {
                let call = &mut calls[at];
                let op = model.decode(call.f, (&call.input).into()).unwrap();
                let part = ObjectPart::of((&json!(call.key)).into(), &op);
                let state = states.entry(part).or_insert_with(|| model.initial());
                let mut next = state.clone();
                let output = to_json(&model.step(&mut next, &op));
                call.output = if call.ending == "ok" { output } else { Json::Null };
                if !(is_lossy && rng.bool())
                    && (call.ending == "ok" || call.ending == "info" && rng.bool())
                {
                    *state = next;
                }
                Some((at, true))
            }
            Some((at, true)) => {
                calls[at].times[1] = time;
                None
            }
        };
    }
    calls
}

impl Call {
    /// What Jepsen has in a completion: the result, or else the input again.
    fn echo(&self) -> &Json {
        if self.output.is_null() || self.f == "cas" && self.output == true {
            &self.input
        } else {
            &self.output
        }
    }

    fn returned(&self) -> Option<usize> {
        (self.ending != "info").then_some(self.times[1])
    }
}

fn lines(records: impl IntoIterator<Item: ToString>) -> String {
    records.into_iter().map(|record| record.to_string() + "\n").collect()
}

fn plain(calls: &[Call]) -> String {
    lines(calls.iter().filter(|it| it.ending != "fail").map(|it| {
        json!({"process": it.process, "f": it.f, "key": it.key, "input": it.input, "output": it.output,
               "call": it.times[0], "return": it.returned()})
    }))
}

/// The events in order, each written from its call, its type, its value and its time.
fn events(calls: &[Call], write: impl Fn(&Call, &str, &Json, usize) -> String) -> String {
    let both = |it| {
        let it: &Call = it;
        [(it.times[0], it, "invoke", &it.input), (it.times[1], it, it.ending, it.echo())]
    };
    let mut events: Vec<_> = calls.iter().flat_map(both).collect();
    events.sort_by_key(|event| event.0);
    lines(events.into_iter().map(|(time, call, kind, value)| write(call, kind, value, time)))
}

fn edn(value: &Json) -> String {
    match value {
        Json::Null => "nil".into(),
        Json::Number(number) => format!("{:#x}", number.as_u64().unwrap()),
        Json::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(edn)).join(" ")),
        other => other.to_string(),
    }
}

/// With `[key value]` for each value.
fn jepsen(calls: &[Call], write: impl Fn(usize, &str, &str, String) -> String) -> String {
    events(calls, |it, kind, value, _| write(it.process, kind, it.f, edn(&json!([it.key, value]))))
}

fn table(calls: &[Call], separator: &str, time: impl Fn(usize) -> String) -> String {
    let cell = |value: &Json| match value {
        Json::Null => String::new(),
        Json::Bool(flag) => flag.to_string().to_uppercase(),
        Json::Number(number) => number.to_string(),
        other => format!(
            "\"{}\"",
            other.as_str().map_or(other.to_string(), Into::into).replace('"', "\"\"")
        ),
    };
    let header = [
        "",
        "Client ID",
        "Operation",
        "Key",
        "Input",
        "Output",
        "Status",
        "Start time",
        "End time",
    ];
    let rows = calls.iter().map(|it| {
        let (process, key, end) =
            (it.process.to_string(), it.key.to_string(), it.returned().map(&time));
        let (f, ending, start) = (it.f.to_uppercase(), it.ending.into(), time(it.times[0]));
        [
            String::new(),
            process,
            f,
            key,
            cell(&it.input),
            cell(&it.output),
            ending,
            start,
            end.unwrap_or_default(),
        ]
        .join(separator)
    });
    format!("\u{feff}Run 7\n\n{}\n{}", header.join(separator), lines(rows)).replace('\n', "\r\n")
}

fn porcupine(calls: &[Call]) -> String {
    let operations = calls.iter().filter(|it| it.ending != "fail").map(|it| {
        let input = match it.f {
            "cas" => json!({"Op": "Cas", "Key": it.key, "Old": it.input[0], "Value": it.input[1]}),
            f => json!({"Op": f, "Key": it.key, "Value": it.input}),
        };
        let output = match &it.output {
            Json::Bool(flag) => json!({"Ok": flag, "Value": null}),
            value => json!({"Value": value}),
        };
        let returned = it.returned().map_or(i64::MAX, |time| time as i64);
        json!({"ClientId": it.process, "Input": input, "Call": it.times[0], "Output": output, "Return": returned})
    });
    serde_json::to_string_pretty(&Vec::from_iter(operations)).unwrap()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn zstd(text: &str) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(text.as_bytes(), ruzstd::encoding::CompressionLevel::Fastest)
}

/// Each shape, as the contents of its files.
fn shapes(calls: &[Call]) -> Vec<(&'static str, Vec<Vec<u8>>)> {
    let one = |text: String| vec![text.into_bytes()];
    let json_events = |calls: &[Call]| {
        events(calls, |it, kind, value, time| {
            json!({"client": it.process, "type": kind, "op": it.f, "key": it.key, "value": value, "time": time}).to_string()
        })
    };
    let late = events(calls, |it, kind, value, _| {
        let is_late =
            kind == "invoke" && it.output.is_null() && !it.input.is_string() && it.f != "txn";
        let value = if is_late && it.ending == "ok" { &Json::Null } else { value };
        json!({"process": it.process, "type": kind, "f": it.f, "key": it.key, "value": value})
            .to_string()
    });
    let map = |process, kind: &str, f: &str, value| {
        format!("{{:process {process}, :type :{kind}, :f :{f}, :value {value}}}")
    };
    let log = jepsen(calls, |process, kind, f, value| {
        format!("INFO jepsen.util: {process}\t:{kind}\t:{f}\t{value}")
    });
    let typed = lines(calls.iter().map(|it| {
        json!({"thread": it.process, "f": it.f, "key": it.key, "args": it.input, "result": it.output, "type": it.ending,
               "start_ns": it.times[0], "end_ns": it.times[1]})
    }));
    let of_process =
        |process| Vec::from_iter(calls.iter().filter(|it| it.process == process).cloned());
    let whole = plain(calls);
    let (front, back) = whole.split_at(whole.floor_char_boundary(whole.len() / 2));
    vec![
        ("events", one(json_events(calls))),
        ("late values", one(late)),
        ("pairs in EDN", one(format!("Run 7 begins\n{}PASS\n", jepsen(calls, map)))),
        ("pairs in a log", vec![[b"\xb2\xe2\xca\xd4\n", log.as_bytes(), b"\xcd\xea\xb3"].concat()]),
        ("intervals with types", one(typed)),
        ("CSV", one(table(calls, ",", |time| time.to_string()))),
        (
            "CSV with decimals",
            one(table(calls, ";", |time| (time as f64 / 4.0).to_string().replace('.', ","))),
        ),
        (
            "TSV with dates",
            one(table(calls, "\t", |time| format!("2024-02-29 23:59:59.{time:06}+01"))),
        ),
        ("Porcupine", one(porcupine(calls))),
        ("gzip", vec![[gzip(front), gzip(back)].concat()]),
        ("zstd", vec![[zstd(front), b"\x50\x2a\x4d\x18\x01\0\0\0x".to_vec(), zstd(back)].concat()]),
        (
            "merged intervals",
            (0..3).map(|process| plain(&of_process(process)).into_bytes()).collect(),
        ),
        (
            "merged events",
            (0..3).map(|process| json_events(&of_process(process)).into_bytes()).collect(),
        ),
    ]
}

#[test]
fn every_shape_gets_the_verdict_of_the_plain_form() {
    let dir = tempfile::tempdir().unwrap();
    for (name, draw) in MODELS {
        let mut verdicts = Vec::new();
        for seed in 0..crate::testing::seeds_or(10) {
            let calls = history(name, draw, &mut Rng::with_seed(seed));
            let verdict = |shape: &str, files: &[Vec<u8>]| {
                let paths =
                    Vec::from_iter((0..files.len()).map(|at| dir.path().join(at.to_string())));
                paths
                    .iter()
                    .zip(files)
                    .for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
                // The members of a set can be pairs, so nothing shows that these are not.
                let check = model(name).threads(1);
                let check = if name == "set" && shape.starts_with("pairs") {
                    check.independent(true)
                } else {
                    check
                };
                let context = || {
                    format!(
                        "{name}, seed {seed}, {shape}:\n{}",
                        String::from_utf8_lossy(&files.concat())
                    )
                };
                let outcome = check
                    .check_merged(&paths)
                    .unwrap_or_else(|error| panic!("{error}\n{}", context()));
                if outcome.witness().is_some() {
                    confirmed(&outcome);
                }
                (outcome.verdict(), format!("{outcome}\n{}", context()))
            };
            let (expected, _) = verdict("plain", &[plain(&calls).into_bytes()]);
            for (shape, files) in shapes(&calls) {
                let (found, context) = verdict(shape, &files);
                assert_eq!(found, expected, "{context}");
            }
            verdicts.push(expected);
        }
        assert!(
            verdicts.contains(&Verdict::Linearizable) && verdicts.contains(&Verdict::Violation),
            "{name}"
        );
    }
}

#[test]
fn a_compressed_file_that_is_cut_or_damaged_is_an_error() {
    let text = plain(&history("counter", MODELS[1].1, &mut Rng::with_seed(0)));
    for bytes in [gzip(&text), zstd(&text)] {
        let mut damaged = bytes.clone();
        damaged[bytes.len() - 2] ^= 1;
        for broken in [&bytes[..bytes.len() - 1], &bytes[..bytes.len() / 2], &damaged] {
            let error = super::both_ways(&model("counter"), broken).unwrap_err();
            assert!(error.to_string().contains("cut off or damaged"), "{error}");
        }
    }
}

#[test]
fn a_compressed_file_counts_as_its_contents() {
    let long_record = format!("{{\"value\":\"{}", "a".repeat(5 << 20));
    let error = super::as_file(&model("register"), gzip(&long_record)).unwrap_err();
    assert!(error.to_string().contains("limit of 4 MiB"), "{error}");
    let intervals = "{\"f\":\"read\",\"call\":0,\"return\":0}\n".repeat(20_000);
    let cramped = model("register").budget(crate::Budget::default().memory(1 << 20));
    assert_eq!(
        super::as_file(&cramped, gzip(&intervals)).unwrap().reason(),
        Some(crate::Reason::Memory)
    );
}
