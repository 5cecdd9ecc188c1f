//! Seeded histories on their way through batches and checkpoints, with no broker.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fastrand::Rng;

use super::worker::batch_checker::Notice;
use super::worker::checkpoint::Checkpoint;
use super::worker::tracker::SubstreamTracker;
use super::{Nats, Worker};
use crate::budget::{Budget, Reason};
use crate::check::{Finding, Outcome, Verdict, check};
use crate::history::{Event, Fate, Hint, Operation};
use crate::model::{Collection, Model, OperationOf, Resume};
use crate::models::*;
use crate::remote::batch::{
    BATCH, BatchHeader, Packer, Signature, Substream, SubstreamId, Typed, unpack,
};
use crate::remote::wire::ValueWriter;
use crate::runtime::Urgency;
use crate::testing::{Draw, any_shape, cas_op, history, overlapping, seeds};

fn substream<M: Model>(model: &M) -> Substream {
    Substream {
        id: SubstreamId(1, 0),
        object: "it".into(),
        model: Signature::of::<(), M>(model),
        is_distinct: model.collection().is_some_and(|it| it.is_distinct),
        is_redacted: false,
        is_excused: false,
        is_faithful: Signature::is_plain::<(), M>(),
        blocks: false,
        usize_bits: usize::BITS,
    }
}

/// Some operations come open, and their fates in a later batch.
fn batches<M: Model + Clone>(model: &M, history: &[OperationOf<M>], rng: &mut Rng) -> Vec<Vec<u8>> {
    batches_of(substream(model), model, history, rng)
}

fn batches_of<M: Model + Clone>(
    substream: Substream,
    model: &M,
    history: &[OperationOf<M>],
    rng: &mut Rng,
) -> Vec<Vec<u8>> {
    let (mut packer, mut batches) =
        (Packer::new(Arc::new(model.clone()), ValueWriter::of::<(), M>(), substream), Vec::new());
    let mut open = Vec::new();
    for (id, operation) in (0..).zip(history) {
        if rng.u8(..3) == 0 {
            batches.push(packer.seal(operation.call, (0, 0), false).unwrap());
        }
        let operation = operation.clone().map(|op| ((), op));
        if rng.bool() {
            packer.push::<(), M>(&Event::Opened(id, operation.clone().into_pending()));
            open.push(Event::Closed(id, operation.fate(), operation.hint));
        } else {
            packer.push::<(), M>(&Event::Whole(operation));
        }
        open.extract_if(.., |_| rng.u8(..3) == 0).for_each(|it| packer.push::<(), M>(&it));
    }
    open.into_iter().for_each(|it| packer.push::<(), M>(&it));
    batches.push(packer.seal(1 << 20, (0, 0), true).unwrap());
    batches
}

#[derive(Clone, Copy, PartialEq)]
enum Mishaps {
    /// Repeats and restarts, which lose nothing.
    Harmless,
    /// Also lost and unreadable batches, and checkers that are lost or dropped.
    Any,
}

fn follow(worker: &Worker, batches: &[Vec<u8>], mishaps: Mishaps, rng: &mut Rng) -> Outcome {
    let (mut outcome, means) = (Outcome::default(), (worker, Budget::default()));
    let notify = &mut |notice| match notice {
        Notice::Found(finding) => outcome.note(finding),
        Notice::Gap(_) => outcome.gaps += 1,
    };
    let open = |at: usize| BATCH.open::<BatchHeader>(&batches[at]).unwrap();
    let mut tracker = SubstreamTracker::new(open(0).0.substream, means, notify);
    for at in 0..batches.len() {
        let mishap = if mishaps == Mishaps::Any { rng.u8(..12) } else { u8::MAX };
        if rng.u8(..4) == 0 {
            let substreams = vec![tracker.save(notify)];
            let bytes = Checkpoint { substreams, ..Checkpoint::default() }.encode().unwrap();
            let (progress, saved) = Checkpoint::decode(&bytes).unwrap().substreams.remove(0);
            tracker = SubstreamTracker::restore(
                (progress, saved.as_deref().filter(|_| mishap != 0)),
                means,
                notify,
            );
        }
        if mishap == 4 {
            tracker.sleep(notify);
        }
        tracker.wake(means, notify);
        let (header, body) = open(at);
        match mishap {
            1 | 2 if !header.is_last => continue,
            3 => assert!(tracker.take(&header, &[0, 0xff], notify).is_err()),
            _ => tracker.take(&header, body, notify).unwrap(),
        }
        assert!(!tracker.expects(rng.u64(..=header.number)));
    }
    tracker.judge(Urgency::Last, notify);
    let counts = tracker.counts();
    outcome.count(counts.tally);
    assert_eq!(
        outcome.checked + outcome.unchecked,
        counts.logged,
        "each operation is counted once"
    );
    outcome
}

fn worker() -> Worker {
    Worker::new(Nats::new(""))
}

#[track_caller]
fn survives<M: Model + Clone>(worker: &Worker, model: &M, draw: Draw<M>) {
    let (mut violations, mut resumed) = (0, 0);
    for seed in 0..seeds() / 5 {
        let (rng, mut fresh) = (&mut Rng::with_seed(seed), 0..);
        let disturbed = history(model, draw, 12, rng);
        let expected = check(model.clone(), disturbed.clone(), Budget::default()).verdict();
        let outcome = follow(worker, &batches(model, &disturbed, rng), Mishaps::Harmless, rng);
        assert_eq!(
            (outcome.verdict(), outcome.gaps),
            (expected, 0),
            "seed {seed}: {outcome}\n{disturbed:#?}"
        );
        violations += u64::from(expected == Verdict::Violation);

        let correct =
            overlapping(model, any_shape(rng, 24), rng, |rng, _| draw(rng, fresh.next().unwrap()));
        let outcome = follow(worker, &batches(model, &correct, rng), Mishaps::Any, rng);
        assert!(
            outcome.witness.is_none() && outcome.reason.is_none(),
            "seed {seed}: {outcome}\n{correct:#?}"
        );
        assert_eq!(outcome.checked + outcome.unchecked, correct.len() as u64, "seed {seed}");
        assert!(outcome.gaps > 0 || outcome.unchecked == 0, "seed {seed}");

        let all = batches(model, &correct, rng);
        resumed += follow(worker, &all[all.len().min(2) - 1..], Mishaps::Harmless, rng).checked;
    }
    assert!(
        violations > 0 && resumed > seeds() / 10,
        "{violations} violations, {resumed} checked after a gap"
    );
}

#[test]
fn a_worker_with_the_types_loses_nothing_in_a_checkpoint_and_raises_no_alarm_after_a_gap() {
    let model = CasRegister::new(2);
    survives(&worker().model(CasRegister::new(0_u32)), &model, cas_op);
}

#[test]
fn nor_does_one_without_them() {
    let worker = &worker();
    survives(worker, &CasRegister::new(2), cas_op);
    survives(worker, &Counter::new(250_u8), |rng, _| {
        [CounterOp::Read, CounterOp::Add(200), CounterOp::FetchAdd(77)][rng.usize(..3)]
    });
    survives(worker, &Entry::<Option<()>> { absent: None }, |rng, _| {
        match (rng.u8(..4), rng.bool().then_some(())) {
            (0, value) => EntryOp::Insert(value),
            (1, _) => EntryOp::Remove,
            (2, _) => EntryOp::Contains,
            _ => EntryOp::Get,
        }
    });
    survives(
        worker,
        &Kv,
        |rng, fresh| if rng.bool() { KvOp::Get } else { KvOp::Append(fresh.to_string()) },
    );
    survives(worker, &MultiRegister::<String, u32>::new(), |rng, fresh| {
        let name = rng.char('x'..='y').to_string();
        MultiRegisterOp::Txn(vec![if rng.bool() {
            Access::Read(name, None)
        } else {
            Access::Write(name, Some(fresh))
        }])
    });
}

#[test]
fn nor_on_collections() {
    let worker = &worker();
    survives(worker, &Queue::distinct(), |rng, fresh| {
        if rng.bool() { QueueOp::Enqueue(fresh) } else { QueueOp::Dequeue }
    });
    survives(worker, &Stack::new(), |rng, _| {
        if rng.bool() { StackOp::Push(rng.u32(..2)) } else { StackOp::Pop }
    });
    survives(worker, &PriorityQueue::new(), |rng, _| {
        if rng.bool() { PriorityQueueOp::Insert(rng.u32(..3)) } else { PriorityQueueOp::Poll }
    });
}

#[test]
fn a_worker_without_the_types_follows_caches_semaphores_and_whole_maps() {
    let worker = &worker();
    survives(worker, &crate::Spec::into_model(Cache::<(), u32>::new()), |rng, fresh| {
        let lookup = Lookup { now: rng.u64(..2), cleared: rng.u64(..2) };
        if rng.bool() { CacheEntryOp::Get(lookup) } else { CacheEntryOp::Put(fresh) }
    });
    survives(worker, &Semaphore::new(1), |rng, _| {
        [SemaphoreOp::TryAcquire(1), SemaphoreOp::Release(1), SemaphoreOp::Available]
            [rng.usize(..3)]
    });
    survives(worker, &Map::<u8, Option<()>>::whole(), |rng, _| match rng.u8(..6) {
        0 => WholeOp::Clear,
        1 => WholeOp::Len,
        _ => MapOp::Insert(rng.u8(..2), rng.bool().then_some(())).into(),
    });
}

#[test]
fn a_model_is_not_taken_for_another_with_its_name() {
    struct Lookalike;

    impl Model for Lookalike {
        type State = ();
        type Op = ();
        type Ret = ();

        fn initial(&self) {}

        fn step(&self, (): &mut (), (): &()) {}

        fn name(&self) -> &str {
            "register"
        }
    }

    let worker = worker().model(CasRegister::new(0_u32));
    let refusal = |substream| worker.checker(&substream, Budget::default()).err();
    assert_eq!(refusal(substream(&Lookalike)), Some(Reason::UnknownModel));
    assert_eq!(
        refusal(substream(&PriorityQueue::<Reverse<u64>>::new())),
        Some(Reason::UnknownModel)
    );
    assert_eq!(refusal(substream(&PriorityQueue::<usize>::new())), None);
    // Its `Eq` ignores what it serializes, or the other way round, for all that a worker knows.
    let path = Register::new(std::path::PathBuf::new());
    assert_eq!(refusal(substream(&path)), Some(Reason::UnknownModel));
    assert_eq!(refusal(Substream { is_faithful: true, ..substream(&path) }), None);
    assert_eq!(refusal(Substream { is_excused: true, ..substream(&Kv) }), Some(Reason::Excused));
    assert_eq!(
        substream(&Register::new((0_u8, String::new()))).model.model,
        "Register<(u8, String)>"
    );
}

#[test]
fn a_usize_wraps_around_at_the_width_of_the_producer() {
    let (narrow, rng) = (Counter::new(u16::MAX), &mut Rng::with_seed(0));
    let history = [
        Operation::completed(0, CounterOp::Add(2), Reply::Done, 0, 1),
        Operation::completed(0, CounterOp::Read, Reply::Value(1), 2, 3),
    ];
    let substream = Substream { usize_bits: 16, ..substream(&Counter::new(0_usize)) };
    let batches = batches_of(substream, &narrow, &history, rng);
    for worker in [worker(), worker().model(Counter::new(0_usize))] {
        let outcome = follow(&worker, &batches, Mishaps::Harmless, rng);
        assert_eq!(outcome.verdict(), Verdict::Linearizable, "{outcome}");
    }
}

#[test]
fn a_batch_or_a_checkpoint_that_is_damaged_under_its_checksum_is_no_panic() {
    let (worker, model) = (worker(), CasRegister::new(0));
    let means = (&worker, Budget::default());
    let notify =
        &mut |notice| assert!(!matches!(notice, Notice::Found(Finding::Undecided(Reason::Panic))));
    for seed in 0..seeds() {
        let rng = &mut Rng::with_seed(seed);
        let mut tracker = SubstreamTracker::new(substream(&model), means, notify);
        for batch in batches(&model, &history(&model, cas_op, 12, rng), rng) {
            let (header, body) = BATCH.open::<BatchHeader>(&batch).unwrap();
            let mut body = body.to_vec();
            let at = rng.usize(..body.len());
            body[at] ^= u8::from(rng.u8(..4) == 0) << rng.u8(..8);
            let _ = tracker.take(&header, &body, notify);
        }
        let (progress, mut saved) = tracker.save(notify);
        saved.iter_mut().for_each(|saved| saved.truncate(rng.usize(..saved.len())));
        assert!(
            SubstreamTracker::restore((progress, saved.as_deref()), means, notify).expects(1000)
        );
    }
}

/// The checkpoint is from the middle of a history with a write that is open, and one that timed out. The batch
/// has the rest, in which both take effect, and ends with a stale read.
#[test]
fn a_checkpoint_and_a_batch_of_format_1_open() {
    let (worker, mut outcome) = (worker(), Outcome::default());
    let notify = &mut |notice| match notice {
        Notice::Found(finding) => outcome.note(finding),
        Notice::Gap(cause) => panic!("a gap: {cause:?}"),
    };
    let checkpoint = Checkpoint::decode(include_bytes!("samples/checkpoint-1.bin")).unwrap();
    let (progress, saved) = checkpoint.substreams.into_iter().next().unwrap();
    let mut tracker = SubstreamTracker::restore(
        (progress, saved.as_deref()),
        (&worker, Budget::default()),
        notify,
    );
    let (header, body) = BATCH.open::<BatchHeader>(include_bytes!("samples/batch-1.bin")).unwrap();
    tracker.take(&header, body, notify).unwrap();
    tracker.judge(Urgency::Last, notify);
    let witness = outcome.witness.unwrap();
    assert_eq!((witness.until, &witness.allowed[..]), (Some(41), &[serde_json::json!(3)][..]));
}

#[test]
fn hints_come_through_a_batch() {
    let model = Register::new(0_u8);
    let write = |call| Operation::pending(0, ((), RegisterOp::Write(1)), call);
    let events = [
        Event::Whole(write(0).with_hint(u64::MAX - 1)),
        Event::Whole(write(1)),
        Event::Opened(7, write(2)),
        Event::Whole(
            Operation::completed(0, ((), RegisterOp::Read), Reply::Value(1), 3, 4).with_hint(9),
        ),
        Event::Closed(7, Fate::Returned(Reply::Done, 5), Hint::at(8)),
    ];
    let mut packer = Packer::new(
        Arc::new(model.clone()),
        ValueWriter::of::<(), Register<u8>>(),
        substream(&model),
    );
    events.iter().for_each(|event| packer.push::<(), Register<u8>>(event));
    let (batch, mut unpacked) = (packer.seal(6, (0, 0), true).unwrap(), Vec::new());
    let (header, body) = BATCH.open::<BatchHeader>(&batch).unwrap();
    unpack::<(), _, Typed>(&model, (&header, body), 0, None, &mut unpacked).unwrap();
    assert_eq!(format!("{unpacked:?}"), format!("{events:?}"));
}

#[test]
fn a_checker_that_panics_is_replaced_and_a_later_violation_is_found() {
    /// A register that panics while its flag is set, in a place where that takes the whole checker down.
    #[derive(Clone, Default)]
    struct Fragile(Arc<AtomicBool>);

    impl Model for Fragile {
        type State = u64;
        type Op = RegisterOp<u64>;
        type Ret = Reply<u64>;

        fn initial(&self) -> u64 {
            0
        }

        fn step(&self, state: &mut u64, op: &Self::Op) -> Self::Ret {
            Register::new(0).step(state, op)
        }

        fn resume(&self, op: &Self::Op, result: &Self::Ret) -> Resume<u64> {
            Register::new(0).resume(op, result)
        }

        fn collection(&self) -> Option<Collection<Self>> {
            assert!(!self.0.swap(false, Ordering::SeqCst));
            None
        }
    }

    for (last_read, verdict) in [(0, Verdict::Unknown), (1, Verdict::Violation)] {
        let (model, rng) = (Fragile::default(), &mut Rng::with_seed(0));
        let read = |time| {
            let value = if time == 59 { last_read } else { 0 };
            Operation::completed(0, RegisterOp::Read, Reply::Value(value), time, time)
        };
        let batches = batches(&model, &Vec::from_iter((0..60).map(read)), rng);
        let worker = worker().model(model.clone());
        model.0.store(true, Ordering::SeqCst);
        let outcome = follow(&worker, &batches, Mishaps::Harmless, rng);
        assert_eq!((outcome.verdict(), outcome.reason), (verdict, Some(Reason::Panic)));
        assert!(outcome.checked > 30, "{outcome}");
    }
}
