//! Handshakes, and the policies that they are made under.

use super::*;

const IDENTITY: &str = "routes: [{respond: {status: 200, body: '{tls.client.verified} {tls.client.subject}'}}]";

/// Two hosts on one certificate. `tls` adds to the settings of `guarded.test`.
fn two_hosts(ca: &Ca, tls: &str) -> String {
    let guarded = site("guarded", &format!("{{hosts: [guarded.test], tls: {{secret: both, {tls}}}, {IDENTITY}}}"));
    let open = site("open", &format!("{{hosts: [open.test, also.test], tls: {{secret: both}}, {IDENTITY}}}"));
    yaml![guarded, open, ca.issue(&["guarded.test", "open.test", "also.test"]).secret("both"), ca.secret("clients")]
}

fn openssl(lintel: &Lintel, host: &str, arguments: &[&str]) -> Ran {
    tool("openssl").args(["s_client", "-connect", &lintel.https.to_string(), "-servername", host]).args(arguments).run()
}

#[tokio::test]
async fn each_mode_takes_the_client_certificates_that_it_should() {
    let ca = Ca::new("ca");
    let (good, bad) = (ca.issue(&["a,O=b"]), Ca::new("other").issue(&["stranger"]));
    let lintel = Lintel::start("").await;
    let client = lintel.trust(&ca.pem);
    let (none, verified, unverified) = (Some("NONE "), Some("SUCCESS CN=a\\,O=b"), Some("FAILED CN=stranger"));
    for (mode, expected) in [
        ("request", [none, verified, unverified]),
        ("require", [None, verified, unverified]),
        ("verifyIfGiven", [none, verified, None]),
        ("requireAndVerify", [None, verified, None]),
    ] {
        lintel.apply(two_hosts(&ca, &format!("clientCertificates: {{mode: {mode}, ca: {{secret: clients}}}}"))).await;
        for (client, expected) in [client.clone(), client.identity(&good), client.identity(&bad)].iter().zip(expected) {
            let reply = client.get("https://guarded.test/").try_send().await.ok();
            assert_eq!(reply.as_ref().map(Reply::text), expected, "{mode}");
        }
    }
}

#[tokio::test]
async fn a_connection_serves_a_second_host_only_if_the_policies_agree() {
    let ca = Ca::new("ca");
    let lintel = Lintel::start(two_hosts(&ca, "clientCertificates: {ca: {secret: clients}}")).await;
    let connection = lintel.trust(&ca.pem).h2().connect("https://open.test").await;
    assert_eq!(connection.get("https://also.test/").await.status, 200);
    assert_eq!(connection.get("https://guarded.test/").await.status, 421);
    assert_eq!(connection.get("https://GUARDED.test.:443/").await.status, 421);
    assert_eq!(lintel.trust(&ca.pem).sni("open.test").get("https://guarded.test/").await.status, 421);
    assert_eq!(lintel.get("http://guarded.test/").await.status, 308);
    assert_ne!(lintel.port(lintel.https.port()).get("http://guarded.test/").await.status, 200);
}

#[tokio::test]
async fn neither_a_session_nor_a_connection_outlives_the_policy_that_it_was_made_under() {
    let ca = Ca::new("ca");
    let lintel = Lintel::start(two_hosts(&ca, "")).await;
    let resuming = lintel.trust(&ca.pem).h2().tls(|_| {});
    resuming.get("https://guarded.test/").await;
    let kept = resuming.connect("https://guarded.test").await;
    assert!(kept.get("https://guarded.test/").await.tls.unwrap().resumed);

    lintel.apply(two_hosts(&ca, "clientCertificates: {ca: {secret: clients}}")).await;
    assert_eq!(kept.get("https://guarded.test/").await.status, 421);
    assert!(resuming.get("https://guarded.test/").try_send().await.is_err());

    let known = lintel.trust(&ca.pem).identity(&ca.issue(&["known"])).tls(|_| {});
    known.get("https://guarded.test/").await;
    let again = known.get("https://guarded.test/").await;
    assert_eq!((again.text(), again.tls.as_ref().unwrap().resumed), ("SUCCESS CN=known", true));
}

#[tokio::test]
async fn a_ticket_from_an_open_host_is_no_way_into_a_guarded_one() {
    let (ca, folder) = (Ca::new("ca"), Folder::default());
    let lintel = Lintel::start(two_hosts(&ca, "clientCertificates: {ca: {secret: clients}}")).await;
    let ticket = folder.path("ticket").display().to_string();
    openssl(&lintel, "open.test", &["-tls1_2", "-sess_out", &ticket]).ok();
    assert!(openssl(&lintel, "open.test", &["-tls1_2", "-sess_in", &ticket]).ok().contains("Reused, TLSv1.2"));
    let crossed = openssl(&lintel, "guarded.test", &["-tls1_2", "-sess_in", &ticket]);
    assert!(crossed.code != 0 && !crossed.stdout.contains("Reused"), "{}", crossed.stdout);
}

#[tokio::test]
async fn a_host_sets_its_own_minimum_version_and_protocols() {
    let ca = Ca::new("ca");
    let lintel = Lintel::start(two_hosts(&ca, "minVersion: tls1.3, alpn: [http/1.1]")).await;
    assert!(openssl(&lintel, "open.test", &["-tls1_2", "-alpn", "h2,http/1.1"]).ok().contains("ALPN protocol: h2"));
    assert!(openssl(&lintel, "guarded.test", &["-tls1_2"]).failure().contains("protocol version"));
    assert!(openssl(&lintel, "guarded.test", &["-alpn", "h2,http/1.1"]).ok().contains("ALPN protocol: http/1.1"));
    assert!(openssl(&lintel, "open.test", &["-alpn", "imap"]).failure().contains("no application protocol"));
    let roots = Folder::default();
    let older = [
        "--tls-max",
        "1.2",
        "--cacert",
        &roots.write("ca", &ca.pem).display().to_string(),
        "-H",
        "Host: guarded.test",
        "https://open.test/",
    ];
    assert!(lintel.curl(&older).ok().starts_with("421"));
}

#[tokio::test]
async fn a_client_can_insist_on_post_quantum_key_exchange() {
    let ca = Ca::new("ca");
    let lintel = Lintel::start(two_hosts(&ca, "")).await;
    let mut provider = rustls::crypto::aws_lc_rs::default_provider();
    provider.kx_groups = vec![rustls::crypto::aws_lc_rs::kx_group::X25519MLKEM768];
    let builder =
        rustls::ClientConfig::builder_with_provider(provider.into()).with_protocol_versions(&[&rustls::version::TLS13]);
    let only_hybrid = builder.unwrap().with_root_certificates(root_store(&ca.pem)).with_no_client_auth();
    assert_eq!(lintel.tls(|config| *config = only_hybrid).get("https://open.test/").await.status, 200);
}

#[tokio::test]
async fn plain_http_on_a_tls_port_is_redirected_or_served() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    let (port, client) = (lintel.https.port(), lintel.port(lintel.https.port()));
    for url in [format!("http://web.test:{port}/a?b"), "http://web.test/a?b".into()] {
        let reply = client.get(&url).await;
        assert_eq!((reply.status, reply.header("location")), (308, Some(&*format!("https://web.test:{port}/a?b"))));
    }
    lintel
        .apply(yaml![web_site("{}"), web.service("web"), lintel_config("listeners: [{name: https, plainHTTP: serve}]")])
        .await;
    assert_eq!(client.get("http://web.test/").await.echo().header("x-forwarded-proto"), Some("http"));
}
