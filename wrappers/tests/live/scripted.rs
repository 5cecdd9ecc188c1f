//! A model that misbehaves on cue.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use linmon::models::{Register, RegisterOp, Reply};
use linmon::{Model, Resume};

type Op = RegisterOp<u64>;

/// A register that runs a hook before each step.
pub(crate) struct Scripted {
    hook: Box<dyn Fn(&Op) + Send + Sync>,
    resumes: bool,
}

impl Scripted {
    pub(crate) fn new(hook: impl Fn(&Op) + Send + Sync + 'static) -> Self {
        Self { hook: Box::new(hook), resumes: true }
    }

    /// One with no way back from an unknown state.
    pub(crate) fn opaque() -> Self {
        Self { resumes: false, ..Self::new(|_| ()) }
    }
}

impl Model for Scripted {
    type State = u64;
    type Op = Op;
    type Ret = Reply<u64>;

    fn initial(&self) -> u64 {
        0
    }

    fn step(&self, state: &mut u64, op: &Op) -> Reply<u64> {
        (self.hook)(op);
        Register::new(0).step(state, op)
    }

    fn resume(&self, op: &Op, result: &Reply<u64>) -> Resume<u64> {
        if self.resumes { Register::new(0).resume(op, result) } else { Resume::Never }
    }
}

/// Holds up whoever waits for it, until it is released.
#[derive(Clone)]
pub(crate) struct Brake(Arc<AtomicBool>);

impl Brake {
    pub(crate) fn applied() -> Self {
        Self(Arc::new(AtomicBool::new(true)))
    }

    pub(crate) fn release(&self) {
        self.0.store(false, SeqCst);
    }

    pub(crate) fn wait(&self) {
        crate::eventually(|| !self.0.load(SeqCst));
    }

    /// A model that stops the verifier.
    pub(crate) fn model(&self) -> Scripted {
        let brake = self.clone();
        Scripted::new(move |_| brake.wait())
    }
}
