//! A semaphore.

use super::interface::{Codec, flag, integer};
use crate::dynamic::Value;
use crate::models::{Reply, Semaphore, SemaphoreOp};

fn permits(value: &Value) -> Result<usize, String> {
    let permits = integer(value).ok().and_then(|permits| permits.try_into().ok());
    permits.ok_or_else(|| format!("needs a number of permits, not {value}"))
}

impl Codec for Semaphore {
    const OPERATIONS: &[&str] = &["acquire", "try-acquire", "release", "available"];

    fn op(&self, f: &str, input: Value) -> Option<Result<SemaphoreOp, String>> {
        let amount = || if input == Value::Null { Ok(1) } else { permits(&input) };
        Some(match f {
            "acquire" => amount().map(SemaphoreOp::Acquire),
            "try-acquire" => amount().map(SemaphoreOp::TryAcquire),
            "release" => amount().map(SemaphoreOp::Release),
            "available" => Ok(SemaphoreOp::Available),
            _ => return None,
        })
    }

    fn result(&self, op: &SemaphoreOp, output: Value) -> Result<Self::Ret, String> {
        match op {
            SemaphoreOp::Acquire(_) | SemaphoreOp::Release(_) => Ok(Reply::Done),
            SemaphoreOp::TryAcquire(_) => flag(&output).map(Reply::Flag),
            SemaphoreOp::Available => permits(&output).map(Reply::Value),
        }
    }

    fn state(&self, state: Value) -> Result<usize, String> {
        permits(&state)
    }
}
