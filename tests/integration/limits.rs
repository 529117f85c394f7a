//! The limits of `docs/limits.md`, with Lintel under a cap on its memory.

mod connections;
pub mod frames;
mod handshakes;
mod http1;
mod http2;
mod http3;
mod input;
mod loops;
mod sharing;
mod sizes;
mod stalls;
mod steps;
mod tables;
mod udp;

use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use crate::support::*;

/// What the chart requests for a pod. This rlimit needs neither root nor a cgroup, and counts all of the heap and the
/// stacks, touched or not. An allocation past it aborts the process.
const CAP: &str = "--data=134217728";
/// The allocator would otherwise reserve all of the cap at once.
const NO_RESERVE: (&str, &str) = ("MIMALLOC_ARENA_RESERVE", "0");
/// Bytes that a flood sends at most: twice the cap, so that whatever keeps them dies.
const FLOOD: usize = 256 << 20;
/// Clients that misbehave at one time.
const CROWD: usize = 200;

#[tokio::test]
async fn the_cap_ends_a_lintel_that_outgrows_it() {
    let [mut capped, free] = [capped("").start().await, Lintel::start("").await];
    // Once parsed, each of these takes 32 bytes.
    let large = format!(r#"{{"apiVersion": "other.test/v1", "kind": "Other", "a": [{}0]}}"#, "0,".repeat(4_000_000));
    for lintel in [&capped, &free] {
        lintel.files().write("large.json", &large);
    }
    free.files().write("last.yaml", site("a", "{hosts: [a.test], tls: {enabled: false}, routes: [{respond: {}}]}"));
    free.get("http://a.test/").until_status(200).await;
    assert_eq!(capped.process.exit().await.signal(), Some(Signal::ABORT.as_raw()));
    assert!(capped.process.stderr().contains("memory allocation of"));
}

fn capped(yaml: impl ToString) -> Setup {
    Lintel::with(yaml).limit(CAP).env(NO_RESERVE.0, NO_RESERVE.1).env("LINTEL_ACCESS_LOG", "off")
}

/// Sends `web.test` to the backend over HTTP and HTTPS, but answers `/fixed` itself.
fn web_site(web: &Backend) -> String {
    let routes = "[{match: {path: /fixed}, respond: {body: fixed}}, {proxy: {service: web}}]";
    yaml![
        site("web", &format!("{{hosts: [web.test], tls: {{redirect: false}}, routes: {routes}}}")),
        web.service("web")
    ]
}

async fn serving(web: &Backend) -> Lintel {
    let lintel = capped(web_site(web)).start().await;
    lintel.get("https://web.test/fixed").until_status(200).await;
    lintel
}

/// The process has outlived the test, and has had no panic.
async fn assert_well(lintel: &Lintel) {
    assert_eq!(lintel.get("http://web.test/fixed").await.text(), "fixed");
    assert!(!lintel.process.stderr().contains("panic"));
}

async fn refused(lintel: &Lintel, reason: &str) -> usize {
    lintel.metric("lintel_connections_refused_total", &[("reason", reason)]).await.unwrap() as usize
}

/// A backend that takes requests and never answers.
fn silent() -> Backend {
    Backend::serve(|request| async move {
        let _unread = request;
        std::future::pending().await
    })
}

/// Repeats `piece` without reading. False if all of [`FLOOD`] was taken; true once the peer closes or stops reading.
async fn is_held_back(raw: &mut Raw, piece: &[u8]) -> bool {
    let batch = piece.repeat((64_usize << 10).div_ceil(piece.len()));
    for _ in 0..FLOOD / batch.len() {
        if !matches!(tokio::time::timeout(Duration::from_secs(3), raw.try_send(&batch)).await, Ok(Ok(()))) {
            return true;
        }
    }
    false
}
