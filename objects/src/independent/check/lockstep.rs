//! Threads that take one step at a time, when they are told to.

use std::rc::Rc;
use std::sync::mpsc::{Receiver, Sender, channel};

use crate::steps::{crash, until_crash, with_hook};

pub(super) type Perform<O, R> = Box<dyn FnMut(&O) -> R + Send>;

/// A process on a thread of its own.
pub(super) struct Puppet<O, R> {
    /// An operation to begin, or `None` for the next step.
    orders: Sender<Option<O>>,
    /// The operation's result, or `None` if it has come to a step.
    replies: Receiver<Option<R>>,
}

impl<O, R> Puppet<O, R> {
    /// Runs `op` up to its first step.
    pub(super) fn call(&self, op: O) -> Option<R> {
        self.order(Some(op))
    }

    /// Takes a step, and runs up to the next.
    pub(super) fn step(&self) -> Option<R> {
        self.order(None)
    }

    fn order(&self, order: Option<O>) -> Option<R> {
        let reply = self.orders.send(order).ok().and_then(|()| self.replies.recv().ok());
        reply.expect("a process of the object under test panicked")
    }
}

/// Gives `direct` a puppet of each process. Those still in an operation after that are crashed.
pub(super) fn with_puppets<O: Send + 'static, R: Send + 'static, T>(
    processes: Vec<Perform<O, R>>,
    direct: impl FnOnce(&[Puppet<O, R>]) -> T,
) -> T {
    std::thread::scope(|scope| {
        let start = |perform| {
            let ((orders, incoming), (outgoing, replies)) = (channel(), channel());
            scope.spawn(move || until_crash(|| obey(perform, incoming, outgoing)));
            Puppet { orders, replies }
        };
        direct(&processes.into_iter().map(start).collect::<Vec<_>>())
    })
}

fn obey<O: 'static, R: 'static>(
    mut perform: Perform<O, R>,
    orders: Receiver<Option<O>>,
    replies: Sender<Option<R>>,
) {
    let mut order = orders.recv().ok().flatten();
    let reply = Rc::new(move |result| {
        replies.send(result).ok().and_then(|()| orders.recv().ok()).unwrap_or_else(|| crash())
    });
    while let Some(op) = order {
        let pause = reply.clone();
        let result = with_hook(move || drop(pause(None)), || perform(&op));
        order = reply(Some(result));
    }
}
