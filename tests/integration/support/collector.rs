//! An OpenTelemetry collector, and the trace that a test's client belongs to.

use serde_json::{Value, json};

use super::{Process, eventually, free_port, lintel_config, repository, tool};

pub const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
pub const PARENT: &str = "00f067aa0ba902b7";

pub fn traceparent(flags: &str) -> String {
    format!("00-{TRACE}-{PARENT}-{flags}")
}

pub struct Collector {
    pub process: Process,
    protocol: &'static str,
    port: u16,
}

impl Collector {
    pub async fn start() -> Self {
        Self::with("http/protobuf", &[]).await
    }

    /// See `collector.py` for the options.
    pub async fn with(protocol: &'static str, options: &[&str]) -> Self {
        let (mut python, port) = (tool("python3"), free_port());
        python.arg(repository("tests/integration/support/collector.py")).args([protocol, &port.to_string()]);
        Self { process: Process::spawn(python.args(options)).listening(port).await, protocol, port }
    }

    /// A LintelConfig that sends traces here.
    pub fn config(&self, mut settings: Value) -> String {
        settings["endpoint"] = format!("http://127.0.0.1:{}", self.port).into();
        settings["protocol"] = self.protocol.into();
        lintel_config(&json!({"tracing": settings}).to_string())
    }

    pub fn spans(&self) -> Vec<Value> {
        self.process.stdout().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// Waits for the span of the request for this path.
    pub async fn request(&self, path: &str) -> Value {
        let find = || self.spans().into_iter().find(|span| span["attributes"]["url.path"] == path);
        eventually(&format!("a span for {path}"), async || find()).await
    }

    /// Waits for this many spans inside one.
    pub async fn tries(&self, request: &Value, count: usize) -> Vec<Value> {
        let inside = || self.spans().into_iter().filter(|span| span["parent"] == request["id"]).collect::<Vec<_>>();
        eventually("the spans of tries", async || Some(inside()).filter(|tries| tries.len() == count)).await
    }

    /// Of the requests that have a span.
    pub fn paths(&self) -> Vec<String> {
        let spans = self.spans();
        let mut paths: Vec<_> =
            spans.iter().filter_map(|span| span["attributes"]["url.path"].as_str().map(String::from)).collect();
        paths.sort();
        paths
    }
}
