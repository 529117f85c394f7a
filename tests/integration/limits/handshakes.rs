//! What comes before HTTP, and HTTP/3.

use super::*;

#[tokio::test]
async fn a_client_hello_or_a_proxy_header_that_never_ends_is_refused() {
    let web = Backend::echo();
    let by_name = "listeners: [{name: https, layer4: [{match: {serverNames: [other.test]}, close: true}]}]";
    let record = [&b"\x16\x03\x01\x40\x00"[..], &[0; 1 << 14]].concat();
    let hello = [b"\x16\x03\x01\x00\x04\x01\xff\xff\xff".into(), record.repeat(64)].concat();
    let header = [b"PROXY TCP4 ".into(), vec![b'1'; 1 << 20]].concat();
    for (config, bytes) in [("{}", &hello), (by_name, &hello), ("proxyProtocol: {allow: [127.0.0.2]}", &header)] {
        let lintel = capped(yaml![web_site(&web), lintel_config(config)]).start().await;
        let mut raw = lintel.source("127.0.0.2").port(lintel.https.port()).raw("http://any").await;
        raw.try_send(bytes).await.ok();
        assert!(is_held_back(&mut raw, &record).await, "{config}");
        assert!(!raw.read_to_end().await.contains("HTTP"));
        assert_well(&lintel).await;
    }
}

#[tokio::test]
async fn http3_has_the_same_limits_on_streams_and_uris() {
    let objects = yaml![
        site("web", "{hosts: [localhost], routes: [{respond: {}}]}"),
        lintel_config("listeners: [{name: https, http3: true}]")
    ];
    let port = free_port();
    let lintel = capped(objects).args(["--https", &loopback(port).to_string()]).start().await;
    lintel.get("https://localhost/").until_status(200).await;
    let fetch = |size: usize| {
        let mut client = tool("gtlsclient");
        client.args(["--no-quic-dump", "--no-http-dump", "--exit-on-all-streams-close", "127.0.0.1"]);
        client.args([port.to_string(), format!("https://localhost/{}", "x".repeat(size - 1))]).run().stderr
    };
    let (under, over) = (fetch(32 << 10), fetch((32 << 10) + 1));
    assert!(under.contains("initial_max_streams_bidi=256") && under.contains("[:status: 200]"), "{}", tail(&under, 20));
    assert!(over.contains("[:status: 414]"), "{}", tail(&over, 20));
}
