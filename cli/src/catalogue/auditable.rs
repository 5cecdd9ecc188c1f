//! Auditable objects. Every thread reads and writes, and the first two also audit and release their trails.

use anyhow::Result;
use linmon::Data;
use linmon_objects::auditable::sliding::{self, LlSc, LlScHandles};
use linmon_objects::auditable::{self, Handles, Read, Release, Roles, Write};
use linmon_objects::watched::Rule;

use crate::driver::{Client, RunSetup, client, yielding};

fn roles(setup: RunSetup<'_>) -> Roles {
    Roles { readers: setup.threads, writers: setup.threads, auditors: setup.threads.min(2) }
}

/// A client for each of `processes`. An eighth of an auditor's operations are audits, and `act` does
/// the rest.
fn clients<P: Send + 'static, A: Release + Send + 'static>(
    processes: impl IntoIterator<Item = P>,
    auditors: Vec<A>,
    act: impl Fn(&mut P, &mut fastrand::Rng, u64) + Copy + Send + 'static,
) -> Vec<Client> {
    let mut auditors = auditors.into_iter();
    let thread = |mut process| {
        let mut auditor = auditors.next();
        client(move |rng, fresh| match &mut auditor {
            Some(auditor) if rng.u8(..8) == 0 => _ = auditor.release(),
            _ => act(&mut process, rng, fresh),
        })
    };
    yielding(processes.into_iter().map(thread))
}

/// A quarter of the reads and writes are writes, of what `input` makes of a fresh number.
fn readers_and_writers<R, W, A>(handles: Handles<R, W, A>, input: fn(u64) -> u64) -> Vec<Client>
where
    R: Read + Send + 'static,
    W: Write<Input = u64> + Send + 'static,
    A: Release + Send + 'static,
{
    let Handles { readers, writers, auditors } = handles;
    clients(readers.into_iter().zip(writers), auditors, move |(reader, writer), rng, fresh| {
        match rng.u8(..4) {
            // A write past the last sequence number shows in the verdict as pending.
            0 => _ = writer.write(input(fresh)),
            _ => _ = std::hint::black_box(reader.read()),
        }
    })
}

fn make_clients<R, W, A>(
    setup: RunSetup<'_>,
    handles: Handles<R, W, A>,
    rule: Rule<R::Value, u64>,
    input: fn(u64) -> u64,
) -> Result<Vec<Client>>
where
    R: Read<Value: Data> + Send + 'static,
    W: Write<Input = u64> + Send + 'static,
    A: Release<Value = R::Value> + Send + 'static,
{
    Ok(match setup.monitor {
        Some(monitor) => readers_and_writers(handles.watch(monitor, setup.name, rule), input),
        None => readers_and_writers(handles, input),
    })
}

pub(super) fn register(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    make_clients(setup, auditable::register(0, roles(setup))?, Rule::register(0), |fresh| fresh)
}

pub(super) fn sliding_register(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    make_clients(setup, sliding::register(0, roles(setup))?, Rule::register(0), |fresh| fresh)
}

pub(super) fn max_register(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    make_clients(setup, auditable::max_register(0, roles(setup))?, Rule::max_register(0), |fresh| {
        fresh / 8
    })
}

pub(super) fn snapshot(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    make_clients(
        setup,
        auditable::snapshot(0, roles(setup))?,
        Rule::snapshot(0, setup.threads),
        |fresh| fresh,
    )
}

pub(super) fn counter(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    make_clients(setup, auditable::counter(roles(setup))?, Rule::counter(), |_| 1)
}

pub(super) fn clock(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    make_clients(setup, auditable::clock(roles(setup))?, Rule::clock(setup.threads), |_| 1)
}

pub(super) fn llsc(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    fn of<P: LlSc<Value = u64> + Send + 'static, A: Release + Send + 'static>(
        handles: LlScHandles<P, A>,
    ) -> Vec<Client> {
        clients(handles.processes, handles.auditors, |process, rng, fresh| match rng.u8(..3) {
            0 => _ = process.store_conditional(fresh),
            _ => _ = std::hint::black_box(process.read()),
        })
    }
    let handles = sliding::llsc(0, setup.threads, roles(setup).auditors)?;
    Ok(match setup.monitor {
        Some(monitor) => of(handles.watch(monitor, setup.name, 0)),
        None => of(handles),
    })
}
