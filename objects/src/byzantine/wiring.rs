//! Building a register: which process owns which base registers.

use std::sync::Arc;

use super::handles::{Reader, Register, Writer};
use super::wires::{Content, Inlet, Outlet, Ports, Reads, Writes};
use crate::Value;
use crate::base::ArcCell;

/// The most readers that a [`signed_register`](super::signed_register) or a [`regular_register`](super::regular_register)
/// can have.
pub const MOST_READERS: usize = 256;

/// Processes are numbered: the writer, and then the readers.
pub(super) const WRITER: usize = 0;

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
