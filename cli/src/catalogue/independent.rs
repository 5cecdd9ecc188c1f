//! History-independent objects. A register has one writer and one reader, and so two threads at most.

use std::sync::{Arc, RwLock};

use anyhow::Result;
use fastrand::Rng;
use linmon::MemoryObserver;
use linmon_objects::Error;
use linmon_objects::independent::Independence::{self, Perfect, Quiescent, StateQuiescent};
use linmon_objects::independent::{self, Counter, CounterOp, Queue, QueueOp, Register, Set};

use crate::driver::{Client, RunSetup, client, yielding};

/// Evaluates `$clients` with `$object` watched, or bare. The two types have the same methods. If the run checks history
/// independence, `$memory` is held to `$promise`, through `$handle` of the watched object.
macro_rules! watched_or_bare {
    ($setup:ident, $object:ident $(, $initial:expr)?; $promise:expr, $memory:expr, $handle:expr => $clients:expr) => {
        Ok(match $setup.monitor {
            None => $clients,
            Some(monitor) => {
                let memory = $memory;
                let $object = $object.watch(monitor, $setup.name $(, $initial)?);
                let observe = || $handle.observe_memory(monitor, $promise, memory);
                let observer = $setup.checks.independence.then(observe).transpose()?;
                observing(observer, $clients)
            }
        })
    };
}

/// Has each client observe twice after each of its batches: at once, and when all the others have paused.
fn observing(observer: Option<MemoryObserver>, clients: Vec<Client>) -> Vec<Client> {
    let Some(observer) = observer else { return clients };
    let running = Arc::new(RwLock::new(()));
    let wrap = |mut client: Client| -> Client {
        let (observer, running) = (observer.clone(), running.clone());
        Box::new(move |rng, numbers| {
            let batch = running.read();
            client(rng, numbers);
            observer.observe();
            drop(batch);
            let _quiet = running.write();
            observer.observe();
        })
    };
    clients.into_iter().map(wrap).collect()
}

const VALUES: usize = 8;

/// A max register has room to rise, slowly, for this many operations.
const RISING: u64 = 1 << 20;
const OPERATIONS_PER_RISE: u64 = 1 << 14;

fn register(
    setup: RunSetup<'_>,
    register: Register,
    promise: Independence,
    value: fn(&mut Rng, u64) -> usize,
) -> Result<Vec<Client>> {
    watched_or_bare!(setup, register; promise, register.observer.clone(), register.writer => {
        let Register { mut writer, mut reader, .. } = register;
        let mut write = move |rng: &mut Rng, fresh| writer.write(value(rng, fresh));
        match setup.threads {
            1 => vec![client(move |rng, fresh| match rng.bool() {
                true => write(rng, fresh).map(|()| 0),
                false => Ok(reader.read()),
            })],
            _ => vec![client(write), client(move |_, _| reader.read())],
        }
    })
}

fn any_value(rng: &mut Rng, _: u64) -> usize {
    rng.usize(..VALUES)
}

/// It is held to the weakest of the guarantees, and does not keep even that.
pub(super) fn binary_array(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    register(setup, independent::binary_array_register(VALUES, 0)?, Quiescent, any_value)
}

pub(super) fn lock_free(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    register(setup, independent::lock_free_register(VALUES, 0)?, StateQuiescent, any_value)
}

pub(super) fn wait_free(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    register(setup, independent::wait_free_register(VALUES, 0)?, Quiescent, any_value)
}

pub(super) fn max(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let rising = |rng: &mut Rng, fresh: u64| {
        rng.usize(..=(fresh.min(RISING) / OPERATIONS_PER_RISE) as usize)
    };
    register(
        setup,
        independent::max_register((RISING / OPERATIONS_PER_RISE) as usize + 1, 0)?,
        StateQuiescent,
        rising,
    )
}

pub(super) fn set(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let set = Set::new(VALUES)?;
    watched_or_bare!(setup, set; Perfect, set.observer(), set => Vec::from_iter(vec![set; setup.threads].into_iter().map(|set| {
        client(move |rng, _| match (rng.u8(..3), rng.usize(..VALUES)) {
            (0, value) => set.insert(value),
            (1, value) => set.remove(value),
            (_, value) => set.contains(value),
        })
    })))
}

pub(super) fn llsc(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let group = independent::releasable_llsc(0_u32, setup.threads)?;
    watched_or_bare!(setup, group, 0; Perfect, group.observer.clone(), group.processes[0] => yielding(group.processes.into_iter().map(|mut process| {
        client(move |rng, fresh| -> Result<(), Error> {
            match rng.u8(..10) {
                0..3 => _ = process.load_link(),
                3..6 => _ = process.store_conditional(fresh as u32)?,
                6 => _ = process.validate(),
                7 => process.release(),
                8 => _ = process.load(),
                _ => process.store(fresh as u32)?,
            }
            Ok(())
        })
    })))
}

pub(super) fn counter(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let group = independent::universal(Counter(0), setup.threads)?;
    watched_or_bare!(setup, group, Counter(0); StateQuiescent, group.observer.clone(), group.processes[0] => yielding(group.processes.into_iter().map(|mut process| {
        client(move |rng, _| process.apply(counting(rng)))
    })))
}

pub(super) fn lock_free_counter(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let counter = independent::lock_free_universal(Counter(0))?;
    watched_or_bare!(setup, counter, Counter(0); Perfect, counter.observer(), counter => yielding(vec![counter; setup.threads].into_iter().map(|counter| {
        client(move |rng, _| counter.apply(counting(rng)))
    })))
}

fn counting(rng: &mut Rng) -> CounterOp {
    if rng.u8(..3) == 0 { CounterOp::Read } else { CounterOp::FetchAdd(rng.i32(-9..=9)) }
}

pub(super) fn queue(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let group = independent::universal(Queue::default(), setup.threads)?;
    watched_or_bare!(setup, group, Queue::default(); StateQuiescent, group.observer.clone(), group.processes[0] => yielding(group.processes.into_iter().map(|mut process| {
        client(move |rng, _| match rng.u8(..5) {
            0 => process.apply(QueueOp::Peek),
            1 | 2 => process.apply(QueueOp::Dequeue),
            _ => process.apply(QueueOp::Enqueue(rng.u8(..4))),
        })
    })))
}
