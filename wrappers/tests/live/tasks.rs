//! Futures, on tokio.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use linmon::models::{Map, MapOp, RegisterOp, Reply};
use linmon::prometheus::Registry;
use linmon::{Ending, Monitor, Overload, Verdict};
use tokio::sync::{Barrier, Mutex};
use tokio::task::{JoinSet, yield_now};
use tokio::time::timeout;

use crate::{BACK_ENDS, Brake, Cell, DEADLINE, blocking, cell, finish, metric, misread};

/// All tasks are inside their first operation at once, and then go on for some more.
async fn thousands_in_flight(monitor: &Monitor, loses_writes: bool) {
    const TASKS: u64 = 2000;
    let table = monitor.wrap("table", Map::new(), Mutex::new(HashMap::new()));
    let (barrier, mut tasks) = (Arc::new(Barrier::new(TASKS as usize)), JoinSet::new());
    for task in 0..TASKS {
        let (table, barrier, key) = (table.clone(), barrier.clone(), task / 2);
        tasks.spawn(async move {
            for round in 0..5 {
                let (value, barrier) = (5 * task + round, &barrier);
                let insert = table.apply_async(MapOp::Insert(key, value), |table| async move {
                    if round == 0 {
                        barrier.wait().await;
                    }
                    let found = table.lock().await.insert(key, value);
                    if loses_writes && round == 2 {
                        table.lock().await.remove(&key);
                    }
                    yield_now().await;
                    found.into()
                });
                insert.await;
            }
        });
    }
    tasks.join_all().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn thousands_of_tasks_move_between_threads() {
    for views in BACK_ENDS {
        let monitor = blocking().views(views).log_capacity(256).start().unwrap();
        thousands_in_flight(&monitor, false).await;
        let outcome = finish(monitor);
        assert_eq!(
            (outcome.verdict(), outcome.checked(), outcome.pending()),
            (Verdict::Linearizable, 10_000, 0)
        );
    }
    let monitor = blocking().start().unwrap();
    thousands_in_flight(&monitor, true).await;
    assert_eq!(finish(monitor).verdict(), Verdict::Violation);

    let monitor = blocking().overload(Overload::Shed).log_capacity(64).start().unwrap();
    thousands_in_flight(&monitor, false).await;
    let outcome = finish(monitor);
    assert_eq!((outcome.witness(), outcome.checked() + outcome.unchecked()), (None, 10_000));
}

#[tokio::test]
async fn a_cancelled_future_may_or_may_not_have_happened() {
    for (seen, verdict) in
        [(0, Verdict::Linearizable), (9, Verdict::Linearizable), (8, Verdict::Violation)]
    {
        let monitor = blocking().start().unwrap();
        let cell = cell(&monitor, "cell");
        // One that was never polled has not begun.
        drop(cell.apply_async(RegisterOp::Write(8), |_| pending()));
        let write = cell.apply_async(RegisterOp::Write(9), |_| pending());
        assert!(timeout(Duration::from_millis(1), write).await.is_err());
        misread(&cell, seen);
        let outcome = finish(monitor);
        assert_eq!((outcome.verdict(), outcome.pending()), (verdict, 1));
        assert_eq!(outcome.used_pending(), u64::from(seen == 9));
    }
}

/// Begins a write of 9 that never completes, and drops it.
async fn cancel_a_write(cell: &Cell) {
    let write = cell.apply_async(RegisterOp::Write(9), |_| pending());
    assert!(timeout(Duration::ZERO, write).await.is_err());
}

#[tokio::test]
async fn a_declared_ending_says_when_a_cancelled_write_may_show() {
    let hour = Ending::Within(Duration::from_secs(3600));
    for (ending, at_once, later) in [
        (Ending::Failed, false, false),
        (Ending::Over, true, false),
        (hour, true, true),
        (Ending::Within(Duration::MAX), true, true),
        (Ending::Pending, true, true),
    ] {
        for (reads, is_allowed) in [([0, 0], true), ([9, 9], at_once), ([0, 9], later)] {
            let monitor = blocking().start().unwrap();
            let cell = cell(&monitor, "cell");
            cancel_a_write(&cell.when_cancelled(ending).clone()).await;
            reads.into_iter().for_each(|value| misread(&cell, value));
            let expected = if is_allowed { Verdict::Linearizable } else { Verdict::Violation };
            assert_eq!(finish(monitor).verdict(), expected, "{ending:?}, {reads:?}");
        }
    }
}

#[tokio::test]
async fn a_cancelled_write_cannot_show_once_its_time_is_up() {
    let monitor = blocking().start().unwrap();
    let cell = cell(&monitor, "cell").when_cancelled(Ending::Within(Duration::from_millis(1)));
    cancel_a_write(&cell).await;
    // The time counts from when the verifier has seen the ending, which a certificate waits for.
    for _ in 0..2 {
        misread(&cell, 0);
        drop(cell.certificate());
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    drop(cell.certificate());
    [0, 0, 9].into_iter().for_each(|value| misread(&cell, value));
    assert_eq!(finish(monitor).verdict(), Verdict::Violation);
}

#[tokio::test]
async fn a_write_that_is_cancelled_in_a_gap_may_show_after_it_only_if_it_still_has_time() {
    for (ending, verdict) in [
        (Ending::Within(Duration::from_secs(3600)), Verdict::Unknown),
        (Ending::Over, Verdict::Violation),
    ] {
        let monitor = blocking().start().unwrap();
        let cell = cell(&monitor, "cell").when_cancelled(ending);
        cell.set_enabled(false);
        cancel_a_write(&cell).await;
        cell.set_enabled(true);
        drop(cell.certificate());
        [0, 0, 0, 9].into_iter().for_each(|value| misread(&cell, value));
        assert_eq!(finish(monitor).verdict(), verdict);
    }
}

#[tokio::test]
async fn a_declaration_covers_the_destructor_of_a_future_but_not_its_panic() {
    struct ReadsWhenDropped(Cell);

    impl Drop for ReadsWhenDropped {
        fn drop(&mut self) {
            misread(&self.0, 0);
        }
    }

    let monitor = blocking().start().unwrap();
    let (slow, fragile) = (cell(&monitor, "slow"), cell(&monitor, "fragile"));
    let (over, guard) = (slow.when_cancelled(Ending::Over), ReadsWhenDropped(slow.clone()));
    let write = over.apply_async(RegisterOp::Write(9), |_| async move {
        let _guard = guard;
        pending().await
    });
    assert!(timeout(Duration::ZERO, write).await.is_err());
    misread(&slow, 9);

    let safe = fragile.when_cancelled(Ending::Failed);
    let panics =
        async move { safe.apply_async(RegisterOp::Write(9), async |_| panic!("midway")).await };
    assert!(tokio::spawn(panics).await.is_err());
    misread(&fragile, 9);
    assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
}

#[tokio::test]
async fn an_error_may_have_happened() {
    let monitor = blocking().start().unwrap();
    let cell = cell(&monitor, "cell");
    let write = cell.try_apply_async(RegisterOp::Write(3), async |cell| {
        cell.store(3, SeqCst);
        Err("the reply was lost")
    });
    assert!(write.await.is_err());
    misread(&cell, 3);
    assert_eq!(finish(monitor).verdict(), Verdict::Linearizable);
}

/// The runtime has one thread, and the task that lets the verifier go on needs it.
#[tokio::test]
async fn waiting_for_room_leaves_the_thread_to_other_tasks() {
    let (registry, brake) = (Registry::new(), Brake::applied());
    let monitor = blocking().log_capacity(16).registry(&registry).start().unwrap();
    let object = monitor.wrap("slow", brake.model(), ());
    let client = tokio::spawn(async move {
        for value in 0..20_000 {
            object.apply_async(RegisterOp::Write(value), async |()| Reply::Done).await;
        }
    });
    while metric(&registry, "operations_recorded_total") < 15.0 {
        yield_now().await;
    }
    tokio::time::sleep(Duration::from_millis(50)).await;
    assert!(!client.is_finished());
    brake.release();
    timeout(DEADLINE, client).await.unwrap().unwrap();
    let outcome = finish(monitor);
    assert_eq!((outcome.verdict(), outcome.checked()), (Verdict::Linearizable, 20_000));
}
