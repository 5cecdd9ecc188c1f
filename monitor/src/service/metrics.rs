//! Prometheus metrics. They are read when scraped, so no client or verifier ever updates one.

use std::sync::Mutex;

use prometheus::core::{Collector, Desc};
use prometheus::proto::MetricFamily;
use prometheus::{GaugeVec, IntCounterVec, Opts, Registry};

use crate::pool::{Objects, Pool, Statistics, lock};

type Reader = fn(&Statistics) -> u64;

const COUNTERS: [(&str, &str, Reader); 4] = [
    ("linmon_operations_recorded_total", "Operations announced by clients.", |it| it.recorded),
    ("linmon_operations_verified_total", "Operations that were checked.", |it| it.verified),
    ("linmon_operations_unchecked_total", "Operations that will never be checked.", |it| {
        it.unchecked
    }),
    ("linmon_violations_total", "Certified violations of linearizability.", |it| it.violations),
];

/// Adds the metrics of `pool` to `registry`. They keep their last values after it has finished.
pub fn register(pool: &Pool, registry: &Registry) -> prometheus::Result<()> {
    let counter = |(name, help, _)| IntCounterVec::new(Opts::new(name, help), &["object"]);
    let lag = Opts::new("linmon_verifier_lag_seconds", "How far checking is behind the clients.");
    registry.register(Box::new(Metrics {
        objects: pool.objects.clone(),
        counters: COUNTERS.into_iter().map(counter).collect::<Result<_, _>>()?,
        lag: GaugeVec::new(lag, &["object"])?,
        scraping: Mutex::new(()),
    }))
}

struct Metrics {
    objects: Objects,
    counters: Vec<IntCounterVec>,
    lag: GaugeVec,
    /// Two scrapes at once would both add the same difference.
    scraping: Mutex<()>,
}

impl Collector for Metrics {
    fn desc(&self) -> Vec<&Desc> {
        self.counters.iter().flat_map(Collector::desc).chain(self.lag.desc()).collect()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let _scraping = lock(&self.scraping);
        let objects = lock(&self.objects).clone();
        for object in objects {
            let (labels, statistics) = ([object.name.as_str()], object.statistics());
            for (counters, (_, _, read)) in self.counters.iter().zip(COUNTERS) {
                let counter = counters.with_label_values(&labels);
                counter.inc_by(read(&statistics).saturating_sub(counter.get()));
            }
            self.lag.with_label_values(&labels).set(statistics.lag.as_secs_f64());
        }
        self.counters.iter().flat_map(Collector::collect).chain(self.lag.collect()).collect()
    }
}
