//! The checker beside porcupine-rs, and beside a sort as a yardstick.
//!
//! Only checking is timed: the histories are in memory first. Our times include certifying each
//! violation, and we use one thread where porcupine-rs uses one for each key.
//!
//! Name some of `register`, `corpus`, `collections`, `scaling`, `crowds`, `traffic`, `parsing` and `ingest` to run only those. The
//! corpus is read from the folder in `LINMON_CORPUS`.

mod corpus;
#[path = "../../../monitor/src/testing/crowds.rs"]
mod crowds;
mod grid;
mod histories;
mod ingest;
mod memory;
mod parsing;
mod porcupine;
#[path = "../../../monitor/src/testing/traffic.rs"]
mod traffic;
#[path = "../../../monitor/src/testing/workload.rs"]
mod workload;

use linmon::models::{CasRegister, Kv, PriorityQueue, Queue, Set, Stack};
use linmon::{Budget, FileCheck, Keyed, Operation, Spec, Verdict, check};
use linmon_bench::{Spread, compare, milliseconds, run_parts};

type History<S> = Vec<Operation<<S as Spec>::Op, <S as Spec>::Ret>>;

fn verdict<S: Spec>(spec: S, history: History<S>) -> bool {
    let outcome = check(spec, history, Budget::default());
    assert_ne!(outcome.verdict(), Verdict::Unknown, "{outcome}");
    outcome.verdict() == Verdict::Linearizable
}

/// The time to pass a linearizable history.
fn time<S: Spec<Op: Clone> + Clone>(spec: &S, history: &History<S>) -> f64 {
    milliseconds(history.clone(), |history| assert!(verdict(spec.clone(), history)))
}

fn report(what: &str, ours: Spread, theirs: Spread) {
    println!(
        "{what}: linmon {ours} ms, porcupine-rs {theirs} ms: {:.1} times faster",
        theirs.median / ours.median
    );
}

fn register() {
    let (model, history) = (CasRegister::new(None), histories::register(100_000));
    let theirs = porcupine::register(&history);
    let run_theirs = || assert!(porcupine_rs::check_operations(&theirs));
    let [our_time, their_time] =
        compare(5, [&mut || time(&model, &history), &mut || milliseconds((), |()| run_theirs())]);
    report("cas-register, 100,000 operations", our_time, their_time);

    let (input, copy) = memory::peak(|| history.clone());
    let ours = (input + memory::peak(|| verdict(model, copy)).0) as f64 / 1e6;
    let theirs = memory::peak(run_theirs).0 as f64 / 1e6;
    println!(
        "  peak heap: linmon {ours:.1} MB with its input, porcupine-rs {theirs:.0} MB: 1/{:.0}",
        theirs / ours
    );
}

fn files<S: Spec<Op: Clone> + Clone, P: porcupine_rs::Model>(
    what: &str,
    spec: &S,
    ours: &[History<S>],
    convert: fn(&History<S>) -> Vec<porcupine_rs::Operation<P>>,
) {
    let theirs: Vec<_> = ours.iter().map(convert).collect();
    let run_ours = |all: Vec<History<S>>| {
        all.into_iter().map(|it| verdict(spec.clone(), it)).collect::<Vec<_>>()
    };
    let run_theirs =
        |()| theirs.iter().map(|it| porcupine_rs::check_operations(it)).collect::<Vec<_>>();
    assert_eq!(run_ours(ours.to_vec()), run_theirs(()));
    let [our_time, their_time] = compare(
        11,
        [&mut || milliseconds(ours.to_vec(), run_ours), &mut || milliseconds((), run_theirs)],
    );
    report(&format!("{} {what}", ours.len()), our_time, their_time);
}

fn corpus() {
    files("etcd logs", &CasRegister::new(None), &corpus::etcd(), |it| porcupine::register(it));
    files("kv files", &Keyed::new(Kv), &corpus::kv(), |it| porcupine::kv(it));
}

fn collections() {
    let mut rng = fastrand::Rng::with_seed(0);
    let numbers: Vec<u64> = std::iter::repeat_with(|| rng.u64(..)).take(2_000_000).collect();
    let n = 1_000_000;
    let (queue, stack) = (histories::queue(n), histories::stack(n));
    let (heap, set) = (histories::priority_queue(n), histories::set(n));
    let [sort, others @ ..] = compare(
        11,
        [
            &mut || milliseconds(&mut numbers.clone(), |numbers| numbers.sort_unstable()),
            &mut || time(&Queue::new(), &queue),
            &mut || time(&Stack::new(), &stack),
            &mut || time(&PriorityQueue::new(), &heap),
            &mut || time(&Set::new(), &set),
        ],
    );
    println!("sort_unstable of 2,000,000 u64: {sort} ms. A million operations:");
    for (name, spread) in ["queue", "stack", "priority queue", "set"].iter().zip(others) {
        println!("  {name:<15} {spread} ms: {:.2} sorts", spread.median / sort.median);
    }
}

fn scale<S: Spec<Op: Clone> + Clone>(name: &str, spec: &S, history: fn(usize) -> History<S>) {
    let (short, long) = (history(200_000), history(2_000_000));
    let [short, long] = compare(11, [&mut || time(spec, &short), &mut || time(spec, &long)]);
    println!("  {name:<15} {short} ms, {long} ms: {:.1} times", long.median / short.median);
}

fn scaling() {
    println!("200,000 and 2,000,000 operations:");
    scale("cas-register", &CasRegister::new(None), histories::register);
    scale("queue", &Queue::new(), histories::queue);
    scale("stack", &Stack::new(), histories::stack);
    scale("priority queue", &PriorityQueue::new(), histories::priority_queue);
    scale("set", &Set::new(), histories::set);

    let [short, long] = [200_000, 2_000_000].map(|operations| {
        let events = std::io::Cursor::new(histories::register_events(operations));
        // The reader frees its input at the end, after the peak.
        let (peak, outcome) =
            memory::peak(|| FileCheck::new("cas-register").unwrap().check_reader(events));
        assert_eq!(outcome.unwrap().verdict(), Verdict::Linearizable);
        peak as f64 / 1e6
    });
    println!("  peak heap for a cas-register read as events: {short:.1} MB, {long:.1} MB");
}

fn main() {
    run_parts(&[
        ("register", register),
        ("collections", collections),
        ("scaling", scaling),
        ("crowds", grid::run),
        ("traffic", grid::run_collections),
        ("corpus", corpus),
        ("parsing", parsing::run),
        ("ingest", ingest::run),
    ]);
}
