//! Objects under conditions other than linearizability.
//!
//! A one-shot object is used up after an operation by each of its processes. So the threads take the
//! processes of one after the other, and each object is a key.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use linmon::conditions::{Conditional, IntervalLinearizable, OneShot, SetLinearizable};
use linmon::{Keyed, Model};
use linmon_objects::coordination::{self, Exchanger, WriteSnapshot};
use linmon_objects::watched::{Consensus, Exchange, Offer, Proposal, Snapshots, Written};
use linmon_objects::{Error, auditable, broken};

use crate::driver::{Client, RunSetup, client, pausing};

/// How many processes each one-shot object has.
const PROCESSES: usize = 4;

/// The flaws of the broken objects show only if a thread pauses at the right step.
fn with_pauses(clients: Vec<Client>) -> Vec<Client> {
    clients.into_iter().map(|client| pausing(client, 16)).collect()
}

fn exchanges(setup: RunSetup<'_>, exchanger: Exchanger<u64>) -> Vec<Client> {
    let exchanger = Arc::new(exchanger);
    let log = setup
        .monitor
        .map(|it| it.wrap(setup.name, Conditional(SetLinearizable(Exchange::default())), ()));
    let thread = |_| {
        let (exchanger, log) = (exchanger.clone(), log.clone());
        client(move |rng, fresh| {
            let mut exchange = || exchanger.exchange(fresh, rng.usize(..3)).into();
            match &log {
                Some(log) => log.apply(Offer::Exchange(fresh), |()| exchange()),
                None => exchange(),
            }
        })
    };
    (0..setup.threads).map(thread).collect()
}

pub(super) fn exchanger(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    Ok(exchanges(setup, Exchanger::default()))
}

pub(super) fn hasty_exchanger(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    Ok(with_pauses(exchanges(setup, broken::hasty_exchanger())))
}

/// `new` gives the processes of an object. With a fresh number, each has one `op` to `perform`.
fn one_shots<M: Model, P: Send + 'static>(
    setup: RunSetup<'_>,
    model: M,
    new: fn() -> Result<Vec<P>, Error>,
    op: fn(&P, u64) -> M::Op,
    perform: fn(P, u64) -> M::Ret,
) -> Result<Vec<Client>> {
    let log = setup.monitor.map(|monitor| monitor.wrap(setup.name, Keyed::new(model), ()));
    let current = Arc::new(Mutex::new((0_u64, new()?)));
    let thread = |_| {
        let (current, log) = (current.clone(), log.clone());
        client(move |_, fresh| {
            let (object, process) = {
                let (object, processes) =
                    &mut *current.lock().unwrap_or_else(PoisonError::into_inner);
                if processes.is_empty() {
                    (*object, *processes) = (*object + 1, new().ok()?);
                }
                (*object, processes.pop()?)
            };
            Some(match &log {
                Some(log) => log.apply((object, op(&process, fresh)), |()| perform(process, fresh)),
                None => perform(process, fresh),
            })
        })
    };
    Ok((0..setup.threads).map(thread).collect())
}

fn write_snapshots(
    setup: RunSetup<'_>,
    new: fn() -> Result<Vec<WriteSnapshot<u64>>, Error>,
) -> Result<Vec<Client>> {
    let model = Conditional(IntervalLinearizable(Snapshots::default()));
    one_shots(
        setup,
        model,
        new,
        |it, fresh| Written::WriteSnapshot(it.id(), fresh),
        WriteSnapshot::write,
    )
}

pub(super) fn write_snapshot(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    write_snapshots(setup, || coordination::write_snapshot(PROCESSES))
}

pub(super) fn collecting_write_snapshot(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    write_snapshots(setup, || broken::collecting_write_snapshot(PROCESSES)).map(with_pauses)
}

fn decisions<P: Send + 'static>(
    setup: RunSetup<'_>,
    new: fn() -> Result<Vec<P>, Error>,
    decide: fn(P, u64) -> u64,
) -> Result<Vec<Client>> {
    let model = Conditional(OneShot(Consensus::among(PROCESSES)));
    one_shots(setup, model, new, |_, fresh| Proposal::Decide(fresh), decide)
}

pub(super) fn auditable_consensus(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    decisions(
        setup,
        || auditable::consensus(PROCESSES / 2, PROCESSES / 2),
        auditable::Proposer::decide,
    )
}

pub(super) fn register_consensus(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let new = || {
        Ok(Vec::from_iter(std::iter::repeat_n(
            Arc::new(broken::RegisterConsensus::default()),
            PROCESSES,
        )))
    };
    decisions(setup, new, |register, value| register.decide(value)).map(with_pauses)
}
