//! What the checkers of a live object have to tell its program about coming back after a gap.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::Thread;

use crate::model::{Model, OperationOf, Resume, guarded};

/// The checkers of one object share these with its wrapper.
#[derive(Debug, Default)]
pub struct RecoverySignals {
    /// The object's name, if it is going to shed.
    shedding: OnceLock<String>,
    /// Whether the model has yet to be asked for its way back.
    is_unvetted: AtomicBool,
    wants_probe: AtomicBool,
    prober: OnceLock<Thread>,
}

impl RecoverySignals {
    /// Has the first result of `object` show whether its model can come back after the gaps that shedding makes. Without a
    /// result, there is no way to call [`Model::resume`].
    pub(crate) fn expect_shedding(&self, object: &str) {
        self.shedding.get_or_init(|| object.to_owned());
        self.is_unvetted.store(true, SeqCst);
    }

    #[inline]
    pub(in crate::check) fn warn_if_unresumable<M: Model>(
        &self,
        model: &M,
        operation: &OperationOf<M>,
    ) {
        if self.is_unvetted.load(SeqCst)
            && let Some(result) = operation.result()
            && self.is_unvetted.swap(false, SeqCst)
            && matches!(guarded(|| model.resume(&operation.op, result)), Some(Resume::Never))
        {
            self.warn(model.name());
        }
    }

    #[cold]
    fn warn(&self, model: &str) {
        tracing::warn!(
            object = self.shedding.get(),
            model,
            "the model has no way back after a gap, so checking will end for good when the first operation is shed. Add \
             `fn resume(&self, op: &Self::Op, result: &Self::Ret) -> linmon::Resume<Self::State>` to the model, or \
             `.overload(linmon::Overload::Block)` to the monitor's builder"
        );
    }

    /// Notes that an operation went unchecked, and did not show the state either.
    pub(in crate::check) fn ask_for_probe(&self) {
        if let Some(prober) = self.prober()
            && !self.wants_probe.swap(true, SeqCst)
        {
            prober.unpark();
        }
    }

    /// From now on `prober` is unparked when a probe is wanted. Says `false` if there already is one.
    pub fn set_prober(&self, prober: Thread) -> bool {
        self.prober.set(prober).is_ok()
    }

    /// The thread that runs the object's probe, if it has one.
    pub fn prober(&self) -> Option<&Thread> {
        self.prober.get()
    }

    /// Whether a probe has been asked for since this was last called.
    pub fn take_probe_request(&self) -> bool {
        self.wants_probe.swap(false, SeqCst)
    }
}
