//! The handles of an object that is enforced with read/write registers.

use std::fmt;
use std::sync::Arc;

use linmon_monitor::runtime::{EnforcingChecker, LatestChecker};
use linmon_monitor::{Budget, Certificate, NoCertificate, Outcome, Refusal, Spec};

use super::is_last_handle;
use super::registers::{Registers, Writer};
use super::running::{Finish, RunningCall};

/// One process of a self-enforced object that is built as in Figure 9 of Castañeda and Rodríguez: from read/write registers, and
/// wait-free. It gives the guarantee of an [`Enforced`](super::Enforced). Send it to a thread or a task, and use it there.
///
/// ```
/// use linmon::models::{Register, RegisterOp, Reply};
/// use linmon::{Budget, EnforcedProcess, Refusal};
///
/// let mut forgetful = EnforcedProcess::group(Register::new(0), (), 2, Budget::default());
/// assert!(forgetful[0].apply(RegisterOp::Write(1), |()| Reply::Done).is_ok());
/// let stale = forgetful[1].apply(RegisterOp::Read, |()| Reply::Value(0));
/// assert!(matches!(stale, Err(Refusal::Violation(_))));
/// ```
///
/// # Progress
///
/// With `n` processes, an operation writes its own register 3 times, and reads registers at most `4n² + 9n` times. It verifies
/// at most one operation of each process. A register is an `ArcSwap` that is only loaded and stored. The allocator and the reference counts
/// are not counted.
pub struct EnforcedProcess<S: Spec, T> {
    object: Arc<T>,
    registers: Arc<Registers<S::Key, S::Model>>,
    writer: Writer<S::Key, S::Model>,
}

impl<S: Spec, T> EnforcedProcess<S, T> {
    /// Enforces `spec` on `object`, which is in its initial state, for so many `processes`. `budget` is for each return that
    /// an operation verifies.
    ///
    /// [`Monitor::enforce_with_registers`](crate::Monitor::enforce_with_registers) adds metrics, alarms and dumps.
    pub fn group(spec: S, object: T, processes: usize, budget: Budget) -> Vec<Self> {
        Self::group_with(EnforcingChecker::new(spec.into_model(), budget, false), object, processes)
            .0
    }

    /// The processes, and the way to follow their checkers.
    pub(crate) fn group_with(
        checker: EnforcingChecker<S::Key, S::Model>,
        object: T,
        processes: usize,
    ) -> (Vec<Self>, LatestChecker<S::Key, S::Model>) {
        let (registers, writers) = Registers::new(checker, processes);
        let (object, registers) = (Arc::new(object), Arc::new(registers));
        let process =
            |writer| Self { object: object.clone(), registers: registers.clone(), writer };
        let processes = writers.into_iter().map(process).collect();
        let latest = move || {
            let is_orphaned = is_last_handle(&registers);
            (registers.checker(), is_orphaned)
        };
        (processes, Arc::new(latest))
    }

    /// See [`Enforced::apply`](super::Enforced::apply).
    pub fn apply(&mut self, op: S::Op, call: impl FnOnce(&T) -> S::Ret) -> Result<S::Ret, Refusal> {
        let (object, running) = self.begin(op)?;
        running.finish(call(object))
    }

    /// See [`Enforced::apply_async`](super::Enforced::apply_async).
    pub async fn apply_async<'a, F>(
        &'a mut self,
        op: S::Op,
        call: impl FnOnce(&'a T) -> F,
    ) -> Result<S::Ret, Refusal>
    where
        F: IntoFuture<Output = S::Ret>,
    {
        let (object, running) = self.begin(op)?;
        running.finish(call(object).await)
    }

    #[expect(clippy::type_complexity, reason = "an alias cannot name the closure")]
    fn begin(
        &mut self,
        op: S::Op,
    ) -> Result<(&T, RunningCall<S::Ret, impl Finish<S::Ret>>), Refusal> {
        let (Self { object, registers, writer }, (key, op)) = (self, S::split(op));
        registers.call(writer, key, op)?;
        Ok((object, RunningCall::new(|result| registers.finish(writer, result))))
    }

    /// The verdict on the operations of all processes so far.
    pub fn outcome(&self) -> Outcome {
        self.registers.caught_up().outcome()
    }

    /// See [`Enforced::certificate`](super::Enforced::certificate).
    pub fn certificate(&self) -> Result<Certificate, NoCertificate> {
        self.registers.caught_up().certificate()
    }
}

impl<S: Spec, T> fmt::Debug for EnforcedProcess<S, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EnforcedProcess").finish_non_exhaustive()
    }
}
