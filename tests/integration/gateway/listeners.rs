//! Listeners' ports, and the routes for TCP and UDP.

use tokio::net::UdpSocket;

use super::{TO_APP, listening, rule, serve};
use crate::support::*;

#[tokio::test]
async fn listeners_open_and_close_live_while_another_keeps_its_connections() {
    let (app, kept, added) = (Backend::echo(), free_port(), free_port());
    let objects = |ports: &[u16]| {
        let listeners: Vec<_> =
            ports.iter().map(|port| format!("{{name: p{port}, port: {port}, protocol: HTTP}}")).collect();
        let gateway = gateway("web", &format!("listeners: [{}]", listeners.join(", ")));
        yaml![gateway, rule("HTTPRoute", "app", TO_APP), app.service("app")]
    };
    let lintel = Lintel::start(objects(&[kept])).await;
    let mut socket = lintel.port(kept).websocket("http://a.test/").await.unwrap();
    assert!(lintel.port(added).try_raw("http://a.test").await.is_err());

    lintel.apply(objects(&[kept, added])).await;
    let seen = lintel.port(added).get("http://a.test/").await.echo();
    assert_eq!(seen.header("x-forwarded-port"), Some(&*added.to_string()));

    lintel.apply(objects(&[kept])).await;
    eventually("the port to close", async || lintel.port(added).try_raw("http://a.test").await.is_err()).await;
    assert_eq!(socket.ws_exchange("still here").await.unwrap(), "still here");
}

#[tokio::test]
async fn a_listener_on_the_http_port_is_served_beside_sites_and_never_in_their_place() {
    let (app, port) = (Backend::text("gateway"), free_port());
    let site =
        site("shop", "{hosts: [shop.test], tls: {enabled: false}, routes: [{respond: {status: 200, body: site}}]}");
    let route = gateway_route("HTTPRoute", "app", &format!("hostnames: [app.test, shop.test]\nrules: [{{{TO_APP}}}]"));
    let objects = yaml![listening(port, "protocol: HTTP"), route, site, app.service("app")];
    let lintel = Lintel::with(objects).args(["--http".into(), loopback(port).to_string()]).start().await;

    assert_eq!(lintel.get("http://app.test/").await.text(), "gateway");
    assert_eq!(lintel.get("http://shop.test/").await.text(), "site");
    lintel.log("Site default/shop serves shop.test on the same shared port").await;
}

#[tokio::test]
async fn a_redirect_keeps_the_listeners_port_and_the_escapes_and_query_of_the_request() {
    let filter =
        "{type: RequestRedirect, requestRedirect: {path: {type: ReplacePrefixMatch, replacePrefixMatch: /new}}}";
    let route = rule("HTTPRoute", "moved", &format!("matches: [{{path: {{value: /old}}}}], filters: [{filter}]"));
    let (_lintel, client) = serve(route).await;
    let reply = client.get("http://a.test:1234/old/a%2Fb?c=%24").await;
    assert_eq!(reply.header("location"), Some(&*format!("http://a.test:{}/new/a%2Fb?c=%24", client.http.port())));
}

#[tokio::test]
async fn a_tcp_route_carries_a_protocol_in_which_the_server_speaks_first() {
    let app = Backend::raw(async |mut peer| {
        peer.send("220 ready\n").await;
        let line = peer.read_until("\n").await;
        peer.send(format!("250 {line}")).await;
    });
    let port = free_port();
    let lintel =
        Lintel::start(yaml![listening(port, "protocol: TCP"), rule("TCPRoute", "mail", TO_APP), app.service("app")])
            .await;

    let mut stream = lintel.port(port).raw("http://any").await;
    assert_eq!(stream.read_until("\n").await, "220 ready\n");
    stream.send("HELO\n").await;
    assert_eq!(stream.read_to_end().await, "250 HELO\n");
}

#[tokio::test]
async fn a_udp_route_carries_datagrams_both_ways() {
    let (app, client) = (UdpSocket::bind(loopback(0)).await.unwrap(), UdpSocket::bind(loopback(0)).await.unwrap());
    let service = Service::new("app").with("protocol", "UDP").endpoint(app.local_addr().unwrap());
    let port = free_port();
    let _lintel =
        Lintel::start(yaml![listening(port, "protocol: UDP"), rule("UDPRoute", "dns", TO_APP), service]).await;

    let mut buffer = [0; 16];
    client.send_to(b"question", loopback(port)).await.unwrap();
    let (length, proxy) = within("the question", app.recv_from(&mut buffer)).await.unwrap();
    assert_eq!(&buffer[..length], b"question");
    app.send_to(b"answer", proxy).await.unwrap();
    let (length, from) = within("the answer", client.recv_from(&mut buffer)).await.unwrap();
    assert_eq!((&buffer[..length], from), (&b"answer"[..], loopback(port)));
}

#[test]
fn check_names_the_field_of_each_mistake() {
    let folder = Folder::default();
    let route = gateway_api("HTTPRoute", "app", "parentRefs: [{name: web, sectionName: two}]");
    folder.write("web.yaml", yaml![listening(8000, "protocol: HTTPS"), route]);
    let ran = folder.lintel(&["check", "-f", "web.yaml"]);
    let output = ran.stdout + &ran.stderr;
    assert_eq!(ran.code, 1, "{output}");
    assert!(
        output.contains("Gateway default/web: spec.listeners[0].tls: name a Secret in certificateRefs"),
        "{output}"
    );
    assert!(
        output.contains("spec.parentRefs[0]: Gateway default/web has no such listener (it has: one on 8000)"),
        "{output}"
    );
}

#[tokio::test]
async fn on_a_shared_port_no_listener_takes_a_name_from_another_namespace_unnoticed() {
    let (app, thief, port) = (Backend::text("owner"), Backend::text("thief"), free_port());
    let listeners = |hosts: &[&str]| {
        let each = hosts.iter().enumerate();
        let each = each.map(|(at, host)| format!("{{name: l{at}, port: {port}, protocol: HTTP, hostname: '{host}'}}"));
        format!("listeners: [{}]", each.collect::<Vec<_>>().join(", "))
    };
    let routes = "routes: [{respond: {status: 200, body: owner}}]";
    let objects = yaml![
        site("wide", &format!("{{hosts: ['*.site.test'], tls: {{enabled: false}}, {routes}}}")),
        gateway("web", &listeners(&["*.gateway.test", ""])),
        gateway_route("HTTPRoute", "app", &format!("hostnames: ['*.gateway.test', own.test]\nrules: [{{{TO_APP}}}]")),
        app.service("app"),
        gateway("other/web", &listeners(&["a.site.test", "a.b.gateway.test", "own.test"])),
        rule("HTTPRoute", "other/app", TO_APP),
        thief.service("other/app"),
    ];
    let lintel = Lintel::with(objects).args(["--http".into(), loopback(port).to_string()]).start().await;
    for url in ["http://a.site.test/", "http://a.b.gateway.test/"] {
        assert_eq!(lintel.get(url).await.text(), "owner", "{url}");
    }
    lintel.log("Site default/wide already serves *.site.test").await;
    lintel.log("Gateway default/web already serves *.gateway.test").await;
    lintel.log("Gateway other/web has a listener for own.test").await;
}

#[test]
fn a_udp_listener_conflicts_with_http3_on_the_shared_port() {
    let folder = Folder::default();
    for http3 in [false, true] {
        let config = lintel_config(&format!("listeners: [{{name: https, http3: {http3}}}]"));
        folder.write("web.yaml", yaml![config, listening(443, "protocol: UDP")]);
        let ran = folder.lintel(&["check", "-f", "web.yaml"]);
        assert_eq!(ran.stdout.contains("port 443/UDP is for HTTP/3"), http3, "{}", ran.stdout);
        assert_eq!(ran.code == 0, !http3, "{}", ran.stdout);
    }
}
