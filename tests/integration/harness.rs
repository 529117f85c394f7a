//! The test support's own tests, which are also its examples.

use crate::support::*;

#[tokio::test]
async fn a_site_is_served_changed_and_served_again_after_a_restart() {
    let web = Backend::echo();
    let shop = site("shop", "{hosts: [shop.test], routes: [{proxy: {service: web, port: 80}}]}");
    let lintel = Lintel::start(yaml![web.service("web"), shop]).await;
    let seen = lintel.h2().get("https://shop.test/a?b").header("x-a", "1").until_status(200).await.echo();
    assert_eq!((seen.target.as_str(), seen.header("x-a")), ("/a?b", Some("1")));

    let changed = "
        hosts: [shop.test]
        routes:
          - respond: {status: 200, body: changed}";
    lintel.apply(site("shop", changed)).await;
    assert_eq!(lintel.curl(&["--location", "http://shop.test/"]).ok(), "changed");
    assert_eq!(lintel.restart().await.get("https://shop.test/").await.text(), "changed");
}

#[tokio::test]
async fn the_echo_reports_what_each_kind_of_client_sent() {
    let ca = Ca::new("root");
    let cert = ca.intermediate("middle").issue(&["a.test"]);
    let (plain, secure) = (Backend::echo(), Backend::with().mutual_tls(&cert, &ca).echo());
    let client = Client::new(plain.address, secure.address).trust(&ca.pem).identity(&ca.issue(&["me"]));

    for (client, version) in [(client.clone(), "HTTP/1.1"), (client.h2(), "HTTP/2.0")] {
        for (url, subject) in [("http://a.test/%2F?q", None), ("https://a.test/%2F?q", Some("CN=me"))] {
            let connection = client.connect(url).await;
            let seen = connection.request("PUT", url).body("sent").await.echo();
            assert_eq!([seen.method, seen.host, seen.target, seen.body], ["PUT", "a.test", "/%2F?q", "sent"]);
            assert_eq!((seen.version.as_str(), seen.client.as_deref()), (version, subject));
            assert_eq!(connection.get(url).await.echo().connection, seen.connection);
        }
    }
    assert_eq!(client.websocket("https://a.test/").await.unwrap().ws_exchange("hi").await.unwrap(), "hi");
    assert!(client.curl(&["http://a.test/curl"]).ok().contains("/curl"));
    assert!(client.trust(&Ca::new("other").pem).get("https://a.test/").try_send().await.is_err());
}

#[tokio::test]
async fn a_raw_backend_runs_its_script_until_it_is_stopped() {
    let backend = Backend::with().address(loopback(free_port())).raw(async |mut peer| {
        let line = peer.read_until("\n").await;
        peer.send(line.to_uppercase()).await;
    });
    let client = Client::new(backend.address, backend.address);
    let mut raw = client.raw("http://any").await;
    raw.send("hello\n").await;
    assert_eq!(raw.read_to_end().await, "HELLO\n");

    backend.stop().await;
    eventually("the port to close", async || client.try_raw("http://any").await.is_err()).await;
}
