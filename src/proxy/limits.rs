//! What a client may ask of the proxy, and how long the proxy waits. `docs/limits.md` states the same.

use std::time::Duration;

/// A request's or response's first line and headers. Twice what large cookies and tokens come to.
pub const HEAD_BYTES: usize = 64 << 10;
pub const HEADER_COUNT: usize = 256;
pub const URI_BYTES: usize = 32 << 10;
/// In HTTP/1.1, before a request. Some clients end a body with a line break that they did not count.
pub const EMPTY_LINES: usize = 16;
/// In HTTP/1.1, a chunk's size with its extensions, and all trailers.
pub const CHUNK_LINE: usize = 4 << 10;
pub const TRAILER_BYTES: usize = 16 << 10;
/// In HTTP/3, any frame but DATA, with room for a head that is to get its 431; and all of a connection's unfinished ones.
pub const HTTP3_FRAME: u64 = 2 * HEAD_BYTES as u64;
pub const HTTP3_UNFINISHED: usize = 4 << 20;

/// For each of the PROXY header, layer-4 matching and the TLS handshake. Getting a certificate does not count.
pub const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// For a new connection's first byte, and from the first byte of a request to the end of its headers.
pub const HEAD_TIME: Duration = Duration::from_secs(30);
/// How long a client may neither send the body it announced nor take the response.
pub const CLIENT_STALL: Duration = Duration::from_secs(60);
/// How long the rest of a request is read and thrown away, so that the client gets to see an early answer.
pub const LINGER: Duration = Duration::from_secs(2);
/// Longer than cloud load balancers keep an idle connection (Google's: 600 s), so that they are the side that closes.
pub const KEEP_ALIVE: Duration = Duration::from_secs(620);

pub const STREAMS_PER_CONNECTION: u32 = 256;
/// In HTTP/2, streams that were reset but still wait in a queue; in HTTP/3, all that ended with no head.
pub const FAILED_STREAMS: usize = 1024;
/// Bytes that layer-4 matching looks at: a ClientHello with post-quantum shares, several times over.
pub const SNIFF_BYTES: usize = 16 << 10;
pub const UDP_SESSIONS: usize = 16_384;
pub const UDP_IDLE: Duration = Duration::from_secs(60);

/// For one request, what its routes fill in for placeholders and add to headers, and the time in their expressions.
pub const RENDERED_BYTES: usize = 4 << 20;
pub const MATCHING_TIME: Duration = Duration::from_secs(2);
/// A route may ask for any number of retries, and only so many get a span.
pub const TRACED_TRIES: usize = 128;
/// A worker's stack, which holds the most steps that a request may pass. Only what is used takes memory.
pub const STACK_BYTES: usize = 8 << 20;

/// A rate limit remembers at least this many of the latest keys, and at most twice as many.
pub const RATE_KEYS: usize = 50_000;
/// Passwords being hashed at one time in the whole process, and waiting for their turn for one object.
pub const PASSWORD_THREADS: usize = 2;
pub const PASSWORD_QUEUE: usize = 128;
/// Answers of an authentication server that one route remembers, and the bytes of their headers.
pub const AUTH_ANSWERS: usize = 10_000;
pub const AUTH_BYTES: usize = 8 << 20;
/// That one request may follow, as in nginx.
pub const INTERNAL_REDIRECTS: usize = 10;
/// Bytes of one request's body that are read ahead where a route asks for it, and of all together. The rest is streamed.
pub const BUFFERED_BODY: u32 = 1 << 20;
pub const BUFFERED_BODIES: usize = 32 << 20;
/// A request body of unstated length, which FastCGI needs to have in memory, and all of them together.
pub const FASTCGI_UNSIZED_BODY: usize = 8 << 20;
pub const FASTCGI_UNSIZED_BODIES: usize = 32 << 20;

// Defaults that a route can change. All but the first measure idleness, so a steady transfer never meets them.
pub const CONNECT_TIME: Duration = Duration::from_secs(5);
pub const BACKEND_READ: Duration = Duration::from_secs(300);
pub const BACKEND_SEND: Duration = Duration::from_secs(300);
/// For WebSockets, gRPC streams and layer-4 connections, which are often quiet by design.
pub const TUNNEL_IDLE: Duration = Duration::from_secs(3600);

/// How many client connections are taken. Each may need a descriptor towards a backend too, and the control plane
/// must never run out.
pub fn connections() -> usize {
    let descriptors = rustix::process::getrlimit(rustix::process::Resource::Nofile).current.unwrap_or(1 << 20);
    let descriptors = usize::try_from(descriptors).unwrap_or(usize::MAX);
    (descriptors - (descriptors / 4).min(256)) / 2
}
