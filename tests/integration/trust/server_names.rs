//! The SNI as clients really spell it.

use super::*;

#[tokio::test]
async fn every_spelling_of_a_name_gets_its_hosts_certificate() {
    let ca = Ca::new("ca");
    let host = |name: &str, host: &str| {
        let spec = format!("{{hosts: ['{host}'], tls: {{secret: {name}}}, routes: [{{respond: {{}}}}]}}");
        yaml![site(name, &spec), ca.issue(&[name, host]).secret(name)]
    };
    let hosts = yaml![host("a", "a.test"), host("b", "b_c.test"), host("v4", "192.0.2.1"), host("v6", "2001:db8::1")];
    let lintel = Lintel::start(hosts).await;
    for (sent, name) in
        [("A.Test", "a"), ("a.test.", "a"), ("b_c.test", "b"), ("192.0.2.1", "v4"), ("2001:db8::1", "v6")]
    {
        assert_eq!(subject(&lintel, sent).as_deref(), Some(name), "{sent}");
    }
}

#[tokio::test]
async fn a_name_with_a_port_is_passed_through_and_one_that_is_no_name_is_logged() {
    let app = Backend::raw(async |mut peer| _ = peer.read_exact(1).await);
    let through = ingress_with("through", "app", &[("ssl-passthrough", "true")]);
    let scene = Scene::start(yaml![app.service("app"), through, ingress_with("a", "web", &[])]).await;
    for (sent, count) in ["through.shop.test:443", "through.shop.test.:8443", "through.shop.test."].into_iter().zip(1..)
    {
        subject(&scene.lintel, sent);
        assert_eq!(app.connections(), count, "{sent}");
    }
    assert_eq!(subject(&scene.lintel, "a.shop.test/a"), None);
    assert_eq!(scene.lintel.log("the SNI is not a DNS name").await["server_name"], "a.shop.test/a");
}

#[tokio::test]
async fn a_name_with_a_port_is_served_with_the_certificate_and_policy_of_the_bare_name() {
    let (ca, folder) = (Ca::new("ca"), Folder::default());
    let host = |name: &str, more: &str| {
        let spec = format!(
            "{{hosts: [{name}.test], tls: {{secret: {name}, {more}}}, routes: [{{respond: {{body: '{{tls.server_name}}!'}}}}]}}"
        );
        yaml![site(name, &spec), ca.issue(&[&format!("{name}.test")]).secret(name)]
    };
    let lintel = Lintel::start(yaml![
        host("open", ""),
        host("closed", "clientCertificates: {ca: {secret: ca}}"),
        ca.secret("ca")
    ])
    .await;
    let (client, roots) = (ca.issue(&["ada"]), folder.write("ca.pem", &ca.pem));
    let identity = folder.write("ada.pem", client.pem + &client.key).display().to_string();
    let is_served = |sent: &str, host: &str, flags: &[&str]| {
        let mut openssl = tool("openssl");
        openssl.args(["s_client", "-quiet", "-connect", &lintel.https.to_string(), "-servername", sent]).args(flags);
        openssl.args(["-verify_return_error", "-verify_hostname", host, "-CAfile"]).arg(&roots);
        let ran = openssl.run_with_input(format!("GET / HTTP/1.0\r\nHost: {host}\r\n\r\n"));
        ran.stdout.ends_with(&format!("\r\n{host}!"))
    };
    for flags in [&[][..], &["-tls1_2"], &["-groups", "P-256:X25519"], &["-groups", "X25519:P-384"]] {
        for sent in ["open.test:443", "Open.Test.:8443"] {
            assert!(is_served(sent, "open.test", flags), "{sent} {flags:?}");
        }
        assert!(!is_served("closed.test:443", "closed.test", flags), "{flags:?}");
    }
    assert!(is_served("closed.test:443", "closed.test", &["-cert", &identity]));
}

/// The common name in the certificate that is shown.
fn subject(lintel: &Lintel, name: &str) -> Option<String> {
    let ran = tool("openssl").args(["s_client", "-connect", &lintel.https.to_string(), "-servername", name]).run();
    let line = ran.stdout.lines().find(|line| line.starts_with("subject="))?;
    Some(line.rsplit('=').next()?.trim().into())
}
