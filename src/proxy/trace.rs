//! OpenTelemetry traces: a span for each request, and one inside it for each try at a backend.
//!
//! A request keeps its spans until it ends, because a route may still turn tracing on or off. They then go to a
//! bounded queue, which a thread of its own sends to the collector.

mod collector;
pub mod context;
mod export;
mod otlp;
mod spans;

use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Instant, SystemTime};

use arc_swap::ArcSwapOption;
use http::request::Parts;
use http::{HeaderMap, StatusCode};

use self::context::{Context, SpanId, TraceId};
use self::export::{Counters, Exporter};
use self::otlp::Span;
use super::exchange::Exchange;
use super::failure::Failure;
use super::limits;
use crate::model::{ClientContext, Handler, Route, RouteTracing, SpanName, Tracing, Upstream};

pub struct Tracer {
    /// Cheaper to read than `settings`.
    on: AtomicBool,
    settings: ArcSwapOption<Tracing>,
    /// Started when tracing is first turned on.
    exporter: OnceLock<Exporter>,
    counters: Counters,
}

impl Tracer {
    pub fn new(registry: &prometheus::Registry) -> prometheus::Result<Self> {
        let counters = Counters::register(registry)?;
        Ok(Self { on: false.into(), settings: ArcSwapOption::empty(), exporter: OnceLock::new(), counters })
    }

    pub fn apply(&self, settings: Option<&Arc<Tracing>>) {
        if self.settings.load().as_ref() == settings {
            return;
        }
        if let Some(settings) = settings {
            self.exporter.get_or_init(|| Exporter::start(self.counters.clone())).send_to(settings);
        }
        self.settings.store(settings.cloned());
        self.on.store(settings.is_some(), Relaxed);
    }

    #[inline]
    pub fn begin(&self, headers: &HeaderMap) -> Option<Box<Trace>> {
        if self.on.load(Relaxed) { Some(Trace::new(self.settings.load().as_deref()?, headers)) } else { None }
    }

    pub fn finish(&self, mut trace: Box<Trace>, ex: &Exchange) {
        let Some(exporter) = self.exporter.get().filter(|_| trace.is_recorded()) else { return };
        trace.end_try(Err(&ABANDONED));
        let server = spans::server(&trace, ex);
        let (context, parent) = (trace.context(), trace.continued().map(|client| client.span));
        exporter.add(context.place(server, trace.id, parent));
        for (id, span) in std::mem::take(&mut trace.tries) {
            exporter.add(context.place(span, id, Some(trace.id)));
        }
    }

    /// Waits a short while for the spans of finished requests to reach the collector.
    pub async fn flush(&self) {
        if let Some(exporter) = self.exporter.get() {
            exporter.flush().await;
        }
    }

    pub fn is_alive(&self) -> bool {
        self.exporter.get().is_none_or(Exporter::is_alive)
    }
}

/// One request's part in a trace.
pub struct Trace {
    enabled: bool,
    client_context: ClientContext,
    client: Option<Context>,
    /// For a trace that begins here. Its sampling decision also holds where the client's is not trusted.
    own: Context,
    /// Of the request's span.
    id: SpanId,
    name: Option<SpanName>,
    route: Option<Arc<Route>>,
    /// The wall clock is read once, so that a step in it cannot put spans out of order.
    began: (SystemTime, Instant),
    tries: Vec<(SpanId, Span)>,
}

impl Trace {
    fn new(settings: &Tracing, headers: &HeaderMap) -> Box<Self> {
        Box::new(Self {
            enabled: !settings.opt_in,
            client_context: settings.client_context,
            client: Context::read(headers),
            // Not by the trace's id, which a client can choose.
            own: Context::new(fastrand::f64() < settings.share),
            id: SpanId::random(),
            name: None,
            route: None,
            began: (SystemTime::now(), Instant::now()),
            tries: Vec::new(),
        })
    }

    /// `None` if the request's route is not traced.
    pub fn trace_id(&self) -> Option<TraceId> {
        self.enabled.then(|| self.continued().unwrap_or(&self.own).trace)
    }

    pub fn adjust(&mut self, wanted: &RouteTracing) {
        self.enabled = wanted.enabled.unwrap_or(self.enabled);
        self.name = wanted.span_name.clone().or(self.name.take());
        self.client_context = match (wanted.continues, self.client_context) {
            (Some(false), _) => ClientContext::Ignore,
            (Some(true), ClientContext::Ignore) => ClientContext::Continue,
            (_, as_it_is) => as_it_is,
        };
    }

    pub fn matched(&mut self, route: &Arc<Route>) {
        if route.handlers.iter().any(Handler::answers) {
            self.route = Some(route.clone());
        }
    }

    /// Makes the request's span the parent of whatever gets these headers.
    pub fn propagate(&self, headers: &mut HeaderMap) {
        if self.enabled {
            self.context().write(self.id, headers);
        }
    }

    /// Begins the span of a request to a backend, and makes it the parent of the backend's.
    pub fn begin_try(&mut self, head: &mut Parts, upstream: &Upstream, endpoint: Option<SocketAddr>) {
        if !self.enabled {
            return;
        }
        let id = SpanId::random();
        self.context().write(id, &mut head.headers);
        if self.is_recorded() && self.tries.len() < limits::TRACED_TRIES {
            let span = spans::client(head, upstream, endpoint, self.tries.iter().map(|(_, span)| span), self.now());
            self.tries.push((id, span));
        }
    }

    /// Ends that span, at the head of the response.
    pub fn end_try(&mut self, outcome: Result<StatusCode, &Failure>) {
        let now = self.now();
        if let Some((_, span)) = self.tries.last_mut().filter(|(_, span)| span.end_time_unix_nano == 0) {
            spans::end_client(span, outcome, now);
        }
    }

    fn continued(&self) -> Option<&Context> {
        self.client.as_ref().filter(|_| self.client_context != ClientContext::Ignore)
    }

    fn context(&self) -> Context {
        match self.continued() {
            Some(client) if self.client_context == ClientContext::Trust => client.clone(),
            Some(client) => Context { sampled: self.own.sampled, ..client.clone() },
            None => self.own.clone(),
        }
    }

    fn is_recorded(&self) -> bool {
        self.enabled && self.context().sampled
    }

    fn now(&self) -> u64 {
        otlp::nanoseconds(self.began.0 + self.began.1.elapsed())
    }
}

const ABANDONED: Failure = Failure::bad_request("the request ended before the backend answered");
