//! Harnesses for async objects. Each client's thread polls its own futures.

use std::{panic, thread};

use fastrand::Rng;

use super::{DEFAULT_TIME_LIMIT, Harness};
use crate::{Monitor, Spec};

impl Harness<'static> {
    /// As [`new`](Self::new), for an object whose operations are futures.
    ///
    /// With the feature `tokio`, each round has a runtime of its own, so `make` and `perform` can use tokio's timers, sockets
    /// and `spawn`. The harness has a [time limit](Self::time_limit) of one minute.
    ///
    /// ```
    /// use linmon::harness::Harness;
    /// use linmon::models::{Counter, CounterOp, Reply};
    ///
    /// Harness::new_async(
    ///     async || (Counter::new(0), tokio::sync::Mutex::new(0)),
    ///     |_, _| CounterOp::FetchAdd(1),
    ///     async |count, _| {
    ///         let mut count = count.lock().await;
    ///         *count += 1;
    ///         Reply::Value(*count - 1)
    ///     },
    /// )
    /// .rounds(3)
    /// .run();
    /// ```
    pub fn new_async<S: Spec<Op: Clone>, T: Send + Sync + 'static>(
        make: impl AsyncFn() -> (S, T) + Sync + 'static,
        draw: impl Fn(&mut Rng, u64) -> S::Op + Send + Sync + 'static,
        perform: impl AsyncFn(&T, S::Op) -> S::Ret + Send + Sync + 'static,
    ) -> Self {
        let wrap = async move |monitor: &Monitor| {
            let (spec, object) = make().await;
            monitor.wrap("object", spec, object)
        };
        let harness = Self::wrapped_async(wrap, async move |object, rng, fresh| {
            let op = draw(rng, fresh);
            object.apply_async(op.clone(), |object| perform(object, op)).await;
        });
        Self { has_origins: false, ..harness }
    }

    /// As [`wrapped`](Self::wrapped), for an object whose operations are futures. See [`new_async`](Self::new_async).
    pub fn wrapped_async<W: Send + Sync + 'static>(
        wrap: impl AsyncFn(&Monitor) -> W + Sync + 'static,
        act: impl AsyncFn(&W, &mut Rng, u64) + Send + Sync + 'static,
    ) -> Self {
        let wrap = move |monitor: &Monitor| {
            let executor = Executor::start();
            AsyncObject { object: Some(executor.block_elsewhere(|| wrap(monitor))), executor }
        };
        let harness = Self::wrapped(wrap, move |AsyncObject { object, executor }, rng, fresh| {
            if let Some(object) = object {
                executor.enter(|| pollster::block_on(act(object, rng, fresh)));
            }
        });
        harness.time_limit(DEFAULT_TIME_LIMIT)
    }
}

/// An object that is dropped inside its executor, since its destructor may spawn.
struct AsyncObject<W> {
    object: Option<W>,
    executor: Executor,
}

impl<W> Drop for AsyncObject<W> {
    fn drop(&mut self) {
        self.executor.enter(|| self.object = None);
    }
}

/// What futures need besides being polled: with the feature `tokio`, a runtime.
struct Executor {
    #[cfg(feature = "tokio")]
    runtime: Option<tokio::runtime::Runtime>,
}

impl Executor {
    fn start() -> Self {
        Self {
            // Two workers let spawned tasks race even on one core. The harness reports the panic as the round's failure.
            #[cfg(feature = "tokio")]
            runtime: Some(
                (tokio::runtime::Builder::new_multi_thread()
                    .worker_threads(2)
                    .enable_all()
                    .build())
                .unwrap_or_else(|cause| panic!("cannot start a tokio runtime: {cause}")),
            ),
        }
    }

    fn enter<T>(&self, task: impl FnOnce() -> T) -> T {
        #[cfg(feature = "tokio")]
        let _entered = self.runtime.as_ref().map(tokio::runtime::Runtime::enter);
        task()
    }

    /// Runs a future on a new thread, since the calling one may belong to the runtime of an async test.
    fn block_elsewhere<F: Future<Output: Send>>(
        &self,
        begin: impl FnOnce() -> F + Send,
    ) -> F::Output {
        thread::scope(|scope| scope.spawn(|| self.enter(|| pollster::block_on(begin()))).join())
            .unwrap_or_else(|panic| panic::resume_unwind(panic))
    }
}

#[cfg(feature = "tokio")]
impl Drop for Executor {
    fn drop(&mut self) {
        // This does not wait for a task that hangs, and is allowed inside an async test.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
