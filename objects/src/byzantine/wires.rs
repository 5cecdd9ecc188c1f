//! Registers with one writer and one reader, what they hold, and who owns which.

use std::sync::Arc;

use ed25519_dalek::Signature;

use super::handles::{Reader, Register, Writer};
use super::threads::{Reading, pause};
use crate::Value;
use crate::base::ArcCell;

/// Processes are numbered: the writer, and then the readers.
pub(super) const WRITER: usize = 0;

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

/// The writer's end of a register, base or implemented.
///
/// A write is a plain call, so the thread of a read that loses cannot be dropped in the middle of one.
/// The paper does not ask for that, and from four readers on its termination proof needs it.
pub(super) trait Writes<T>: Send {
    fn write(&mut self, content: Arc<Content<T>>);
}

/// A reader's end of a register, base or implemented.
pub(super) trait Reads<T>: Send {
    fn read(&mut self) -> Reading<'_, T>;
}

/// The writer's end of a base register.
pub(super) struct Outlet<T>(pub(super) Arc<ArcCell<Content<T>>>);

/// The reader's end of a base register.
pub(super) struct Inlet<T>(Arc<ArcCell<Content<T>>>);

impl<T: Value> Inlet<T> {
    pub(super) fn get(&self) -> Arc<Content<T>> {
        self.0.read()
    }
}

impl<T: Value> Reads<T> for Inlet<T> {
    fn read(&mut self) -> Reading<'_, T> {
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
    /// Each with what it held at first.
    pub(super) outlets: Vec<(Outlet<T>, Arc<Content<T>>)>,
    pub(super) inlets: Vec<Inlet<T>>,
}

/// A register that is being built.
pub(super) struct Wiring<T> {
    initial: T,
    ports: Vec<Ports<T>>,
}

/// One process's ends of the registers from it to each of a group, and from each of the group to it.
pub(super) type Mesh<T> = (Vec<Outlet<T>>, Vec<Inlet<T>>);

impl<T: Value> Wiring<T> {
    pub(super) fn new(initial: T, readers: usize) -> Self {
        let ports = (0..=readers).map(|_| Ports { outlets: Vec::new(), inlets: Vec::new() });
        Self { initial, ports: ports.collect() }
    }

    pub(super) fn initial(&self) -> Arc<Content<T>> {
        Arc::new(Content::Value(self.initial.clone()))
    }

    pub(super) fn wire(
        &mut self,
        from: usize,
        to: usize,
        initial: &Arc<Content<T>>,
    ) -> (Outlet<T>, Inlet<T>) {
        let cell = Arc::new(ArcCell::new(initial.clone()));
        self.ports[from].outlets.push((Outlet(cell.clone()), initial.clone()));
        self.ports[to].inlets.push(Inlet(cell.clone()));
        (Outlet(cell.clone()), Inlet(cell))
    }

    /// A register from each of `group` to each, itself included.
    pub(super) fn mesh(&mut self, group: &[usize], initial: &Arc<Content<T>>) -> Vec<Mesh<T>> {
        let mut ends: Vec<Mesh<T>> = group.iter().map(|_| Mesh::default()).collect();
        for (sender, &from) in group.iter().enumerate() {
            for (receiver, &to) in group.iter().enumerate() {
                let (outlet, inlet) = self.wire(from, to, initial);
                ends[sender].0.push(outlet);
                ends[receiver].1.push(inlet);
            }
        }
        ends
    }

    pub(super) fn finish(
        mut self,
        end: Box<dyn Writes<T>>,
        ends: Vec<Box<dyn Reads<T>>>,
    ) -> Register<T> {
        let writer = Writer { end, ports: self.ports.remove(WRITER), latest: self.initial };
        let readers = ends.into_iter().zip(self.ports).enumerate();
        Register {
            writer,
            readers: readers.map(|(id, (end, ports))| Reader { id, end, ports }).collect(),
        }
    }
}
