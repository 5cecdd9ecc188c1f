//! A producer and its workers under seeded faults, on one thread.
//!
//! The feeder, the shippers, the outbox, `fetch`, the partitions and their checkpoints are the shipped code. The
//! broker stands in for `nats`, which the tests on real servers cover.

mod broker;
mod producer;
mod worker;

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Waker};

use fastrand::Rng;

use self::broker::FakeBroker;
use self::producer::Producer;
use self::worker::SimulatedWorker;
use crate::runtime::{Overload, PoolHandle, Statistics, lock};
use crate::testing::seeds_or;

const OBJECT: &str = "map";
const PARTS: usize = 4;
const PARTITIONS: usize = 3;

/// A mistake that a reader of the stream could make. The broker answers as if `fetch` had made it.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Bug {
    /// Once the consumer has nothing more, everything up to the leader's last message counts as read.
    TrustsFollower,
    /// A message with the same sequence number is the same message.
    TrustsNumbers,
}

/// An endless future, which runs only when it is told to.
struct SteppedTask(Pin<Box<dyn Future<Output = ()>>>);

impl SteppedTask {
    fn new(future: impl Future<Output = ()> + 'static) -> Self {
        Self(Box::pin(future))
    }

    fn step(&mut self) {
        assert!(self.0.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    }
}

fn statistics(pool_handle: &PoolHandle) -> Option<Statistics> {
    lock(&pool_handle.objects).first().map(|object| object.statistics())
}

/// The faults that lose operations. All others can happen in any run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Losses {
    sheds: bool,
    refuses: bool,
    expires: bool,
    rewinds: bool,
    kills_producer: bool,
}

struct Fleet {
    broker: broker::SharedBroker,
    workers: Vec<SimulatedWorker>,
    /// Whether a worker that has been killed since had reported a violation.
    has_alarmed: bool,
}

impl Fleet {
    fn start(&mut self, count: usize) {
        self.has_alarmed = self.has_alarmed();
        self.workers =
            (0..count).map(|shard| SimulatedWorker::start(&self.broker, shard, count)).collect();
    }

    fn kill(&mut self, shard: usize) {
        self.has_alarmed = self.has_alarmed();
        self.workers[shard] = SimulatedWorker::start(&self.broker, shard, self.workers.len());
    }

    fn objects(&self) -> impl Iterator<Item = Statistics> {
        self.workers.iter().filter_map(|worker| statistics(&worker.pool_handle))
    }

    fn has_alarmed(&self) -> bool {
        self.has_alarmed || self.objects().any(|object| object.incidents.raised > 0)
    }

    /// Whether the workers say that the object has ended, with no gap and no violation. A worker that has never
    /// heard of the object can only count its loss.
    fn passes(&self) -> bool {
        let has_no_doubt = |worker: &SimulatedWorker| match statistics(&worker.pool_handle) {
            Some(object) => {
                !object.recorded_counts.is_recording && object.outcome().reason.is_none()
            }
            None => !worker.knows_of_a_loss(),
        };
        self.objects().next().is_some()
            && self.workers.iter().all(has_no_doubt)
            && !self.has_alarmed()
    }

    /// Runs until the producer has finished or is killed, and a little longer.
    fn suffer(&mut self, producer: Producer, mut losses: Losses, rng: &mut Rng) {
        let (mut producer, mut backup) = (Some(producer), Default::default());
        let (mut pace, mut afterwards) = (rng.u8(1..8), rng.u32(..100));
        while producer.is_some() || afterwards > 0 {
            producer.take_if(|producer| !producer.step(rng));
            afterwards -= u32::from(producer.is_none() && afterwards > 0);
            for _ in 0..rng.u8(..=pace) {
                rng.choice(&mut self.workers).unwrap().step(rng);
            }
            // What is left out here can take a whole part without a trace, as `docs/scaling.md` says.
            let can_forget = || !producer.as_ref().is_some_and(Producer::is_ending);
            match rng.u16(..400) {
                0..4 => self.kill(rng.usize(..self.workers.len())),
                4 => self.start(rng.usize(1..=PARTITIONS)),
                5..10 => pace = rng.u8(..16),
                10..20 => self.broker.borrow_mut().store_a_late_publish(),
                20..24 => backup = self.broker.borrow().checkpoints.clone(),
                24 | 25 => self.broker.borrow_mut().checkpoints.clone_from(&backup),
                30..36 if losses.expires && can_forget() => {
                    self.broker.borrow_mut().expire(rng.usize(..8))
                }
                40..46 if losses.rewinds && can_forget() => {
                    self.broker.borrow_mut().rewind();
                    // The stream may outgrow its old length before the workers are back.
                    (losses.expires, pace) = (false, pace * rng.u8(..2));
                }
                50 | 51 if losses.kills_producer => producer = None,
                _ => {}
            }
        }
    }

    fn catch_up(&mut self) {
        self.broker.borrow_mut().mishaps = 0.0;
        self.workers.iter_mut().for_each(SimulatedWorker::catch_up);
    }
}

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq)]
enum RunEnd {
    Pass,
    Alarm,
    Unknown,
}

/// An error names the promise that was broken.
fn simulate(seed: u64, bug: Option<Bug>) -> Result<RunEnd, &'static str> {
    let rng = &mut Rng::with_seed(seed);
    let mut history = producer::history(rng);
    let is_faulty = rng.u8(..3) == 0 && producer::plant_fault(&mut history, rng);
    let performed = history.len() as u64;
    let [sheds, refuses, expires, rewinds, kills_producer] = [(); 5].map(|()| rng.u8(..5) == 0);
    let rewinds = rewinds || bug == Some(Bug::TrustsNumbers);
    let losses = Losses { sheds, refuses, expires, rewinds, kills_producer };

    let mut broker = FakeBroker::default();
    (broker.rng, broker.bug, broker.mishaps) = (rng.fork(), bug, [0.0, 0.03, 0.2][rng.usize(..3)]);
    broker.max_size = if refuses { rng.usize(350..500) } else { usize::MAX };
    let broker = Rc::new(RefCell::new(broker));
    let buffer = rng.usize(500..4000);
    let overload = if sheds { Overload::Shed } else { Overload::Block };
    let producer = Producer::start(&broker, history, (overload, buffer), rng);
    let mut fleet = Fleet { broker: broker.clone(), workers: Vec::new(), has_alarmed: false };
    fleet.start(rng.usize(1..=PARTITIONS));
    fleet.suffer(producer, losses, rng);
    fleet.catch_up();
    let has_delivered_all = broker.borrow().has_delivered_all();
    // Other workers come to the same verdict, also once the batches that checkpoints cover are gone.
    for expired in [0, usize::MAX].into_iter().take(rng.usize(..=2)) {
        broker.borrow_mut().expire(expired);
        fleet.start(rng.usize(1..=PARTITIONS));
        fleet.catch_up();
    }

    let checked: u64 = fleet.objects().map(|object| object.account.checked).sum();
    match (fleet.has_alarmed(), fleet.passes()) {
        (true, _) if !is_faulty => Err("a correct history raised an alarm"),
        (_, true) if checked != performed => Err("a pass for operations that were not checked"),
        (_, true) if is_faulty => Err("a planted fault passed"),
        _ if !has_delivered_all => Err("a batch that the broker has was never read"),
        (true, _) => Ok(RunEnd::Alarm),
        (_, true) => Ok(RunEnd::Pass),
        _ if losses == Losses::default() => Err("no verdict, although nothing was lost"),
        _ => Ok(RunEnd::Unknown),
    }
}

#[test]
fn no_fault_causes_a_false_alarm_or_a_pass_for_what_was_not_checked() {
    let run = |seed| simulate(seed, None).unwrap_or_else(|broken| panic!("seed {seed}: {broken}"));
    let endings = Vec::from_iter((0..seeds_or(250)).map(run));
    for ending in [RunEnd::Pass, RunEnd::Alarm, RunEnd::Unknown] {
        let count = endings.iter().filter(|it| **it == ending).count();
        println!("{ending:?}: {count}");
        assert!(count >= endings.len() / 10, "only {count} runs end in {ending:?}");
    }
}

#[test]
fn a_reader_that_trusts_a_follower_or_a_sequence_number_is_caught() {
    for bug in [Bug::TrustsFollower, Bug::TrustsNumbers] {
        let caught = (0..5000).find_map(|seed| Some((seed, simulate(seed, Some(bug)).err()?)));
        println!("{bug:?}: {caught:?}");
        assert!(caught.is_some(), "{bug:?}");
    }
}
