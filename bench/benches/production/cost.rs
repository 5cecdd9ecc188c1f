//! What an operation on a DashMap costs its client, under `shed`.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use dashmap::DashMap;
use linmon::models::{Entry, EntryOp, Map, Reply};
use linmon::{Keyed, Model, Monitor, Resume, Spec};
use linmon_bench::{compare, together};

const OPERATIONS: usize = 1 << 18;
const ROUNDS: usize = 41;

/// A map's model, which holds the verifier up for as long as the flag is set.
struct Stoppable(Entry<u64>, Arc<AtomicBool>);

impl Model for Stoppable {
    type State = Option<u64>;
    type Op = EntryOp<u64>;
    type Ret = Reply<u64>;

    fn initial(&self) -> Option<u64> {
        None
    }

    fn step(&self, state: &mut Option<u64>, op: &Self::Op) -> Self::Ret {
        while self.1.load(SeqCst) {
            std::thread::sleep(Duration::from_millis(10));
        }
        self.0.step(state, op)
    }

    fn resume(&self, op: &Self::Op, result: &Self::Ret) -> Resume<Option<u64>> {
        self.0.resume(op, result)
    }
}

fn insert(map: &DashMap<u64, u64>, number: usize) -> Reply<u64> {
    map.insert(number as u64 % 1024, number as u64).into()
}

pub(crate) fn run() {
    println!("Nanoseconds per insert: median (quartiles) of {ROUNDS} rounds");
    for threads in [1, 2] {
        let flags = [false, true, false].map(|is_stopped| Arc::new(AtomicBool::new(is_stopped)));
        let monitors = flags.each_ref().map(|_| Monitor::builder().start().unwrap());
        monitors[2].set_enabled(false);
        let [mut running, mut stopped, mut off] = [0, 1, 2].map(|at| {
            let model = Stoppable(Map::<u64, u64>::new().into_model(), flags[at].clone());
            let table = monitors[at].wrap("table", Keyed::new(model), DashMap::new());
            move || {
                together(&mut vec![(); threads], OPERATIONS, |(), number| {
                    let op = (number as u64 % 1024, EntryOp::Insert(number as u64));
                    table.apply(op, |map| insert(map, number))
                })
            }
        });
        let map = DashMap::new();
        let mut bare =
            || together(&mut vec![(); threads], OPERATIONS, |(), number| insert(&map, number));
        let [bare, running, stopped, off] =
            compare(ROUNDS, [&mut bare, &mut running, &mut stopped, &mut off]);
        flags[1].store(false, SeqCst);
        println!(
            "  {threads} thread(s): bare {bare}, running {running}, stopped {stopped}, off {off}"
        );
        println!(
            "    stopped / running {:.2}, off adds {:.1}",
            stopped.median / running.median,
            off.median - bare.median
        );
    }
}
