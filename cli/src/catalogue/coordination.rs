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

use crate::driver::{Client, Stage, client, pausing};

/// How many processes each one-shot object has.
const PROCESSES: usize = 4;

/// The flaws of the broken objects show only if a thread pauses at the right step.
fn with_pauses(clients: Vec<Client>) -> Vec<Client> {
    clients.into_iter().map(|client| pausing(client, 16)).collect()
}

fn exchanges(stage: Stage<'_>, exchanger: Exchanger<u64>) -> Vec<Client> {
    let exchanger = Arc::new(exchanger);
    let log = stage
        .monitor
        .map(|it| it.wrap(stage.name, Conditional(SetLinearizable(Exchange::default())), ()));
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
    (0..stage.threads).map(thread).collect()
}

pub(super) fn exchanger(stage: Stage<'_>) -> Result<Vec<Client>> {
    Ok(exchanges(stage, Exchanger::default()))
}

pub(super) fn hasty_exchanger(stage: Stage<'_>) -> Result<Vec<Client>> {
    Ok(with_pauses(exchanges(stage, broken::hasty_exchanger())))
}

/// `new` gives the processes of an object. With a fresh number, each has one `op` to `perform`.
fn one_shots<M: Model, P: Send + 'static>(
    stage: Stage<'_>,
    model: M,
    new: fn() -> Result<Vec<P>, Error>,
    op: fn(&P, u64) -> M::Op,
    perform: fn(P, u64) -> M::Ret,
) -> Result<Vec<Client>> {
    let log = stage.monitor.map(|monitor| monitor.wrap(stage.name, Keyed::new(model), ()));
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
    Ok((0..stage.threads).map(thread).collect())
}

fn write_snapshots(
    stage: Stage<'_>,
    new: fn() -> Result<Vec<WriteSnapshot<u64>>, Error>,
) -> Result<Vec<Client>> {
    let model = Conditional(IntervalLinearizable(Snapshots::default()));
    one_shots(
        stage,
        model,
        new,
        |it, fresh| Written::WriteSnapshot(it.id(), fresh),
        WriteSnapshot::write,
    )
}

pub(super) fn write_snapshot(stage: Stage<'_>) -> Result<Vec<Client>> {
    write_snapshots(stage, || coordination::write_snapshot(PROCESSES))
}

pub(super) fn collecting_write_snapshot(stage: Stage<'_>) -> Result<Vec<Client>> {
    write_snapshots(stage, || broken::collecting_write_snapshot(PROCESSES)).map(with_pauses)
}

fn decisions<P: Send + 'static>(
    stage: Stage<'_>,
    new: fn() -> Result<Vec<P>, Error>,
    decide: fn(P, u64) -> u64,
) -> Result<Vec<Client>> {
    let model = Conditional(OneShot(Consensus::among(PROCESSES)));
    one_shots(stage, model, new, |_, fresh| Proposal::Decide(fresh), decide)
}

pub(super) fn auditable_consensus(stage: Stage<'_>) -> Result<Vec<Client>> {
    decisions(
        stage,
        || auditable::consensus(PROCESSES / 2, PROCESSES / 2),
        auditable::Proposer::decide,
    )
}

pub(super) fn register_consensus(stage: Stage<'_>) -> Result<Vec<Client>> {
    let new = || {
        Ok(Vec::from_iter(std::iter::repeat_n(
            Arc::new(broken::RegisterConsensus::default()),
            PROCESSES,
        )))
    };
    decisions(stage, new, |register, value| register.decide(value)).map(with_pauses)
}
