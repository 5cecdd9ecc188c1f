//! A seeded scheduler for one execution under shuttle.
//!
//! Shuttle's own schedulers leave a deadlock to a panic, and print or read seeds of their own. This one ends the execution
//! quietly, and says why. To be asked at all when every thread is blocked, it keeps the main thread runnable and never runs it.

use std::sync::{Arc, OnceLock};

use fastrand::Rng;
use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};

/// An execution that takes more steps than this is a livelock.
pub(super) const MOST_STEPS: u32 = 200_000;

/// The running thread is preempted at one in so many steps. With `None`, each step goes to any thread.
const PERIODS: [Option<u32>; 4] = [None, Some(3), Some(10), Some(30)];

/// Why an execution has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Finished,
    Deadlock,
    Livelock,
}

/// A random walk, or a variant of the PCT algorithm of Burckhardt et al.: the first runnable thread of a queue runs, and now
/// and then goes to the back. That keeps one thread waiting for long, which a random walk seldom does.
pub(super) struct SeededScheduler {
    rng: Rng,
    period: Option<u32>,
    queue: Vec<TaskId>,
    steps: u32,
    has_begun: bool,
    /// Whoever sets this first ends the execution.
    end: Arc<OnceLock<End>>,
}

impl SeededScheduler {
    pub(super) fn new(seed: u64, end: Arc<OnceLock<End>>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let period = rng.choice(PERIODS).flatten();
        Self { rng, period, queue: Vec::new(), steps: 0, has_begun: false, end }
    }

    fn choose(
        &mut self,
        ready: &[TaskId],
        current: Option<TaskId>,
        yields: bool,
    ) -> Option<TaskId> {
        for task in ready {
            if !self.queue.contains(task) {
                self.queue.insert(self.rng.usize(..=self.queue.len()), *task);
            }
        }
        let Some(period) = self.period else { return self.rng.choice(ready).copied() };
        if (yields || self.rng.u32(..period) == 0)
            && let Some(at) = self.queue.iter().position(|&task| Some(task) == current)
        {
            self.queue[at..].rotate_left(1);
        }
        self.queue.iter().copied().find(|task| ready.contains(task))
    }
}

impl Scheduler for SeededScheduler {
    fn new_execution(&mut self) -> Option<Schedule> {
        (!std::mem::replace(&mut self.has_begun, true)).then(Schedule::default)
    }

    fn next_task(
        &mut self,
        tasks: &[&Task],
        current: Option<TaskId>,
        yields: bool,
    ) -> Option<TaskId> {
        let main = TaskId::from(0);
        // The list also has parked threads, which could wake spuriously. They count as blocked.
        let ready = tasks.iter().filter(|task| task.runnable()).map(|task| task.id());
        let ready: Vec<_> = ready.filter(|&task| task != main).collect();
        self.steps += 1;
        match ready[..] {
            _ if self.end.get().is_some() => return None,
            // The main thread has yet to spawn the test.
            [] if self.queue.is_empty() => return Some(main),
            [] => self.end.get_or_init(|| End::Deadlock),
            _ if self.steps > MOST_STEPS => self.end.get_or_init(|| End::Livelock),
            _ => return self.choose(&ready, current, yields),
        };
        None
    }

    fn next_u64(&mut self) -> u64 {
        self.rng.u64(..)
    }
}
