//! The same clients, CAs and lists at Lintel and at nginx.

use super::*;

#[tokio::test]
async fn each_client_gets_the_answer_and_the_backend_the_verdict_that_nginx_gives() {
    let pki = Openssl::default();
    let (ca, own) = (pki.self_signed("ca", ""), pki.self_signed("own", ""));
    pki.self_signed("other", "");
    let middle = pki.issue_with("middle", "ca", IS_CA);
    let low = pki.issue_with("low", "middle", IS_CA);
    pki.request(
        "ann",
        NEW_KEY,
        "/C=DE/street=a/O=Bü,c/title=t/SN=s/GN=g/UID=7/serialNumber=5/CN=ann/emailAddress=a@b.test",
    );
    let clients = [
        ("of version 1", Some(pki.issue("ann", "ca", ""))),
        ("revoked", Some(pki.issue("bob", "ca", ""))),
        ("marked as a CA", Some(pki.issue_with("boss", "ca", IS_CA))),
        ("expired", Some(pki.issue("old", "ca", "-days -1"))),
        ("for servers", Some(pki.issue_with("server", "ca", "extendedKeyUsage=serverAuth"))),
        ("under an intermediate", Some(pki.issue("cy", "middle", "").and(&middle))),
        ("revoked by an intermediate", Some(pki.issue("dee", "middle", "").and(&middle))),
        ("too deep", Some(pki.issue("deep", "low", "").and(&low).and(&middle))),
        ("a stranger", Some(pki.issue("eve", "other", ""))),
        ("self-signed", Some(own.clone())),
        ("with none", None),
    ];
    let (of_root, of_middle) = (pki.list("ca", &["bob"], ""), pki.list("middle", &["dee"], "-name numbered"));
    let with_middle = ca.pem.clone() + &middle.pem;
    let bundles = [
        (&ca.pem, String::new()),
        (&own.pem, String::new()),
        (&with_middle, String::new()),
        (&ca.pem, of_root.clone()),
        (&ca.pem, of_root.clone() + &of_middle),
        (&ca.pem, pki.list("ca", &["bob"], LAPSED)),
        (&ca.pem, pki.list("ca", &["middle"], "") + &of_middle),
        (&with_middle, of_root + &of_middle),
        (&with_middle, pki.list("ca", &["middle"], "") + &of_middle),
    ];

    let (server_ca, folder) = (Ca::new("nginx"), Folder::default());
    let server = server_ca.issue(&["*.shop.test"]);
    folder.write("server.pem", server.pem + &server.key);
    let (mut objects, mut servers, mut cases) = (Vec::new(), String::new(), Vec::new());
    for (index, (roots, lists)) in bundles.iter().enumerate() {
        objects.push(secret(&format!("ca{index}"), &[("ca.crt", roots), ("ca.crl", lists)]));
        folder.write(&format!("{index}.crt"), roots);
        folder.write(&format!("{index}.crl"), lists);
        for mode in ["on", "optional", "optional_no_ca"] {
            let (name, port) = (format!("{}-{index}", mode.replace('_', "-")), free_port());
            let annotations = [("auth-tls-secret", &*format!("ca{index}")), ("auth-tls-verify-client", mode)];
            objects.push(ingress_with(&name, "web", &annotations));
            let revocation = if lists.is_empty() { String::new() } else { format!("ssl_crl {index}.crl;") };
            servers += &format!(
                "server {{ listen 127.0.0.1:{port} ssl; ssl_client_certificate {index}.crt; ssl_verify_client {mode}; \
                 {revocation} location / {{ return 200 '$ssl_client_verify $ssl_client_s_dn'; }} }}\n"
            );
            cases.push((name, port, !lists.is_empty()));
        }
    }
    let paths =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path temp;")).concat();
    let settings = "access_log off; ssl_certificate server.pem; ssl_certificate_key server.pem;";
    let process = "daemon off; master_process off; pid pid; error_log stderr; events {}";
    folder.write("nginx.conf", format!("{process} http {{ {paths} {settings} {servers} }}"));
    let nginx = Process::spawn(tool("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path("")));
    let _nginx = nginx.listening(cases.last().unwrap().1).await;
    let scene = Scene::start(objects.join("---\n")).await;

    let (mut differences, mut admitted) = (Vec::new(), 0);
    for (name, port, has_lists) in cases {
        for (kind, identity) in &clients {
            let ask = async |client: Client| {
                identity.as_ref().map_or(client.clone(), |cert| client.identity(cert)).get(&url(&name)).await
            };
            let (theirs, ours) =
                (ask(scene.client.trust(&server_ca.pem).port(port)).await, ask(scene.client.clone()).await);
            let seen = |header| ours.echo().header(header).unwrap_or_default().to_owned();
            let verdict = || format!("{} {}", seen("ssl-client-verify"), seen("ssl-client-subject-dn"));
            let ours = if ours.status == 200 { verdict() } else { ours.status.to_string() };
            let theirs = if theirs.status == 200 { theirs.text().to_owned() } else { theirs.status.to_string() };
            admitted += usize::from(theirs.starts_with("SUCCESS"));
            // `optional_no_ca` passes these on as failures. nginx does so for a chain that is too long only if the client
            // sent all of it, and for a self-signed certificate only if there is no list.
            let is_known = ours.starts_with("FAILED") && (*kind == "too deep" || (*kind == "self-signed" && has_lists));
            // nginx puts the cause between the verdict and the subject.
            let subject = theirs.rsplit(' ').next().unwrap();
            let theirs = if theirs.starts_with("FAILED:") { format!("FAILED {subject}") } else { theirs };
            if ours != theirs && !is_known {
                differences.push(format!("{name}, a client {kind}: {ours:?} here, {theirs:?} at nginx"));
            }
        }
    }
    assert!(differences.is_empty() && admitted > 50, "{admitted} admitted; {differences:#?}");
}

#[tokio::test]
async fn only_a_ca_that_may_sign_vouches_for_a_client() {
    let pki = Openssl::default();
    let ca = pki.self_signed("ca", "");
    let middle = pki.issue_with("middle", "ca", IS_CA);
    let low = pki.issue_with("low", "middle", IS_CA);
    let signless = pki.issue_with("signless", "ca", "basicConstraints=CA:TRUE\nkeyUsage=digitalSignature");
    let leaf = pki.issue("leaf", "ca", "");
    let cases = [
        ([&*ca.pem, &middle.pem, &low.pem].concat(), pki.issue("ann", "low", ""), 200),
        (ca.pem.clone(), pki.issue("bob", "signless", "").and(&signless), 400),
        (ca.pem.clone() + &leaf.pem, pki.issue("cy", "leaf", ""), 400),
    ];
    let objects = cases.iter().enumerate().map(|(index, (roots, ..))| {
        let name = format!("ca{index}");
        yaml![secret(&name, &[("ca.crt", roots)]), ingress_with(&name, "web", &[("auth-tls-secret", &name)])]
    });
    let scene = Scene::start(objects.collect::<Vec<_>>().join("---\n")).await;
    for (index, (_, client, status)) in cases.iter().enumerate() {
        assert_eq!(scene.status(&format!("ca{index}"), client).await, *status, "{index}");
    }
}
