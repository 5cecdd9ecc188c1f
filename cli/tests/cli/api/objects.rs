//! `linmon-objects`, with every feature.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::time::Instant;

use linmon::conditions::{IntervalSequential, SetSequential, Task};
use linmon::serde::de::DeserializeOwned;
use linmon::{
    Budget, Data, Evidence, EvidenceError, Model, Monitor, Operation, Verification, Worker, models,
};
use linmon_objects::auditable::{
    self, Audit, DenyList, Handles, Read, Roles, Trail, Updater, Versioned, Write, sliding,
};
use linmon_objects::coordination::{self, Exchanger, WriteSnapshot};
use linmon_objects::independent::{
    self, Coverage, Failure, Group, Independence, Leak, Observer, Pack, Sequential, Subject, Trace,
};
use linmon_objects::watched::{
    self, Consensus, DenyLists, Exchange, Numbers, Offer, Party, Proposal, Releasable, Rule,
    Snapshots, Trade, Universal, Watched, WatchedAuditor, WatchedMember, WatchedParty,
    WatchedProposer, WatchedRegister, WatchedRole, WatchedSlidingRegister, Written,
};
use linmon_objects::{Error, Value, broken, byzantine, steps};

use super::{Fallible, Shareable, implement};

const ROLES: Roles = Roles { readers: 1, writers: 1, auditors: 1 };

fn roles<V, I>(
    handles: Handles<impl Read<Value = V>, impl Write<Input = I>, impl Audit<Value = V>>,
    input: I,
) {
    let Handles { mut readers, mut writers, mut auditors } = handles;
    let _: (usize, &V) = (readers[0].id(), readers[0].read());
    let _: (usize, Result<(), Error>) = (writers[0].id(), writers[0].write(input));
    let trail: &Trail<V> = auditors[0].audit();
    let _: (&[V], usize, Vec<(usize, &V)>) = (trail.of(0), trail.readers(), trail.iter().collect());
}

fn auditable_objects(monitor: &Monitor) -> Fallible {
    use auditable::{Auditor, Clock, Component, Counter, MaxWriter, Padded, Reader, Writer};

    let _: [usize; 2] = [auditable::MOST_PROCESSES, auditable::MOST_READERS];
    let register: Handles<Reader<u8>, Writer<u8>, Auditor<u8>> = auditable::register(0, ROLES)?;
    let register: Handles<WatchedRole<_, u8>, WatchedRole<_, u8>, WatchedAuditor<_, u8>> =
        register.watch(monitor, "a", Rule::register(0));
    roles(register, 1);
    let largest: Padded<u8, MaxWriter<u8>> = auditable::max_register(0, ROLES)?;
    roles(largest.watch(monitor, "a", Rule::max_register(0)), 1);
    let snapshot: Handles<_, Updater<Component<u8>>, _> = auditable::snapshot(0, ROLES)?;
    roles(snapshot.watch(monitor, "a", Rule::snapshot(0, 1)), 1);
    let clock: Handles<_, Updater<Clock>, _> = auditable::clock(ROLES)?;
    roles(clock.watch(monitor, "a", Rule::clock(1)), 1_u64);
    let counter: Handles<_, Updater<Counter>, _> = auditable::counter(ROLES)?;
    roles(counter.watch(monitor, "a", Rule::counter()), 1_u64);
    let rule: Rule<u8, char> = Rule::new("own", 0, |_: &mut u8, _: usize, _: &char| {});
    roles(auditable::versioned(vec![Own], 1, 1)?.watch(monitor, "a", rule), 'a');

    let mut proposers: Vec<auditable::Proposer<u8>> = auditable::consensus(1, 1)?;
    let _: u8 = proposers.remove(0).decide(1);
    let mut proposers: Vec<WatchedProposer<u8>> = watched::watch_consensus(monitor, "a", proposers);
    let _: u8 = proposers.remove(0).decide(1);

    let lists: DenyLists<u8> = DenyLists::new(monitor, "a");
    let _: Vec<WatchedMember<auditable::Member<u8>, u8>> =
        lists.watch(auditable::deny_list(2, [1])?);
    implement!(WatchedMember<broken::PrintedMember<u8>, u8> => DenyList<Resource = u8>);
    Ok(())
}

fn sliding_objects(monitor: &Monitor) -> Fallible {
    use sliding::{Auditor, LlSc, LlScHandles, Process, Reader, SlidingRegister, Writer};

    let register: Handles<Reader<u8>, Writer<u8>, Auditor<u8>> = sliding::register(0, ROLES)?;
    roles(register, 1);
    let variable: LlScHandles<Process<u8>, Auditor<u8>> = sliding::llsc(0, 1, 1)?;
    let LlScHandles { mut processes, mut auditors } = variable.watch(monitor, "a", 0);
    let _: (bool, &Trail<u8>) = (processes[0].store_conditional(1), auditors[0].audit());

    let window: SlidingRegister<u8> = SlidingRegister::new(2)?;
    let _: (usize, (), Vec<u8>) = (window.size(), window.write(1), window.read());
    let window: WatchedSlidingRegister<u8> = window.watch(monitor, "a");
    let _: ((), Vec<u8>) = (window.write(1), window.read());
    Ok(())
}

fn byzantine_objects(monitor: &Monitor, deadline: Instant) -> Fallible {
    use byzantine::{Key, Malicious, Reader, Register, Writer};

    let _: [usize; 2] = [byzantine::MOST_READERS, byzantine::MOST_RECURSIVE_READERS];
    let keys = [Key::generate()?, Key::from_bytes(&[0; 32])];
    let [Register { mut writer, mut readers }, other, ..]: [Register<u8>; 4] = [
        byzantine::two_reader_register(0),
        byzantine::regular_register(0, 2)?,
        byzantine::recursive_register(0, 2)?,
        byzantine::signed_register(0, 2, &keys[0], |value| vec![*value])?,
    ];
    Writer::write(&mut writer, 1);
    let mut reader: Reader<u8> = readers.remove(0);
    let _: (usize, u8, u8) = (reader.id(), reader.read()?, reader.read_before(deadline)?);
    let [mut liar, _]: [Malicious<u8>; 2] = [writer.corrupt(1_u64), reader.corrupt(1_u64)];
    let _: [(); 4] = [liar.lie(), liar.replay(), liar.withdraw(), liar.forge(1)];

    let WatchedRegister { mut writer, mut readers } =
        other.watch(monitor, "a", &[Party::Writer, Party::Reader(0)]);
    writer.write(1);
    let mut reader: WatchedParty<Reader<u8>, u8> = readers.remove(0);
    let _: (usize, u8, u8) = (reader.id(), reader.read()?, reader.read_before(deadline)?);
    let _: [Result<Malicious<u8>, Error>; 2] = [writer.corrupt(1), reader.corrupt(1)];
    Ok(())
}

fn coordination_and_broken_objects() -> Fallible {
    let [exchanger, _]: [Exchanger<u8>; 2] = [Exchanger::default(), broken::hasty_exchanger()];
    let _: Option<u8> = exchanger.exchange(1, 1_usize);
    let [mut processes, _]: [Vec<WriteSnapshot<u8>>; 2] =
        [coordination::write_snapshot(1)?, broken::collecting_write_snapshot(1)?];
    let _: (usize, BTreeMap<usize, u8>) = (processes[0].id(), processes.remove(0).write(1));

    let _: u8 = broken::RegisterConsensus::default().decide(1);
    let _: Vec<broken::PrintedMember<u8>> = broken::deny_list_as_printed(2, [1])?;
    let counter = broken::RacyCounter::default();
    let _: [i64; 2] = [counter.fetch_add(1), counter.get()];
    let (queue, stack) = (broken::ShardedQueue::default(), broken::RacyStack::default());
    let _: [((), Option<u8>); 2] = [(queue.push(1), queue.pop()), (stack.push(1), stack.pop())];
    Ok(())
}

fn independent_objects(monitor: &Monitor) -> Fallible {
    use independent::{
        Counter, CounterOp, LlSc, Process, Queue, QueueOp, Reader, Register, Set, Writer,
    };

    let _: [usize; 3] = [independent::MOST_VALUES, independent::MOST_PROCESSES, Queue::CAPACITY];
    let _: u32 = independent::word_bits();
    let [Register { mut writer, mut reader, observer }, other, ..]: [Register<Writer, Reader>; 4] = [
        independent::binary_array_register(2, 0)?,
        independent::lock_free_register(2, 0)?,
        independent::wait_free_register(2, 0)?,
        independent::max_register(2, 0)?,
    ];
    let _: ((), usize, Vec<u128>) = (writer.write(1)?, reader.read(), observer.memory());
    let mut other: Register<Watched<Writer, Numbers>, Watched<Reader, Numbers>> =
        other.watch(monitor, "a");
    let _: ((), usize) = (other.writer.write(1)?, other.reader.read());

    let set = Set::new(2)?;
    let _: ([bool; 3], Observer) =
        ([set.insert(1)?, set.remove(1)?, set.contains(1)?], set.observer());
    let set: Watched<Set, models::Set<usize>> = set.watch(monitor, "a");
    let _: [bool; 3] = [set.insert(1)?, set.remove(1)?, set.contains(1)?];

    macro_rules! link_and_store {
        ($it:expr) => {
            let _: (usize, u8, bool, u8) = ($it.id(), $it.load_link(), $it.validate(), $it.load());
            let _: (bool, (), ()) = ($it.store_conditional(1)?, $it.release(), $it.store(1)?);
        };
    }
    let mut variable: Group<LlSc<u8>> = independent::releasable_llsc(0, 1)?;
    link_and_store!(variable.processes[0]);
    let mut variable: Group<Watched<LlSc<u8>, Releasable<u8>>> = variable.watch(monitor, "a", 0);
    link_and_store!(variable.processes[0]);

    let mut counter: Group<Process<Counter>> = independent::universal(Counter(0_i64), 1)?;
    counter.processes[0].apply(CounterOp::FetchAdd(1_i32))?;
    let Group { mut processes, observer: _ }: Group<Watched<_, Universal<Counter>>> =
        counter.watch(monitor, "a", Counter(0));
    processes[0].apply(CounterOp::Read)?;
    let _ = [QueueOp::Enqueue(1_u8), QueueOp::Dequeue, QueueOp::Peek];
    let _: Option<Vec<u8>> = Queue::try_from(vec![1_u8]).ok().map(Vec::from);
    Ok(())
}

fn checking_independence() {
    use models::{Mutex, MutexOp};

    let subject =
        || Subject::new(Observer::new(Vec::new)).process([MutexOp::Acquire], |_: &MutexOp| {});
    let [kind, ..] = [Independence::Perfect, Independence::StateQuiescent, Independence::Quiescent];
    match kind.check(&Mutex, 1_u64, subject) {
        Ok(Coverage { observations, states, steps, .. }) => {
            let _: (u64, usize, u64) = (observations, states, steps);
        }
        Err(Failure::Leak(leak)) => {
            let Leak { state, histories: [Trace { operations, memory, .. }, _], others, .. } =
                *leak;
            let _: (bool, Vec<Operation<MutexOp, ()>>, Vec<u128>) = (state, operations, memory);
            let _: Vec<(bool, Trace<MutexOp, ()>)> = others;
        }
        Err(Failure::NotLinearizable(history) | Failure::Stuck(history)) => {
            let _: Vec<Operation<MutexOp, ()>> = history;
        }
        Err(Failure::NoSteps) => {}
        Err(_) => {}
    }
}

fn models_and_steps(evidence: &Evidence, worker: Worker) {
    let _: Result<Verification, EvidenceError> = watched::verify(evidence, Budget::default());
    let _: Worker = watched::equip(worker);
    let _: [Numbers; 2] = [Numbers::register(0), Numbers::max_register(0)];
    let _ = (Releasable(0_u8), Universal(Own), Consensus::<u8>::among(2));
    let _ = (Proposal::Decide(1), Offer::Exchange(1), Written::WriteSnapshot(0_usize, 1));
    let _ = [Trade::Nothing, Trade::Got(1), Trade::from(Some(1))];

    steps::step();
    let _: (u8, Option<u8>) = (steps::with_hook(|| {}, || 1), steps::crash_after(1_usize, || 1));
}

fn errors(error: Error) {
    use Error::*;

    let _ =
        [Exhausted, UnknownResource, Overflow, Deadline, MaliciousWriter, DeclaredCorrect, Entropy];
    match error {
        OutOfRange { what, given, least, most, .. } => {
            let _: (&'static str, [u64; 3]) = (what, [given, least, most]);
        }
        TooWide { bits, .. } => {
            let _: u32 = bits;
        }
        _ => {}
    }
}

struct Own;

impl Read for Own {
    type Value = u8;

    fn id(&self) -> usize {
        0
    }

    fn read(&mut self) -> &u8 {
        &0
    }
}

impl Write for Own {
    type Input = u8;

    fn id(&self) -> usize {
        0
    }

    fn write(&mut self, _: u8) -> Result<(), Error> {
        Ok(())
    }
}

impl Audit for Trails {
    type Value = u8;

    fn audit(&mut self) -> &Trail<u8> {
        &self.0
    }
}

struct Trails(Trail<u8>);

impl sliding::LlSc for Own {
    fn store_conditional(&mut self, _: u8) -> bool {
        false
    }
}

impl Versioned for Own {
    type Input = char;
    type Value = u8;

    fn update(&mut self, _: char) -> Result<(), Error> {
        Ok(())
    }

    fn read(&mut self) -> (u64, u8) {
        (0, 0)
    }
}

impl DenyList for Own {
    type Resource = u8;

    fn id(&self) -> usize {
        0
    }

    fn append(&mut self, _: &u8) -> Result<(), Error> {
        Ok(())
    }

    fn prove(&mut self, _: &u8) -> Result<bool, Error> {
        Ok(true)
    }

    fn read(&mut self) -> BTreeSet<(usize, u8)> {
        BTreeSet::new()
    }
}

impl Pack for Own {
    const BITS: u32 = 0;

    fn pack(&self) -> u128 {
        0
    }

    fn unpack(_: u128) -> Self {
        Self
    }
}

impl Sequential for Own {
    type Op = u8;
    type Ret = bool;

    const NAME: &str = "own";

    fn apply(&mut self, _: &u8) -> bool {
        true
    }

    fn is_read_only(_: &u8) -> bool {
        true
    }
}

fn traits() {
    use independent::{Counter, CounterOp, Queue, QueueOp};

    implement!(f64, String => Value);
    implement!(u8, u16, u32, u64, i8, i16, i32, i64, (), bool, Option<u8>, CounterOp, QueueOp => Pack);
    implement!(Counter, Queue => Sequential + Default);
    implement!(Counter, CounterOp, Queue, QueueOp => Data + DeserializeOwned + Copy);
    implement!(Proposal<u8>, Offer<u8>, Trade<u8>, Written<u8> => Data + DeserializeOwned);
    implement!(Numbers, Releasable<u8>, Universal<Counter> => Model + Clone);
    implement!(Consensus<u8> => Task<Input = Proposal<u8>, Output = u8> + Clone);
    implement!(Exchange<u8> => SetSequential<Op = Offer<u8>, Ret = Trade<u8>> + Clone + Default);
    implement!(Snapshots<u8> => IntervalSequential<Op = Written<u8>> + Clone + Default);
    implement!(Error, Roles, Party, Independence, Coverage => Shareable + Copy + Eq);
    implement!(Error, Failure<u8, u8, u8> => std::error::Error + Shareable + Clone);
    implement!(Leak<u8, u8, u8> => Display + Clone);
    implement!(Trail<u8> => Shareable + Clone + Eq);
    implement!(
        Observer, Rule<u8>, byzantine::Key, independent::Set, WatchedSlidingRegister<u8>,
        Watched<independent::Set, models::Set<usize>>
        => Shareable + Clone
    );
    implement!(Exchanger<u8>, broken::RacyCounter, broken::ShardedQueue<u8>, broken::RacyStack<u8> => Shareable);
    implement!(
        auditable::Padded<u8, auditable::Writer<u8>>, auditable::Proposer<u8>, auditable::Member<u8>,
        sliding::Reader<u8>, sliding::Writer<u8>, sliding::Auditor<u8>, sliding::Process<u8>,
        byzantine::Register<u8>, byzantine::Malicious<u8>, WriteSnapshot<u8>, independent::Register,
        Group<independent::LlSc<u8>>, Group<independent::Process<Counter>>
        => std::fmt::Debug + Send
    );
}
