//! The peak heap of a monitored DashMap after three million operations and after thirty, in one run.

use std::convert::Infallible;
use std::future::pending;
use std::ops::Range;
use std::pin::pin;
use std::sync::mpsc::channel;
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use dashmap::DashMap;
use fastrand::Rng;
use linmon::models::{Map, MapOp, Reply};
use linmon::{Ending, Monitor, Monitored, Overload};

use crate::{memory, share};

const SHORT: u64 = 3_000_000;

type Table = Monitored<Map<u64, u64>, DashMap<u64, u64>>;

fn mixed(table: &Table, rng: &mut Rng, fresh: u64) {
    match (rng.u8(..4), rng.u64(..1000)) {
        (0, key) => _ = table.insert(key, fresh),
        (1, key) => _ = table.remove(&key),
        (_, key) => _ = table.get(&key),
    }
}

fn on_threads(threads: usize) -> impl Fn(&Table, Range<u64>) {
    move |table, range| share(threads, range, |rng, fresh| mixed(table, rng, fresh))
}

fn coming_and_going(table: &Table, range: Range<u64>) {
    range.step_by(10_000).for_each(|from| on_threads(4)(table, from..from + 10_000));
}

fn new_keys(table: &Table, range: Range<u64>) {
    share(4, range, |_, fresh| match fresh % 2 {
        0 => _ = table.insert(fresh, fresh),
        _ => _ = table.remove(&(fresh - 1)),
    });
}

/// One call in a hundred is a write that is dropped after its first poll. Half of those have taken effect by then,
/// unless they are declared to fail.
fn cancelling(ending: Ending<Infallible>) -> impl Fn(&Table, Range<u64>) {
    move |table, range| {
        let table = table.when_cancelled(ending);
        share(4, range, |rng, fresh| {
            if rng.u8(..100) > 0 {
                return mixed(&table, rng, fresh);
            }
            let (key, lands) = (rng.u64(..1000), rng.bool() && ending != Ending::Failed);
            let write = table.apply_async(MapOp::Put(key, fresh), |map| {
                lands.then(|| map.insert(key, fresh));
                pending()
            });
            assert!(pin!(write).poll(&mut Context::from_waker(Waker::noop())).is_pending());
        });
    }
}

fn measure(name: &str, overload: Overload, is_parked: bool, load: impl Fn(&Table, Range<u64>)) {
    let (long, (short, report)) = memory::peak(|| {
        let monitor = Monitor::builder().overload(overload).start().unwrap();
        let table = &monitor.wrap("table", Map::new(), DashMap::new());
        let (release, parked) = channel::<()>();
        let short = thread::scope(|scope| {
            if is_parked {
                scope.spawn(move || {
                    table.try_apply(MapOp::Put(0, 0), |_| parked.recv().map(|()| Reply::Done))
                });
            }
            load(table, 0..SHORT);
            let short = memory::peak_so_far();
            load(table, SHORT..10 * SHORT);
            drop(release);
            short
        });
        (short, monitor.finish())
    });
    let outcome = report.get("table").unwrap();
    assert_eq!(outcome.witness(), None);
    let (short, long, coverage) =
        (short as f64 / 1e6, long as f64 / 1e6, 100.0 * outcome.coverage());
    println!("  {name:<26} {short:>7.1} {long:>7.1} {:>6.2} {coverage:>7.1}%", long / short);
}

pub(crate) fn run() {
    for overload in [Overload::Shed, Overload::Block] {
        println!(
            "{overload:?}: peak heap in MB after 3 and 30 million operations, their ratio, and the coverage"
        );
        measure("4 threads", overload, false, on_threads(4));
        measure("64 threads", overload, false, on_threads(64));
        measure("threads that come and go", overload, false, coming_and_going);
        measure("ever new keys", overload, false, new_keys);
        measure("a parked client", overload, true, on_threads(4));
        println!();
    }
}

pub(crate) fn run_with_cancellations() {
    println!(
        "1% of the calls cancelled: peak heap in MB after 3 and 30 million operations, their ratio, and the coverage"
    );
    for overload in [Overload::Shed, Overload::Block] {
        for (name, ending) in [
            ("failed", Ending::Failed),
            ("over", Ending::Over),
            ("within 1 ms", Ending::Within(Duration::from_millis(1))),
        ] {
            measure(&format!("{overload:?}, {name}"), overload, false, cancelling(ending));
        }
    }
    measure("Shed, pending", Overload::Shed, false, cancelling(Ending::Pending));
}
