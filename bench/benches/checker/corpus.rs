//! Porcupine's test histories as typed operations, so that both checkers start from the same.

use std::collections::BTreeMap;
use std::path::PathBuf;

use linmon::models::{CasRegister, CasRegisterOp, Kv, KvOp, Reply};
use linmon::{Keyed, Operation};

use crate::History;

/// One line: its process, its type, and the request and result that it would stand for.
type Line<'a, O, R> = (u64, &'a str, O, R);

fn read<O, R>(folder: &str, parse: fn(&str) -> Line<'_, O, R>) -> Vec<Vec<Operation<O, R>>> {
    let corpus =
        PathBuf::from(std::env::var_os("LINMON_CORPUS").expect("LINMON_CORPUS names the corpus"));
    let files = std::fs::read_dir(corpus.join("porcupine").join(folder)).unwrap();
    let history = |text: String| {
        let (mut open, mut history) = (BTreeMap::new(), Vec::new());
        for (time, (process, kind, op, result)) in (0..).zip(text.lines().map(parse)) {
            match (kind, open.remove(&process)) {
                (":invoke", None) => assert!(open.insert(process, (op, time)).is_none()),
                (":ok", Some((op, call))) => {
                    history.push(Operation::completed(process, op, result, call, time))
                }
                (":info", Some((op, call))) => history.push(Operation::pending(process, op, call)),
                (":fail", Some(_)) => {}
                _ => panic!("line {time} is out of turn"),
            }
        }
        history.extend(
            open.into_iter().map(|(process, (op, call))| Operation::pending(process, op, call)),
        );
        history
    };
    files.map(|file| history(std::fs::read_to_string(file.unwrap().path()).unwrap())).collect()
}

pub(crate) fn etcd() -> Vec<History<CasRegister<Option<u8>>>> {
    read("jepsen", |line| {
        let words: Vec<_> =
            line.split([' ', '\t', '[', ']']).filter(|word| !word.is_empty()).skip(3).collect();
        let value = |at: usize| words.get(at)?.parse().ok();
        let (op, result) = match words[2] {
            ":read" => (CasRegisterOp::Read, Reply::Value(value(3))),
            ":write" => (CasRegisterOp::Write(value(3)), Reply::Done),
            _ => (CasRegisterOp::Cas(value(3), value(4)), Reply::Flag(true)),
        };
        (words[0].parse().unwrap(), words[1], op, result)
    })
}

pub(crate) fn kv() -> Vec<History<Keyed<String, Kv>>> {
    read("kv", |line| {
        let fields = line.trim_matches(['{', '}']).split(", ");
        let fields: Vec<_> =
            fields.map(|field| field.split_once(' ').unwrap().1.trim_matches('"')).collect();
        let value = fields[4].to_owned();
        let (op, result) = match fields[2] {
            ":get" => (KvOp::Get, Reply::Value(value)),
            ":put" => (KvOp::Put(value), Reply::Done),
            _ => (KvOp::Append(value), Reply::Done),
        };
        (fields[0].parse().unwrap(), fields[1], (fields[3].to_owned(), op), result)
    })
}
