//! Requests that keep failing are logged and counted, and repeated no sooner than the API server asks.

use std::time::Duration;

use super::*;
use crate::files::answering;

#[tokio::test]
async fn a_list_or_watch_that_keeps_failing_is_logged_and_counted() {
    for (requests, status) in [("LIST", 504), ("LIST", 410), ("LIST", 500), ("WATCH", 504), ("WATCH", 429)] {
        let api = ApiServer::with("");
        api.spoil(&format!("{requests} sites"), Fault::Refuse(status, &[]));
        let lintel = Replica::start(&api).await;
        let errors = |page: &Reply| page.metric("lintel_watch_errors_total", &[("kind", "Site")]);
        let up = |page: &Reply| page.metric("lintel_watch_up", &[("kind", "Site")]);
        lintel.probe("/metrics").until(|page| errors(page) >= Some(2.0) && up(page) == Some(0.0)).await;
        lintel.until_logged("watch failed; trying again watch=Site").await;
        api.mend();
        api.apply(answering("shop", "served"));
        lintel.get("http://shop.test/").until_status(200).await;
    }
}

#[tokio::test]
async fn every_kind_of_request_is_counted_and_waits_as_long_as_retry_after_says() {
    let mistaken = site("shop", "{hosts: [shop.test], routes: [{basicAuth: {secret: users}, respond: {}}]}");
    let requests = [
        "LIST ingresses",
        "WATCH sites",
        "GET secrets/default/users",
        "PATCH sites",
        "POST events",
        "GET leases",
        "POST configmaps/lintel",
        "LIST secrets/lintel",
    ];
    let check = async |requests| {
        let api = ApiServer::with(&mistaken);
        api.spoil(requests, Fault::Refuse(429, &[("retry-after", "3")]));
        let lintel = Replica::start(&api).await;
        let times = api.until_requests(requests, 3).await;
        assert!(times[2] - times[0] >= Duration::from_secs(3), "{requests}: {times:?}");
        let page = lintel.probe("/metrics").await;
        assert!(page.metric("lintel_api_errors_total", &[("code", "429")]) >= Some(2.0), "{requests}");
        lintel.until_logged("not now").await;
    };
    futures::future::join_all(requests.map(check)).await;
}
