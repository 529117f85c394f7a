//! Turns the counters of live routes and upstreams into series at each scrape.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use prometheus::core::{Collector, Desc};
use prometheus::proto::{Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType};

use super::{BOUNDS, COUNT_BITS, RouteStats};
use crate::model::Origin;
use crate::proxy::builder::Interner;
use crate::proxy::upstream::Upstreams;

pub struct Live {
    routes: Arc<Interner<Origin, RouteStats>>,
    upstreams: Arc<Upstreams>,
    descriptions: Vec<Desc>,
}

impl Live {
    pub fn new(routes: Arc<Interner<Origin, RouteStats>>, upstreams: Arc<Upstreams>) -> prometheus::Result<Self> {
        let describe = |&(name, help, _): &Family| Desc::new(name.into(), help.into(), Vec::new(), Default::default());
        Ok(Self { routes, upstreams, descriptions: FAMILIES.iter().map(describe).collect::<Result<_, _>>()? })
    }

    fn routes(&self) -> [Vec<Metric>; 4] {
        let [mut requests, mut durations, mut bytes, mut streams] = <[Vec<Metric>; 4]>::default();
        for stats in self.routes.values() {
            let Origin { kind, name } = &stats.origin;
            let labels = [("kind", *kind), ("route_namespace", &name.namespace), ("route", &name.name)];
            for slot in stats.statuses.iter().map(|slot| slot.load(Relaxed)).filter(|&slot| slot != 0) {
                let code = if slot >> COUNT_BITS == 0 { "other".into() } else { (slot >> COUNT_BITS).to_string() };
                requests.push(counter(&[&labels[..], &[("code", &*code)]].concat(), slot & ((1 << COUNT_BITS) - 1)));
            }
            if let Some(histogram) = histogram(&stats) {
                let mut metric = labelled(&labels);
                metric.set_histogram(histogram);
                durations.push(metric);
                bytes.push(counter(&labels, stats.bytes.load(Relaxed)));
            }
            streams.extend(
                Some(stats.streams.load(Relaxed)).filter(|&count| count > 0).map(|count| counter(&labels, count)),
            );
        }
        [requests, durations, bytes, streams]
    }

    /// Upstreams that differ only in their settings have one label, so their counts are added.
    fn upstreams(&self) -> [Vec<Metric>; 3] {
        let mut backends = BTreeMap::<String, (u64, BTreeMap<&str, u64>, BTreeMap<_, bool>)>::new();
        for cluster in self.upstreams.all() {
            let (tries, errors, health) = backends.entry(cluster.upstream.address.to_string()).or_default();
            *tries += cluster.tries();
            cluster
                .errors()
                .filter(|(_, count)| *count > 0)
                .for_each(|(reason, count)| *errors.entry(reason).or_default() += count);
            cluster
                .known_peers()
                .iter()
                .for_each(|peer| *health.entry(peer.address).or_insert(true) &= peer.is_healthy());
        }
        let [mut requests, mut failures, mut endpoints] = <[Vec<Metric>; 3]>::default();
        for (backend, (tries, errors, health)) in &backends {
            let backend = ("backend", &**backend);
            requests.extend((*tries > 0).then(|| counter(&[backend], *tries)));
            failures.extend(errors.iter().map(|(reason, count)| counter(&[backend, ("reason", reason)], *count)));
            for (state, healthy) in [("healthy", true), ("unhealthy", false)] {
                let (mut metric, mut gauge) = (labelled(&[backend, ("state", state)]), Gauge::default());
                gauge.set_value(health.values().filter(|&&it| it == healthy).count() as f64);
                metric.set_gauge(gauge);
                endpoints.push(metric);
            }
        }
        [requests, failures, endpoints]
    }
}

impl Collector for Live {
    fn desc(&self) -> Vec<&Desc> {
        self.descriptions.iter().collect()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let families = FAMILIES.iter().zip(self.routes().into_iter().chain(self.upstreams())).map(
            |(&(name, help, kind), metrics)| {
                let mut family = MetricFamily::default();
                family.set_name(name.into());
                family.set_help(help.into());
                family.set_field_type(kind);
                family.set_metric(metrics);
                family
            },
        );
        families.collect()
    }
}

fn histogram(stats: &RouteStats) -> Option<Histogram> {
    let mut total = 0;
    let counts = stats.durations.each_ref().map(|count| {
        total += count.load(Relaxed);
        total
    });
    let buckets = BOUNDS.iter().zip(counts).map(|(&bound, count)| {
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(bound as f64 / 1e6);
        bucket.set_cumulative_count(count);
        bucket
    });
    (total > 0).then(|| {
        let mut histogram = Histogram::default();
        histogram.set_bucket(buckets.collect());
        histogram.set_sample_count(total);
        histogram.set_sample_sum(stats.microseconds.load(Relaxed) as f64 / 1e6);
        histogram
    })
}

fn counter(labels: &[(&str, &str)], count: u64) -> Metric {
    let (mut metric, mut counter) = (labelled(labels), Counter::default());
    counter.set_value(count as f64);
    metric.set_counter(counter);
    metric
}

fn labelled(labels: &[(&str, &str)]) -> Metric {
    let pairs = labels.iter().map(|&(name, value)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.into());
        pair.set_value(value.into());
        pair
    });
    Metric::from_label(pairs.collect())
}

type Family = (&'static str, &'static str, MetricType);

/// In the order that `routes` and `upstreams` return them.
const FAMILIES: [Family; 7] = [
    ("lintel_http_requests_total", "Requests, by the object whose route took them.", MetricType::COUNTER),
    (
        "lintel_http_request_duration_seconds",
        "From a request's headers to the end of its response.",
        MetricType::HISTOGRAM,
    ),
    ("lintel_http_response_bytes_total", "Bytes of response bodies.", MetricType::COUNTER),
    ("lintel_streams_total", "Layer-4 connections and UDP sessions.", MetricType::COUNTER),
    ("lintel_upstream_requests_total", "Tries at a backend, retries included.", MetricType::COUNTER),
    ("lintel_upstream_errors_total", "Tries that failed, whether or not a retry made up for it.", MetricType::COUNTER),
    ("lintel_upstream_endpoints", "A backend's endpoints.", MetricType::GAUGE),
];
