//! Lets a server speak first while a PROXY header may still come. AWS's NLB sends it only with the client's first bytes.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, timeout};

use super::sniff::Sniffer;
use super::{Action, Dialled, LiveStream, ssh};
use crate::proxy::client::Client;
use crate::proxy::failure::Failure;
use crate::proxy::io::Stream;
use crate::proxy::limits;
use crate::proxy::router::LiveServer;

/// What a route has done for a client that had said nothing.
pub struct Greeting {
    pub(super) started: Instant,
    /// How many the client was sent.
    pub(super) bytes: usize,
    pub(super) dialled: Option<Result<Dialled, Failure>>,
    /// How long the client had been silent when the route took it.
    silence: Duration,
}

/// Starts the route that takes a silent client, if one does, and returns when the client has spoken or never will.
pub async fn greet(
    stream: &mut Stream,
    client: &Client,
    server: &LiveServer,
    opened: Instant,
) -> io::Result<Option<(Arc<LiveStream>, Box<Greeting>)>> {
    if let Ok(peeked) = timeout(PROMPT, stream.peek_more()).await {
        return peeked.map(|()| None);
    }
    let Some(route) = Sniffer::new(stream, client, opened).while_silent(&server.streams).await? else {
        return Ok(None);
    };
    let mut greeting =
        Box::new(Greeting { started: Instant::now(), bytes: 0, dialled: None, silence: opened.elapsed() });
    match route.action {
        Action::Proxy(_) => {
            if let Ok(Dialled { backend, .. }) = greeting.dialled.insert(route.dial(stream, client).await) {
                greeting.bytes = relay(backend, stream).await?;
            }
        }
        Action::Ssh(_) => {
            let line = format!("{}\r\n", ssh::IDENTIFICATION);
            stream.write_all(line.as_bytes()).await?;
            timeout(limits::HEAD_TIME, stream.peek_more()).await??;
            greeting.bytes = line.len();
        }
        // These have nothing to say, so the header can be waited for.
        Action::Terminate { .. } | Action::Close => return Ok(None),
    }
    Ok(Some((route.clone(), greeting)))
}

impl Greeting {
    pub fn was_heard(&self) -> bool {
        self.bytes > 0
    }

    /// Whether the connection can go on as it began, now that a header has told who the client is.
    pub fn suits(&self, route: &Arc<LiveStream>, stream: &mut Stream, client: &Client, server: &LiveServer) -> bool {
        let own = Sniffer::after_silence(stream, client, self.silence, &server.streams);
        // A backend that was told the load balancer's address is dialled again, unless it has spoken.
        let tells_address = matches!(&route.action, Action::Proxy(backends)
            if backends.iter().flat_map(|(_, cluster)| cluster).any(|it| it.upstream.proxy_protocol.is_some()));
        own.is_some_and(|own| Arc::ptr_eq(own, route)) && (self.was_heard() || !tells_address)
    }
}

/// Passes on what the backend says until the client speaks or closes, and returns how many bytes that was.
async fn relay(backend: &mut Stream, client: &mut Stream) -> io::Result<usize> {
    let (mut bytes, mut is_open) = (0, true);
    loop {
        let heard = tokio::select! {
            biased;
            _ = client.peek_more() => return Ok(bytes),
            heard = backend.peek_more(), if is_open => heard,
            () = tokio::time::sleep(limits::TUNNEL_IDLE) => return Err(io::ErrorKind::TimedOut.into()),
        };
        is_open = heard.is_ok();
        if is_open {
            timeout(limits::TUNNEL_IDLE, client.write_all(backend.peeked())).await??;
            bytes += backend.peeked().len();
            backend.consume(backend.peeked().len());
        } else {
            client.shutdown().await?;
        }
    }
}

/// Most load balancers send the header at once, and a route should be chosen by the address in it.
const PROMPT: Duration = Duration::from_secs(1);
