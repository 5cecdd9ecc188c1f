use std::cell::Cell;
use std::collections::{BTreeSet, HashSet, VecDeque};
use std::process::Command;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;
use std::{env, thread};

use linmon::harness::Harness;
use linmon::models::{
    Counter, CounterOp, Map, MapOp, Queue, QueueOp, Reply, Set, SetOp, Word, WordOp,
};
use linmon::{Model, Monitor, Monitored};

/// Right on one thread, and wrong on two.
fn racy() -> Harness<'static> {
    let add = |count: &AtomicU64, _| {
        let found = count.load(SeqCst);
        thread::yield_now();
        count.store(found + 1, SeqCst);
        Reply::Value(found.into())
    };
    Harness::new(|| (Word::new(0_u64), AtomicU64::new(0)), |_, _| WordOp::FetchAdd(1), add)
}

fn word(monitor: &Monitor) -> Monitored<Word<u64>, AtomicU64> {
    monitor.wrap("word", Word::new(0), AtomicU64::new(0))
}

#[test]
fn a_race_fails_with_the_timeline_and_the_seed() {
    let dir = tempfile::tempdir().unwrap();
    assert_eq!(racy().threads(1).rounds(2).operations(300).try_run().unwrap(), 600);
    let failure = racy().seed(7).rounds(500).witness_dir(dir.path()).try_run().unwrap_err();
    let (witness, text) = (failure.witness().unwrap(), failure.to_string());
    assert_eq!(failure.seed(), 7);
    assert!(
        text.contains(&witness.timeline().to_string()) && text.contains("LINMON_SEED=7"),
        "{text}"
    );
    assert!(dir.path().read_dir().unwrap().count() > 0 && text.contains("Witness: "), "{text}");
}

#[test]
#[should_panic(expected = "a violation of the model word:u64")]
fn run_panics_with_the_failure() {
    racy().seed(1).rounds(500).run();
}

#[test]
fn the_environment_overrides_the_seed() {
    let rerun = |seed| {
        let mut test = Command::new(env::current_exe().unwrap());
        test.args(["run_panics_with_the_failure", "--nocapture"]).env("LINMON_SEED", seed);
        String::from_utf8(test.output().unwrap().stderr).unwrap()
    };
    assert!(rerun("42").contains("LINMON_SEED=42,"));
    assert!(rerun("x").contains("LINMON_SEED must be a whole number, not \"x\""));
}

#[test]
fn a_seed_fixes_the_draws() {
    let draws = |seed| {
        let draws = Mutex::new(BTreeSet::new());
        let harness = Harness::wrapped(word, |word, rng, fresh| {
            draws.lock().unwrap().insert((fresh, rng.u64(..)));
            word.load(SeqCst);
        });
        harness.seed(seed).rounds(3).operations(1000).run();
        draws.into_inner().unwrap()
    };
    let first = draws(1);
    assert_eq!(first.len(), 3000);
    assert!(first == draws(1) && first.is_disjoint(&draws(2)));
}

#[test]
fn an_unknown_verdict_fails_and_says_why() {
    let why = |harness: Harness<'_>| {
        let failure = harness.try_run().unwrap_err();
        assert!(failure.witness().is_none());
        failure.to_string()
    };
    assert!(why(racy().operations(0)).contains("unknown (0 operations checked): there were no"));
    assert!(why(Harness::wrapped(|_| (), |(), _, _| ())).contains("nothing was wrapped"));
}

#[test]
fn a_panic_in_the_object_fails_with_its_message_and_the_seed() {
    let harness =
        Harness::wrapped(word, |word, _, _| assert!(word.fetch_add(1, SeqCst) < 9, "full"));
    let text = harness.seed(3).try_run().unwrap_err().to_string();
    assert!(text.contains("a panic: full") && text.contains("LINMON_SEED=3"), "{text}");
}

#[test]
fn a_repeated_round_says_how_often_it_fails() {
    let first = racy().seed(5).rounds(500).try_run().unwrap_err();
    let round = first.round().unwrap();
    assert!(
        first.frequency().is_none()
            && first.to_string().contains(&format!("LINMON_ROUND={round} "))
    );

    // Every third object has a bug. The closures borrow, as they always could.
    let (made, draws) = (Cell::new(0), Mutex::new(BTreeSet::new()));
    let make = || (Counter::new(0), i64::from(made.replace(made.get() + 1) % 3 == 2));
    let draw = |rng: &mut linmon::harness::Rng, _| {
        draws.lock().unwrap().insert(rng.u64(..));
        CounterOp::Read
    };
    let harness = Harness::new(make, draw, |&count, _| Reply::Value(count));
    let dir = tempfile::tempdir().unwrap();
    let harness = harness.operations(1).witness_dir(dir.path());
    let failure = harness.repeat_round(7).try_run().unwrap_err();
    assert_eq!((failure.round(), failure.frequency()), (Some(7), Some((10, 30))));
    assert!(
        failure.to_string().starts_with("round 7 failed, with 4 threads, in 10 of 30 tries"),
        "{failure}"
    );
    assert_eq!((draws.into_inner().unwrap().len(), dir.path().read_dir().unwrap().count()), (1, 1));
}

#[test]
fn an_operation_that_never_returns_fails_the_round_and_is_named() {
    let (release, gate) = mpsc::channel::<()>();
    let gate = Mutex::new(gate);
    let perform = move |_: &(), op| {
        if op == MapOp::Get(20) {
            let _ = gate.lock().unwrap().recv();
        }
        Reply::Empty
    };
    let harness =
        Harness::new(|| (Map::<u64, u64>::new(), ()), |_, fresh| MapOp::Get(fresh), perform);
    let text = harness.time_limit(Duration::from_secs(2)).try_run().unwrap_err().to_string();
    assert!(text.contains("an operation has not returned for 2s"), "{text}");
    assert!(text.contains("process 0 is in get() on the key 20\n\n"), "{text}");
    drop(release);
}

#[test]
fn a_round_within_its_time_limit_drops_its_object() {
    let count = Arc::new(());
    let shared = count.clone();
    let make = move || (Counter::new(0), shared.clone());
    let harness = Harness::new(make, |_, _| CounterOp::Read, |_, _| Reply::Value(0));
    harness.time_limit(Duration::MAX).rounds(3).operations(100).run();
    assert_eq!(Arc::strong_count(&count), 1);
}

#[test]
fn clients_that_wait_for_the_verifiers_are_not_stuck() {
    /// Holds the verifiers up once, for longer than the time limit.
    struct Slow(std::sync::Once);

    impl Model for Slow {
        type State = ();
        type Op = ();
        type Ret = ();

        fn initial(&self) {}

        fn step(&self, (): &mut (), (): &()) {
            self.0.call_once(|| thread::sleep(Duration::from_secs(3)));
        }
    }

    let harness = Harness::new(|| (Slow(std::sync::Once::new()), ()), |_, _| (), |(), ()| ());
    harness.time_limit(Duration::from_secs(2)).rounds(1).operations(30_000).run();
}

/// A counter in a task of its own. Unless it `is_atomic`, an add is two messages, with a timer between them.
fn actor(is_atomic: bool) -> Harness<'static> {
    use tokio::sync::{mpsc, oneshot};

    async fn add(actor: &mpsc::Sender<(i64, oneshot::Sender<i64>)>, amount: i64) -> i64 {
        let (reply, answer) = oneshot::channel();
        actor.send((amount, reply)).await.unwrap();
        answer.await.unwrap()
    }

    let make = async || {
        let (actor, mut inbox) = mpsc::channel::<(i64, oneshot::Sender<i64>)>(4);
        tokio::spawn(async move {
            let mut count = 0;
            while let Some((amount, reply)) = inbox.recv().await {
                let _ = reply.send(count);
                count += amount;
            }
        });
        tokio::task::yield_now().await;
        (Counter::new(0), actor)
    };
    let harness = Harness::new_async(
        make,
        |rng, _| CounterOp::FetchAdd((rng.u8(..50) == 0).into()),
        async move |actor, op| {
            let CounterOp::FetchAdd(amount @ 1) = op else {
                return Reply::Value(add(actor, 0).await);
            };
            let found = add(actor, if is_atomic { amount } else { 0 }).await;
            tokio::time::sleep(Duration::from_millis(1)).await;
            add(actor, if is_atomic { 0 } else { amount }).await;
            Reply::Value(found)
        },
    );
    harness.operations(600).seed(1)
}

#[tokio::test]
async fn an_async_object_has_timers_and_spawn_even_in_an_async_test() {
    assert_eq!(actor(true).rounds(3).try_run().unwrap(), 1800);
    assert!(actor(false).rounds(500).try_run().unwrap_err().witness().is_some());
}

#[test]
fn a_future_that_never_completes_is_named() {
    let harness = Harness::wrapped_async(
        async |monitor| monitor.wrap("count", Counter::new(0), ()),
        async |count, _, _| {
            _ = count.apply_async(CounterOp::Read, |()| std::future::pending()).await
        },
    );
    let text = harness.time_limit(Duration::from_secs(2)).try_run().unwrap_err().to_string();
    assert!(
        text.contains("process 0 is in read()\n      thread ") && text.contains(file!()),
        "{text}"
    );
}

type MakeHarness = fn() -> Harness<'static>;

/// Objects that each have a race, with nothing in them that widens it.
fn races() -> [(&'static str, MakeHarness); 3] {
    let set = || {
        Harness::new(
            || (Set::new(), Mutex::new(HashSet::new())),
            |rng, _| [SetOp::Add, SetOp::Remove, SetOp::Contains][rng.usize(..3)](rng.u64(..16)),
            |set, op| match op {
                SetOp::Add(n) if set.lock().unwrap().contains(&n) => false,
                SetOp::Add(n) => {
                    set.lock().unwrap().insert(n);
                    true
                }
                SetOp::Remove(n) => set.lock().unwrap().remove(&n),
                SetOp::Contains(n) => set.lock().unwrap().contains(&n),
            },
        )
    };
    let counter = || {
        let add = |count: &AtomicU64, _| {
            let found = count.load(SeqCst);
            count.store(found + 1, SeqCst);
            Reply::Value(found.into())
        };
        Harness::new(|| (Word::new(0_u64), AtomicU64::new(0)), |_, _| WordOp::FetchAdd(1), add)
    };
    let queue = || {
        Harness::new(
            || (Queue::distinct(), Mutex::new(VecDeque::new())),
            |rng, fresh| if rng.bool() { QueueOp::Enqueue(fresh) } else { QueueOp::Dequeue },
            |queue, op| {
                if let QueueOp::Enqueue(item) = op {
                    queue.lock().unwrap().push_back(item);
                    return Reply::Done;
                }
                let Some(&item) = queue.lock().unwrap().front() else { return Reply::Empty };
                queue.lock().unwrap().pop_front();
                Reply::Value(item)
            },
        )
    };
    [("check, then insert", set), ("load, then store", counter), ("peek, then pop", queue)]
}

#[test]
#[ignore = "it measures the machine's scheduler; see docs/performance.md"]
fn races_are_found_with_the_default_settings() {
    for (name, harness) in races() {
        let found = (0..100)
            .filter(|_| harness().try_run().is_err_and(|it| it.witness().is_some()))
            .count();
        println!("{name}: found in {found} of 100 runs");
        assert!(found >= 95);
    }
}
