//! Algorithm 3. Its writer and its first reader are those of Algorithm 1.

use std::sync::Arc;

use super::handles::Register;
use super::recursive::{Committer, First};
use super::wires::{Content, Inlet, ReadFuture, Reads, Tuple};
use super::wiring::{WRITER, Wiring};
use crate::Value;
use crate::base::injected;

/// A register for two readers that needs no signatures and is wait-free whoever fails. A write is four
/// steps, and a read two at most.
pub fn two_reader_register<T: Value>(initial: T) -> Register<T> {
    let mut wiring = Wiring::new(initial, 2);
    let last = Tuple { number: 0, content: wiring.initial() };
    let commit = Arc::new(Content::Commit(last.clone()));
    let [(to_first, first), (to_second, second)] =
        [1, 2].map(|to| wiring.wire(WRITER, to, &commit));
    let (warning, from_first) = wiring.wire(1, 2, &Arc::new(Content::Tuple(last.clone())));
    wiring.finish(
        Box::new(Committer { to_first, to_others: Box::new(to_second), last }),
        vec![
            Box::new(First { from_writer: first, warning: Box::new(warning), seen: 0 }),
            Box::new(Second { from_writer: second, from_first, returned: 0 }),
        ],
    )
}

/// The second reader, the paper's `q`.
struct Second<T> {
    from_writer: Inlet<T>,
    from_first: Inlet<T>,
    /// The number of `last_read`. With this, a warning that `p` takes back changes nothing.
    returned: u64,
}

impl<T: Value> Reads<T> for Second<T> {
    fn read(&mut self) -> ReadFuture<'_, T> {
        Box::pin(async {
            match &*self.from_writer.get() {
                Content::Commit(tuple) => Some(tuple.content.clone()),
                Content::Prepare { last, next } => {
                    if self.from_first.get().has_reached(next.number) {
                        self.returned = next.number;
                    } else if injected!(ForgetsLastRead) {
                        self.returned = 0;
                    }
                    Some(if self.returned >= next.number { next } else { last }.content.clone())
                }
                _ => None,
            }
        })
    }
}
