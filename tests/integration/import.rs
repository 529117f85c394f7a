//! `lintel import`, from the command line.

mod differential;

use crate::support::*;

const CADDYFILE: &str = "(note) {\n\theader X-Note {args[0]}\n}\nhttp://café.test {\n\timport note \"déjà vu\"\n\
    \trespond <<TEXT\n\t\tone\n\t\ttwo\n\t\tTEXT \\\n\t\t201\n}\n";

#[test]
fn a_caddyfile_as_people_save_it_gives_the_same_objects() {
    let import = |bytes: &[u8]| lintel().args(["import", "-"]).run_with_input(bytes);
    let clean = import(CADDYFILE.as_bytes()).ok();
    assert!(clean.contains("déjà vu") && clean.contains("status: 201"), "{clean}");
    let windows = format!("\u{feff}{}", CADDYFILE.replace('\n', "\r\n"));
    for saved in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into_bytes(),
        CADDYFILE.replace('\n', "\r").into(),
        CADDYFILE.replace('\t', "\u{a0}\u{a0}").into(),
        CADDYFILE.replace("TEXT\n", "TEXT \n").replace("{\n", "{ \n").into(),
        CADDYFILE.trim_end().into(),
    ] {
        let saved: Vec<u8> = saved;
        assert_eq!(import(&saved).ok(), clean);
    }
    let latin1: Vec<u8> = CADDYFILE.chars().map(|c| c as u8).collect();
    assert!(import(&latin1).failure().contains("line 4 is not UTF-8"));
}

#[test]
fn a_file_that_cannot_be_read_is_a_mistake_of_usage() {
    let ran = Folder::default().lintel(&["import", "Caddyfile"]);
    assert!(ran.code == 2 && ran.stderr.contains("cannot read Caddyfile"), "{ran:?}");
}

#[tokio::test]
async fn a_guard_that_has_no_counterpart_fails_the_import_and_keeps_its_route_shut() {
    let (folder, backend) = (Folder::default(), Backend::echo());
    let site = format!("http://a.test {{\n\timport guard\n\treverse_proxy {}\n}}\n", backend.address);
    folder.write("Caddyfile", site);
    folder.write("guard", "\nauthorize /admin/* with admins\n");
    let ran = folder.lintel(&["import", "Caddyfile"]);
    assert!(ran.code == 1 && ran.stderr.contains("error: guard:2: authorize has no counterpart"), "{ran:?}");

    let lintel = Lintel::with("").file("imported.yaml", &ran.stdout).start().await;
    assert_eq!(lintel.get("http://a.test/Admin/users").await.status, 503);
    assert_eq!(lintel.get("http://a.test/shop").await.echo().target, "/shop");
    assert_eq!(backend.requests(), 1);
}

#[test]
fn a_protection_that_would_be_weaker_is_reported() {
    let import = |text: &str| lintel().args(["import", "-"]).run_with_input(text);
    for port in [8081, 443] {
        let options = format!("{{\n servers :{port} {{\n  trusted_proxies static 0.0.0.0/0\n }}\n}}\n");
        let ran = import(&(options + ":8081 {\n respond a\n}\na.test {\n respond b\n}\n"));
        assert!(ran.code == 1 && ran.stderr.contains("one list") && !ran.stdout.contains("0.0.0.0/0"), "{ran:?}");
    }
    let limits = "a.test {\n request_body /a/* {\n  max_size 10B\n }\n request_body {\n  max_size 1MB\n }\n}\n";
    assert!(import(limits).stderr.contains("Caddy takes the smallest"));
    let strict = "{\n servers {\n  strict_sni_host on\n }\n}\na.test {\n respond a\n}\n";
    assert!(import(strict).stderr.contains("differs from the SNI"));
}

#[test]
fn settings_for_public_certificates_pass_the_check() {
    let caddyfile = "{\n\temail ops@example.com\n\tdefault_sni example.com\n\ton_demand_tls {\n\t\task http://accounts/known\n\t}\n}\n\
        example.com {\n\ttls {\n\t\tkey_type rsa2048\n\t}\n}\nhttps:// {\n\ttls {\n\t\ton_demand\n\t}\n}\n";
    let list = lintel().args(["import", "-", "-o", "json"]).run_with_input(caddyfile).ok();
    assert!(list.contains("zerossl") && list.contains("rsa2048") && list.contains("http://accounts/known"), "{list}");
    let folder = Folder::default();
    folder.write("imported.json", list);
    assert!(folder.lintel(&["check", "-f", "imported.json"]).ok().contains("0 errors"));
}

/// The Caddy that the tests have is built without plugins, so these two are run on Lintel alone.
#[tokio::test]
async fn layer4_routes_share_the_https_port_and_open_others() {
    let greeter = |text: &'static str| Backend::raw(move |mut peer| async move { peer.send(text).await });
    let (ssh, database, port) = (greeter("ssh\n"), greeter("database\n"), free_port());
    let caddyfile = format!(
        "{{
            local_certs
            servers :443 {{
                listener_wrappers {{
                    layer4 {{
                        @ssh ssh
                        route @ssh {{
                            proxy {ssh}
                        }}
                        @database tls sni db.test
                        route @database {{
                            tls
                            proxy {database}
                        }}
                    }}
                    tls
                }}
            }}
            layer4 {{
                :{port} {{
                    @stranger not remote_ip 127.0.0.1
                    route @stranger {{
                        close
                    }}
                    route {{
                        proxy {database}
                    }}
                }}
            }}
        }}
        web.test {{
            respond web
        }}",
        ssh = ssh.address,
        database = database.address,
    );
    let lintel = serve(&caddyfile).await;
    assert_eq!(lintel.get("https://web.test/").until_status(200).await.text(), "web");
    let mut connection = lintel.port(lintel.https.port()).raw("http://any").await;
    connection.send("SSH-2.0-test\r\n").await;
    assert_eq!(connection.read_until("\n").await, "ssh\n");
    let mut connection = eventually("a certificate", async || lintel.try_raw("https://db.test").await).await;
    assert_eq!(connection.read_until("\n").await, "database\n");
    assert_eq!(lintel.port(port).raw("http://any").await.read_until("\n").await, "database\n");
    assert_eq!(lintel.port(port).source("127.0.0.2").raw("http://any").await.read_to_end().await, "");
}

#[tokio::test]
async fn a_zone_of_the_rate_limit_plugin_limits_its_requests() {
    let zone = "zone login {\nmatch {\npath /login\n}\nkey {remote_host}\nevents 1\nwindow 1h\n}";
    let lintel = serve(&format!("http://a.test {{\nrate_limit {{\n{zone}\n}}\nrespond hi\n}}\n")).await;
    for (path, status) in [("login", 200), ("LOGIN", 429), ("other", 200)] {
        assert_eq!(lintel.get(&format!("http://a.test/{path}")).await.status, status, "{path}");
    }
}

async fn serve(caddyfile: &str) -> Lintel {
    let yaml = lintel().args(["import", "-"]).run_with_input(caddyfile).ok();
    Lintel::with("").file("imported.yaml", yaml).start().await
}
