//! Password files with lines that let nobody in.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

#[tokio::test]
async fn a_locked_or_unusable_user_is_a_warning_and_the_others_log_in() {
    let hash = |scheme: &str| Openssl::default().run(&format!("passwd {scheme} hush")).trim().to_owned();
    let users = [
        ("apr1", hash("-apr1"), 200),
        ("locked", format!("!{}", hash("-apr1")), 401),
        ("md5", hash("-1") + ":A comment", 200),
        ("des", "rqXexS6ZhobKA".into(), 401),
        ("sha256", hash("-5"), 200),
        ("starred", "*".into(), 401),
        ("bare", "hush".into(), 401),
        ("sha512", hash("-6"), 200),
    ];
    let lines: String = users.iter().map(|(name, hash, _)| format!("{name}:{hash}\r\n")).collect();
    let file = format!("\u{feff}{lines}# more\r\nlocked:{{PLAIN}}hush\r\nhush\r\n");
    let basic = |name, more: &[(&str, &str)]| ingress_with(name, "web", &[&[("auth-type", "basic")], more].concat());
    let guarded =
        "{hosts: [site.shop.test], tls: {secret: cert}, basicAuth: {secret: file}, routes: [{proxy: {service: web}}]}";
    let scene = Scene::start(yaml![
        secret("file", &[("auth", &file)]),
        secret("map", &users.each_ref().map(|(name, hash, _)| (*name, &**hash))),
        secret("nobody", &[("auth", "locked:!{PLAIN}hush")]),
        basic("file", &[("auth-secret", "file")]),
        basic("map", &[("auth-secret", "map"), ("auth-secret-type", "auth-map")]),
        basic("nobody", &[("auth-secret", "nobody")]),
        site("site", guarded),
    ])
    .await;
    let login = async |host: &str, user: &str| {
        let credentials = format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:hush")));
        scene.client.get(&url(host)).header("authorization", &credentials).await.status
    };
    for host in ["file", "map", "site"] {
        for (user, _, expected) in &users {
            assert_eq!(login(host, user).await, *expected, "{user} at {host}");
        }
    }
    assert_eq!(login("nobody", "locked").await, 503);
    for warning in
        ["lines 2, 6, 10: the user is locked", "line 11: it is not NAME:HASH", "key \"des\": the hash is DES"]
    {
        assert_eq!(scene.lintel.log(warning).await["level"], "WARN");
    }
    assert!(!["hush", "$apr1$", "rqXexS6"].iter().any(|secret| scene.lintel.process.stderr().contains(secret)));
}
