//! Metrics for expiry, orders and failures. A name that a client chose never becomes a label.

use prometheus::{IntCounterVec, IntGaugeVec, Opts, Registry};

use super::backoff::Reason;
use super::state::{CertificateState, Phase};

pub struct Metrics {
    certificates: IntGaugeVec,
    expiry: IntGaugeVec,
    renewal: IntGaugeVec,
    orders: IntCounterVec,
    issued: IntCounterVec,
    failures: IntCounterVec,
    on_demand: IntCounterVec,
}

impl Metrics {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        let gauge = |name: &str, help: &str, labels: &[&str]| {
            let gauge = IntGaugeVec::new(Opts::new(name, help), labels)?;
            registry.register(Box::new(gauge.clone())).map(|()| gauge)
        };
        let counter = |name: &str, help: &str, labels: &[&str]| {
            let counter = IntCounterVec::new(Opts::new(name, help), labels)?;
            registry.register(Box::new(counter.clone())).map(|()| counter)
        };
        let metrics = Self {
            certificates: gauge("lintel_certificates", "Automatic certificates by state.", &["state"])?,
            expiry: gauge(
                "lintel_certificate_expiry_timestamp_seconds",
                "When the automatic certificate of a configured name expires.",
                &["subject", "issuer"],
            )?,
            renewal: gauge(
                "lintel_certificate_renewal_timestamp_seconds",
                "When the automatic certificate of a configured name is due for renewal.",
                &["subject", "issuer"],
            )?,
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
        };
        for phase in [Phase::Ready, Phase::Pending, Phase::Failed, Phase::Unused] {
            metrics.certificates.with_label_values(&[phase.label()]).set(0);
        }
        Ok(metrics)
    }

    pub fn state_changed(&self, old: Option<&CertificateState>, new: Option<&CertificateState>) {
        if let Some(old) = old {
            self.certificates.with_label_values(&[old.phase.label()]).dec();
            if let Some(labels) = labels(old) {
                self.expiry.remove_label_values(&labels).ok();
                self.renewal.remove_label_values(&labels).ok();
            }
        }
        let Some(new) = new else { return };
        self.certificates.with_label_values(&[new.phase.label()]).inc();
        for (gauge, time) in [(&self.expiry, new.not_after), (&self.renewal, new.renew_at)] {
            if let (Some(labels), Some(time)) = (labels(new), time) {
                gauge.with_label_values(&labels).set(time.as_second());
            }
        }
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

fn labels(state: &CertificateState) -> Option<[&str; 2]> {
    let is_own = !state.on_demand && state.phase != Phase::Unused && state.wildcard.is_none();
    Some([&state.subject, state.issuer.as_deref().filter(|_| is_own)?])
}
