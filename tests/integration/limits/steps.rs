//! What routes can make of one request.

use super::*;

#[tokio::test]
async fn a_request_that_passes_thousands_of_modifiers_is_answered_and_the_process_lives() {
    let web = Backend::echo();
    let modifiers = "requestHeaders: {set: {A: b}}, responseHeaders: {set: {A: b}}, denyIPs: [192.0.2.1], \
        compress: {}, cors: {origins: ['https://a.test']}, concurrencyLimit: {requests: 100000}";
    let deep = |name, count, condition| {
        let routes = format!("{{{condition}{modifiers}}}, ").repeat(count);
        site(
            name,
            &format!(
                "{{hosts: [{name}.test], tls: {{enabled: false}}, routes: [{routes}{{proxy: {{service: web}}}}]}}"
            ),
        )
    };
    let sites = yaml![deep("within", 680, ""), deep("beyond", 2000, ""), deep("matched", 2000, "match: {path: /*}, ")];
    let lintel = Lintel::start(yaml![web_site(&web), sites]).await;
    for client in [lintel.clone(), lintel.h2()] {
        for (host, status) in [("within", 200), ("beyond", 500), ("matched", 500)] {
            assert_eq!(client.get(&format!("http://{host}.test/")).await.status, status, "{host}");
        }
    }
    lintel.log("steps by here").await;
    lintel.access_log("the request passed too many steps").await;
    assert_well(&lintel).await;
}

#[tokio::test]
async fn a_header_or_a_path_that_doubles_with_each_route_ends_in_an_error() {
    let web = Backend::echo();
    let doubling = |name, modifier: &str| {
        let routes = format!("{{{modifier}}}, ").repeat(100);
        site(
            name,
            &format!(
                "{{hosts: [{name}.test], tls: {{enabled: false}}, routes: [{routes}{{proxy: {{service: web}}}}]}}"
            ),
        )
    };
    let header = doubling("header", "requestHeaders: {set: {A: 'x{header.A}{header.A}'}}");
    let lintel = capped(yaml![web_site(&web), header, doubling("path", "rewrite: '{path}{path}'")]).start().await;
    assert_eq!(lintel.get("http://header.test/").await.status, 500);
    assert_eq!(lintel.get("http://path.test/a").await.status, 400);
    assert_eq!(web.requests(), 0);
    assert_well(&lintel).await;
}
