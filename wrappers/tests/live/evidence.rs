//! Certificates of live objects, redaction, and the evidence of a user's own model.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use linmon::models::{Queue, QueueOp, Reply};
use linmon::{Budget, Certificate, Model, NoCertificate, Reason, Verification, Witness};
use serde::{Deserialize, Serialize};

use crate::{BACK_ENDS, DEADLINE, blocking, cell, misread, read, with_alarms, write};

#[test]
fn a_certificate_can_be_had_at_any_time() {
    for views in BACK_ENDS {
        let monitor = blocking().views(views).start().unwrap();
        let (cell, queue) = (
            cell(&monitor, "cell"),
            monitor.wrap("queue", Queue::new(), Mutex::new(VecDeque::new())),
        );
        assert_eq!(cell.certificate(), Err(Reason::NoOperations.into()));
        let operate = |value: u64| {
            write(&cell, value);
            read(&cell);
            queue.apply(QueueOp::Enqueue(value), |it| {
                (it.lock().unwrap().push_back(value), Reply::Done).1
            });
            queue.apply(QueueOp::Dequeue, |it| it.lock().unwrap().pop_front().into());
        };
        (0..1000).for_each(|value| operate(4 * value));
        let done = AtomicBool::new(false);
        let certificates: Vec<_> = thread::scope(|scope| {
            for first in 1..4 {
                let (done, operate) = (&done, &operate);
                scope.spawn(move || {
                    (first..).step_by(4).take_while(|_| !done.load(SeqCst)).for_each(operate)
                });
            }
            let certificates =
                (0..3).flat_map(|_| [cell.certificate(), queue.certificate()]).collect();
            done.store(true, SeqCst);
            certificates
        });
        for certificate in certificates {
            let stored =
                Certificate::from_json(&serde_json::to_vec(&certificate.unwrap()).unwrap())
                    .unwrap();
            assert_eq!(stored.verify(Budget::default()).unwrap(), Verification::Valid);
        }
        assert!(cell.certificate().unwrap().starts_from_checkpoint());
        misread(&cell, u64::MAX);
        assert_eq!(cell.certificate(), Err(NoCertificate::Violation));
        drop(monitor);
        assert_eq!(queue.certificate(), Err(NoCertificate::Finished));
    }
}

#[test]
fn only_sensitive_objects_are_redacted() {
    let dir = tempfile::tempdir().unwrap();
    let (monitor, alarms) =
        with_alarms(blocking().witness_dir(dir.path()).redact(|name| name == "pin"));
    for (name, has_values) in [("pin", false), ("colour", true)] {
        misread(&cell(&monitor, name), 987_654);
        let violation = alarms.recv_timeout(DEADLINE).unwrap();
        let dump = std::fs::read_to_string(violation.dump().unwrap()).unwrap();
        assert_eq!(
            [dump, format!("{violation:?}")].map(|it| it.contains("987654")),
            [has_values; 2]
        );
    }
    assert!(!format!("{:?}", monitor.finish().get("pin")).contains("987654"));
}

struct Account;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum AccountOp {
    Deposit { cents: u64 },
    Balance,
}

impl Model for Account {
    type State = u64;
    type Op = AccountOp;
    type Ret = u64;

    fn initial(&self) -> u64 {
        0
    }

    fn step(&self, balance: &mut u64, op: &AccountOp) -> u64 {
        *balance += if let AccountOp::Deposit { cents } = op { *cents } else { 0 };
        *balance
    }
}

#[test]
fn a_model_of_ones_own_gets_all_of_it() {
    let (dir, budget) = (tempfile::tempdir().unwrap(), Budget::default());
    let monitor = blocking().witness_dir(dir.path()).start().unwrap();
    let account = monitor.wrap("account", Account, ());
    (1..=2000).for_each(|total| _ = account.apply(AccountOp::Deposit { cents: 1 }, |()| total));
    assert_eq!(
        account.certificate().unwrap().verify_with(&Account, budget).unwrap(),
        Verification::Valid
    );
    account.apply(AccountOp::Balance, |()| 1999);

    let dump = std::fs::read(monitor.finish().get("account").unwrap().dump().unwrap()).unwrap();
    let witness = Witness::from_json(&dump).unwrap();
    assert!(
        witness.operation_count() <= 6
            && witness.page().to_string().contains("could have returned 2000")
    );
    assert_eq!(witness.verify(budget).unwrap(), Verification::UnknownModel);
    assert!(matches!(witness.verify_with(&Account, budget), Ok(Verification::Confirmed(_))));
}
