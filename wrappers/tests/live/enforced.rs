//! Self-enforced objects on real threads.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::channel;
use std::thread;

use linmon::models::{Map, MapOp, Register, RegisterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Budget, Enforced, EnforcedProcess, Model, Reason, Refusal, Verdict, Verification};

use crate::{DEADLINE, blocking, metric, with_alarms};

type Cell = Enforced<Register<u64>, AtomicU64>;

fn write(cell: &Cell, value: u64) -> Result<Reply<u64>, Refusal> {
    cell.apply(RegisterOp::Write(value), |cell| (cell.store(value, SeqCst), Reply::Done).1)
}

fn read(cell: &Cell) -> Result<Reply<u64>, Refusal> {
    cell.apply(RegisterOp::Read, |cell| Reply::Value(cell.load(SeqCst)))
}

#[test]
fn a_correct_map_is_never_refused() {
    let map = Enforced::new(Map::new(), dashmap::DashMap::new(), Budget::default());
    thread::scope(|scope| {
        for mut rng in (0..4).map(fastrand::Rng::with_seed) {
            let map = &map;
            scope.spawn(move || {
                for value in 0..1500 {
                    // A few keys are contended, and the rest are enough to be put to rest.
                    let key = if rng.bool() { rng.u32(..2) } else { rng.u32(..2000) };
                    let result = match rng.u8(..3) {
                        0 => map.apply(MapOp::Remove(key), |it| {
                            it.remove(&key).map(|(_, value)| value).into()
                        }),
                        _ => {
                            map.apply(MapOp::Insert(key, value), |it| it.insert(key, value).into())
                        }
                    };
                    result.unwrap();
                }
            });
        }
    });
    let outcome = map.outcome();
    assert_eq!((outcome.verdict(), outcome.checked()), (Verdict::Linearizable, 6000));
    assert_eq!(map.certificate().unwrap().verify(Budget::default()).unwrap(), Verification::Valid);
}

#[test]
fn neither_a_stopped_client_nor_a_stopped_pool_holds_anybody_up() {
    let monitor = blocking().start().unwrap();
    let cell = &monitor.enforce("cell", Register::new(0), AtomicU64::new(0));
    drop(monitor);
    let ((entered, inside), (resume, stopped)) = (channel(), channel());
    thread::scope(|scope| {
        let stale = move |_: &_| (entered.send(()), stopped.recv(), Reply::Value(9999)).2;
        let sleeper = scope.spawn(move || cell.apply(RegisterOp::Read, stale));
        inside.recv_timeout(DEADLINE).unwrap();
        for value in 1..1000 {
            assert_eq!(
                (write(cell, value).unwrap(), read(cell).unwrap()),
                (Reply::Done, Reply::Value(value))
            );
        }
        assert_eq!(
            cell.certificate().unwrap().verify(Budget::default()).unwrap(),
            Verification::Valid
        );
        resume.send(()).unwrap();
        assert!(matches!(sleeper.join().unwrap(), Err(Refusal::Violation(_))));
    });
}

#[test]
fn a_violation_is_refused_for_ever_and_reported_once() {
    let registry = Registry::new();
    let (monitor, alarms) = with_alarms(blocking().registry(&registry));
    let cell = monitor.enforce("cell", Register::new(0), AtomicU64::new(0));
    (1..=100).for_each(|value| _ = write(&cell, value).unwrap());
    let Err(Refusal::Violation(witness)) = cell.apply(RegisterOp::Read, |_| Reply::Value(99))
    else {
        panic!()
    };
    assert!(matches!(witness.verify(Budget::default()), Ok(Verification::Confirmed(_))));
    let later = cell.apply(RegisterOp::Read, |_| unreachable!("it is known to be refused"));
    assert!(matches!(later, Err(Refusal::Violation(again)) if again == witness));

    assert!(alarms.recv_timeout(DEADLINE).unwrap().witness().operation_count() <= 6);
    assert_eq!(monitor.finish().verdict(), Verdict::Violation);
    assert_eq!(
        (metric(&registry, "violations_total"), metric(&registry, "operations_verified_total")),
        (1.0, 100.0)
    );
}

#[test]
fn a_spent_budget_is_its_own_error() {
    let cell = Enforced::new(
        Register::new(0),
        AtomicU64::new(0),
        Budget::default().time(std::time::Duration::ZERO),
    );
    assert!(matches!(write(&cell, 1), Err(Refusal::Undecided(Reason::Time))));
    assert!(matches!(read(&cell), Err(Refusal::Undecided(Reason::Time))));
    assert_eq!(cell.outcome().verdict(), Verdict::Unknown);
}

#[test]
fn a_call_that_panics_may_have_taken_effect() {
    let cell = Enforced::new(Register::new(0), AtomicU64::new(0), Budget::default());
    let halfway = || {
        cell.apply(RegisterOp::Write(1), |cell| {
            cell.store(1, SeqCst);
            panic!("halfway")
        })
    };
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(halfway)).is_err());
    assert_eq!((read(&cell).unwrap(), cell.outcome().pending()), (Reply::Value(1), 1));
}

#[test]
fn an_operation_that_stays_open_does_not_make_the_others_dearer() {
    static STEPS: AtomicU64 = AtomicU64::new(0);
    struct Counted;

    impl Model for Counted {
        type State = ();
        type Op = u32;
        type Ret = ();

        fn initial(&self) {}

        fn step(&self, (): &mut (), _: &u32) {
            STEPS.fetch_add(1, SeqCst);
        }
    }

    let object = Enforced::new(Counted, (), Budget::default());
    let others = |(): &()| (1..=1000).for_each(|op| object.apply(op, |()| ()).unwrap());
    object.apply(0, others).unwrap();
    assert!(STEPS.load(SeqCst) < 10_000, "{STEPS:?}");
}

#[test]
fn with_registers_a_correct_counter_passes_and_a_wrong_result_is_reported() {
    use linmon::models::{Counter, CounterOp};

    let monitor = blocking().start().unwrap();
    let mut processes =
        monitor.enforce_with_registers("hits", Counter::new(0), AtomicU64::new(0), 4);
    let hit = |process: &mut EnforcedProcess<_, AtomicU64>, by| {
        process.apply(CounterOp::FetchAdd(1), |it| Reply::Value(it.fetch_add(by, SeqCst)))
    };
    thread::scope(|scope| {
        for process in &mut processes {
            scope.spawn(move || (0..500).for_each(|_| _ = hit(process, 1).unwrap()));
        }
    });
    assert_eq!(processes[0].outcome().checked(), 2000);
    assert_eq!(
        processes[1].certificate().unwrap().verify(Budget::default()).unwrap(),
        Verification::Valid
    );
    hit(&mut processes[0], 2).unwrap();
    assert!(
        processes.iter_mut().all(|process| matches!(hit(process, 1), Err(Refusal::Violation(_))))
    );
    assert_eq!(monitor.finish().verdict(), Verdict::Violation);
}

#[test]
fn a_future_that_is_dropped_or_leaked_may_have_taken_effect() {
    use std::task::{Context, Waker};

    fn abandon(future: impl Future + Send, is_leaked: bool) {
        let mut future = Box::pin(future);
        assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        if is_leaked {
            std::mem::forget(future);
        }
    }

    /// The two constructions have the same methods.
    macro_rules! exercise {
        ($cell:expr) => {{
            for (value, is_leaked) in [(1, false), (2, true)] {
                abandon(
                    $cell.apply_async(RegisterOp::Write(value), |()| std::future::pending()),
                    is_leaked,
                );
            }
            let mut read = |value| {
                pollster::block_on(
                    $cell.apply_async(RegisterOp::Read, |()| async move { Reply::Value(value) }),
                )
            };
            let verdicts: Vec<_> =
                [2, 1, 2].into_iter().map(&mut read).map(|it| it.is_ok()).collect();
            assert_eq!(verdicts, [true, true, false]);
        }};
    }
    let journal = Enforced::new(Register::new(0), (), Budget::default());
    exercise!(journal);
    let mut registers = EnforcedProcess::group(Register::new(0), (), 1, Budget::default());
    exercise!(registers[0]);
}

#[test]
fn an_auditable_object_is_refused_an_audit_that_forgets_a_reader() {
    use linmon::models::{Auditable, AuditableOp, AuditableReply};

    let salary = Enforced::new(Auditable::register(5), (), Budget::default());
    let audit =
        |reads: &[_]| salary.apply(AuditableOp::Audit, |()| AuditableReply::Reads(reads.to_vec()));
    for reader in [0, 1] {
        salary.apply(AuditableOp::Read(reader), |()| AuditableReply::Value(5)).unwrap();
    }
    assert!(audit(&[(1, 5), (0, 5)]).is_ok() && audit(&[(1, 5)]).is_err());
}

/// An operation copies all that it works on, so the bytes that it allocates stand for its cost.
#[test]
fn beside_a_stopped_client_the_cost_does_not_grow_with_the_history() {
    fn assert_flat(mut apply: impl FnMut(RegisterOp<u64>, Reply<u64>)) {
        let mut cost_of = |values: std::ops::Range<u64>| {
            let write_and_read = |value| {
                apply(RegisterOp::Write(value), Reply::Done);
                apply(RegisterOp::Read, Reply::Value(value));
            };
            allocation_counter::measure(|| values.for_each(write_and_read)).bytes_total
        };
        let [_, early, _, late] = [1..100, 100..300, 300..2000, 2000..2200].map(&mut cost_of);
        assert!(late < early + early / 10, "{early} bytes early, and {late} late");
    }

    let stopped = RegisterOp::Write(u64::MAX);
    let journal = Enforced::new(Register::new(0), (), Budget::default());
    let others = |(): &()| {
        assert_flat(|op, result| _ = journal.apply(op, |()| result).unwrap());
        Reply::Done
    };
    journal.apply(stopped.clone(), others).unwrap();

    let mut processes = EnforcedProcess::group(Register::new(0), (), 2, Budget::default());
    let mut other = processes.remove(1);
    let others = |(): &()| {
        assert_flat(|op, result| _ = other.apply(op, |()| result).unwrap());
        Reply::Done
    };
    processes[0].apply(stopped, others).unwrap();
}
