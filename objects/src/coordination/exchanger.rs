use std::sync::Arc;

use crate::Value;
use crate::base::{ArcCell, Once, opaque_debug};

/// A place where two threads swap values. It is set-linearizable: a swap is one instant of both calls.
///
/// Any number of threads may use it. A call takes a number of steps bounded by its patience.
pub struct Exchanger<T> {
    slot: ArcCell<Option<PostedOffer<T>>>,
    pub(crate) withdraws_offers: bool,
}

struct PostedOffer<T> {
    value: T,
    /// A partner's value, or `None` from the owner if it was first to give up.
    reply: Once<Option<Arc<T>>>,
}

impl<T: Value> Default for Exchanger<T> {
    fn default() -> Self {
        Self { slot: ArcCell::new(None), withdraws_offers: true }
    }
}

impl<T: Value> Exchanger<T> {
    /// Gives `value` to another call and returns that one's, or returns `None`. It yields its processor
    /// up to `patience` times while it waits for a partner, and may give up sooner if others compete.
    pub fn exchange(&self, value: T, patience: usize) -> Option<T> {
        let seen = self.slot.read();
        if let Some(offer) = &*seen {
            let ours = Arc::new(value);
            let reply = offer.reply.propose(Some(ours.clone()));
            self.slot.compare_and_swap(&seen, None);
            return reply.as_ref().filter(|it| Arc::ptr_eq(it, &ours)).map(|_| offer.value.clone());
        }
        let ours = Arc::new(Some(PostedOffer { value, reply: Once::default() }));
        let reply = &ours
            .as_ref()
            .as_ref()
            .filter(|_| self.slot.compare_and_swap(&seen, ours.clone()))?
            .reply;
        (0..patience).take_while(|_| reply.read().is_none()).for_each(|_| std::thread::yield_now());
        let reply = if self.withdraws_offers { Some(reply.propose(None)) } else { reply.read() };
        self.slot.compare_and_swap(&ours, None);
        reply?.as_deref().cloned()
    }
}

opaque_debug!(Exchanger<T>);
