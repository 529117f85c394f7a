//! Metrics for expiry, orders and failures. A name that a client chose never becomes a label.

use std::sync::Arc;

use prometheus::core::{Collector, Desc};
use prometheus::proto::MetricFamily;
use prometheus::{IntCounterVec, IntGaugeVec, Opts, Registry};

use super::backoff::Reason;
use super::state::{Phase, States};
use crate::common::register;

pub struct Metrics {
    orders: IntCounterVec,
    issued: IntCounterVec,
    failures: IntCounterVec,
    on_demand: IntCounterVec,
}

impl Metrics {
    pub fn new(registry: &Registry, states: Arc<States>) -> prometheus::Result<Self> {
        registry.register(Box::new(Gauges { described: gauges()?, states }))?;
        let counter =
            |name, help, labels: &[&str]| register(registry, IntCounterVec::new(Opts::new(name, help), labels));
        Ok(Self {
            orders: counter("lintel_certificate_orders_total", "ACME orders that this replica placed.", &["issuer"])?,
            issued: counter("lintel_certificates_issued_total", "Certificates that this replica stored.", &["issuer"])?,
            failures: counter(
                "lintel_certificate_failures_total",
                "Failed tries to get a certificate. The issuer is empty where none was involved.",
                &["issuer", "reason"],
            )?,
            on_demand: counter(
                "lintel_on_demand_requests_total",
                "Handshakes that asked for a certificate on demand.",
                &["result"],
            )?,
        })
    }

    pub fn ordered(&self, issuer: &str) {
        self.orders.with_label_values(&[issuer]).inc();
    }

    pub fn issued(&self, issuer: &str) {
        self.issued.with_label_values(&[issuer]).inc();
    }

    pub fn failed(&self, issuer: &str, reason: Reason) {
        self.failures.with_label_values(&[issuer, &reason.to_string()]).inc();
    }

    /// `result` is `permitted`, `denied` or `limited`.
    pub fn demanded(&self, result: &'static str) {
        self.on_demand.with_label_values(&[result]).inc();
    }
}

/// Made from the states at each scrape. Kept between scrapes, they would take as much memory as the certificates.
struct Gauges {
    described: [IntGaugeVec; 3],
    states: Arc<States>,
}

impl Collector for Gauges {
    fn desc(&self) -> Vec<&Desc> {
        self.described.iter().flat_map(|gauge| gauge.desc()).collect()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let Ok([count, expiry, renewal]) = gauges() else { return Vec::new() };
        for phase in [Phase::Ready, Phase::Pending, Phase::Failed, Phase::Unused] {
            count.with_label_values(&[phase.label()]).set(0);
        }
        for state in self.states.all() {
            count.with_label_values(&[state.phase.label()]).inc();
            let is_own = !state.on_demand && state.phase != Phase::Unused && state.wildcard.is_none();
            let Some(issuer) = state.issuer.as_deref().filter(|_| is_own) else { continue };
            for (gauge, time) in [(&expiry, state.not_after), (&renewal, state.renew_at)] {
                if let Some(time) = time {
                    gauge.with_label_values(&[state.subject.as_str(), issuer]).set(time.as_second());
                }
            }
        }
        [count, expiry, renewal].iter().flat_map(|gauge| gauge.collect()).collect()
    }
}

fn gauges() -> prometheus::Result<[IntGaugeVec; 3]> {
    let gauge = |name: &str, help: &str, labels: &[&str]| IntGaugeVec::new(Opts::new(name, help), labels);
    Ok([
        gauge("lintel_certificates", "Automatic certificates by state.", &["state"])?,
        gauge(
            "lintel_certificate_expiry_timestamp_seconds",
            "When the automatic certificate of a configured name expires.",
            &["subject", "issuer"],
        )?,
        gauge(
            "lintel_certificate_renewal_timestamp_seconds",
            "When the automatic certificate of a configured name is due for renewal.",
            &["subject", "issuer"],
        )?,
    ])
}
