//! Readers, writers and auditors that record what they do.

use std::fmt;

use linmon::{Data, Monitor, Monitored};

use super::Rule;
use super::audited::{Audited, AuditedOp, AuditedRet};
use super::by_process::ProcessId;
use super::handle::record;
use super::logged_trail::LoggedTrail;
use crate::Error;
use crate::auditable::sliding::{LlSc, LlScHandles};
use crate::auditable::{Audit, Handles, Read, Release, Trail, Write};

type AuditedLog<V, I> = Monitored<Audited<V, I>, ()>;

/// A reader or writer `H` under the monitor, of an object that holds a `V` and is written with an `I`.
pub struct WatchedRole<H, V: Data, I: Data = V> {
    handle: H,
    log: AuditedLog<V, I>,
    /// What its read is to the model.
    read: fn(ProcessId) -> AuditedOp<I>,
}

/// An auditor `A` under the monitor.
pub struct WatchedAuditor<A, V: Data, I: Data = V> {
    auditor: A,
    log: AuditedLog<V, I>,
    id: ProcessId,
    logged: LoggedTrail,
}

fn watch_all<H, V: Data, I: Data>(
    handles: Vec<H>,
    log: &AuditedLog<V, I>,
    read: fn(ProcessId) -> AuditedOp<I>,
) -> Vec<WatchedRole<H, V, I>> {
    handles.into_iter().map(|handle| WatchedRole { handle, log: log.clone(), read }).collect()
}

fn watch_auditors<A, V: Data, I: Data>(
    auditors: Vec<A>,
    log: &AuditedLog<V, I>,
) -> Vec<WatchedAuditor<A, V, I>> {
    let watch = |(auditor, id)| WatchedAuditor {
        auditor,
        log: log.clone(),
        id,
        logged: LoggedTrail::default(),
    };
    auditors.into_iter().zip(0..).map(watch).collect()
}

type WatchedHandles<R, W, A, V, I> =
    Handles<WatchedRole<R, V, I>, WatchedRole<W, V, I>, WatchedAuditor<A, V, I>>;

impl<R: Read<Value: Data>, W: Write<Input: Data>, A: Audit<Value = R::Value>> Handles<R, W, A> {
    /// Puts a new object under `monitor`. `rule` has to say what kind it is, and what it holds.
    pub fn watch(
        self,
        monitor: &Monitor,
        name: &str,
        rule: Rule<R::Value, W::Input>,
    ) -> WatchedHandles<R, W, A, R::Value, W::Input> {
        let log = monitor.wrap(name, Audited { rule, auditors: self.auditors.len() }, ());
        Handles {
            readers: watch_all(self.readers, &log, AuditedOp::Read),
            writers: watch_all(self.writers, &log, AuditedOp::Read),
            auditors: watch_auditors(self.auditors, &log),
        }
    }
}

type WatchedLlSc<P, A, V> = LlScHandles<WatchedRole<P, V>, WatchedAuditor<A, V>>;

impl<P: LlSc<Value: Data>, A: Audit<Value = P::Value>> LlScHandles<P, A> {
    /// Puts a new variable, which holds `initial`, under `monitor`.
    pub fn watch(
        self,
        monitor: &Monitor,
        name: &str,
        initial: P::Value,
    ) -> WatchedLlSc<P, A, P::Value> {
        let log = monitor.wrap(
            name,
            Audited { rule: Rule::llsc(initial), auditors: self.auditors.len() },
            (),
        );
        LlScHandles {
            processes: watch_all(self.processes, &log, AuditedOp::LoadLink),
            auditors: watch_auditors(self.auditors, &log),
        }
    }
}

impl<H: Read<Value = V>, V: Data, I: Data> Read for WatchedRole<H, V, I> {
    type Value = V;

    fn id(&self) -> usize {
        self.handle.id()
    }

    fn read(&mut self) -> &V {
        let (op, handle) = ((self.read)(self.id() as ProcessId), &mut self.handle);
        record(&self.log, op, || H::read(handle), |&value| AuditedRet::Value(value.clone()))
    }
}

impl<H: Write<Input = I>, V: Data, I: Data> Write for WatchedRole<H, V, I> {
    type Input = I;

    fn id(&self) -> usize {
        self.handle.id()
    }

    fn write(&mut self, input: I) -> Result<(), Error> {
        let op = AuditedOp::Write(self.id() as ProcessId, input.clone());
        let mut written = Ok(());
        let _ = self.log.try_apply(op, |()| {
            written = self.handle.write(input);
            match written {
                Ok(()) => Ok(AuditedRet::Done),
                // It may have taken effect, so it is left pending.
                Err(Error::Exhausted) => Err(()),
                Err(_) => Ok(AuditedRet::Refused),
            }
        });
        written
    }
}

impl<H: LlSc<Value = V>, V: Data> LlSc for WatchedRole<H, V> {
    fn store_conditional(&mut self, value: V) -> bool {
        let op = AuditedOp::StoreConditional(self.handle.id() as ProcessId, value.clone());
        record(
            &self.log,
            op,
            || self.handle.store_conditional(value),
            |&stored| AuditedRet::Stored(stored),
        )
    }
}

impl<A: Audit<Value = V>, V: Data, I: Data> Audit for WatchedAuditor<A, V, I> {
    type Value = V;

    fn audit(&mut self) -> &Trail<V> {
        let Self { auditor, log, id, logged } = self;
        record(log, AuditedOp::Audit(*id), || A::audit(auditor), |trail| logged.note(trail))
    }
}

impl<A: Release<Value = V>, V: Data, I: Data> Release for WatchedAuditor<A, V, I> {
    fn release(&mut self) -> Trail<V> {
        let Self { auditor, log, id, logged } = self;
        record(
            log,
            AuditedOp::Audit(*id),
            || auditor.release(),
            |trail| std::mem::take(logged).note(trail),
        )
    }
}

impl<H, V: Data, I: Data> fmt::Debug for WatchedRole<H, V, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Watched").field(&self.log.name()).finish()
    }
}

impl<A, V: Data, I: Data> fmt::Debug for WatchedAuditor<A, V, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WatchedAuditor").field(&self.log.name()).finish()
    }
}
