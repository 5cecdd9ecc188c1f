//! What a self-enforced operation costs early in a history and late in it.

use std::future::pending;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, mpsc};
use std::task::{Context, Waker};

use linmon::models::{Map, MapOp, Queue, QueueOp, Register, RegisterOp, Reply};
use linmon::{Budget, Enforced, EnforcedProcess};
use linmon_bench::{Spread, compare, together};

/// A sample is this many operations on each thread.
const SAMPLE: usize = 200;
const ROUNDS: usize = 25;

/// Nanoseconds per operation at the start, and after about 100,000 and 1,000,000 operations.
fn ageing(threads: usize, operate: impl Fn(u64) + Sync) -> [Spread; 3] {
    ageing_with(&mut vec![(); threads], |(), number| operate(number))
}

/// The same, with a thread for each of `handles`.
fn ageing_with<H: Send>(handles: &mut [H], operate: impl Fn(&mut H, u64) + Sync) -> [Spread; 3] {
    let (next, threads) = (AtomicU64::new(0), handles.len());
    let mut run = |operations| {
        together(handles, operations, |handle, _| operate(handle, next.fetch_add(1, SeqCst)))
    };
    [0, 100_000, 1_000_000].map(|age: u64| {
        run(age.saturating_sub(next.load(SeqCst)) as usize / threads);
        compare(ROUNDS, [&mut || run(SAMPLE)])[0]
    })
}

fn register(threads: usize, with_a_stopped_client: bool) -> [Spread; 3] {
    let register = &Enforced::new(Register::new(0), AtomicU64::new(0), Budget::default());
    std::thread::scope(|scope| {
        let (_resume, stopped) = mpsc::channel::<()>();
        if with_a_stopped_client {
            let (entered, inside) = mpsc::channel();
            let stop = move |_: &_| (entered.send(()), stopped.recv(), Reply::Done).2;
            scope.spawn(move || register.apply(RegisterOp::Write(u64::MAX), stop).is_ok());
            inside.recv().unwrap();
        }
        ageing(threads, |number| {
            let (op, call) = write_or_read(number);
            register.apply(op, call).unwrap();
        })
    })
}

/// As [`register`], with the construction from read/write registers.
fn with_registers(threads: usize, with_a_stopped_client: bool) -> [Spread; 3] {
    let processes = threads + usize::from(with_a_stopped_client);
    let mut processes =
        EnforcedProcess::group(Register::new(0), AtomicU64::new(0), processes, Budget::default());
    let (running, stopped) = processes.split_at_mut(threads);
    let mut write = stopped
        .first_mut()
        .map(|it| Box::pin(it.apply_async(RegisterOp::Write(u64::MAX), |_| pending())));
    if let Some(write) = &mut write {
        assert!(write.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    }
    ageing_with(running, |process, number| {
        let (op, call) = write_or_read(number);
        process.apply(op, call).unwrap();
    })
}

fn write_or_read(number: u64) -> (RegisterOp<u64>, impl Fn(&AtomicU64) -> Reply<u64>) {
    let writes = number.is_multiple_of(2);
    let call = move |it: &AtomicU64| match writes {
        true => (it.store(number, SeqCst), Reply::Done).1,
        false => Reply::Value(it.load(SeqCst)),
    };
    (if writes { RegisterOp::Write(number) } else { RegisterOp::Read }, call)
}

fn map() -> [Spread; 3] {
    let map =
        Enforced::new(Map::new(), Mutex::new(std::collections::HashMap::new()), Budget::default());
    ageing(2, |number| {
        let key = number % 64;
        map.apply(MapOp::Insert(key, number), |it| it.lock().unwrap().insert(key, number).into())
            .unwrap();
    })
}

fn queue() -> [Spread; 3] {
    let queue = Enforced::new(
        Queue::new(),
        Mutex::new(std::collections::VecDeque::new()),
        Budget::default(),
    );
    ageing(2, |number| {
        let result = match number % 32 < 16 {
            true => queue.apply(QueueOp::Enqueue(number), |it| {
                (it.lock().unwrap().push_back(number), Reply::Done).1
            }),
            false => queue.apply(QueueOp::Dequeue, |it| it.lock().unwrap().pop_front().into()),
        };
        result.unwrap();
    })
}

fn main() {
    println!(
        "Microseconds per operation, early and after 100,000 and 1,000,000: median (quartiles)"
    );
    for (name, ages) in [
        ("register, one thread", register(1, false)),
        ("the same, and a stopped client", register(1, true)),
        ("register, two threads", register(2, false)),
        ("the same, and a stopped client", register(2, true)),
        ("with registers, one thread", with_registers(1, false)),
        ("the same, and a stopped client", with_registers(1, true)),
        ("with registers, two threads", with_registers(2, false)),
        ("the same, and a stopped client", with_registers(2, true)),
        ("map of 64 keys, two threads", map()),
        ("queue of up to 16, two threads", queue()),
    ] {
        let [early, later, late] = ages.map(|age| age.map(|nanoseconds| nanoseconds / 1e3));
        println!(
            "  {name:<32} {early:<22} {later:<22} {late:<22} {:.2} times",
            late.median / early.median
        );
    }
}
