//! Registers with one writer and one reader, and what they hold.

use std::pin::Pin;
use std::sync::Arc;

use ed25519_dalek::Signature;

use super::threads::pause;
use crate::Value;
use crate::base::ArcCell;

/// What a register holds. It is one type for all, since the recursive algorithm nests its messages
/// without end, and since a malicious process may write any of them anywhere.
pub(super) enum Content<T> {
    Value(T),
    Tuple(Tuple<T>),
    Prepare { last: Tuple<T>, next: Tuple<T> },
    Commit(Tuple<T>),
    Signed(Tuple<T>, Signature),
}

/// The paper's ⟨k, u⟩: the writer's k-th write.
#[derive(Clone)]
pub(super) struct Tuple<T> {
    pub(super) number: u64,
    pub(super) content: Arc<Content<T>>,
}

impl<T> Content<T> {
    /// Whether it is the tuple of write `number`, or of a later one.
    pub(super) fn has_reached(&self, number: u64) -> bool {
        matches!(self, Self::Tuple(tuple) if tuple.number >= number)
    }
}

/// A read in progress. `None` is the paper's ⊥, which shows that the writer is malicious.
pub(super) type ReadFuture<'a, T> = Pin<Box<dyn Future<Output = Option<Arc<Content<T>>>> + 'a>>;

/// The writer's end of a register, base or implemented.
///
/// A write is a plain call, so the thread of a read that loses cannot be dropped in the middle of one.
/// The paper does not ask for that, and from four readers on its termination proof needs it.
pub(super) trait Writes<T>: Send {
    fn write(&mut self, content: Arc<Content<T>>);
}

/// A reader's end of a register, base or implemented.
pub(super) trait Reads<T>: Send {
    fn read(&mut self) -> ReadFuture<'_, T>;
}

/// The writer's end of a base register.
pub(super) struct Outlet<T>(pub(super) Arc<ArcCell<Content<T>>>);

/// The reader's end of a base register.
pub(super) struct Inlet<T>(pub(super) Arc<ArcCell<Content<T>>>);

impl<T: Value> Inlet<T> {
    pub(super) fn get(&self) -> Arc<Content<T>> {
        self.0.read()
    }
}

impl<T: Value> Reads<T> for Inlet<T> {
    fn read(&mut self) -> ReadFuture<'_, T> {
        Box::pin(async {
            pause().await;
            Some(self.get())
        })
    }
}

impl<T: Value> Writes<T> for Outlet<T> {
    fn write(&mut self, content: Arc<Content<T>>) {
        self.0.write(content);
    }
}

impl<T: Value> Writes<T> for Vec<Outlet<T>> {
    fn write(&mut self, content: Arc<Content<T>>) {
        self.iter_mut().for_each(|outlet| outlet.write(content.clone()));
    }
}

/// Every base register that one process can reach, for when it turns malicious.
pub(super) struct Ports<T> {
    /// Each outlet with what its register held at first.
    pub(super) outlets: Vec<(Outlet<T>, Arc<Content<T>>)>,
    pub(super) inlets: Vec<Inlet<T>>,
}
