//! The two small servers beside the proxy: one for probes and metrics, one for inspection.

mod inspection;
mod probes;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};
use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;

use crate::app::State;
use crate::proxy::without_proxy_header;

type Response = http::Response<Full<Bytes>>;

pub async fn serve_probes(listener: TcpListener, state: Arc<State>) {
    serve(listener, |tcp| {
        let state = state.clone();
        async move {
            if let Ok(stream) = without_proxy_header(tcp, state.config()).await {
                converse(stream, move |request| probes::answer(request, state.clone())).await;
            }
        }
    })
    .await;
}

pub async fn serve_inspection(listener: TcpListener, state: Arc<State>) {
    serve(listener, |tcp| {
        let state = state.clone();
        converse(tcp, move |request| inspection::answer(request, state.clone()))
    })
    .await;
}

async fn serve<F: Future<Output = ()> + Send + 'static>(listener: TcpListener, attend: impl Fn(TcpStream) -> F) {
    let mut open = Vec::<AbortHandle>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        // The oldest gives way: were new connections refused, idle ones could fail the liveness probe.
        open.retain(|connection| !connection.is_finished());
        if open.len() >= MAX_CONNECTIONS {
            open.remove(0).abort();
        }
        let _ = stream.set_nodelay(true);
        open.push(tokio::spawn(attend(stream)).abort_handle());
    }
}

async fn converse<F: Future<Output = Response>>(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    answer: impl Fn(Parts) -> F,
) {
    let service = service_fn(|request: http::Request<_>| {
        let reads = [Method::GET, Method::HEAD].contains(request.method());
        let answer = reads.then(|| answer(request.into_parts().0));
        async move {
            let Some(answer) = answer else {
                let mut refusal = text(StatusCode::METHOD_NOT_ALLOWED, "this port is read-only");
                refusal.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
                return Ok(refusal);
            };
            Ok::<_, Infallible>(answer.await)
        }
    });
    let mut builder = http1::Builder::new();
    let _ =
        builder.timer(TokioTimer::new()).max_buf_size(HEAD_BYTES).serve_connection(TokioIo::new(stream), service).await;
}

fn text(status: StatusCode, message: &str) -> Response {
    reply(status, "text/plain; charset=utf-8", format!("{message}\n"))
}

fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let headers = [(CONTENT_TYPE, content_type), (CACHE_CONTROL, "no-store"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// Renders off the thread that answers probes: a large config takes longer than the kubelet waits.
async fn rendered<E: std::fmt::Display + Send + 'static>(
    content_type: &'static str,
    render: impl FnOnce() -> Result<String, E> + Send + 'static,
) -> Response {
    // The thread keeps the turn, since it goes on when the client has left.
    let turn = RENDERERS.acquire().await;
    let in_turn = move || {
        let _turn = turn;
        render()
    };
    match tokio::task::spawn_blocking(in_turn).await {
        Ok(Ok(body)) => reply(StatusCode::OK, content_type, body),
        Ok(Err(error)) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

/// The decoded value of a query parameter.
fn parameter(request: &Parts, name: &str) -> Option<String> {
    let value = request.uri.query()?.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
    Some(percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned())
}

static RENDERERS: Semaphore = Semaphore::const_new(2);

const MAX_CONNECTIONS: usize = 128;
const HEAD_BYTES: usize = 64 << 10;
/// After a failed accept, which mostly means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

#[cfg(test)]
mod tests {
    use std::sync::RwLock;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use futures::FutureExt;

    use super::*;

    #[test]
    fn clients_that_ask_and_leave_start_no_more_than_two_renderings_at_a_time() {
        static GATE: RwLock<()> = RwLock::new(());
        static STARTED: AtomicUsize = AtomicUsize::new(0);
        let render = || {
            STARTED.fetch_add(1, SeqCst);
            GATE.read().map(|_| String::new()).map_err(|error| error.to_string())
        };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let closed = GATE.write().unwrap();
        for _ in 0..50 {
            assert!(runtime.block_on(async { rendered("text/plain", render).now_or_never() }).is_none());
        }
        drop(closed);
        assert_eq!(runtime.block_on(rendered("text/plain", render)).status(), StatusCode::OK);
        crate::common::until(|| RENDERERS.available_permits() == 2);
        assert_eq!(STARTED.load(SeqCst), 3);
    }
}
