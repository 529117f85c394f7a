//! What comes before HTTP.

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
