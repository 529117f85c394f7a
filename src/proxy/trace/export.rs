//! The queue of finished spans, and the thread that sends them on in batches.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use prometheus::{IntCounter, IntCounterVec, Opts, Registry};
use prost::Message as _;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::collector::{Collector, Refusal};
use super::otlp::Span;
use crate::common::register;
use crate::model::Tracing;

pub struct Exporter {
    queue: mpsc::Sender<Item>,
    collector: Arc<ArcSwapOption<Collector>>,
    queue_full: IntCounter,
}

enum Item {
    Span(Vec<u8>),
    /// Dropped once all before it has been dealt with.
    Flush(oneshot::Sender<()>),
}

#[derive(Clone)]
pub struct Counters {
    exported: IntCounter,
    queue_full: IntCounter,
    failed: IntCounter,
    rejected: IntCounter,
}

impl Counters {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        let exported = IntCounter::new("lintel_spans_exported_total", "Spans that the collector took.");
        let dropped = Opts::new("lintel_spans_dropped_total", "Sampled spans that were lost.");
        let dropped = register(registry, IntCounterVec::new(dropped, &["reason"]))?;
        let [queue_full, failed, rejected] =
            ["queue_full", "export_failed", "rejected"].map(|reason| dropped.with_label_values(&[reason]));
        Ok(Self { exported: register(registry, exported)?, queue_full, failed, rejected })
    }
}

impl Exporter {
    /// If the thread cannot start, the result is not [alive](Self::is_alive).
    pub fn start(counters: Counters) -> Self {
        let (queue, items) = mpsc::channel(QUEUE_SPANS);
        let exporter = Self { queue, collector: Arc::default(), queue_full: counters.queue_full.clone() };
        let sender = Sender { collector: exporter.collector.clone(), counters, failing: false };
        let started = tokio::runtime::Builder::new_current_thread().enable_all().build().and_then(|runtime| {
            std::thread::Builder::new().name("traces".into()).spawn(move || runtime.block_on(sender.run(items)))
        });
        if let Err(error) = started {
            tracing::error!(%error, "the thread that sends traces could not start");
        }
        exporter
    }

    /// Spans that are waiting go there too, so mending a wrong address saves them.
    pub fn send_to(&self, settings: &Tracing) {
        let collector = Collector::new(settings).inspect_err(|error| tracing::error!(%error, "traces cannot be sent"));
        self.collector.store(collector.ok().map(Arc::new));
    }

    pub fn add(&self, span: Span) {
        match self.queue.try_reserve() {
            Ok(place) => place.send(Item::Span(span.encode_to_vec())),
            Err(_) => self.queue_full.inc(),
        }
    }

    pub async fn flush(&self) {
        let (flush, done) = oneshot::channel();
        let flushed = async {
            let _ = self.queue.send(Item::Flush(flush)).await;
            let _ = done.await;
        };
        if timeout(FLUSH_TIME, flushed).await.is_err() {
            tracing::warn!("the collector did not take the last spans in time");
        }
    }

    pub fn is_alive(&self) -> bool {
        !self.queue.is_closed()
    }
}

struct Sender {
    collector: Arc<ArcSwapOption<Collector>>,
    counters: Counters,
    /// An outage is logged once, not for each batch.
    failing: bool,
}

impl Sender {
    async fn run(mut self, mut items: mpsc::Receiver<Item>) {
        while let Some(first) = items.recv().await {
            let (mut spans, mut bytes, mut next) = (Vec::new(), 0, Some(first));
            let due = Instant::now() + GATHER;
            let flush = loop {
                match next {
                    Some(Item::Span(span)) => {
                        bytes += span.len();
                        spans.push(span);
                    }
                    Some(Item::Flush(flush)) => break Some(flush),
                    None => break None,
                }
                if bytes >= BATCH_BYTES || Instant::now() >= due {
                    break None;
                }
                if items.is_empty() {
                    sleep(NAP).await;
                }
                next = timeout_at(due, items.recv()).await.ok().flatten();
            };
            if !spans.is_empty() {
                self.export(&spans).await;
            }
            drop(flush);
        }
    }

    async fn export(&mut self, spans: &[Vec<u8>]) {
        let count = spans.len() as u64;
        let mut pauses = RETRY_PAUSES.into_iter();
        while let Some(collector) = self.collector.load_full() {
            let Refusal { why, retry_after } = match collector.send(spans).await {
                Ok(rejected) => {
                    if std::mem::take(&mut self.failing) {
                        tracing::info!(collector = %collector.url, "the collector takes spans again");
                    }
                    self.counters.rejected.inc_by(rejected.min(count));
                    return self.counters.exported.inc_by(count.saturating_sub(rejected));
                }
                Err(refusal) => refusal,
            };
            if !std::mem::replace(&mut self.failing, true) {
                tracing::warn!(collector = %collector.url, error = why, "the collector does not take spans");
            }
            let Some(asked) = retry_after else { break };
            let pause = pauses.next().map(|pause| pause.mul_f64(0.75 + fastrand::f64() / 2.0));
            // What was asked for holds for the next batch too.
            self.rest(asked.max(pause.unwrap_or_default()), &collector).await;
            if pause.is_none() {
                break;
            }
        }
        self.counters.failed.inc_by(count);
    }

    /// Ends early if the settings change, since another collector has asked for nothing.
    async fn rest(&self, time: Duration, collector: &Arc<Collector>) {
        let end = Instant::now() + time;
        while Instant::now() < end && self.collector.load().as_ref().is_some_and(|it| Arc::ptr_eq(it, collector)) {
            sleep_until(end.min(Instant::now() + GATHER)).await;
        }
    }
}

/// About 4 MB of ordinary spans.
const QUEUE_SPANS: usize = 8192;
/// Well under the 4 MiB that gRPC servers take by default.
const BATCH_BYTES: usize = 512 << 10;
const GATHER: Duration = Duration::from_secs(1);
/// So that busy workers need not wake the thread for each span.
const NAP: Duration = Duration::from_millis(10);
/// Enough to see a collector through a restart.
const RETRY_PAUSES: [Duration; 4] =
    [Duration::from_millis(500), Duration::from_secs(2), Duration::from_secs(4), Duration::from_secs(8)];
const FLUSH_TIME: Duration = Duration::from_secs(3);

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_batch_goes_out_on_time_though_spans_never_stop_coming() {
        let (counters, (queue, items)) = (Counters::register(&Registry::new()).unwrap(), mpsc::channel(QUEUE_SPANS));
        // With no collector, each batch is counted as failed.
        tokio::spawn(Sender { collector: Arc::default(), counters: counters.clone(), failing: false }.run(items));
        let end = Instant::now() + GATHER + 5 * NAP;
        while Instant::now() < end {
            queue.send(Item::Span(vec![0])).await.unwrap();
            sleep(NAP / 3).await;
        }
        assert!(counters.failed.get() > 0);
    }
}
