//! Byzantine registers. One thread writes and the others read, as far as the register has readers.
//!
//! Where readers are faulty, the first one is malicious. It acts on two of the threads, between
//! their operations, so that every operation of the run is a correct process's.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use linmon_objects::Error;
use linmon_objects::byzantine::{self, Key, MOST_READERS, Malicious, Register};
use linmon_objects::steps::crash_after;
use linmon_objects::watched::Party;

use crate::driver::{Client, Fault, Stage, client, pausing};

/// The entries that take `--faulty`.
pub(super) const NAMES: [&str; 4] =
    ["byzantine-register", "byzantine-two-reader-register", "signed-register", "regular-register"];

/// Each reader doubles the cost of the recursive register.
const MOST_RECURSIVE: usize = 6;

/// With a faulty writer and a malicious reader, a read may wait for ever. It gets this long.
const PATIENCE: Duration = Duration::from_micros(100);

const MISDEEDS: [Fault; 4] = [Fault::Lie, Fault::Replay, Fault::Withdraw, Fault::Forge];

/// A process's way to do one operation, given a fresh number.
type Role = Box<dyn FnMut(&mut Rng, u64) + Send>;

fn misdeeds(stage: Stage<'_>) -> Vec<Fault> {
    MISDEEDS.into_iter().filter(|fault| stage.faults.contains(fault)).collect()
}

/// At least two, and one more if one is malicious.
fn readers(stage: Stage<'_>, most: usize) -> usize {
    (stage.threads.max(3) - 1 + usize::from(!misdeeds(stage).is_empty())).min(most)
}

fn misbehave(mut process: Malicious<u64>, misdeeds: Vec<Fault>) -> Role {
    Box::new(move |rng, fresh| match rng.choice(&misdeeds) {
        Some(Fault::Lie) => process.lie(),
        Some(Fault::Replay) => process.replay(),
        Some(Fault::Withdraw) => process.withdraw(),
        _ => process.forge(!fresh),
    })
}

/// The writer's role, the correct readers' and the malicious reader's, of a watched register or a bare
/// one. The two types have the same methods, but only on the first can `corrupt` fail.
macro_rules! roles {
    ($stage:ident, $register:expr, $corrupted:expr) => {{
        let (mut register, corrupted, misdeeds) = ($register, $corrupted, misdeeds($stage));
        let traitor = match misdeeds.is_empty() {
            true => None,
            false => Some(misbehave(
                corrupted(register.readers.remove(0).corrupt($stage.seed))?,
                misdeeds,
            )),
        };
        let writer: Role = match $stage.faults.contains(&Fault::MaliciousWriter) {
            true => misbehave(corrupted(register.writer.corrupt($stage.seed))?, MISDEEDS.to_vec()),
            false => Box::new(move |_, fresh| register.writer.write(fresh)),
        };
        let may_block = $stage.faults.iter().any(|fault| !MISDEEDS.contains(fault));
        let readers = register.readers.into_iter().map(|mut reader| -> Role {
            Box::new(move |_, _| match may_block {
                true => _ = reader.read_before(Instant::now() + PATIENCE),
                false => _ = reader.read(),
            })
        });
        (writer, readers.collect::<Vec<_>>(), traitor)
    }};
}

fn cast(stage: Stage<'_>, register: Register<u64>) -> Result<Vec<Client>> {
    let malicious = [
        (!misdeeds(stage).is_empty()).then_some(Party::Reader(0)),
        stage.faults.contains(&Fault::MaliciousWriter).then_some(Party::Writer),
    ];
    let malicious: Vec<_> = malicious.into_iter().flatten().collect();
    let (writer, readers, traitor) = match stage.monitor {
        Some(monitor) => roles!(stage, register.watch(monitor, stage.name, &malicious), |it| it),
        None => roles!(stage, register, Ok::<_, Error>),
    };

    let threads = stage.threads.min(readers.len() + 1);
    let mut hands: Vec<Vec<Role>> = (0..threads).map(|_| Vec::new()).collect();
    hands[0].push(writer);
    let first_reading = usize::from(threads > 1);
    for (reader, thread) in readers.into_iter().zip((first_reading..threads).cycle()) {
        hands[thread].push(reader);
    }
    let traitor = traitor.map(|role| Arc::new(Mutex::new(role)));
    // A crash is meant for a write, and would take the malicious reader with it.
    let host = usize::from(threads > 1 && stage.faults.contains(&Fault::Crash));
    let thread = |(at, mut roles): (usize, Vec<Role>)| {
        let traitor = traitor.clone().filter(|_| (host..host + 2).contains(&at));
        client(move |rng, fresh| {
            if let Some(Ok(mut misbehave)) = traitor.as_ref().map(|role| role.try_lock()) {
                misbehave(rng, fresh);
            }
            let role = rng.usize(..roles.len());
            roles[role](rng, fresh);
        })
    };
    let mut clients: Vec<_> = hands.into_iter().enumerate().map(thread).collect();
    if stage.faults.contains(&Fault::Crash) {
        let writer = clients.remove(0);
        clients.insert(0, crashing(writer));
    }
    Ok(clients)
}

/// `client`, which crashes at a seeded step of one of its first few batches.
fn crashing(mut client: Client) -> Client {
    Box::new(move |rng, numbers| match rng.u8(..4) {
        0 => _ = crash_after(rng.usize(..512), || client(rng, numbers)),
        _ => client(rng, numbers),
    })
}

pub(super) fn recursive(stage: Stage<'_>) -> Result<Vec<Client>> {
    cast(stage, byzantine::recursive_register(0, readers(stage, MOST_RECURSIVE))?)
}

pub(super) fn two_readers(stage: Stage<'_>) -> Result<Vec<Client>> {
    cast(stage, byzantine::two_reader_register(0))
}

pub(super) fn signed(stage: Stage<'_>) -> Result<Vec<Client>> {
    let (readers, encode) =
        (readers(stage, MOST_READERS), |value: &u64| value.to_le_bytes().into());
    cast(stage, byzantine::signed_register(0, readers, &Key::generate()?, encode)?)
}

pub(super) fn regular(stage: Stage<'_>) -> Result<Vec<Client>> {
    let clients = cast(stage, byzantine::regular_register(0, readers(stage, MOST_READERS))?)?;
    Ok(clients.into_iter().map(|client| pausing(client, 16)).collect())
}
