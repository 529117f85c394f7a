//! PROXY headers, from HAProxy and to backends.

use super::*;

const FORGED: &str = "PROXY TCP4 192.0.2.9 192.0.2.1 4000 443\r\n";

fn config() -> String {
    example("proxy-protocol.yaml").replace("10.0.0.0/8", "127.0.0.1/32")
}

#[tokio::test]
async fn haproxy_tells_the_clients_address_on_both_ports_in_both_versions() {
    let lintel = Lintel::start(config()).await;
    until_certified(&lintel, "whoami.localhost").await;
    for option in ["send-proxy", "send-proxy-v2"] {
        let (http, https, folder) = (free_port(), free_port(), Folder::default());
        let forward =
            |port, to| format!("listen p{port}\n bind 127.0.0.1:{port}\n server lintel {to} {option} check\n");
        let defaults = "global\n maxconn 100\ndefaults\n mode tcp\n timeout connect 30s\n timeout client 60s\n timeout server 60s\n";
        let file = folder
            .write("haproxy.cfg", [defaults, &forward(http, lintel.http), &forward(https, lintel.https)].concat());
        let _haproxy = Process::spawn(tool("haproxy").arg("-f").arg(file)).listening(http).await.listening(https).await;

        let client = Client::new(loopback(http), loopback(https)).trust_file(lintel.state().join("ca.crt"));
        let followed = client.curl(&[
            "--interface",
            "127.0.0.7",
            "--location",
            "--write-out",
            " %{num_redirects}",
            "http://whoami.localhost/via",
        ]);
        assert_eq!(followed.ok(), "127.0.0.7 1", "{option}");
    }
    assert_eq!(lintel.access_log("/via").await["client"], "127.0.0.7");
    assert_eq!(lintel.get("https://whoami.localhost/").await.text(), "127.0.0.1");
}

#[tokio::test]
async fn a_header_from_anyone_else_or_a_malformed_one_is_refused() {
    let lintel = Lintel::start(config()).await;
    let url = "https://whoami.localhost/";
    assert_eq!(lintel.preamble(FORGED).get(url).until_status(200).await.text(), "192.0.2.9");
    assert_eq!(lintel.preamble("PROXY TCP6 2001:db8::9 2001:db8::1 1 2\r\n").get(url).await.text(), "2001:db8::9");
    assert_eq!(lintel.preamble("PROXY UNKNOWN\r\n").get(url).await.text(), "127.0.0.1");
    assert_eq!(lintel.source("127.0.0.2").get(url).await.text(), "127.0.0.2");
    for url in [url, "http://whoami.localhost/"] {
        assert!(lintel.source("127.0.0.2").preamble(FORGED).get(url).try_send().await.is_err());
        assert!(lintel.preamble("PROXY TCP4 nonsense\r\n").get(url).try_send().await.is_err());
    }
    assert_eq!(lintel.metric("lintel_connections_refused_total", &[("reason", "proxy_protocol")]).await, Some(4.0));

    lintel.apply(config().replace("    allow:", "    required: true\n    allow:")).await;
    assert!(lintel.get(url).try_send().await.is_err());
    assert_eq!(lintel.preamble(FORGED).get(url).await.text(), "192.0.2.9");
}

#[tokio::test]
async fn a_backend_can_be_sent_a_header_for_each_request() {
    let behind = Lintel::start(
        config().replace("  routes:", "  tls: {enabled: false}\n  routes:").replace("whoami.localhost", "web.test"),
    )
    .await;
    for version in ["v1", "v2"] {
        let front = serving_with(&format!("proxyProtocol: {version}"), Service::new("web").endpoint(behind.http)).await;
        for source in ["127.0.0.5", "127.0.0.6", "127.0.0.7"] {
            assert_eq!(front.source(source).get("http://web.test/").await.text(), source);
        }
    }
}
