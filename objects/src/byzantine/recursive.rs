//! Algorithm 1: a register for n readers from two registers for n - 1.
//!
//! The writer prepares and then commits each value, first to one reader, `p`, and then to the others,
//! `Q`. When `p` sees a commit, it tells `Q`. One of `Q` that sees a value only prepared has to find
//! out whether anybody has returned it, without trusting anybody and without waiting for the writer.

use std::future::pending;
use std::sync::Arc;

use super::handles::Register;
use super::threads::{pause, race};
use super::wires::{Content, Inlet, Outlet, ReadFuture, Reads, Tuple, Writes};
use super::wiring::{Mesh, WRITER, Wiring};
use crate::base::injected;
use crate::{Error, Value};

/// The most readers that a [`recursive_register`] can have.
pub const MOST_RECURSIVE_READERS: usize = 12;

/// A register that needs no signatures, for 1 to [`MOST_RECURSIVE_READERS`] readers.
///
/// A write is wait-free. A read finishes if the writer is correct or no reader is malicious.
///
/// **Its cost doubles with each reader.** With n readers, a write is 3 · 2<sup>n - 1</sup> - 2 base
/// writes, and there are 2<sup>n + 2</sup> - n<sup>2</sup> - 2n - 4 base registers. A read by
/// reader 0 writes to half as many as the writer, one by reader 1 to a quarter, and so on.
pub fn recursive_register<T: Value>(initial: T, readers: usize) -> Result<Register<T>, Error> {
    Error::unless_within("the number of readers", readers, 1, MOST_RECURSIVE_READERS)?;
    let mut wiring = Wiring::new(initial, readers);
    let first = wiring.initial();
    let (writer, readers) = build(&mut wiring, WRITER, &Vec::from_iter(1..=readers), first);
    Ok(wiring.finish(writer, readers))
}

type Ends<T> = (Box<dyn Writes<T>>, Vec<Box<dyn Reads<T>>>);

fn build<T: Value>(
    wiring: &mut Wiring<T>,
    writer: usize,
    readers: &[usize],
    initial: Arc<Content<T>>,
) -> Ends<T> {
    let (first, others) = (readers[0], &readers[1..]);
    if others.is_empty() {
        let (outlet, inlet) = wiring.wire(writer, first, &initial);
        return (Box::new(outlet), vec![Box::new(inlet)]);
    }
    let last = Tuple { number: 0, content: initial };
    let (commit, tuple) =
        (Arc::new(Content::Commit(last.clone())), Arc::new(Content::Tuple(last.clone())));
    let (to_first, from_writer) = wiring.wire(writer, first, &commit);
    let (to_others, from_writers) = build(wiring, writer, others, commit);
    let (warning, from_firsts) = build(wiring, first, others, tuple.clone());

    let mut ends: Vec<Box<dyn Reads<T>>> = vec![Box::new(First { from_writer, warning, seen: 0 })];
    let others = from_writers.into_iter().zip(from_firsts).zip(wiring.mesh(others, &tuple));
    for ((from_writer, from_first), peers) in others {
        ends.push(Box::new(Other { from_writer, from_first, peers }));
    }
    (Box::new(Committer { to_first, to_others, last }), ends)
}

/// The writer, the paper's `w`.
pub(super) struct Committer<T> {
    pub(super) to_first: Outlet<T>,
    pub(super) to_others: Box<dyn Writes<T>>,
    pub(super) last: Tuple<T>,
}

impl<T: Value> Writes<T> for Committer<T> {
    fn write(&mut self, content: Arc<Content<T>>) {
        let next = Tuple { number: self.last.number + 1, content };
        let prepare = Content::Prepare { last: self.last.clone(), next: next.clone() };
        for message in [prepare, Content::Commit(next.clone())].map(Arc::new) {
            self.to_first.write(message.clone());
            self.to_others.write(message);
        }
        self.last = next;
    }
}

/// The first reader, the paper's `p`.
pub(super) struct First<T> {
    pub(super) from_writer: Inlet<T>,
    pub(super) warning: Box<dyn Writes<T>>,
    /// `previous_k`.
    pub(super) seen: u64,
}

impl<T: Value> Reads<T> for First<T> {
    fn read(&mut self) -> ReadFuture<'_, T> {
        Box::pin(async {
            pause().await;
            match &*self.from_writer.get() {
                Content::Commit(tuple) if tuple.number >= self.seen => {
                    self.warning.write(Arc::new(Content::Tuple(tuple.clone())));
                    self.seen = tuple.number;
                    Some(tuple.content.clone())
                }
                Content::Prepare { last, .. } => Some(last.content.clone()),
                _ => None,
            }
        })
    }
}

/// One of the other readers, the paper's `Q`.
struct Other<T> {
    from_writer: Box<dyn Reads<T>>,
    from_first: Box<dyn Reads<T>>,
    peers: Mesh<T>,
}

impl<T: Value> Reads<T> for Other<T> {
    fn read(&mut self) -> ReadFuture<'_, T> {
        let Self { from_writer, from_first, peers } = self;
        Box::pin(async {
            match &*from_writer.read().await? {
                Content::Commit(tuple) => Some(tuple.content.clone()),
                Content::Prepare { last, next } => {
                    let committed = wait_for_writer(&mut **from_writer, next);
                    let returned = ask_readers(&mut **from_first, peers, last, next);
                    Some(race(committed, returned).await.content.clone())
                }
                _ => None,
            }
        })
    }
}

/// Thread 1, which a writer that has crashed can block.
async fn wait_for_writer<'a, T>(writer: &mut dyn Reads<T>, next: &'a Tuple<T>) -> &'a Tuple<T> {
    loop {
        match writer.read().await.as_deref() {
            Some(Content::Commit(tuple)) if tuple.number >= next.number => return next,
            Some(Content::Prepare { next: later, .. }) if later.number > next.number => {
                return next;
            }
            _ => {}
        }
    }
}

/// Thread 2, which a malicious reader can block.
async fn ask_readers<'a, T: Value>(
    first: &mut dyn Reads<T>,
    (to_peers, from_peers): &mut Mesh<T>,
    last: &'a Tuple<T>,
    next: &'a Tuple<T>,
) -> &'a Tuple<T> {
    let warns = async |reader: &mut dyn Reads<T>| {
        reader.read().await.is_some_and(|content| content.has_reached(next.number))
    };
    if !warns(first).await {
        let mut peers = from_peers.iter_mut();
        while let Some(peer) = peers.next() {
            if warns(peer).await {
                break;
            } else if peers.len() == 0 {
                return last;
            }
        }
        // A correct peer has it from `p`. If `p` does not say so, one of the two is malicious.
        if !injected!(TrustsPeers) && !warns(first).await {
            if injected!(ExitReturnsOld) {
                return last;
            }
            pending::<()>().await;
        }
    }
    to_peers.write(Arc::new(Content::Tuple(next.clone())));
    next
}
