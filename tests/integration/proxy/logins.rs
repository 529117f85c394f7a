//! Logins that hold for a backend's whole connection, as those by NTLM and Negotiate do.

use super::*;

#[tokio::test]
async fn a_connection_that_one_client_logged_in_on_serves_no_other() {
    let web = with_logins();
    let lintel = Lintel::with(yaml![web_site("{}"), web.service("web")]).args(["--workers", "1"]).start().await;
    for client in [lintel.clone(), lintel.h2()] {
        for (header, scheme) in
            [("authorization", "NTLM"), ("authorization", "negotiate"), ("proxy-authorization", "NTLM")]
        {
            let first = client.connect(URL).await;
            log_in(|| first.get(URL), header, scheme).await;
            assert_eq!(client.get(URL).await.status, 401);
            assert_eq!(first.get(URL).await.text(), "ada");
            drop(first);
            assert_eq!(client.get(URL).await.status, 401);
        }
    }
}

#[tokio::test]
async fn a_client_stays_with_the_endpoint_and_the_backend_that_it_logs_in_to() {
    let [a, b, c] = [(); 3].map(|()| with_logins());
    let both = web_site("backends: [{service: web}, {service: other}]");
    let lintel = Lintel::start(yaml![both, a.service("web").endpoint(b.address), c.service("other")]).await;
    for _ in 0..10 {
        let connection = lintel.connect(URL).await;
        log_in(|| connection.get(URL), "authorization", "NTLM").await;
        for _ in 0..5 {
            assert_eq!(connection.get(URL).await.text(), "ada");
        }
    }
}

#[tokio::test]
async fn clients_that_a_trusted_proxy_brings_on_one_connection_share_no_login() {
    let web = with_logins();
    let lintel =
        Lintel::start(yaml![lintel_config("trustedProxies: [127.0.0.1]"), web_site("{}"), web.service("web")]).await;
    let balancer = lintel.connect(URL).await;
    let from = |address| balancer.get(URL).header("x-forwarded-for", address);
    log_in(|| from("192.0.2.1"), "authorization", "NTLM").await;
    assert_eq!((from("192.0.2.2").await.status, from("192.0.2.1").await.status), (401, 200));
}

#[tokio::test]
async fn a_login_at_an_auth_server_lets_no_other_client_in() {
    let (web, auth) = (Backend::echo(), with_logins());
    let route = "{forwardAuth: {service: auth}, proxy: {service: web}}";
    let spec = format!("{{hosts: [web.test], tls: {{enabled: false}}, routes: [{route}]}}");
    let objects = yaml![site("web", &spec), web.service("web"), auth.service("auth")];
    let lintel = Lintel::with(objects).args(["--workers", "1"]).start().await;
    assert_eq!(lintel.get(URL).header("authorization", "Negotiate ticket").await.status, 200);
    assert_eq!(lintel.get(URL).await.status, 401);
}

async fn log_in(request: impl Fn() -> Request, header: &str, scheme: &str) {
    assert_eq!(request().await.status, 401);
    assert_eq!(request().header(header, &format!("{scheme} hello")).await.status, 401);
    assert_eq!(request().header(header, &format!("{scheme} proof")).await.text(), "ada");
}

/// Takes a ticket, or a proof after a hello on the same connection, and from then on asks that connection for nothing.
fn with_logins() -> Backend {
    Backend::raw(async |mut peer| {
        let (mut greeted, mut known) = (false, false);
        loop {
            let head = peer.read_head().await;
            if head.is_empty() {
                return;
            }
            known |= head.contains(" ticket\r\n") || (greeted && head.contains(" proof\r\n"));
            greeted = head.contains(" hello\r\n");
            peer.send(match known {
                true => "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nada",
                false => "HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: NTLM\r\nContent-Length: 0\r\n\r\n",
            })
            .await;
        }
    })
}

const URL: &str = "http://web.test/";
