//! Seeded histories of overlapping operations. The benchmarks use this file too.

use fastrand::Rng;
use linmon_monitor::{Model, Operation};

/// How a history is scheduled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub(crate) operations: usize,
    pub(crate) processes: usize,
    /// The chance that an operation never returns. Half of those take effect.
    pub(crate) crashes: f64,
    /// The chance that a step happens at the same time as the one before.
    pub(crate) ties: f64,
}

/// An operation that has been called: its request, its time, and its result once it has one.
type Running<M> = (<M as Model>::Op, u64, Option<<M as Model>::Ret>);

/// A linearizable history, in call order.
///
/// A scheduler repeatedly picks a random process, which takes the next of its operation's three
/// steps: call, take effect, return. `draw` picks each request, and may look at the present state.
pub(crate) fn overlapping<M: Model>(
    model: &M,
    shape: Shape,
    rng: &mut Rng,
    draw: impl FnMut(&mut Rng, &M::State) -> M::Op,
) -> Vec<Operation<M::Op, M::Ret>> {
    interleaved(model, shape, rng, &mut |rng| (rng.usize(..shape.processes), shape.crashes), draw)
}

/// The same with a scheduler of the caller's, which picks each process and the chance that its operation never returns.
pub(crate) fn interleaved<M: Model>(
    model: &M,
    shape: Shape,
    rng: &mut Rng,
    schedule: &mut dyn FnMut(&mut Rng) -> (usize, f64),
    mut draw: impl FnMut(&mut Rng, &M::State) -> M::Op,
) -> Vec<Operation<M::Op, M::Ret>> {
    let mut running: Vec<Option<Running<M>>> = vec![None; shape.processes];
    let (mut state, mut history) = (model.initial(), Vec::with_capacity(shape.operations));
    let (mut time, mut called) = (0, 0);
    while history.len() < shape.operations {
        time += u64::from(rng.f64() >= shape.ties);
        let (process, crashes) = schedule(rng);
        let (slot, process) = (&mut running[process], process as u64);
        match slot.take() {
            None if called == shape.operations => {}
            None => {
                called += 1;
                *slot = Some((draw(rng, &state), time, None));
            }
            Some((op, call, result))
                if rng.f64() < crashes / 2.0
                    || (result.is_none() && !model.is_enabled(&state, &op)) =>
            {
                history.push(Operation::pending(process, op, call));
            }
            Some((op, call, None)) => {
                let mut others = model.alternatives(&state, &op, None);
                let choice = rng.usize(..=others.len());
                let result = if choice < others.len() {
                    let result;
                    (state, result) = others.swap_remove(choice);
                    result
                } else {
                    model.step(&mut state, &op)
                };
                *slot = Some((op, call, Some(result)));
            }
            Some((op, call, Some(result))) => {
                history.push(Operation::completed(process, op, result, call, time));
            }
        }
    }
    history.sort_by_key(Operation::call_time);
    history
}

/// The clients of a crowded history.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clients {
    pub(crate) operations: usize,
    pub(crate) clients: usize,
    /// Whether one call in a hundred never returns.
    pub(crate) has_timeouts: bool,
    /// Whether clients stall for long, and timeouts come in bursts.
    pub(crate) is_rough: bool,
}

impl Clients {
    /// A linearizable history, in call order.
    pub(crate) fn history<M: Model>(
        self,
        model: &M,
        rng: &mut Rng,
        draw: impl FnMut(&mut Rng, &M::State) -> M::Op,
    ) -> Vec<Operation<M::Op, M::Ret>> {
        let crashes = if self.has_timeouts { 0.01 } else { 0.0 };
        let shape =
            Shape { operations: self.operations, processes: self.clients, crashes, ties: 0.0 };
        let (mut step, mut stalled_until) = (0_usize, vec![0; self.clients]);
        let mut schedule = |rng: &mut Rng| loop {
            let client = rng.usize(..self.clients);
            step += 1;
            if !self.is_rough {
                return (client, crashes);
            } else if stalled_until[client] > step {
                continue;
            } else if rng.u32(..2000) == 0 {
                stalled_until[client] = step + rng.usize(..6000);
            }
            return (client, if step % 10_000 < 200 { 50.0 * crashes } else { 0.0 });
        };
        interleaved(model, shape, rng, &mut schedule, draw)
    }
}
