//! Figure 9, on an atomic snapshot of read/write registers, made incremental.
//!
//! A process writes its call, makes it, writes its result, scans, and verifies the history that the scan shows. The paper
//! keeps every operation in the registers, and rebuilds the whole history from their views. Here a process also writes the
//! checker that it has ended with, before it hands out its result. Scans are nested, so the furthest checker in a scan has
//! all but the latest operation of each process, and a register needs to hold no other.
//!
//! From that checker on, a process takes the calls that are new in its scan, and then the new results. So in the
//! history that it verifies, `a` precedes `b` only if some scan had the result of `a` and lacked the call of `b`: an earlier
//! scan stands for the view of `a`.
//!
//! - *A correct object is never refused.* If a scan has the result of `a` and lacks the call of `b`, then `a` had
//!   left the object before `b` entered it.
//! - *What is handed out is correct.* If `a` is handed out before `b` is called, every scan that has `b` has the checker
//!   of `a`, in which `a` has returned. And the largest scan has every result that is handed out.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use linmon_monitor::runtime::{EnforcingChecker, Happening};
use linmon_monitor::{Data, Model, Reason, Refusal};

use crate::record::{AtomicSnapshot, Counted};
use crate::sync::fence;

type SharedEvent<K, M> = Arc<Happening<K, <M as Model>::Op, <M as Model>::Ret>>;

pub(super) struct Registers<K: Data, M: Model> {
    snapshot: AtomicSnapshot<Option<Arc<Written<K, M>>>>,
    /// Where all processes begin.
    first: Arc<Verified<K, M>>,
}

/// The contents of one process's register.
pub(super) struct Written<K: Data, M: Model> {
    writes: u64,
    /// How many calls and results the process has written. It is odd while an operation is open.
    events: u64,
    /// The latest call.
    call: SharedEvent<K, M>,
    /// The result of that call, if it has ended with one.
    result: Option<M::Ret>,
    /// The furthest checker that the process knows.
    verified: Arc<Verified<K, M>>,
}

impl<K: Data, M: Model> Counted for Option<Arc<Written<K, M>>> {
    fn count(&self) -> u64 {
        self.as_ref().map_or(0, |written| written.writes)
    }
}

/// A checker that has taken the events of one scan.
struct Verified<K: Data, M: Model> {
    checker: Arc<EnforcingChecker<K, M>>,
    /// For each process, how many of its events the checker has taken, and the checker's time for the latest call.
    taken: Vec<(u64, u64)>,
}

/// What one process remembers: its number, and what its register holds.
pub(super) struct Writer<K: Data, M: Model> {
    process: usize,
    written: Option<Arc<Written<K, M>>>,
}

impl<K: Data, M: Model> Registers<K, M> {
    pub(super) fn new(
        checker: EnforcingChecker<K, M>,
        processes: usize,
    ) -> (Self, Vec<Writer<K, M>>) {
        let snapshot = AtomicSnapshot::new();
        (0..processes).for_each(|process| snapshot.add_process(process));
        let first =
            Arc::new(Verified { checker: Arc::new(checker), taken: vec![(0, 0); processes] });
        let writers = (0..processes).map(|process| Writer { process, written: None });
        (Self { snapshot, first }, writers.collect())
    }

    /// The furthest checker in `registers`, with the violation that any of them has found.
    fn furthest(&self, registers: &[Option<Arc<Written<K, M>>>]) -> Arc<Verified<K, M>> {
        let all = || registers.iter().flatten().map(|written| &written.verified);
        let furthest = all().max_by_key(|it| it.checker.time()).unwrap_or(&self.first);
        match all().find(|it| it.checker.has_violation()) {
            Some(convicted) if !furthest.checker.has_violation() => {
                let checker = Arc::new(furthest.checker.convicted_by(&convicted.checker));
                Arc::new(Verified { checker, taken: furthest.taken.clone() })
            }
            _ => furthest.clone(),
        }
    }

    /// The furthest checker that has been written.
    pub(super) fn checker(&self) -> Arc<EnforcingChecker<K, M>> {
        self.furthest(&self.snapshot.collect()).checker.clone()
    }

    /// A checker that has taken every event so far.
    pub(super) fn caught_up(&self) -> Arc<EnforcingChecker<K, M>> {
        self.verify().checker.clone()
    }

    /// Lines 8 to 10: scans, and takes the furthest checker through the events that it lacks.
    fn verify(&self) -> Arc<Verified<K, M>> {
        let registers = self.snapshot.scan();
        let furthest = self.furthest(&registers);
        let (mut checker, mut taken) =
            (EnforcingChecker::clone(&furthest.checker), furthest.taken.clone());
        for takes_calls in [true, false] {
            for (written, (events, called)) in registers.iter().zip(&mut taken) {
                let is_next = |it: &&Arc<Written<K, M>>| {
                    *events < it.events && events.is_multiple_of(2) == takes_calls
                };
                let Some(Written { call, result, .. }) =
                    written.as_ref().filter(is_next).map(Arc::as_ref)
                else {
                    continue;
                };
                // The verdicts stay in the checker.
                if takes_calls {
                    *called = checker.time();
                    let _ = checker.take(call);
                } else {
                    let _ = checker.take(&Happening::Return(
                        call.key().clone(),
                        *called,
                        result.clone(),
                    ));
                }
                *events += 1;
            }
        }
        Arc::new(Verified { checker: Arc::new(checker), taken })
    }

    /// Announces an operation, unless it is known that it would be refused.
    pub(super) fn call(&self, writer: &mut Writer<K, M>, key: K, op: M::Op) -> Result<(), Refusal> {
        if writer.written.as_ref().is_some_and(|written| written.events % 2 == 1) {
            // The future of the last operation was leaked. Its refusal would hold for this one too, or not concern it.
            let _ = self.finish(writer, None);
        }
        let verified = self.furthest(&self.snapshot.collect());
        verified.checker.admit(&key)?;
        let (writes, events) = writer.written.as_ref().map_or((0, 0), |it| (it.writes, it.events));
        let call = Arc::new(Happening::Call(key, op));
        self.write(
            writer,
            Written { writes: writes + 1, events: events + 1, call, result: None, verified },
        );
        // ORDERING: pairs with the fence in `finish`. If a scan has a result and lacks this call, the fence of that
        // result came first, so the object shows this call all that the other did.
        fence(SeqCst);
        Ok(())
    }

    /// Lines 6 to 12: writes how the writer's open operation has ended, and gives the verdict on the history up to there.
    pub(super) fn finish(
        &self,
        writer: &mut Writer<K, M>,
        result: Option<M::Ret>,
    ) -> Result<(), Refusal> {
        let Some(open) = writer.written.clone() else { return Ok(()) };
        let after = |more: u64, result, verified| Written {
            writes: open.writes + more,
            events: open.events + 1,
            call: open.call.clone(),
            result,
            verified,
        };
        // ORDERING: pairs with the fence in `call`.
        fence(SeqCst);
        self.write(writer, after(1, result, open.verified.clone()));
        let verified = self.verify();
        #[cfg(test)]
        let verified =
            if super::tests::TRUSTS_OTHERS.get() { open.verified.clone() } else { verified };
        // The checker has taken the result, so the register needs it no more.
        self.write(writer, after(2, None, verified.clone()));
        verified.checker.admit(open.call.key())?;
        // Another process may have given up on the operation, with a checker that this scan lacks.
        match verified.checker.may_have_given_up_since(&open.verified.checker) {
            true => Err(Refusal::Undecided(Reason::LateResult)),
            false => Ok(()),
        }
    }

    fn write(&self, writer: &mut Writer<K, M>, written: Written<K, M>) {
        writer.written = Some(Arc::new(written));
        self.snapshot.update(writer.process, writer.written.clone());
    }
}
