//! Retries, and the timeouts that bound them.

use std::future::pending;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{TO_APP, rule, serve};
use crate::support::*;

#[tokio::test]
async fn attempts_counts_the_tries_after_the_first_and_may_be_zero() {
    for (retry, tries) in [("codes: [503], attempts: 0", 1), ("codes: [503]", 2), ("codes: [503], attempts: 3", 4)] {
        let app = Backend::serve(async |_| respond(503, &[], "busy"));
        let (_lintel, client) = with(&format!("retry: {{{retry}}}"), app.service("app")).await;
        let reply = client.get("http://a.test/").await;
        assert_eq!((reply.status, reply.text(), app.requests()), (503, "busy", tries), "{retry}");
    }
}

#[tokio::test]
async fn a_refused_connection_is_retried_unless_attempts_is_zero() {
    let app = Backend::echo();
    let service = || app.service("app").endpoint(loopback(free_port()));

    let (_lintel, client) = with("retry: {attempts: 1}", service()).await;
    for _ in 0..10 {
        assert_eq!(client.request("POST", "http://a.test/").body("once").await.echo().body, "once");
    }
    let (_lintel, client) = with("retry: {attempts: 0}", service()).await;
    client.get("http://a.test/").until(|reply| reply.status >= 500).await;
}

#[tokio::test]
async fn a_connection_that_breaks_is_retried_for_a_get_but_not_for_a_post_that_was_sent() {
    let app = Backend::raw(async |mut peer| _ = peer.read_head().await);
    let (_lintel, client) = with("retry: {attempts: 2}", app.service("app")).await;
    assert_eq!((client.get("http://a.test/").await.status, app.connections()), (502, 3));
    assert_eq!((client.request("POST", "http://a.test/").await.status, app.connections()), (502, 4));
}

#[tokio::test]
async fn a_try_that_reaches_the_backend_timeout_is_made_again() {
    let tries = AtomicUsize::new(0);
    let app = Backend::serve(move |_| {
        let first = tries.fetch_add(1, Ordering::SeqCst) == 0;
        async move { if first { pending().await } else { respond(200, &[], "at last") } }
    });
    let (_lintel, client) = with("timeouts: {backendRequest: 500ms}, retry: {attempts: 20}", app.service("app")).await;
    assert_eq!(client.get("http://a.test/").await.text(), "at last");
}

#[tokio::test]
async fn the_request_timeout_ends_retries_and_the_pauses_between_them() {
    let silent = Backend::serve(async |_| pending().await);
    let busy = Backend::serve(async |_| respond(503, &[], "busy"));
    for (app, fields) in [
        (silent, "timeouts: {request: 500ms, backendRequest: 200ms}, retry: {attempts: 10000}"),
        (busy, "timeouts: {request: 500ms}, retry: {codes: [503], attempts: 5, backoff: 1h}"),
    ] {
        let (_lintel, client) = with(fields, app.service("app")).await;
        assert_eq!(client.get("http://a.test/").await.status, 504, "{fields}");
    }
}

async fn with(fields: &str, service: Service) -> (Lintel, Client) {
    serve(yaml![rule("HTTPRoute", "app", &format!("{fields}, {TO_APP}")), service]).await
}
