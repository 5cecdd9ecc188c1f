//! The metrics of the hosts that report on objects. Hosts come and go, so each scrape starts from nothing.

use std::sync::{Arc, Mutex, Weak};

use prometheus::core::{Collector, Desc};
use prometheus::proto::MetricFamily;
use prometheus::{GaugeVec, Opts, Registry};

use super::hosts::HostState;
use super::ingest::Ingest;
use crate::escape;
use crate::runtime::lock;

/// A name without its prefix, a help text, and the label beside `object`.
const GAUGES: [(&str, &str, &str); 3] = [
    ("hosts", "Hosts that the object waits for.", "state"),
    ("host_lag_seconds", "How long ago the moment is up to which a host has reported.", "host"),
    ("host_uncertainty_seconds", "By how much a host's intervals are widened.", "host"),
];

pub(super) fn register(ingest: &Arc<Ingest>, registry: &Registry) -> prometheus::Result<()> {
    let [counts, lags, uncertainties] = GAUGES.map(|(name, help, label)| {
        GaugeVec::new(Opts::new(name, help).namespace("linmon"), &["object", label])
    });
    let gauges = [counts?, lags?, uncertainties?];
    let (ingest, scraping) = (Arc::downgrade(ingest), Mutex::default());
    registry.register(Box::new(HostMetrics { ingest, gauges, scraping }))
}

struct HostMetrics {
    ingest: Weak<Ingest>,
    gauges: [GaugeVec; 3],
    /// Two scrapes at once would clear each other's values.
    scraping: Mutex<()>,
}

impl Collector for HostMetrics {
    fn desc(&self) -> Vec<&Desc> {
        self.gauges.iter().flat_map(Collector::desc).collect()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let _scraping = lock(&self.scraping);
        self.gauges.iter().for_each(GaugeVec::reset);
        let [counts, lags, uncertainties] = &self.gauges;
        for (object, status) in self.ingest.upgrade().iter().flat_map(|it| it.all_hosts()) {
            let object = &*escape::label(&object);
            for state in HostState::ALL {
                let count = status.hosts.iter().filter(|host| host.state == state).count();
                counts.with_label_values(&[object, state.name()]).set(count as f64);
            }
            for host in &status.hosts {
                // Several runs may have one name.
                let raise = |gauges: &GaugeVec, value: f64| {
                    let gauge = gauges.with_label_values(&[object, &escape::label(&host.id.name)]);
                    gauge.set(gauge.get().max(value));
                };
                raise(lags, host.lag_seconds);
                if let Some(seconds) = host.uncertainty_seconds {
                    raise(uncertainties, seconds);
                }
            }
        }
        self.gauges.iter().flat_map(Collector::collect).collect()
    }
}
