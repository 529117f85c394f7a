//! Real Caddy serves each Caddyfile, Lintel serves its import, and both get the requests in the file's comments.
//!
//! `#> METHOD URL | Header: value | option=value` must get the same from both.
//! `#! METHOD URL => CADDY LINTEL` is an intended difference, with the two statuses.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::site::php::PhpFpm;
use crate::support::*;

macro_rules! caddyfiles {
    ($($name:ident,)+) => {
        $(
            #[tokio::test]
            async fn $name() {
                compare(stringify!($name)).await;
            }
        )+

        #[test]
        fn every_caddyfile_is_compared() {
            assert_eq!(fs::read_dir(repository(CASES)).unwrap().count(), [$(stringify!($name)),+].len());
        }
    };
}

caddyfiles! {
    a_site_without_braces_is_proxied,
    addresses_have_schemes_wildcards_and_a_catch_all,
    a_host_can_differ_by_scheme_or_be_the_same,
    a_site_on_another_port_stays_on_it,
    redirects_to_https_can_be_turned_off,
    directives_run_in_caddys_order,
    longer_paths_come_first,
    the_order_option_moves_a_directive,
    handle_blocks_exclude_each_other,
    handle_path_strips_and_nests,
    a_stripped_path_does_not_enter_a_sibling_block,
    a_route_block_keeps_its_order,
    only_one_rewrite_applies,
    a_path_that_an_earlier_route_took_can_come_back_after_a_strip,
    neighbours_with_one_matcher_are_tested_once,
    uri_changes_parts_of_the_path,
    groups_of_a_path_expression_are_placeholders,
    named_matchers_test_headers_queries_and_methods,
    matchers_can_be_negated,
    path_wildcards_mean_what_they_do_in_caddy,
    hosts_are_told_apart_under_a_wildcard,
    simple_expressions_become_matchers,
    response_headers_are_set_added_defaulted_and_removed,
    request_headers_reach_the_backend_changed,
    the_backend_gets_the_host_that_caddy_sends,
    balancing_and_health_checks_are_carried_over,
    redirects_keep_their_status_and_target,
    responses_keep_their_text_and_placeholders,
    heredocs_lose_their_indentation,
    snippets_take_arguments_and_blocks,
    globs_import_other_files,
    environment_variables_have_defaults,
    variables_and_maps_are_filled_in,
    named_routes_are_invoked,
    basic_auth_guards_every_spelling_of_its_path,
    an_open_block_opens_no_more_than_in_caddy,
    a_rewrite_leads_every_spelling_to_the_protection_below,
    forward_auth_asks_and_copies_headers,
    addresses_of_clients_are_checked,
    the_proxy_protocol_wrapper_gives_the_client,
    client_certificates_are_required,
    on_demand_tls_serves_permitted_names,
    a_body_over_the_limit_is_refused,
    files_are_served_from_their_roots,
    a_single_page_application_falls_back_on_its_index,
    errors_get_their_pages,
    php_runs_scripts_and_serves_files,
    the_intended_differences_are_as_documented,
}

async fn compare(name: &str) {
    let case = fs::read_to_string(repository(CASES).join(name).with_extension("caddy")).unwrap();
    let world = World::new(&case).await;
    let yaml = world.run(lintel().args(["import", "Caddyfile"])).ok();
    world.folder.write("caddy.json", world.run(caddy().args(["adapt", "--config", "Caddyfile"])).ok());
    assert_eq!(
        world.run(lintel().args(["import", "caddy.json"])).ok(),
        yaml,
        "Caddy's JSON (left) imports differently"
    );
    world.folder.write("imported.yaml", &yaml);
    world.folder.lintel(&["check", "-f", "imported.yaml"]).ok();

    // One after the other, since a Caddyfile can name a port of its own.
    let caddy = Process::spawn(world.prepare(caddy().args(["run", "--config", "Caddyfile"])));
    eventually("Caddy to serve", async || caddy.stderr().contains("serving initial configuration")).await;
    let client = Client::new(loopback(world.http_port), loopback(world.https_port));
    let client = client.trust_file(world.folder.path("caddy/pki/authorities/local/root.crt"));
    let from_caddy = world.ask(&client, &case).await;
    drop(caddy);
    let lintel = Lintel::with("").file("imported.yaml", &yaml).args(["--public-https-port", "443"]).start().await;
    let from_lintel = world.ask(&lintel, &case).await;

    assert!(!from_caddy.is_empty(), "the Caddyfile has no requests");
    let mut differences = Vec::new();
    for ((request, mut caddy), (_, mut lintel)) in from_caddy.into_iter().zip(from_lintel) {
        // Caddy's own errors have no body, and Lintel's say what the status means.
        if caddy["status"].as_u64() >= Some(400) && caddy["body"] == "" {
            lintel["body"] = "".into();
            for seen in [&mut caddy, &mut lintel] {
                seen["headers"].as_object_mut().map(|headers| headers.remove("content-type"));
            }
        }
        let agrees = match request.split_once(" => ") {
            Some((_, statuses)) => statuses == format!("{} {}", caddy["status"], lintel["status"]),
            None => caddy == lintel,
        };
        differences.extend((!agrees).then(|| format!("{request}\n  Caddy:  {caddy}\n  Lintel: {lintel}\n")));
    }
    assert!(differences.is_empty(), "{}\n{yaml}", differences.concat());
}

fn caddy() -> Command {
    let mut command = tool("caddy");
    command.env_clear();
    command
}

/// The files, backends and variables that a Caddyfile can use.
struct World {
    folder: Folder,
    variables: BTreeMap<&'static str, String>,
    http_port: u16,
    https_port: u16,
    own_port: u16,
    ca: Ca,
    _backends: [Backend; 4],
    _php: Option<PhpFpm>,
}

impl World {
    async fn new(case: &str) -> Self {
        let (folder, ca) = (Folder::default(), Ca::new("test"));
        let options = if case.contains("import testing") { "" } else { "{\n\timport testing\n}\n" };
        folder.write("Caddyfile", format!("{options}{case}"));
        folder.write("ca.pem", &ca.pem);
        folder.write("public/long.txt", "long enough to compress\n".repeat(100));
        for (name, content) in FILES {
            folder.write(name, content);
        }
        let secure = Backend::with().tls(&ca.issue(&["backend.test"])).echo();
        let backends = [Backend::serve(marked_echo), Backend::serve(marked_echo), Backend::serve(authenticate), secure];
        let [http_port, https_port, own_port] = [(); 3].map(|()| free_port());
        let addresses = backends.iter().map(|backend| backend.address.to_string());
        let mut variables: BTreeMap<_, _> = ["ONE", "TWO", "AUTH", "SECURE"].into_iter().zip(addresses).collect();
        let root = folder.path("").display().to_string().trim_end_matches('/').to_owned();
        variables.extend(["ROOT", "HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"].map(|name| (name, root.clone())));
        let ports = [("HTTP_PORT", http_port), ("HTTPS_PORT", https_port), ("PORT", own_port)];
        variables.extend(ports.map(|(name, port)| (name, port.to_string())));
        variables.insert("WORDS", "created 201".into());
        let php = if case.contains("{$PHP}") { Some(PhpFpm::start().await) } else { None };
        variables.extend(php.as_ref().map(|php| ("PHP", loopback(php.port).to_string())));
        Self { folder, variables, http_port, https_port, own_port, ca, _backends: backends, _php: php }
    }

    fn prepare<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.current_dir(self.folder.path("")).envs(&self.variables)
    }

    fn run(&self, command: &mut Command) -> Ran {
        self.prepare(command).run()
    }

    async fn ask(&self, server: &Client, case: &str) -> Vec<(String, Value)> {
        let mut seen = Vec::new();
        for line in case.lines().filter_map(|line| line.strip_prefix("#> ").or(line.strip_prefix("#! "))) {
            let line = line.replace("{$PORT}", &self.own_port.to_string());
            let mut parts = line.split(" => ").next().unwrap().split(" | ");
            let (method, url) = parts.next().unwrap().split_once(' ').unwrap();
            let mut client =
                if url.contains(&format!(":{}/", self.own_port)) { server.port(self.own_port) } else { server.clone() };
            let (mut headers, mut body) = (Vec::new(), String::new());
            for part in parts {
                match part.split_once('=') {
                    Some(("body", text)) => body = text.into(),
                    Some(("from", address)) => client = client.source(address),
                    Some(("proxy", header)) => client = client.preamble(format!("PROXY {header}\r\n")),
                    Some(("certificate", _)) => client = client.identity(&self.ca.issue(&["client.test"])),
                    _ => headers.push(part.split_once(": ").unwrap()),
                }
            }
            eventually("a certificate", async || client.try_raw(url).await.map(drop)).await;
            let request = client.request(method, url).body(body);
            let request = headers.into_iter().fold(request, |request, (name, value)| request.header(name, value));
            let outcome = request.try_send().await.map_or(json!({"status": "no answer"}), |reply| describe(&reply));
            seen.push((line, outcome));
        }
        seen
    }
}

/// The status, the headers, and the body or what the backend saw.
fn describe(reply: &Reply) -> Value {
    let compared = |name: &str, ignored: &str| !ignored.split_whitespace().any(|ignored| ignored == name);
    let lines = |name| reply.headers.get_all(name).iter().map(|line| line.to_str().unwrap()).collect::<Vec<_>>();
    let names = reply.headers.keys().filter(|name| compared(name.as_str(), OWN_RESPONSE_HEADERS));
    let mut headers: BTreeMap<_, _> = names.map(|name| (name.as_str(), lines(name).join(", "))).collect();
    for (name, value) in &mut headers {
        if ["content-type", "www-authenticate"].contains(name) {
            *value = value.to_lowercase().replace("; charset=utf-8", "").replace(", charset=\"utf-8\"", "");
        }
    }
    let body = match serde_json::from_slice::<Echo>(&reply.body) {
        Ok(mut echo) => {
            echo.headers.retain(|name, _| compared(name, OWN_REQUEST_HEADERS));
            json!(Echo { connection: 0, ..echo })
        }
        Err(_) if reply.headers.contains_key("content-encoding") => json!("compressed"),
        Err(_) => json!(reply.text()),
    };
    json!({"status": reply.status, "headers": headers, "body": body})
}

async fn marked_echo(request: http::Request<hyper::body::Incoming>) -> http::Response<Body> {
    let mut response = echo(request).await;
    for (name, value) in [("x-backend", "echo"), ("x-secret-key", "1"), ("x-secret-salt", "2")] {
        response.headers_mut().insert(name, value.parse().unwrap());
    }
    response
}

/// Lets in requests with `X-Pass`, and says what it was asked.
async fn authenticate(request: http::Request<hyper::body::Incoming>) -> http::Response<Body> {
    let seen = Echo::of(request).await;
    let about =
        ["x-forwarded-method", "x-forwarded-host", "x-forwarded-uri"].map(|name| seen.header(name).unwrap_or("-"));
    let asked = format!("{} {}{} about {}", seen.method, seen.host, seen.target, about.join(" "));
    match seen.header("x-pass") {
        Some(_) => respond(200, &[("remote-user", "ada"), ("asked", &asked)], ""),
        None => respond(302, &[("location", "/login"), ("content-type", "text/plain")], asked),
    }
}

const CASES: &str = "tests/integration/import/caddyfiles";

/// What each server adds of its own accord.
const OWN_RESPONSE_HEADERS: &str = "date server via alt-svc connection content-length transfer-encoding etag \
    last-modified accept-ranges vary x-content-type-options";
const OWN_REQUEST_HEADERS: &str =
    "host via cdn-loop accept-encoding content-length x-request-id x-real-ip x-forwarded-port";

const FILES: [(&str, &str); 16] = [
    // Caddy stays on loopback, contacts no CA, and leaves the system's trust store alone.
    (
        "testing",
        "admin off\npersist_config off\nlocal_certs\nskip_install_trust\ndefault_bind 127.0.0.1\n\
         http_port {$HTTP_PORT}\nhttps_port {$HTTPS_PORT}\n",
    ),
    ("sites/first.caddy", "http://first.example.com {\n\timport ../common.caddy first\n}\n"),
    ("sites/second.caddy", "http://second.example.com {\n\timport ../common.caddy second\n}\n"),
    ("sites/.swap.caddy", "an editor's file {"),
    ("common.caddy", "respond \"{args[0]} site\"\n"),
    ("public/index.html", "home"),
    ("public/about.html", "about"),
    ("public/404.html", "not here"),
    ("public/old.bak", "backup"),
    ("public/.well-hidden", "dotted"),
    ("public/docs/index.html", "docs"),
    ("public/docs/draft.txt", "draft"),
    ("other/note.txt", "note"),
    ("php/plain.txt", "plain"),
    ("php/other.php", "other"),
    (
        "php/index.php",
        "<?php foreach (['GREETING', 'SCRIPT_NAME', 'REQUEST_URI', 'QUERY_STRING', 'PATH_INFO'] as $name) \
         echo $name, '=', $_SERVER[$name] ?? '', ' ';",
    ),
];
