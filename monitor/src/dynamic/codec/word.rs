//! An atomic integer.

use super::interface::{Codec, integer, list};
use crate::dynamic::Value;
use crate::models::{Bits, Reply, WordOp};

impl Codec for Bits {
    const OPERATIONS: &[&str] = &[
        "load",
        "store",
        "swap",
        "compare-exchange",
        "fetch-add",
        "fetch-sub",
        "fetch-and",
        "fetch-nand",
        "fetch-or",
        "fetch-xor",
        "fetch-max",
        "fetch-min",
    ];

    fn op(&self, f: &str, input: Value) -> Option<Result<WordOp, String>> {
        let op = match f {
            "load" => return Some(Ok(WordOp::Load)),
            "compare-exchange" => return Some(exchange(&input)),
            "store" => WordOp::Store,
            "swap" => WordOp::Swap,
            "fetch-add" => WordOp::FetchAdd,
            "fetch-sub" => WordOp::FetchSub,
            "fetch-and" => WordOp::FetchAnd,
            "fetch-nand" => WordOp::FetchNand,
            "fetch-or" => WordOp::FetchOr,
            "fetch-xor" => WordOp::FetchXor,
            "fetch-max" => WordOp::FetchMax,
            "fetch-min" => WordOp::FetchMin,
            _ => return None,
        };
        Some(integer(&input).map(op))
    }

    fn result(&self, op: &WordOp, output: Value) -> Result<Reply<i128>, String> {
        match op {
            WordOp::Store(_) => Ok(Reply::Done),
            _ => integer(&output).map(Reply::Value),
        }
    }

    fn state(&self, state: Value) -> Result<i128, String> {
        let value = integer(&state)?;
        self.holds(value)
            .then_some(value)
            .ok_or_else(|| format!("needs a value of its type, not {state}"))
    }
}

fn exchange(input: &Value) -> Result<WordOp, String> {
    match list(input) {
        Ok([old, new]) => Ok(WordOp::CompareExchange(integer(old)?, integer(new)?)),
        _ => Err(format!("needs a pair [old, new], not {input}")),
    }
}
