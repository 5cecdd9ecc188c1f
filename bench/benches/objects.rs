//! The history-independent objects and the Byzantine registers, beside a plain atomic and a mutex. One
//! thread updates while another reads. Every round has a new object, and nothing is monitored.

use std::hint::black_box;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Barrier, Mutex};
use std::time::{Duration, Instant};

use linmon_bench::compare;
use linmon_objects::byzantine::{self, Key};
use linmon_objects::independent::{self, Counter, CounterOp, Queue, QueueOp, Set};

const ROUND: Duration = Duration::from_millis(20);
const ROUNDS: usize = 11;
const VALUES: usize = 8;

/// Nanoseconds per update and per read, while both go on for a [`ROUND`].
fn duet<U, R>(update: impl FnMut(usize) -> U + Send, read: impl FnMut() -> R + Send) -> [f64; 2] {
    fn play<T>(start: &Barrier, stop: &AtomicBool, mut operation: impl FnMut(usize) -> T) -> f64 {
        start.wait();
        let began = Instant::now();
        let numbers = (0..).take_while(|&number| number == 0 || !stop.load(SeqCst));
        let count = numbers.fold(0, |count, number| (black_box(operation(number)), count + 1).1);
        began.elapsed().as_secs_f64() * 1e9 / f64::from(count)
    }
    let (start, stop, mut read) = (&Barrier::new(3), &AtomicBool::new(false), read);
    std::thread::scope(|scope| {
        let updater = scope.spawn(move || play(start, stop, update));
        let reader = scope.spawn(move || play(start, stop, move |_| read()));
        start.wait();
        std::thread::sleep(ROUND);
        stop.store(true, SeqCst);
        [updater, reader].map(|thread| thread.join().unwrap())
    })
}

fn binary(register: Result<independent::Register, linmon_objects::Error>) -> [f64; 2] {
    let independent::Register { mut writer, mut reader, .. } = register.unwrap();
    duet(move |number| writer.write(number * 5 % VALUES), move || reader.read())
}

/// The last reader reads: in the recursive register, it is the one furthest down.
fn tolerant(register: byzantine::Register<usize>) -> [f64; 2] {
    let byzantine::Register { mut writer, mut readers } = register;
    let mut reader = readers.pop().unwrap();
    duet(move |number| writer.write(number), move || reader.read())
}

fn pair<P>(group: independent::Group<P>) -> [P; 2] {
    group.processes.try_into().ok().unwrap()
}

type Contender = (&'static str, fn() -> [f64; 2]);

const CONTENDERS: [Contender; 16] = [
    ("an atomic", || {
        let word = AtomicUsize::new(0);
        duet(|number| word.store(number, SeqCst), || word.load(SeqCst))
    }),
    ("a mutex", || {
        let word = Mutex::new(0);
        duet(|number| *word.lock().unwrap() = number, || *word.lock().unwrap())
    }),
    ("binary-array-register", || binary(independent::binary_array_register(VALUES, 0))),
    ("hi-lock-free-register", || binary(independent::lock_free_register(VALUES, 0))),
    ("hi-wait-free-register", || binary(independent::wait_free_register(VALUES, 0))),
    ("hi-max-register", || binary(independent::max_register(VALUES, 0))),
    ("hi-set", || {
        let set = Set::new(VALUES).unwrap();
        let update =
            |number: usize| [Set::insert, Set::remove][number / VALUES % 2](&set, number % VALUES);
        duet(update, || set.contains(0))
    }),
    ("releasable-llsc", || {
        let [mut updater, mut reader] = pair(independent::releasable_llsc(0_u32, 2).unwrap());
        let update = move |_| {
            let value = updater.load_link();
            updater.store_conditional(value.wrapping_add(1))
        };
        duet(update, move || reader.load())
    }),
    ("hi-counter", || {
        let [mut updater, mut reader] = pair(independent::universal(Counter(0), 2).unwrap());
        duet(move |_| updater.apply(CounterOp::FetchAdd(1)), move || reader.apply(CounterOp::Read))
    }),
    ("hi-queue", || {
        let [mut updater, mut reader] = pair(independent::universal(Queue::default(), 2).unwrap());
        let ops = [QueueOp::Enqueue(1), QueueOp::Dequeue];
        duet(move |number| updater.apply(ops[number % 2]), move || reader.apply(QueueOp::Peek))
    }),
    ("regular-register, 4 readers", || tolerant(byzantine::regular_register(0, 4).unwrap())),
    ("byzantine-two-reader-register", || tolerant(byzantine::two_reader_register(0))),
    ("byzantine-register, 2 readers", || tolerant(byzantine::recursive_register(0, 2).unwrap())),
    ("byzantine-register, 4 readers", || tolerant(byzantine::recursive_register(0, 4).unwrap())),
    ("byzantine-register, 8 readers", || tolerant(byzantine::recursive_register(0, 8).unwrap())),
    ("signed-register, 4 readers", || {
        let (key, encode) = (Key::generate().unwrap(), |it: &usize| it.to_le_bytes().into());
        tolerant(byzantine::signed_register(0, 4, &key, encode).unwrap())
    }),
];

fn main() {
    println!("Nanoseconds per update and per read: median (quartiles) of {ROUNDS} rounds");
    let [updates, reads] = [0, 1].map(|side| {
        let mut runs = CONTENDERS.map(|(_, run)| move || run()[side]);
        compare(ROUNDS, runs.each_mut().map(|run| run as &mut dyn FnMut() -> f64))
    });
    for (((name, _), update), read) in CONTENDERS.iter().zip(updates).zip(reads) {
        println!("  {name:<31} {update:<36} {read}");
    }
}
