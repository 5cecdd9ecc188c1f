//! Prometheus metrics. They are read when scraped, so no client or verifier ever updates one.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use prometheus::core::{Collector, Desc};
use prometheus::proto::MetricFamily;
use prometheus::{CounterVec, GaugeVec, Opts, Registry};

use crate::budget::Reason;
use crate::escape;
use crate::runtime::{Health, Object, Objects, Pool, Statistics, lock};

/// A name without its prefix, a help text, and how the value is found. A name that ends in `_total` is
/// a counter's.
type MetricTable<T> = &'static [(&'static str, &'static str, T)];

const OF_OBJECTS: MetricTable<fn(&Statistics) -> f64> = &[
    ("operations_recorded_total", "Operations that clients began.", |it| {
        it.account.recorded as f64
    }),
    ("operations_verified_total", "Operations that were checked.", |it| it.account.checked as f64),
    ("operations_unchecked_total", "Operations that will never be checked.", |it| {
        it.account.unchecked as f64
    }),
    (
        "operations_shipped_total",
        "Operations that the broker has taken, for workers to check.",
        |it| it.account.shipped as f64,
    ),
    ("operations_pending_total", "Operations that were taken to have no result.", |it| {
        it.account.pending as f64
    }),
    (
        "operations_pending_used_total",
        "Pending operations that had to take effect to explain the results.",
        |it| it.account.used_pending as f64,
    ),
    ("violations_total", "Certified violations, of any kind.", |it| it.incidents.violations as f64),
    ("independence_violations_total", "Violations that are two memories for one state.", |it| {
        it.incidents.leaks as f64
    }),
    ("observations_total", "Observations of the object's memory that counted.", |it| {
        it.incidents.observations as f64
    }),
    ("undecided_windows_total", "Stretches of history that were too hard for the budget.", |it| {
        it.incidents.undecided_windows as f64
    }),
    ("dump_failures_total", "Witnesses that were not written to a file.", |it| {
        it.incidents.dump_failures as f64
    }),
    ("callback_panics_total", "Panics of the violation callback.", |it| {
        it.incidents.callback_panics as f64
    }),
    ("search_work_total", "Steps that the checkers have taken.", |it| it.account.work as f64),
    ("verifier_lag_seconds", "How far checking is behind the clients.", |it| it.lag.as_secs_f64()),
    ("backlog_operations", "Operations that wait to be checked.", |it| it.account.waiting as f64),
    ("open_operations", "Operations whose results the verifier waits for.", |it| {
        it.incidents.open_operations as f64
    }),
    ("oldest_open_operation_seconds", "How long it has waited for the oldest of those.", |it| {
        it.incidents.oldest_open.map_or(0.0, |since| since.elapsed().as_secs_f64())
    }),
    ("recording", "0 if the object is switched off or no longer monitored.", |it| {
        it.recorded_counts.is_recording.into()
    }),
    ("unresumable", "1 if the state became unknown and checking cannot resume.", |it| {
        (it.incidents.count(Reason::Unresumable) > 0).into()
    }),
];

const BY_REASON: MetricTable<&[(&str, Reason)]> = &[
    (
        "gaps_total",
        "Times that the history broke off, or began in an unknown state.",
        &[
            ("shed", Reason::Shed),
            ("off", Reason::Off),
            ("start", Reason::UnknownStart),
            ("missing", Reason::Missing),
        ],
    ),
    (
        "giveups_total",
        "Times that the verifier gave up on a key or an operation.",
        &[
            ("time", Reason::Time),
            ("memory", Reason::Memory),
            ("panic", Reason::Panic),
            ("late-result", Reason::LateResult),
            ("forgotten", Reason::Forgotten),
            ("uncertified", Reason::Uncertified),
            ("disagreement", Reason::Disagreement),
        ],
    ),
];

const OF_THE_POOL: MetricTable<fn(&Health) -> f64> = &[
    ("verifier_threads", "Verifier threads that are running.", |it| read(&it.threads)),
    ("verifier_busy_seconds_total", "Time that they have spent awake.", |it| {
        read(&it.busy_nanos) / 1e9
    }),
    ("verifier_restarts_total", "Verifier threads that died or hung, and were replaced.", |it| {
        read(&it.restarts)
    }),
    ("listen_failures_total", "Attempts to open the HTTP port that failed.", |it| {
        read(&it.listen_failures)
    }),
    (
        "requests_refused_total",
        "HTTP requests that got a 4xx, and connections that were turned away.",
        |it| read(&it.refused),
    ),
    ("ingest_backlog_bytes", "Posted events that wait to be checked.", |it| {
        read(&it.ingest_backlog)
    }),
    ("journal_failures_total", "Attempts to write the journal of a stream that failed.", |it| {
        read(&it.journal_failures)
    }),
    ("nats_connected", "1 while it is connected to a broker.", |it| read(&it.nats_connected)),
    ("nats_failures_total", "Requests to the broker that failed.", |it| read(&it.nats_failures)),
    ("outbox_bytes", "Batches that wait for the broker.", |it| read(&it.outbox)),
    ("shipped_bytes_total", "Batches that the broker has taken.", |it| read(&it.shipped_bytes)),
    ("undecodable_batches_total", "Batches that a worker could not read, and skipped.", |it| {
        read(&it.bad_batches)
    }),
    ("checkpoints_total", "Checkpoints that a worker has stored.", |it| read(&it.checkpoints)),
    ("stream_losses_total", "Times that a partition found unread batches to be gone.", |it| {
        read(&it.stream_losses)
    }),
    ("worker_failing", "1 while a worker cannot read batches or keep checkpoints.", |it| {
        it.failure().is_some().into()
    }),
];

fn read(statistic: &AtomicU64) -> f64 {
    // ORDERING: it guards no data.
    statistic.load(Relaxed) as f64
}

/// Adds the metrics of `pool` to `registry`. They keep their last values after it has finished.
pub fn register(pool: &Pool, registry: &Registry) -> prometheus::Result<()> {
    registry.register(Box::new(Metrics {
        objects: pool.handle().objects.clone(),
        health: pool.handle().health.clone(),
        families: [
            Family::all(OF_OBJECTS, &["object"])?,
            Family::all(BY_REASON, &["object", "reason"])?,
            Family::all(OF_THE_POOL, &[])?,
        ],
        scraped: Mutex::default(),
    }))
}

enum Family {
    Counter(CounterVec),
    Gauge(GaugeVec),
}

impl Family {
    fn all<T>(table: MetricTable<T>, labels: &[&str]) -> prometheus::Result<Vec<Self>> {
        let family = |&(name, help, _): &(&str, &str, T)| {
            let options = Opts::new(name, help).namespace("linmon");
            match name.ends_with("_total") {
                true => CounterVec::new(options, labels).map(Self::Counter),
                false => GaugeVec::new(options, labels).map(Self::Gauge),
            }
        };
        table.iter().map(family).collect()
    }

    /// A counter never goes down, even if an operation that was counted turns out not to belong.
    fn set(&self, labels: &[&str], value: f64) {
        match self {
            Self::Gauge(gauges) => gauges.with_label_values(labels).set(value),
            Self::Counter(counters) => {
                let counter = counters.with_label_values(labels);
                counter.inc_by((value - counter.get()).max(0.0));
            }
        }
    }

    fn remove(&self, labels: &[&str]) {
        // The only error is that it is not there.
        drop(match self {
            Self::Counter(counters) => counters.remove_label_values(labels),
            Self::Gauge(gauges) => gauges.remove_label_values(labels),
        });
    }

    fn collector(&self) -> &dyn Collector {
        match self {
            Self::Counter(counters) => counters,
            Self::Gauge(gauges) => gauges,
        }
    }
}

struct Metrics {
    objects: Objects,
    health: Arc<Health>,
    /// The descriptions of the metrics in each of the three tables.
    families: [Vec<Family>; 3],
    /// The objects of the last scrape. Two scrapes at once would both add the same difference.
    scraped: Mutex<Vec<Arc<Object>>>,
}

impl Collector for Metrics {
    fn desc(&self) -> Vec<&Desc> {
        self.families.iter().flatten().flat_map(|family| family.collector().desc()).collect()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let mut scraped = lock(&self.scraped);
        let [of_objects, by_reason, of_the_pool] = &self.families;
        let objects = lock(&self.objects).clone();
        // Objects keep their order, so those that are left come first.
        let mut left = objects.iter().peekable();
        for gone in scraped.iter().filter(|old| left.next_if(|it| Arc::ptr_eq(it, old)).is_none()) {
            let name = &escape::label(&gone.name);
            of_objects.iter().for_each(|family| family.remove(&[name]));
            for (family, (.., reasons)) in by_reason.iter().zip(BY_REASON) {
                reasons.iter().for_each(|(label, _)| family.remove(&[name, label]));
            }
        }
        *scraped = objects;
        for object in scraped.iter() {
            let (name, statistics) = (&escape::label(&object.name), object.statistics());
            for (family, (.., value)) in of_objects.iter().zip(OF_OBJECTS) {
                family.set(&[name], value(&statistics));
            }
            for (family, (.., reasons)) in by_reason.iter().zip(BY_REASON) {
                for &(label, reason) in *reasons {
                    family.set(&[name, label], statistics.incidents.count(reason) as f64);
                }
            }
        }
        for (family, (.., value)) in of_the_pool.iter().zip(OF_THE_POOL) {
            family.set(&[], value(&self.health));
        }
        self.families.iter().flatten().flat_map(|family| family.collector().collect()).collect()
    }
}
