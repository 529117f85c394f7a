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
async fn a_name_with_a_port_is_passed_through_and_is_logged_where_tls_would_end() {
    let app = Backend::raw(async |mut peer| _ = peer.read_exact(1).await);
    let through = ingress_with("through", "app", &[("ssl-passthrough", "true")]);
    let scene = Scene::start(yaml![app.service("app"), through, ingress_with("a", "web", &[])]).await;
    for (sent, count) in ["through.shop.test:443", "through.shop.test.:8443", "through.shop.test."].into_iter().zip(1..)
    {
        subject(&scene.lintel, sent);
        assert_eq!(app.connections(), count, "{sent}");
    }
    assert_eq!(subject(&scene.lintel, "a.shop.test:443"), None);
    assert_eq!(scene.lintel.log("the SNI is not a DNS name").await["server_name"], "a.shop.test:443");
}

/// The common name in the certificate that is shown.
fn subject(lintel: &Lintel, name: &str) -> Option<String> {
    let ran = tool("openssl").args(["s_client", "-connect", &lintel.https.to_string(), "-servername", name]).run();
    let line = ran.stdout.lines().find(|line| line.starts_with("subject="))?;
    Some(line.rsplit('=').next()?.trim().into())
}
