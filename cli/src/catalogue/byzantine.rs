//! Byzantine registers. One thread writes and the others read, as far as the register has readers.
//!
//! Where readers are faulty, the first one is malicious. It acts on two of the threads, between
//! their operations, so that every operation of the run is a correct process's.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use linmon::conditions::{Conditional, Regular};
use linmon::models::{RegisterOp, Reply};
use linmon_objects::Error;
use linmon_objects::broken::TornRegister;
use linmon_objects::byzantine::{self, Key, MOST_READERS, Malicious, Register};
use linmon_objects::steps::crash_after;
use linmon_objects::watched::Party;

use super::shared::Workload;
use crate::driver::{ByzantineFault, Client, RunSetup, client, pausing};

/// The entries that take `--faulty`.
pub(super) const NAMES: [&str; 5] = [
    "byzantine-register",
    "byzantine-two-reader-register",
    "signed-register",
    "regular-register",
    REGULAR,
];

/// The entry that is held to regularity, and not to linearizability.
const REGULAR: &str = "regular-register-as-regular";

/// Each reader doubles the cost of the recursive register.
const MOST_RECURSIVE: usize = 6;

/// With a faulty writer and a malicious reader, a read may wait for ever. It gets this long.
const PATIENCE: Duration = Duration::from_micros(100);

const MISDEEDS: [ByzantineFault; 4] =
    [ByzantineFault::Lie, ByzantineFault::Replay, ByzantineFault::Withdraw, ByzantineFault::Forge];

/// A process's way to do one operation, given a fresh number.
type Action = Box<dyn FnMut(&mut Rng, u64) + Send>;

fn misdeeds(setup: RunSetup<'_>) -> Vec<ByzantineFault> {
    MISDEEDS.into_iter().filter(|fault| setup.faults.contains(fault)).collect()
}

/// At least two, and one more if one is malicious.
fn readers(setup: RunSetup<'_>, most: usize) -> usize {
    (setup.threads.max(3) - 1 + usize::from(!misdeeds(setup).is_empty())).min(most)
}

fn misbehave(mut process: Malicious<u64>, misdeeds: Vec<ByzantineFault>) -> Action {
    Box::new(move |rng, fresh| match rng.choice(&misdeeds) {
        Some(ByzantineFault::Lie) => process.lie(),
        Some(ByzantineFault::Replay) => process.replay(),
        Some(ByzantineFault::Withdraw) => process.withdraw(),
        _ => process.forge(!fresh),
    })
}

/// The writer's role, the correct readers' and the malicious reader's, of a watched register or a bare
/// one. The two types have the same methods, but only on the first can `corrupt` fail.
macro_rules! roles {
    ($setup:ident, $register:expr, $corrupted:expr) => {{
        let (mut register, corrupted, misdeeds) = ($register, $corrupted, misdeeds($setup));
        let traitor = match misdeeds.is_empty() {
            true => None,
            false => Some(misbehave(
                corrupted(register.readers.remove(0).corrupt($setup.seed))?,
                misdeeds,
            )),
        };
        let writer: Action = match $setup.faults.contains(&ByzantineFault::MaliciousWriter) {
            true => misbehave(corrupted(register.writer.corrupt($setup.seed))?, MISDEEDS.to_vec()),
            false => Box::new(move |_, fresh| register.writer.write(fresh)),
        };
        let may_block = $setup.faults.iter().any(|fault| !MISDEEDS.contains(fault));
        let readers = register.readers.into_iter().map(|mut reader| -> Action {
            Box::new(move |_, _| match may_block {
                true => _ = reader.read_before(Instant::now() + PATIENCE),
                false => _ = reader.read(),
            })
        });
        (writer, readers.collect::<Vec<_>>(), traitor)
    }};
}

fn make_clients(setup: RunSetup<'_>, register: Register<u64>) -> Result<Vec<Client>> {
    let malicious = [
        (!misdeeds(setup).is_empty()).then_some(Party::Reader(0)),
        setup.faults.contains(&ByzantineFault::MaliciousWriter).then_some(Party::Writer),
    ];
    let malicious: Vec<_> = malicious.into_iter().flatten().collect();
    let (writer, readers, traitor) = match setup.monitor {
        Some(monitor) if setup.name == REGULAR => {
            roles!(setup, register.watch_regularity(monitor, setup.name, &malicious), |it| it)
        }
        Some(monitor) => roles!(setup, register.watch(monitor, setup.name, &malicious), |it| it),
        None => roles!(setup, register, Ok::<_, Error>),
    };

    let threads = setup.threads.min(readers.len() + 1);
    let mut hands: Vec<Vec<Action>> = (0..threads).map(|_| Vec::new()).collect();
    hands[0].push(writer);
    let first_reading = usize::from(threads > 1);
    for (reader, thread) in readers.into_iter().zip((first_reading..threads).cycle()) {
        hands[thread].push(reader);
    }
    let traitor = traitor.map(|role| Arc::new(Mutex::new(role)));
    // A crash is meant for a write, and would take the malicious reader with it.
    let host = usize::from(threads > 1 && setup.faults.contains(&ByzantineFault::Crash));
    let thread = |(at, mut roles): (usize, Vec<Action>)| {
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
    if setup.faults.contains(&ByzantineFault::Crash) {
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

pub(super) fn recursive(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    make_clients(setup, byzantine::recursive_register(0, readers(setup, MOST_RECURSIVE))?)
}

pub(super) fn two_readers(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    make_clients(setup, byzantine::two_reader_register(0))
}

pub(super) fn signed(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let (readers, encode) =
        (readers(setup, MOST_READERS), |value: &u64| value.to_le_bytes().into());
    make_clients(setup, byzantine::signed_register(0, readers, &Key::generate()?, encode)?)
}

pub(super) fn regular(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let clients =
        make_clients(setup, byzantine::regular_register(0, readers(setup, MOST_READERS))?)?;
    Ok(clients.into_iter().map(|client| pausing(client, 16)).collect())
}

impl Workload for TornRegister {
    type Spec = Conditional<Regular<u64>>;

    fn spec() -> Self::Spec {
        Conditional(Regular(0))
    }

    /// The two halves of a value are equal, so a torn one was never written.
    fn draw(rng: &mut Rng, fresh: u64) -> RegisterOp<u64> {
        if rng.bool() {
            RegisterOp::Read
        } else {
            RegisterOp::Write(u64::from(fresh as u32) * 0x1_0000_0001)
        }
    }

    fn perform(&self, op: RegisterOp<u64>) -> Reply<u64> {
        let RegisterOp::Write(value) = op else { return Reply::Value(self.read()) };
        self.write(value);
        Reply::Done
    }
}
