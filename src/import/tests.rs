//! What an import writes and reports. That Lintel then behaves as Caddy does is tested against Caddy itself.

use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::{Imported, Severity, import, yaml};

pub fn run(text: &str) -> Imported {
    import(Path::new("Caddyfile"), text.into(), &|name| (name == "SET").then(|| "set".into()))
}

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(2019), failure_persistence: None, ..ProptestConfig::default() }
}

fn errors(imported: &Imported) -> Vec<String> {
    let errors = imported.findings.iter().filter(|finding| finding.severity == Severity::Error);
    errors.map(|finding| format!("{}: {}", finding.at.line, finding.message)).collect()
}

fn spec<'a>(imported: &'a Imported, kind: &str) -> &'a Value {
    &imported.objects.iter().find(|object| object["kind"] == kind).unwrap()["spec"]
}

/// The lines go from line 2, in a site that otherwise proxies everything.
fn site(lines: &str) -> Imported {
    run(&format!("a.test {{\n{lines}\nreverse_proxy app:80\n}}\n"))
}

#[test]
fn the_example_in_the_manual_is_what_an_import_gives() {
    let manual = include_str!("../../docs/from-caddy.md");
    let block = |language: &str| manual.split(&format!("```{language}\n")).nth(1).unwrap().split("```").next().unwrap();
    let imported = run(block("caddyfile"));
    assert_eq!((imported.yaml().as_str(), imported.findings.len()), (block("yaml"), 0));
}

#[test]
fn what_may_be_a_protection_and_is_not_carried_over_refuses_its_requests() {
    for (lines, line, cause) in [
        ("authorize /x* with policy", 2, "authorize has no"),
        ("templates /x*", 2, "templates has no"),
        ("basic_auth /x* argon2id {\nada hash\n}", 2, "argon2id"),
        ("basic_auth /x* {\nada plain\n}", 3, "needs a bcrypt hash"),
        ("forward_auth /x* auth:1 {\nuri /\ncopy_headers A>B\n}", 2, "copying A under the name B"),
        ("forward_auth /x* auth:1 {\nuri /\nlb_retry_match a\n}", 4, "lb_retry_match"),
        ("request_body /x* {\nmax_size lots\n}", 3, "not a size"),
        ("request_header /x* X-Role {file./etc/role}", 2, "{file./etc/role}"),
        ("@far {\npath /x*\nnot maxmind_geolocation\n}\nrespond @far 403", 4, "maxmind_geolocation"),
        ("@bad {\npath /x*\nremote_ip 10.0.0.0/99\n}\nabort @bad", 4, "not an IP address"),
        ("@odd {\npath /x*\nexpression size({path}) > 9\n}\nabort @odd", 4, "cannot be imported"),
        ("reverse_proxy /x* app:80 {\nhandle_response {\nrespond 403\n}\n}", 2, "handle_response"),
    ] {
        let imported = site(lines);
        let [error] = &errors(&imported)[..] else { panic!("{lines}: {:?}", errors(&imported)) };
        assert!(error.contains(cause) && error.contains("503"), "{lines}: {error}");
        let routes = &spec(&imported, "Site")["routes"];
        assert_eq!(
            (&routes[0]["match"], &routes[0]["respond"]["status"]),
            (&json!({"pathRegex": "(?i)^/x"}), &json!(503))
        );
        assert_eq!(routes[1]["proxy"]["url"], "http://app", "{lines}");
        assert!(error.starts_with(&format!("{line}: ")) || lines.contains("handle_response"), "{lines}: {error}");
    }
}

#[test]
fn a_check_of_clients_that_is_not_carried_over_refuses_the_whole_site() {
    for lines in [
        "bind 10.0.0.1",
        "tls {\nclient_auth {\nverifier leaf\n}\n}",
        "tls {\nclient_auth {\ntrust_pool file no.pem\n}\n}",
    ] {
        let imported = site(lines);
        let first = &spec(&imported, "Site")["routes"][0];
        assert_eq!((first.get("match"), &first["respond"]["status"]), (None, &json!(503)), "{lines}");
        assert_eq!(errors(&imported).len(), 1, "{lines}");
    }
}

#[test]
fn what_only_dresses_a_response_is_reported_and_left_out() {
    let imported = site("push\nheader {\nX-Time {time.now}\nX-Kept yes\n}\ntls {\ncurves x25519\n}");
    let lines: Vec<_> = errors(&imported).iter().map(|error| error.split(':').next().unwrap().to_owned()).collect();
    assert_eq!(lines, ["2", "4", "8"]);
    let route = &spec(&imported, "Site")["routes"][0];
    assert_eq!(
        (&route["responseHeaders"], &route["proxy"]["url"]),
        (&json!({"set": {"X-Kept": "yes"}}), &json!("http://app"))
    );
}

#[test]
fn tracing_opts_in_and_the_user_is_told_where_the_collector_goes() {
    for (lines, expected) in
        [("tracing", json!({})), ("tracing {\nspan shop-{method}\n}", json!({"spanName": "shop-{method}"}))]
    {
        let imported = site(lines);
        assert_eq!((&spec(&imported, "Site")["routes"][0]["tracing"], errors(&imported).len()), (&expected, 0));
        assert!(imported.findings.iter().any(|finding| finding.message.contains("tracing.endpoint")));
    }
    assert!(errors(&site("tracing {\nspan {cookie.id}\n}"))[0].contains("cannot show {cookie.id}"));
}

#[test]
fn a_key_of_the_json_that_nothing_reads_is_reported_with_its_line() {
    let imported = run(r#"{"apps": {
        "http": {"servers": {"main": {"listen": [":80"],
            "max_header_bytes": 4096
            , "routes": [{"@id": "mine", "handle": [{"handler": "static_response",
                "new_option": true}]}]}}},
        "dynamic_dns": {}}}"#);
    let lacks = |what: &str| format!("{what} has no counterpart in Lintel");
    let expected = ["3: max_header_bytes in main", "5: new_option in static_response", "6: dynamic_dns in apps"];
    assert_eq!(errors(&imported), expected.map(lacks));
}

#[test]
fn a_mistake_in_the_file_is_named_with_its_line_and_nothing_is_written() {
    let doubling: String =
        (1..15).map(|n| format!("(s{n}) {{\n{}}}\n", format!("import s{}\n", n - 1).repeat(9))).collect();
    for (text, expected) in [
        ("a.test {\nrespond hi\n", "1: this block is never closed"),
        ("a.test {\n}\n}\n", "3: this } closes nothing"),
        ("a.test{\n}\n", "2: this } closes nothing"),
        ("a.test {\nrespond \"hi\n}\n", "2: this \" is never closed"),
        ("a.test {\nrespond “hi”\n}\n", "2: “hi” starts with a typographic quote"),
        ("a.test {\nrespond <<A\n x\n  A\n}\n", "3: this line must be indented"),
        ("a.test {\nrespond @nobody\n}\n", "2: the matcher @nobody is not defined"),
        ("a.test {\n}\na.test {\n}\n", "3: a.test is defined twice"),
        ("a.test {\n}\n{\n}\n", "3: this block has no address"),
        ("reverse_proxy app\n", "1: reverse_proxy must be inside a site's block"),
        ("import nothing\n", "1: nothing is no snippet above"),
        ("(a) {\nimport a\n}\nimport a\n", "2: imports go more than 16 deep"),
        (&format!("(s0) {{\n{}\n}}\n{doubling}import s14\n", "x".repeat(9999)), ": imports expand to more than"),
        (&"a {\n".repeat(5000), "33: blocks are nested more than 32 deep"),
        ("{\"apps\":\n[}", "2: this is not JSON"),
        ("# nothing\n", "0: there is no site"),
    ] {
        let imported = run(text);
        assert!(
            imported.objects.is_empty() && errors(&imported).concat().contains(expected),
            "{:?}",
            errors(&imported)
        );
    }
}

#[test]
fn a_variable_that_is_not_set_is_an_error_unless_it_has_a_default_or_is_in_a_comment() {
    assert_eq!(errors(&site("header X-A {$SET}{$UNSET:b} # {$UNSET}")), [""; 0]);
    assert!(errors(&site("header X-A a{$UNSET}")).concat().starts_with("2: $UNSET is not set"));
}

#[test]
fn keys_and_tokens_are_asked_for_and_never_copied() {
    let imported = run("a.test {\ntls a.pem a.key\n}\n*.example.com {\ntls {\ndns cloudflare hunter2\n}\n}\n");
    let errors = errors(&imported).join("\n");
    assert!(errors.contains("kubectl create secret tls a-test-tls --cert=a.pem --key=a.key"), "{errors}");
    assert_eq!(spec(&imported, "Site")["tls"], json!({"secret": "a-test-tls"}));
    let dns = &spec(&imported, "LintelConfig")["issuers"][0]["acme"]["dns"];
    assert_eq!(dns, &json!({"provider": "cloudflare", "secret": {"name": "cloudflare"}}));
    assert!(!(errors + &imported.yaml()).contains("hunter2"));
}

#[test]
fn each_host_keeps_its_issuers() {
    let imported = run(
        "a.example.com {\n}\nb.example.com {\ntls {\nca https://ca.example.com/dir\n}\n}\nc.example.com {\ntls internal\n}\n",
    );
    let expected = json!([
        {"issuers": ["letsencrypt"], "subjects": ["a.example.com"]},
        {"issuers": ["acme"], "subjects": ["b.example.com"]},
    ]);
    assert_eq!(spec(&imported, "LintelConfig")["tlsPolicies"], expected);
    assert_eq!(imported.objects.last().unwrap()["spec"]["tls"], json!({"issuer": "internal"}));
}

#[test]
fn a_port_that_the_pod_cannot_have_is_moved() {
    let listeners = json!([{"name": "http-8080", "port": 18080, "publicPort": 8080, "protocol": "http"}]);
    assert_eq!(spec(&run(":8080\nrespond hi\n"), "LintelConfig")["listeners"], listeners);
}

#[test]
fn a_relative_root_starts_in_the_working_folder_and_never_opens_the_whole_pod() {
    let here = std::env::current_dir().unwrap();
    assert_eq!(spec(&run("a.test\nfile_server\n"), "LintelConfig")["fileRoots"], json!([{"path": here}]));
    assert!(errors(&run("a.test\nroot * /\nfile_server\n")).concat().starts_with("3: Lintel cannot serve from /"));
}

#[test]
fn a_site_that_cannot_be_imported_leaves_the_others_alone() {
    let imported = run("*.*.a.test {\nrespond deep\n}\nb.test {\nrespond b\n}\nc.test {\ntls internal\n}\n");
    assert_eq!(errors(&imported), ["1: the host *.*.a.test has no counterpart in Lintel"]);
    assert_eq!(spec(&imported, "Site")["routes"], json!([{"respond": {"body": "b"}}]));
}

#[test]
fn a_layer4_route_that_is_not_carried_over_closes_its_connections() {
    let imported = run(
        "{\nlayer4 {\n:5000 {\n@x {\nremote_ip 10.0.0.0/8\nxmpp\n}\nroute @x {\nproxy a:1\n}\nroute {\nproxy b:1\n}\n}\n}\n}\n",
    );
    let routes = json!([{"match": {"remoteIPs": ["10.0.0.0/8"]}, "close": true}, {"proxy": {"address": "b:1"}}]);
    assert_eq!(spec(&imported, "LintelConfig")["listeners"][0]["layer4"], routes);
    assert!(errors(&imported).concat().starts_with("6: the layer-4 matcher xmpp"));
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn any_text_survives_being_written_as_yaml(text in r#"[-a0 \n\t:#'"\\{}\[\],*&!|>?~.é\x01\u{85}\u{2028}]{0,12}|no|1e3"#) {
        let object = json!({"spec": {"routes": [{"body": text, "list": [text]}], "set": {text.clone(): text}}});
        let written = yaml::document(&object);
        prop_assert_eq!(serde_yaml::from_str::<Value>(&written).ok(), Some(object), "{}", written);
    }
}
