//! A model in Rust for files, for ingest and for `verify`, and the built-in models by their types.

use std::cmp::Reverse;
use std::process::ExitCode;

use linmon::models::*;
use linmon::serde::de::DeserializeOwned;
use linmon::{
    Budget, Commands, FileCheck, Model, Monitor, Operation, Spec, Verdict, Verification, Witness,
};
use serde_json::json;

use super::{check, in_turn};
use crate::linmon;

#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
enum AccountOp {
    Deposit(u64),
    Balance,
}

struct Account;

impl Model for Account {
    type State = u64;
    type Op = AccountOp;
    type Ret = u64;

    fn initial(&self) -> u64 {
        0
    }

    fn step(&self, balance: &mut u64, op: &AccountOp) -> u64 {
        if let AccountOp::Deposit(amount) = op {
            *balance += amount;
        }
        *balance
    }

    fn name(&self) -> &str {
        "account"
    }
}

#[test]
fn a_file_is_checked_and_the_program_that_verify_asks_for_confirms_its_witness() {
    let model = FileCheck::with_model(Account);
    let outcome = |balance: u8| {
        check(&model, &in_turn(json!([["deposit", 5, 5], ["balance", null, balance]])))
    };
    assert_eq!(outcome(5).verdict(), Verdict::Linearizable);
    let misspelt = model.check_reader(std::io::Cursor::new(in_turn(json!([["depot", 5, 5]]))));
    assert!(misspelt.unwrap_err().to_string().contains("unknown variant `depot`"));

    let dir = tempfile::tempdir().unwrap();
    let dump = outcome(4).witness().unwrap().save_in(dir.path(), "account").unwrap();
    let (dump, page) = (dump.to_str().unwrap(), dir.path().join("page.html"));
    let output = linmon(dir.path(), &format!("verify {dump}"));
    assert!(
        output.status == 3 && output.stdout.contains("Commands::new().model(YourModel).run()"),
        "{output:?}"
    );

    let commands = Commands::new().model(Account);
    assert_eq!(commands.run_with(["verify", dump]), ExitCode::SUCCESS);
    assert_eq!(
        commands.run_with(["show", dump, "--html", page.to_str().unwrap()]),
        ExitCode::SUCCESS
    );
    assert!(std::fs::read_to_string(page).unwrap().contains("balance"));
    assert_eq!(Commands::new().run_with(["verify", dump]), ExitCode::from(3));
    assert_eq!(commands.run_with(["verify"]), ExitCode::from(2));
    let mut forged: serde_json::Value =
        serde_json::from_slice(&std::fs::read(dump).unwrap()).unwrap();
    let culprit = forged["culprit"].as_u64().unwrap() as usize;
    assert_eq!(forged["operations"][culprit]["output"].take(), 4);
    forged["operations"][culprit]["output"] = json!(5);
    std::fs::write(dump, forged.to_string()).unwrap();
    assert_eq!(commands.run_with(["verify", dump]), ExitCode::from(1));
}

#[test]
fn posted_events_are_checked() {
    let monitor = Monitor::builder().listen(0).ingest().model(Account).start().unwrap();
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    for (name, balance) in [("right", 5), ("wrong", 4)] {
        let url = format!("http://{}/v1/objects/{name}", monitor.local_addr().unwrap());
        agent.put(&url).send(r#"{"model":"account", "order":"batches"}"#).unwrap();
        let events = json!([
            {"process":0, "type":"invoke", "f":"deposit", "value":5}, {"process":0, "type":"ok", "value":5},
            {"process":0, "type":"invoke", "f":"balance"}, {"process":0, "type":"ok", "value":balance},
        ]);
        agent.post(format!("{url}/batches/0")).send(events.to_string()).unwrap();
    }
    let report = monitor.finish();
    let verdicts = Vec::from_iter(report.iter().map(|(_, outcome)| outcome.verdict()));
    assert_eq!(verdicts, [Verdict::Linearizable, Verdict::Violation]);
}

/// The last result is wrong. Its witness is confirmed, and the operations before it have a valid certificate.
#[track_caller]
fn assert_verifies<S: Spec<Op: Clone>>(
    spec: impl Fn() -> S,
    steps: impl Fn() -> Vec<(S::Op, S::Ret)>,
) where
    S::Model: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
{
    let history = |count| {
        let steps = steps().into_iter().take(count).zip(0..);
        steps.map(|((op, result), at)| Operation::completed(0, op, result, 2 * at, 2 * at + 1))
    };
    let (model, budget) = (spec().into_model(), Budget::default());
    let outcome = linmon::check(spec(), history(usize::MAX), budget);
    let witness =
        Witness::from_json(&serde_json::to_vec(outcome.witness().unwrap()).unwrap()).unwrap();
    assert!(matches!(witness.verify_with(&model, budget).unwrap(), Verification::Confirmed(_)));
    let certificate = linmon::certify(spec(), history(steps().len() - 1), budget).unwrap();
    assert_eq!(certificate.verify_with(&model, budget).unwrap(), Verification::Valid);
}

#[test]
fn verify_with_reads_the_values_of_the_built_in_models() {
    use Reply::{Done, Empty, Flag, Full, Len, Value};

    let read = |value| (CasRegisterOp::Read, Value(value));
    assert_verifies(
        || CasRegister::new(None),
        || {
            vec![
                read(None),
                (CasRegisterOp::Cas(None, Some(true)), Flag(true)),
                read(Some(true)),
                read(None),
            ]
        },
    );
    let (add, remove) =
        (|item: &str| QueueOp::Enqueue(item.to_owned()), |it| (QueueOp::Dequeue, it));
    assert_verifies(
        || BoundedQueue::new(1),
        || {
            vec![
                remove(Empty),
                (add("full"), Done),
                (add("b"), Full),
                (QueueOp::Len, Len(1)),
                remove(Value("full".into())),
                remove(Value("b".into())),
            ]
        },
    );
    let (insert, poll) = (
        |it| (PriorityQueueOp::Insert(Reverse(it)), Done),
        |it| (PriorityQueueOp::Poll, Value(Reverse(it))),
    );
    assert_verifies(PriorityQueue::new, || {
        vec![insert(1_u8), insert(3), insert(2), poll(1), poll(3)]
    });
    assert_verifies(Map::<u8, u8>::whole, || {
        let get = |it| (MapOp::Get(1).into(), it);
        vec![
            get(Empty),
            (MapOp::Put(1, 2).into(), Done),
            (WholeOp::Len, Len(1)),
            get(Value(2)),
            get(Empty),
        ]
    });
    let txn = |access: Access<u8, u8>| (MultiRegisterOp::Txn(vec![access.clone()]), vec![access]);
    assert_verifies(MultiRegister::new, || {
        vec![txn(Access::Write(1, Some(2))), txn(Access::Read(1, None))]
    });
    assert_verifies(
        || Counter::new(255_u8),
        || {
            vec![
                (CounterOp::Add(1), Done),
                (CounterOp::Read, Value(0)),
                (CounterOp::Read, Value(1)),
            ]
        },
    );
    assert_verifies(
        || Word::new(0_u8),
        || vec![(WordOp::Store(1), Done), (WordOp::Load, Value(1)), (WordOp::Load, Value(0))],
    );
    assert_verifies(
        || Kv,
        || {
            vec![
                (KvOp::Put("a".into()), Done),
                (KvOp::Get, Value("a".into())),
                (KvOp::Get, Value("b".into())),
            ]
        },
    );
    assert_verifies(Set::new, || vec![(SetOp::Add(1_u8), true), (SetOp::Add(1), true)]);
    assert_verifies(
        || Mutex,
        || vec![(MutexOp::Acquire, ()), (MutexOp::Release, ()), (MutexOp::Release, ())],
    );
    assert_verifies(
        || Semaphore::new(1),
        || {
            vec![
                (SemaphoreOp::Acquire(1), Done),
                (SemaphoreOp::Release(1), Done),
                (SemaphoreOp::TryAcquire(1), Flag(false)),
            ]
        },
    );
    assert_verifies(Deque::new, || {
        vec![(DequeOp::PushBack(1_u8), Done), (DequeOp::PopBack, Empty)]
    });
    assert_verifies(Cache::<u8, u8>::new, || {
        let get = |reply| (CacheOp::Get(1, Lookup::default()), reply);
        let put = (CacheOp::Put(1, 2), CacheReply::Stored(Lifetime::default()));
        vec![
            get(CacheReply::Miss),
            put,
            get(CacheReply::Hit(2)),
            (CacheOp::Invalidate(1), CacheReply::Done),
            get(CacheReply::Hit(2)),
        ]
    });
    assert_verifies(
        || Auditable::register(0_u8),
        || {
            let audit = |reads| (AuditableOp::Audit, AuditableReply::Reads(reads));
            let (write, read) = (
                (AuditableOp::Write(1), AuditableReply::Done),
                (AuditableOp::Read(0), AuditableReply::Value(1)),
            );
            vec![write, read, audit(vec![(0, 1)]), audit(Vec::new())]
        },
    );
}
