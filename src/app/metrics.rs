//! Metrics of the control plane and of the process.

use std::fs;

use prometheus::core::Collector;
use prometheus::{
    Counter, Gauge, Histogram, HistogramOpts, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder,
    exponential_buckets,
};
use rustix::process::{Resource, getrlimit};

use super::{REVISION, State, VERSION};
use crate::common::register;
use crate::compile::Severity;
use crate::source::Cluster;

pub struct Metrics {
    pub compile_time: Histogram,
    pub leader: IntGauge,
    pub writes: IntCounterVec,
    registry: Registry,
    ready: IntGauge,
    config_age: Gauge,
    problems: IntGaugeVec,
    watch_up: IntGaugeVec,
    watch_errors: IntCounterVec,
    process: Process,
}

impl Metrics {
    pub fn new(registry: Registry) -> prometheus::Result<Self> {
        let r = &registry;
        let gauges = |name, help, labels| register(r, IntGaugeVec::new(Opts::new(name, help), labels));
        let counters = |name, help, labels| register(r, IntCounterVec::new(Opts::new(name, help), labels));
        let build = gauges("lintel_build_info", "The running version.", &["version", "revision"])?;
        build.with_label_values(&[VERSION, REVISION.unwrap_or_default()]).set(1);
        let compile_time = HistogramOpts::new("lintel_compile_duration_seconds", "Time taken to compile a change.");
        Ok(Self {
            compile_time: register(
                r,
                Histogram::with_opts(compile_time.buckets(exponential_buckets(0.000_25, 4.0, 9)?)),
            )?,
            leader: register(r, IntGauge::new("lintel_leader", "Whether this replica holds the Lease."))?,
            writes: counters("lintel_cluster_writes_total", "Writes sent to the API server.", &["kind", "result"])?,
            ready: register(r, IntGauge::new("lintel_ready", "Whether /readyz passes."))?,
            config_age: register(r, Gauge::new("lintel_config_age_seconds", "Time since the config last changed."))?,
            problems: gauges("lintel_problems", "Problems in the objects being served.", &["severity"])?,
            watch_up: gauges("lintel_watch_up", "Whether a watch is following changes.", &["kind", "scope"])?,
            watch_errors: counters("lintel_watch_errors_total", "Failed lists and watches.", &["kind", "scope"])?,
            process: Process::new(r)?,
            registry,
        })
    }

    /// Adds a metric that was made before the registry.
    pub fn include(&self, metric: impl Collector + 'static) -> prometheus::Result<()> {
        self.registry.register(Box::new(metric))
    }

    /// A kind that is not installed has no series, so that it raises no alert.
    pub fn observe_watches(&self, cluster: &Cluster) {
        for (scope, state) in &cluster.watches {
            let labels = [scope.kind.name(), &scope.namespace];
            if state.absent {
                let _ = self.watch_up.remove_label_values(&labels);
                continue;
            }
            self.watch_up.with_label_values(&labels).set((state.synced && state.error.is_none()).into());
            let errors = self.watch_errors.with_label_values(&labels);
            errors.inc_by(state.failures.saturating_sub(errors.get()));
        }
    }

    pub fn render(&self, state: &State) -> prometheus::Result<String> {
        self.ready.set(state.readiness().is_ok().into());
        self.config_age.set(state.live.borrow().as_ref().map_or(0.0, |live| live.since.elapsed().as_secs_f64()));
        for severity in [Severity::Error, Severity::Warning] {
            let count = state.findings().iter().filter(|finding| finding.problem.severity == severity).count();
            self.problems.with_label_values(&[severity.to_string()]).set(count as i64);
        }
        self.process.observe();
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

/// The metrics that Prometheus clients agree on. Those read from `/proc` stay zero where there is none.
struct Process {
    cpu: Counter,
    memory: Gauge,
    descriptors: Gauge,
}

impl Process {
    fn new(registry: &Registry) -> prometheus::Result<Self> {
        let gauge = |name, help| register(registry, Gauge::new(name, help));
        let limit = getrlimit(Resource::Nofile).current.map_or(f64::INFINITY, |limit| limit as f64);
        gauge("process_max_fds", "The limit on open file descriptors.")?.set(limit);
        gauge("process_start_time_seconds", "When the process started.")?
            .set(jiff::Timestamp::now().as_second() as f64);
        Ok(Self {
            cpu: register(registry, Counter::new("process_cpu_seconds_total", "User and system CPU time used."))?,
            memory: gauge("process_resident_memory_bytes", "Resident memory.")?,
            descriptors: gauge("process_open_fds", "Open file descriptors.")?,
        })
    }

    fn observe(&self) {
        // The fields are counted from the command's closing bracket, since its name may hold spaces.
        let stat = fs::read_to_string("/proc/self/stat").unwrap_or_default();
        let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        let ticks: f64 = times.filter_map(|time| time.parse::<f64>().ok()).sum();
        self.cpu.inc_by((ticks / TICKS_PER_SECOND - self.cpu.get()).max(0.0));

        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let resident =
            status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse().ok());
        self.memory.set(resident.unwrap_or(0.0) * 1024.0);
        if let Ok(open) = fs::read_dir("/proc/self/fd") {
            self.descriptors.set(open.count() as f64);
        }
    }
}

/// Linux's `USER_HZ`, which is part of its interface.
const TICKS_PER_SECOND: f64 = 100.0;
