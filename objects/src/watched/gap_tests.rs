//! The models' ways back, on seeded histories out of which the off switch cuts gaps.
//!
//! One thread plays all processes, as futures. So a seed fixes how the operations overlap, and which of them are lost.

use std::cell::Cell;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::mem::discriminant;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use fastrand::Rng;
use linmon::{
    Budget, Evidence, Model, Monitor, Monitored, Operation, Overload, Resume, StartState, Verdict,
    Verification, check,
};

use super::audited::{Audited, AuditedOp, AuditedRet};
use super::deny_list::{DenyListOp, DenyListRet, Immediate};
use super::window::{Window, WindowOp};
use super::{Numbers, NumbersOp, Releasable, ReleasableOp, Rule, Universal, verify};
use crate::independent::{Counter, CounterOp, Queue, QueueOp};

const PROCESSES: u8 = 3;

/// A request of the process with this number.
type Draw<M> = fn(&mut Rng, u8) -> <M as Model>::Op;

struct Running<M: Model> {
    op: M::Op,
    call: u64,
    /// Set when the operation takes effect. The future ends at its next poll after that.
    result: Rc<Cell<Option<M::Ret>>>,
    has_effect: bool,
    future: Pin<Box<dyn Future<Output = M::Ret>>>,
}

impl<M: Model> Running<M> {
    fn poll(&mut self) -> Poll<M::Ret> {
        self.future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
    }
}

/// One seed's object, and its whole history.
struct Run<M: Model> {
    rng: Rng,
    model: M,
    state: M::State,
    log: Monitored<M, ()>,
    running: [Option<Running<M>>; PROCESSES as usize],
    history: Vec<Operation<M::Op, M::Ret>>,
}

impl<M: Model> Run<M> {
    /// A process calls, takes effect, returns or crashes. If `may_err`, a result may be swapped for an earlier one.
    fn step(&mut self, time: u64, draw: Draw<M>, may_err: bool) {
        let process = self.rng.u8(..PROCESSES);
        let slot = &mut self.running[usize::from(process)];
        let Some(mut running) = slot.take() else {
            let (op, result) = (draw(&mut self.rng, process), Rc::new(Cell::new(None)));
            let (log, request, reply) = (self.log.clone(), op.clone(), result.clone());
            let reply = poll_fn(move |_| reply.take().map_or(Poll::Pending, Poll::Ready));
            let future = Box::pin(async move { log.apply_async(request, |()| reply).await });
            let running =
                slot.insert(Running { op, call: time, result, has_effect: false, future });
            return assert!(running.poll().is_pending());
        };
        if self.rng.u8(..200) == 0 {
            self.history.push(Operation::pending(0, running.op, running.call));
        } else if !running.has_effect {
            let right = self.model.step(&mut self.state, &running.op);
            let is_alike =
                |it: &&Operation<_, _>| discriminant(it.op()) == discriminant(&running.op);
            let earlier = self.history.iter().filter(is_alike).filter_map(Operation::result);
            let wrong =
                self.rng.choice(Vec::from_iter(earlier)).filter(|_| may_err && self.rng.bool());
            running.result.set(Some(wrong.cloned().unwrap_or(right)));
            *slot = Some(Running { has_effect: true, ..running });
        } else if let Poll::Ready(result) = running.poll() {
            self.history.push(Operation::completed(0, running.op, result, running.call, time));
        }
    }

    fn finish(mut self) -> Vec<Operation<M::Op, M::Ret>> {
        let running = self.running.into_iter().flatten();
        self.history.extend(running.map(|it| Operation::pending(0, it.op, it.call)));
        self.history
    }
}

/// Every second seed errs, but only after the last gap. An alarm needs a history that is wrong as a whole.
fn resumes_soundly<M: Model>(model: impl Fn() -> M, draw: Draw<M>) {
    let seeds = std::env::var("LINMON_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    let monitor = Monitor::builder().overload(Overload::Block).log_capacity(128).start().unwrap();
    let run = |seed: u64| Run {
        rng: Rng::with_seed(seed),
        model: model(),
        state: model().initial(),
        log: monitor.wrap_from(&seed.to_string(), model(), StartState::unknown(), ()),
        running: Default::default(),
        history: Vec::new(),
    };
    let mut runs: Vec<_> = (0..seeds).map(run).collect();
    for time in 0..150 {
        if [20, 45, 70, 75].contains(&time) {
            monitor.set_enabled([45, 75].contains(&time));
        }
        for (run, seed) in runs.iter_mut().zip(0..) {
            run.step(time, draw, seed % 2 == 1 && time > 100);
        }
    }
    let histories: Vec<_> = runs.into_iter().map(Run::finish).collect();
    let (report, mut checked, mut total, mut wrong, mut caught) = (monitor.finish(), 0, 0, 0, 0);
    for (history, seed) in histories.into_iter().zip(0..) {
        let outcome = report.get(&seed.to_string()).unwrap();
        let whole = check(model(), history.clone(), Budget::default()).verdict();
        assert!(whole == Verdict::Linearizable || seed % 2 == 1, "seed {seed}");
        (checked, total) = (checked + outcome.checked(), total + history.len() as u64);
        wrong += u64::from(whole == Verdict::Violation);
        if let Some(witness) = outcome.witness() {
            assert_eq!(whole, Verdict::Violation, "seed {seed}: {witness}\n{history:#?}");
            let stored = Evidence::from_json(&serde_json::to_vec(witness).unwrap()).unwrap();
            let verified = verify(&stored, Budget::default());
            assert!(
                matches!(verified, Ok(Verification::Confirmed(_))),
                "seed {seed}: {verified:?}"
            );
            caught += 1;
        }
    }
    assert!(checked > total / 4 && caught > wrong / 2, "{checked} of {total}, {caught} of {wrong}");
}

fn read_write_audit(rng: &mut Rng, process: u8) -> AuditedOp<u64> {
    match rng.u8(..8) {
        0..3 if process < 2 => AuditedOp::Audit(process.into()),
        3 | 4 => AuditedOp::Write(process.into(), rng.u64(..4)),
        _ => AuditedOp::Read(process.into()),
    }
}

#[test]
fn auditable_objects() {
    for rule in [Rule::register(0), Rule::max_register(0)] {
        resumes_soundly(|| Audited { rule: rule.clone(), auditors: 2 }, read_write_audit);
    }
    let snapshot = || Audited { rule: Rule::snapshot(0, PROCESSES.into()), auditors: 2 };
    resumes_soundly(snapshot, read_write_audit);
}

#[test]
fn both_kinds_of_load_link() {
    resumes_soundly(
        || Audited { rule: Rule::llsc(0), auditors: 2 },
        |rng, process| match read_write_audit(rng, process) {
            AuditedOp::Read(process) => AuditedOp::LoadLink(process),
            AuditedOp::Write(process, value) => AuditedOp::StoreConditional(process, value),
            audit => audit,
        },
    );
    resumes_soundly(
        || Releasable(0),
        |rng, process| match rng.u8(..12) {
            0..3 => ReleasableOp::LoadLink(process),
            3..6 => ReleasableOp::StoreConditional(process, rng.u8(..4)),
            6..8 => ReleasableOp::Validate(process),
            8 => ReleasableOp::Release(process),
            9 => ReleasableOp::Store(rng.u8(..4)),
            _ => ReleasableOp::Load,
        },
    );
}

#[test]
fn the_deny_list() {
    resumes_soundly(
        || Immediate(PhantomData),
        |rng, process| match rng.u8(..12) {
            0 => DenyListOp::Append(rng.u8(..4)),
            1..8 => DenyListOp::Prove(process.into(), rng.u8(..4)),
            _ => DenyListOp::Read,
        },
    );
}

#[test]
fn the_universal_construction() {
    resumes_soundly(
        || Universal(Counter(0)),
        |rng, _| if rng.bool() { CounterOp::Read } else { CounterOp::FetchAdd(rng.i32(-2..3)) },
    );
    resumes_soundly(
        || Universal(Queue::default()),
        |rng, _| {
            [QueueOp::Enqueue(rng.u8(..3)), QueueOp::Dequeue, QueueOp::Dequeue][rng.usize(..3)]
        },
    );
}

#[test]
fn the_max_register_and_the_sliding_register() {
    resumes_soundly(
        || Numbers::max_register(0),
        |rng, _| if rng.bool() { NumbersOp::Read } else { NumbersOp::Write(rng.usize(..99)) },
    );
    resumes_soundly(
        || Window(2, PhantomData),
        |rng, _| if rng.bool() { WindowOp::Read } else { WindowOp::Write(rng.u8(..4)) },
    );
}

#[test]
fn a_universal_queue_that_is_never_empty_is_checked_again_after_a_gap() {
    let monitor = Monitor::builder().overload(Overload::Block).start().unwrap();
    let queue = crate::independent::universal(Queue::default(), 1).unwrap();
    let mut queue = queue.watch(&monitor, "queue", Queue::default()).processes.remove(0);
    monitor.set_enabled(false);
    queue.apply(QueueOp::Enqueue(0)).unwrap();
    monitor.set_enabled(true);
    for item in 0..=255 {
        queue.apply(QueueOp::Enqueue(item)).unwrap();
        queue.apply(QueueOp::Dequeue).unwrap();
    }
    let report = monitor.finish();
    let outcome = report.get("queue").unwrap();
    assert!(outcome.checked() > 256 && outcome.witness().is_none(), "{outcome}");
}

/// Whether `model` allows `steps`, one after the other, of which the first shows the state.
fn allows<M: Model>(model: &M, steps: &[(M::Op, M::Ret)]) -> bool {
    let Resume::At(start) = model.resume(&steps[0].0, &steps[0].1) else { panic!("no start") };
    let follow = |mut state: M::State, (op, observed): &(M::Op, M::Ret)| {
        let others = model.alternatives(&state, op, Some(observed));
        let result = model.step(&mut state, op);
        let mut outcomes = others.into_iter().chain([(state, result)]);
        outcomes.find(|(_, result)| result == observed).map(|(next, _)| next)
    };
    steps[1..].iter().try_fold(start, follow).is_some()
}

#[test]
fn the_first_audit_after_a_gap_ends_with_the_reads_since_and_the_next_is_exact() {
    let model = Audited { rule: Rule::register(0), auditors: 1 };
    let read = |value| (AuditedOp::Read(0), AuditedRet::Value(value));
    let audit = |reads: &[_]| (AuditedOp::Audit(0), AuditedRet::NewReads(reads.to_vec()));
    let since = [read(5), (AuditedOp::Write(0, 6), AuditedRet::Done), read(6)];
    let allows = |audits: &[_]| allows(&model, &[&since[..], audits].concat());
    assert!(allows(&[audit(&[(0, 4), (0, 5), (0, 6), (1, 3)])]));
    assert!(allows(&[audit(&[(0, 6)]), audit(&[])]));
    assert!(!allows(&[audit(&[(0, 5)])]));
    assert!(!allows(&[audit(&[(0, 4), (0, 6)])]));
    assert!(!allows(&[audit(&[(0, 6)]), audit(&[(1, 3)])]));
}

#[test]
fn a_resource_that_was_denied_before_a_gap_stays_denied() {
    let prove = |is_valid| (DenyListOp::Prove(0, 7), DenyListRet::Valid(is_valid));
    let read = (DenyListOp::Read, DenyListRet::Proofs([].into()));
    let allows = |last| allows(&Immediate(PhantomData), &[read.clone(), prove(false), prove(last)]);
    assert!(allows(false) && !allows(true));
}
