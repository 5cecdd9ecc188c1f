//! The simple universal construction with which Section 6 begins.
//!
//! The paper gives it with load-link and store-conditional. A link would be part of the memory, so this uses
//! compare-and-swap. That a state can come back between the load and the swap does no harm, since the word holds all of it.

use std::marker::PhantomData;
use std::sync::Arc;

use super::Observer;
use super::pack::packed;
use super::universal::{Sequential, attempt};
use crate::Error;
use crate::base::{Wide, injected};

/// Makes any sequential object concurrent, lock-free and perfectly history independent. Its state has to fit in a
/// [word](super::word_bits), which is all the memory that it has.
///
/// ```
/// use linmon_objects::independent::{Counter, CounterOp, lock_free_universal};
///
/// let counter = lock_free_universal(Counter(0))?;
/// counter.apply(CounterOp::FetchAdd(5))?;
/// assert_eq!(counter.observer().memory(), lock_free_universal(Counter(5))?.observer().memory());
/// # Ok::<(), linmon_objects::Error>(())
/// ```
pub fn lock_free_universal<S: Sequential>(initial: S) -> Result<LockFree<S>, Error> {
    let word = Arc::new(Wide::new(S::BITS.max(1), packed(&initial)?)?);
    Ok(LockFree { word, object: PhantomData })
}

/// A [`lock_free_universal`] object. Clones share it, among any number of threads.
#[derive(Debug)]
pub struct LockFree<S> {
    word: Arc<Wide>,
    object: PhantomData<fn(S) -> S>,
}

impl<S: Sequential> LockFree<S> {
    /// Applies `op`. If `op`, its result or the state that it leads to is wider than its
    /// [`BITS`](super::Pack::BITS), that is an error, and it has no effect.
    pub fn apply(&self, op: S::Op) -> Result<S::Ret, Error> {
        self.apply_with_state(&op).map(|(result, _)| result)
    }

    /// As [`apply`](Self::apply), and gives the packed state just after `op`.
    pub(crate) fn apply_with_state(&self, op: &S::Op) -> Result<(S::Ret, u128), Error> {
        packed(op)?;
        loop {
            let before = self.word.read();
            let (next, result) = attempt(S::unpack(before), op).ok_or(Error::Overflow)?;
            let after = next.pack();
            if after == before
                || self.word.compare_and_swap(before, after)
                || injected!(SingleAttempt)
            {
                return Ok((result, after));
            }
        }
    }

    /// Somebody who can see the word.
    pub fn observer(&self) -> Observer {
        let word = self.word.clone();
        Observer::new(move || vec![word.peek()])
    }
}

impl<S> Clone for LockFree<S> {
    fn clone(&self) -> Self {
        Self { word: self.word.clone(), object: PhantomData }
    }
}
