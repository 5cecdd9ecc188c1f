//! Notices an operation that does not return.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

/// The limit is counted in so many looks, and not read from the clock, so that a stop in a debugger costs only one.
const LOOKS: u32 = 10;

/// How often a client has begun and ended an operation, so an odd count means that it is in one.
// ORDERING: the count guards no data.
#[derive(Debug, Default)]
pub(super) struct Progress(CachePadded<AtomicU64>);

impl Progress {
    /// Counts the beginning or the end of an operation. Only the client calls this.
    pub(super) fn advance(&self) {
        self.0.store(self.count() + 1, Relaxed);
    }

    fn count(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Debug)]
pub(super) struct Watchdog<'a> {
    /// Each client, its count at the last look, and for how many looks it has been in that operation.
    clients: Vec<(&'a Progress, u64, u32)>,
    /// The time between two looks.
    pub(super) period: Duration,
    last_look: Instant,
}

impl<'a> Watchdog<'a> {
    pub(super) fn new(clients: &'a [Progress], limit: Duration) -> Self {
        let clients = clients.iter().map(|client| (client, 0, 0)).collect();
        Self { clients, period: limit / LOOKS, last_look: Instant::now() }
    }

    /// Whether an operation has run for the limit. The time for which clients wait for the verifiers does not count.
    pub(super) fn has_expired(&mut self, wait_for_verifiers: impl FnOnce() -> bool) -> bool {
        if self.last_look.elapsed() < self.period {
            return false;
        }
        self.last_look = Instant::now();
        let is_excused = wait_for_verifiers();
        for (client, seen, looks) in &mut self.clients {
            let count = client.count();
            *looks = if count == *seen && count % 2 == 1 && !is_excused { *looks + 1 } else { 0 };
            *seen = count;
        }
        self.clients.iter().any(|&(_, _, looks)| looks >= LOOKS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_time_in_one_operation_counts() {
        let clients = [Progress::default(), Progress::default()];
        let mut watchdog = Watchdog::new(&clients, Duration::ZERO);
        let mut expires = |between: &dyn Fn(), waits| {
            (0..3 * LOOKS).inspect(|_| between()).any(|_| watchdog.has_expired(|| waits))
        };
        let next_operation = |client: &Progress| (0..2).for_each(|_| client.advance());
        assert!(!expires(&|| (), false), "no operation is running");
        clients[0].advance();
        assert!(!expires(&|| next_operation(&clients[0]), false), "each operation is a new one");
        assert!(!expires(&|| (), true), "the client waits for the verifiers");
        assert!(expires(&|| next_operation(&clients[1]), false), "only the other client goes on");
    }
}
