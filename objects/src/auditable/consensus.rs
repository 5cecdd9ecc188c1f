//! Theorem 3.1 of "Auditable Shared Objects: From Registers to Synchronization Primitives".

use std::sync::Arc;

use super::{Audit, Auditor, MOST_READERS, Read, Reader, Roles, Write, Writer, register};
use crate::base::{Once, injected, opaque_debug};
use crate::{Error, Value};

/// Wait-free consensus among `readers + writers` processes, from auditable registers with at most
/// that many readers and writers. Each number is from 1 to [`MOST_READERS`].
///
/// The readers agree among themselves, and so do the writers, in the same way. Then all meet at one
/// register, where an audit shows whether a read or a write came first, and that side wins.
pub fn consensus<T: Value>(readers: usize, writers: usize) -> Result<Vec<Proposer<T>>, Error> {
    Error::unless_within("the number of readers", readers, 1, MOST_READERS)?;
    Error::unless_within("the number of writers", writers, 1, MOST_READERS)?;
    let group = |size: usize| match size {
        1 => Ok(vec![Proposer { contests: Vec::new() }]),
        _ => consensus(size / 2, size - size / 2),
    };
    let mut proposers = group(readers)?;
    proposers.append(&mut group(writers)?);

    let written = register(false, Roles { readers, writers, auditors: readers + writers })?;
    let sides = written
        .readers
        .into_iter()
        .map(Side::Reader)
        .chain(written.writers.into_iter().map(Side::Writer));
    let choices = Arc::<[Once<T>; 2]>::default();
    for ((proposer, side), auditor) in proposers.iter_mut().zip(sides).zip(written.auditors) {
        proposer.contests.push(Contest { side, auditor, choices: choices.clone() });
    }
    Ok(proposers)
}

/// A process of a [`consensus`].
pub struct Proposer<T> {
    /// From its smallest group to the whole.
    contests: Vec<Contest<T>>,
}

struct Contest<T> {
    side: Side,
    auditor: Auditor<bool>,
    /// What the writers and the readers have agreed on.
    choices: Arc<[Once<T>; 2]>,
}

enum Side {
    Reader(Reader<bool>),
    Writer(Writer<bool>),
}

impl<T: Value> Proposer<T> {
    /// Proposes `value`, and gives the decision: one of the proposals, and the same for all.
    pub fn decide(self, value: T) -> T {
        self.contests.into_iter().fold(value, Contest::settle)
    }
}

impl<T: Value> Contest<T> {
    fn settle(choice: T, mut contest: Self) -> T {
        let reads = matches!(contest.side, Side::Reader(_));
        contest.choices[usize::from(reads)].propose(choice);
        match &mut contest.side {
            Side::Reader(reader) => _ = reader.read(),
            Side::Writer(writer) => writer.write(true).expect("each writer writes once"),
        }
        let a_read_was_first = contest.auditor.audit().iter().any(|(_, written)| !written);
        let readers_win =
            if injected!(WritersDoNotAudit) { reads && a_read_was_first } else { a_read_was_first };
        contest.choices[usize::from(readers_win)]
            .read()
            .expect("the first to arrive left its choice")
            .clone()
    }
}

opaque_debug!(Proposer<T>);
