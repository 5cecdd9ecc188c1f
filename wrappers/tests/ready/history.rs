//! The recorder for explorers, under each of them.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use std::task::{Context, Waker};
use std::time::Duration;

use linmon::conditions::{Conditional, OneShot, Task};
use linmon::harness::Rng;
use linmon::history::History;
use linmon::models::RegisterOp::{Read, Write};
use linmon::models::{Counter, CounterOp, Register, RegisterOp, Reply};
use linmon::{Budget, Ending, Keyed, Verdict};

type RegisterHistory = History<RegisterOp<i64>, Reply<i64>>;

fn verdict(history: &RegisterHistory) -> Verdict {
    history.check(Register::new(0), Budget::default()).verdict()
}

/// Counts the executions of an explorer, and how many of those were violations.
#[derive(Clone, Default)]
struct Tally(Arc<std::sync::Mutex<(u32, u32)>>);

impl Tally {
    fn note(&self, verdict: Verdict) {
        assert_ne!(verdict, Verdict::Unknown);
        let (executions, violations) = &mut *self.0.lock().unwrap();
        *executions += 1;
        *violations += u32::from(verdict == Verdict::Violation);
    }

    fn of(explore: impl FnOnce(Self)) -> (u32, u32) {
        let tally = Self::default();
        explore(tally.clone());
        *tally.0.lock().unwrap()
    }
}

#[test]
fn a_call_without_a_result_means_what_its_ending_says() {
    let reads = |write: &dyn Fn(&mut linmon::history::Client<_, _>)| {
        [[0, 0], [1, 1], [0, 1]].map(|values| {
            let history = History::real_time();
            let mut client = history.client("ada");
            write(&mut client);
            values.iter().for_each(|&value| _ = client.apply(Read, || Reply::Value(value)));
            verdict(&history) == Verdict::Linearizable
        })
    };
    let panics = |client: &mut linmon::history::Client<_, _>| {
        let write = || client.apply(Write(1), || panic::resume_unwind(Box::new(())));
        assert!(panic::catch_unwind(AssertUnwindSafe(write)).is_err());
    };
    assert_eq!(reads(&panics), [true; 3]);
    let dropped = reads(&|client| {
        let mut write = Box::pin(client.apply_async(Write(1), std::future::pending));
        assert!(write.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    });
    assert_eq!(dropped, [true; 3]);
    assert_eq!(reads(&|client| _ = client.try_apply(Write(1), || Err(()))), [true; 3]);
    assert_eq!(
        reads(&|client| drop(client.apply_async(Write(1), std::future::pending))),
        [true, false, false]
    );
    assert_eq!(
        reads(&|client| client.observe(Write(1), || (), |()| Ending::Failed)),
        [true, false, false]
    );
    assert_eq!(
        reads(&|client| client.observe(Write(1), || (), |()| Ending::Over)),
        [true, true, false]
    );
}

#[test]
#[should_panic(expected = "there were no operations")]
fn an_empty_history_is_no_pass() {
    History::real_time().assert_linearizable(Counter::new(0));
}

#[test]
fn under_shuttle_a_lost_update_is_caught_and_recording_adds_no_schedule() {
    use shuttle::sync::atomic::AtomicI64;

    let explore = |add: fn(&AtomicI64) -> i64, records: bool| {
        let test = move |tally: &Tally| {
            let (history, count) = (History::real_time(), &AtomicI64::new(0));
            history.client("main").apply(CounterOp::Read, || Reply::Value(0));
            shuttle::thread::scope(|scope| {
                for mut client in [history.client("ada"), history.client("bob")] {
                    let add = move || Reply::Value(add(count));
                    scope.spawn(move || {
                        if records { client.apply(CounterOp::FetchAdd(1), add) } else { add() }
                    });
                }
            });
            tally.note(history.check(Counter::new(0), Budget::default()).verdict());
        };
        Tally::of(|tally| shuttle::check_dfs(move || test(&tally), None))
    };
    let racy = |count: &AtomicI64| {
        let found = count.load(SeqCst);
        count.store(found + 1, SeqCst);
        found
    };
    let (executions, violations) = explore(racy, true);
    assert!(violations > 0);
    assert_eq!(explore(racy, false), (executions, 0));
    assert_eq!(explore(|count| count.fetch_add(1, SeqCst), true).1, 0);
}

/// Under loom, one thread writes 7 to a register that is a value behind a flag, another reads twice, and a third reads at the end.
fn publish(history: fn() -> RegisterHistory, [store, load]: [Ordering; 2]) -> (u32, u32) {
    use loom::sync::atomic::{AtomicBool, AtomicI64};

    let test = move |tally: &Tally| {
        let (history, cell) = (history(), Arc::new((AtomicI64::new(-1), AtomicBool::new(false))));
        let (mut writer, mut reader, shared) =
            (history.client("writer"), history.client("reader"), cell.clone());
        let thread = loom::thread::spawn(move || {
            writer.apply(Write(7), || {
                shared.0.store(7, Relaxed);
                shared.1.store(true, store);
                Reply::Done
            });
            writer
        });
        let read = move || Reply::Value(if cell.1.load(load) { cell.0.load(Relaxed) } else { 0 });
        let twice = read.clone();
        let other = loom::thread::spawn(move || {
            reader.apply(Read, &twice);
            reader.apply(Read, &twice);
            reader
        });
        let mut main = history.client("main");
        for thread in [thread, other] {
            main.comes_after(&thread.join().unwrap());
        }
        main.apply(Read, read);
        // A real-time history checks on the calling thread, for which loom's stack is too small.
        tally.note(std::thread::spawn(move || verdict(&history)).join().unwrap());
    };
    Tally::of(|tally| loom::model(move || test(&tally)))
}

#[test]
fn under_loom_a_missing_release_is_caught_and_a_stale_read_is_no_alarm() {
    assert!(publish(History::happens_before, [Relaxed, Relaxed]).1 > 0);
    assert_eq!(publish(History::happens_before, [Release, Acquire]).1, 0);
    assert!(publish(History::real_time, [Release, Acquire]).1 > 0, "no read was stale");
}

#[test]
fn a_witness_names_the_client_and_the_call_site_and_does_not_blame_a_stale_read() {
    let history = History::happens_before();
    let [mut ada, mut bob] = ["ada", "bob"].map(|name| history.client(name));
    ada.apply(Write(1), || Reply::Done);
    bob.apply(Read, || Reply::Value(0));
    let (_, line) = (pollster::block_on(ada.apply_async(Read, async || Reply::Value(0))), line!());
    let outcome = history.check(Register::new(0), Budget::default());
    let text = outcome.witness().unwrap().to_string();
    assert!(text.starts_with(r#"read() by process "ada" returned 0"#), "{text}");
    let timeline = outcome.witness().unwrap().timeline().to_string();
    assert!(timeline.contains(&format!("\"ada\"\n      {}:{line}:", file!())), "{timeline}");
}

#[test]
fn a_task_is_judged_by_happens_before_too() {
    struct Consensus;

    impl Task for Consensus {
        type Input = u8;
        type Output = u8;

        fn processes(&self) -> usize {
            2
        }

        fn allows(&self, inputs: &[u8], outputs: &[(usize, u8)]) -> bool {
            inputs.iter().any(|input| outputs.iter().all(|(_, output)| output == input))
        }
    }

    let verdict = |is_ordered| {
        let history = History::happens_before();
        let [mut ada, mut bob] = ["ada", "bob"].map(|name| history.client(name));
        ada.apply(1, || 2);
        if is_ordered {
            bob.comes_after(&ada);
        }
        bob.apply(2, || 2);
        history.check(Conditional(OneShot(Consensus)), Budget::default()).verdict()
    };
    assert_eq!([false, true].map(verdict), [Verdict::Linearizable, Verdict::Violation]);
}

/// A write or a read of a key, its result if it returned, and the positions of the operations that happen before it.
type Step = (u8, RegisterOp<i64>, Option<Reply<i64>>, Vec<usize>);

/// Whether the operations on `key` that are not `done` have an order, by trying all.
fn has_an_order(steps: &[Step], key: u8, value: i64, done: &[usize]) -> bool {
    let is_left = |&at: &usize| steps[at].0 == key && !done.contains(&at);
    let is_owed = |at: &usize| is_left(at) && steps[*at].2.is_some();
    !(0..steps.len()).any(|at| is_owed(&at))
        || (0..steps.len()).filter(is_left).any(|at| {
            let ((_, op, result, before), done) = (&steps[at], [done, &[at]].concat());
            !before.iter().any(is_owed)
                && match *op {
                    Write(new) => has_an_order(steps, key, new, &done),
                    Read => {
                        *result == Some(Reply::Value(value))
                            && has_an_order(steps, key, value, &done)
                    }
                }
        })
}

#[test]
fn happens_before_agrees_with_brute_force() {
    let mut violations = 0;
    for seed in 0..600 {
        let (mut rng, history) = (Rng::with_seed(seed), History::happens_before());
        let mut clients = [(); 3].map(|()| (history.client("any"), Vec::new()));
        let mut steps: Vec<Step> = Vec::new();
        for at in 0..8 {
            rng.shuffle(&mut clients);
            let [(client, past), (other, other_past), _] = &mut clients;
            if rng.u8(..5) == 0 {
                client.comes_after(other);
                past.extend(&*other_past);
            }
            let (key, value) = (u8::from(rng.u8(..5) == 0), rng.i64(0..2));
            let (op, result) =
                if rng.bool() { (Write(value), Reply::Done) } else { (Read, Reply::Value(value)) };
            let result = client.try_apply((key, op.clone()), || {
                if rng.u8(..8) == 0 { Err(()) } else { Ok(result) }
            });
            steps.push((key, op, result.ok(), past.clone()));
            past.push(at);
        }
        let is_legal = (0..2).all(|key| has_an_order(&steps, key, 0, &[]));
        let outcome = history.check(Keyed::new(Register::new(0)), Budget::default());
        assert_eq!(
            outcome.verdict(),
            if is_legal { Verdict::Linearizable } else { Verdict::Violation },
            "{steps:?}"
        );
        violations += u32::from(!is_legal);
    }
    assert!((100..500).contains(&violations), "{violations}");
}

/// Under turmoil, two clients add to a counter over a network that delays messages, and send a request again after a timeout.
fn retry(seed: u64, deduplicates: bool) -> Verdict {
    use turmoil::net::UdpSocket;

    let mut sim = turmoil::Builder::new()
        .rng_seed(seed)
        .max_message_latency(Duration::from_millis(40))
        .build();
    sim.host("server", move || async move {
        let socket = UdpSocket::bind("0.0.0.0:1").await?;
        let (mut count, mut answers, mut id) = (0, std::collections::BTreeMap::new(), [0]);
        loop {
            let (_, client) = socket.recv_from(&mut id).await?;
            if !deduplicates || !answers.contains_key(&(client, id)) {
                answers.insert((client, id), count);
                count += 1;
            }
            socket.send_to(&[id[0], answers[&(client, id)]], client).await?;
        }
    });
    let history = History::real_time();
    for name in ["ada", "bob"] {
        let mut client = history.client(name);
        sim.client(name, async move {
            let socket = UdpSocket::bind("0.0.0.0:1").await?;
            let ask = async |id| {
                socket.send_to(&[id], "server:1").await?;
                let mut answer = [u8::MAX; 2];
                while answer[0] != id {
                    socket.recv_from(&mut answer).await?;
                }
                std::io::Result::Ok(Reply::Value(answer[1].into()))
            };
            for id in 0..10 {
                let attempt =
                    async || tokio::time::timeout(Duration::from_millis(20), ask(id)).await?;
                let add = async || {
                    if let Ok(reply) = attempt().await { Ok(reply) } else { attempt().await }
                };
                let _ = client.try_apply_async(CounterOp::FetchAdd(1), add).await;
            }
            Ok(())
        });
    }
    sim.run().unwrap();
    history.check(Counter::new(0), Budget::default()).verdict()
}

#[test]
fn under_turmoil_a_retry_that_adds_twice_is_caught_and_its_fix_passes() {
    assert!((0..10).any(|seed| retry(seed, false) == Verdict::Violation));
    assert!((0..10).all(|seed| retry(seed, true) == Verdict::Linearizable));
}
