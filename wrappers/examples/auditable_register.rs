//! An auditable register of one's own under the monitor, and three ways to get it wrong.

use std::collections::BTreeSet;
use std::sync::Mutex;

use linmon::models::{Auditable, AuditableOp, AuditableReply};
use linmon::{Monitor, Outcome, Overload};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Bug {
    ForgetsAReader,
    InventsAReader,
    RewritesAnOldEntry,
}

const BUGS: [Bug; 3] = [Bug::ForgetsAReader, Bug::InventsAReader, Bug::RewritesAnOldEntry];

#[derive(Default)]
struct Register {
    value: u64,
    reads: BTreeSet<(usize, u64)>,
    bug: Option<Bug>,
}

impl Register {
    fn read(&mut self, reader: usize) -> u64 {
        if self.bug != Some(Bug::ForgetsAReader) || reader != 2 {
            self.reads.insert((reader, self.value));
        }
        if self.bug == Some(Bug::InventsAReader) {
            self.reads.insert((9, self.value));
        }
        self.value
    }

    fn audit(&mut self) -> Vec<(usize, u64)> {
        let reads = self.reads.iter().copied().collect();
        if self.bug == Some(Bug::RewritesAnOldEntry)
            && let Some((reader, value)) = self.reads.pop_first()
        {
            self.reads.insert((reader, value + 1000));
        }
        reads
    }

    fn perform(&mut self, op: &AuditableOp<u64>) -> AuditableReply<u64> {
        match *op {
            AuditableOp::Read(reader) => AuditableReply::Value(self.read(reader)),
            AuditableOp::Write(value) => {
                self.value = value;
                AuditableReply::Done
            }
            _ => AuditableReply::Reads(self.audit()),
        }
    }
}

/// Three threads write, read and now and then audit.
fn run(bug: Option<Bug>) -> Outcome {
    let monitor = Monitor::builder().overload(Overload::Block).start().expect("threads can start");
    let register = Mutex::new(Register { bug, ..Register::default() });
    let register = &monitor.wrap("salary", Auditable::register(0), register);
    std::thread::scope(|scope| {
        for reader in 0..3 {
            scope.spawn(move || {
                for value in 1..=100 {
                    let audit = (value % 10 == 0).then_some(AuditableOp::Audit);
                    for op in [AuditableOp::Write(value), AuditableOp::Read(reader)]
                        .into_iter()
                        .chain(audit)
                    {
                        register.apply(op.clone(), |it| it.lock().unwrap().perform(&op));
                    }
                }
            });
        }
    });
    monitor.finish().get("salary").expect("it was wrapped under this name").clone()
}

fn main() {
    println!("correct: {}", run(None));
    for bug in BUGS {
        println!("{bug:?}: {}", run(Some(bug)));
    }
}

#[test]
fn the_correct_register_passes_and_each_bug_is_caught() {
    use linmon::{Budget, Verdict, Verification};

    assert_eq!(run(None).verdict(), Verdict::Linearizable);
    for bug in BUGS {
        let verified = run(Some(bug)).witness().map(|witness| witness.verify(Budget::default()));
        assert!(matches!(verified, Some(Ok(Verification::Confirmed(_)))), "{bug:?}: {verified:?}");
    }
}
