//! The migration report of `lintel check --class nginx`.

use super::*;

fn check(objects: String, flags: &[&str]) -> Ran {
    let folder = Folder::default();
    folder.write("all.yaml", yaml![Service::new("web"), objects]);
    folder.lintel(&[&["check", "--class", "nginx", "-f", "all.yaml"], flags].concat())
}

#[test]
fn each_ingress_is_told_what_works_what_differs_and_what_is_unsupported() {
    let objects = yaml![
        with("a", &["proxy-body-size: 8m", "proxy-buffer-size: 16k"]).nginx(),
        with("b", &["load-balance: ewma", "proxy-read-timeout: 60s"]).nginx(),
        with("c", &["enable-modsecurity: true", "auth-type: basic", "auth-secret: gone"]).nginx(),
        with("of-another-class", &["enable-modsecurity: true"]),
    ];
    let ran = check(objects.clone(), &[]);
    assert_eq!(ran.code, 1);
    for expected in [
        "all.yaml: Ingress default/a: works\n  works        proxy-body-size\n  no action    proxy-buffer-size\n",
        "  warning      proxy-read-timeout: \"60s\" is not a whole number of seconds",
        "  differs      load-balance: `ewma` picks",
        "Ingress default/c: unsupported\n  unsupported  enable-modsecurity: Lintel has no web application firewall",
        "  broken       auth-secret: there is no Secret \"gone\"",
        "works 1, differs 0, warning 1, broken 0, unsupported 1",
    ] {
        assert!(ran.stdout.contains(expected), "{expected} in {}", ran.stdout);
    }
    assert!(!ran.stdout.contains("of-another-class"));
    let remark = json!({"verdict": "works", "subject": "proxy-body-size"});
    assert_eq!(check(objects, &["-o", "json"]).json()["migration"][0]["remarks"][0], remark);
}

#[test]
fn differences_and_warnings_alone_do_not_fail_the_check() {
    check(with("a", &["affinity: cookie", "no-such-key: 1"]).nginx().to_string(), &[]).ok();
}

/// What a report says of one annotation of an Ingress: the verdict, with the note if that is not a good one.
pub fn verdict(report: &str, ingress: &str, annotation: &str) -> String {
    let block = report.lines().skip_while(|line| !line.contains(&format!("Ingress default/{ingress}: "))).skip(1);
    let mut remarks = block.map_while(|line| line.strip_prefix("  ")?.split_at_checked(13));
    match remarks.find(|(_, rest)| rest.split(':').next() == Some(annotation)) {
        Some((verdict, _)) if ["works", "differs", "no action"].contains(&verdict.trim()) => verdict.trim().into(),
        Some((verdict, rest)) => format!("{}{}", verdict.trim(), &rest[annotation.len()..]),
        None => "nothing".into(),
    }
}

#[test]
fn a_value_that_does_not_act_as_given_is_never_said_to_work() {
    const URL: &str = "auth-url: http://auth.test/";
    const MOVED: &str = "permanent-redirect: https://new.test/";
    const STICKY: &str = "affinity: cookie";
    // The first annotation of each is the one that is judged.
    let cases: &[(&[&str], &str)] = &[
        (&["auth-url: "], "warning: it is empty"),
        (&["app-root: /$geoip_city"], "unsupported: the variable $geoip_city"),
        (&["cors-allow-headers: $http_x_a", "enable-cors: true"], "warning: it cannot hold a variable"),
        (&["auth-signin-redirect-param: $arg_a", URL, "auth-signin: https://id.test/"], "warning"),
        (&["proxy-read-timeout: 0"], "warning: 0 is not a time"),
        (&["proxy-next-upstream-tries: 50"], "warning: no more than 11"),
        (&["proxy-next-upstream-timeout: 5", "proxy-next-upstream: off"], "warning: it has no effect"),
        (&["limit-burst-multiplier: 0", "limit-rps: 1"], "warning"),
        (&["proxy-redirect-from: /a"], "warning: it has no effect without proxy-redirect-to"),
        (&["proxy-redirect-to: /b", "proxy-redirect-from: default"], "warning: it has no effect"),
        (&["proxy-redirect-from: /a", "proxy-redirect-to: /$geoip_city"], "warning: nothing is replaced"),
        (&["rewrite-target: /"], "warning: it has no effect: it is the same as the path"),
        (&["x-forwarded-prefix: /a", "rewrite-target: /"], "warning: it has no effect"),
        (&["use-regex: false", "rewrite-target: /b"], "warning: it has no effect"),
        (&["ssl-redirect: true"], "warning: it has no effect on"),
        (&["ssl-redirect: false", "force-ssl-redirect: true"], "warning: it has no effect: force-ssl-redirect wins"),
        (&["preserve-trailing-slash: true", "ssl-redirect: false"], "warning: it has no effect"),
        (&["whitelist-source-range: 10.0.0.1", "allowlist-source-range: 10.0.0.2"], "warning: it has no effect"),
        (&["allowlist-source-range: 10.0.0.1", MOVED], "warning: it has no effect: a redirect"),
        (&["proxy-read-timeout: 5", "configuration-snippet: return 204;"], "warning: it has no effect: a redirect"),
        (&[MOVED, "temporal-redirect: https://new.test/"], "warning: it has no effect: temporal-redirect wins"),
        (&["enable-global-auth: true"], "warning: it has no effect"),
        (&["auth-cache-key: $host", URL, "auth-cache-duration: soon"], "warning: nothing is remembered"),
        (&["load-balance: round_robin", "upstream-hash-by: $uri"], "warning: it has no effect: upstream-hash-by wins"),
        (&["upstream-hash-by: $uri", STICKY], "warning: it has no effect: affinity wins"),
        (&["session-cookie-name: a", STICKY, "backend-protocol: FCGI"], "warning: it has no effect"),
        (&["session-cookie-name: a", STICKY, "service-upstream: true"], "warning: it has no effect"),
        (&["session-cookie-conditional-samesite-none: true", STICKY], "warning: it has no effect"),
        (&["enable-opentelemetry: true"], "warning: it has no effect: the LintelConfig has no tracing"),
        (&["proxy-body-size: 8m", "ssl-passthrough: true"], "warning: with ssl-passthrough"),
        (&["custom-http-errors: 404"], "warning: without default-backend"),
        (&["satisfy: any", "allowlist-source-range: 10.0.0.1"], "warning: it has no effect"),
        (&["satisfy: ANY", "allowlist-source-range: 10.0.0.1", URL], "differs"),
        (&["proxy-ssl-name: inner.test", "backend-protocol: HTTPS"], "warning: it has no effect"),
        (&["proxy-body-size: 8m", "server-snippet: return 301 https://new.test/;"], "blocked"),
        (&["default-backend: gone"], "broken"),
        (&["custom-headers: gone"], "broken"),
        (&["proxy-body-size: 8m", "auth-type: basic", "auth-secret: gone"], "blocked"),
        (&["auth-type: basic", "auth-secret: gone"], "blocked"),
        (&["auth-tls-verify-client: on", "auth-tls-secret: gone"], "blocked"),
        (&["canary-weight: 10", "canary: true"], "blocked"),
        (&["canary-weight: 200", "canary: true"], "warning: it is over the total"),
        (&["server-snippet: large_client_header_buffers 4 128k;"], "warning: large_client_header_buffers"),
        (&["configuration-snippet: internal;"], "warning: with `internal`"),
        (&["proxy-http-version: 1.0"], "differs"),
        (&["proxy-http-version: 1.1"], "no action"),
        (&["proxy-buffer-size: 128k"], "differs"),
        (&["app-root: /a", "auth-type: digest"], "works"),
        (&["ssl-redirect: true", "force-ssl-redirect: true"], "works"),
    ];
    let named = || cases.iter().enumerate().map(|(index, case)| (format!("i{index}"), case));
    let report = check(all(named().map(|(name, (annotations, _))| with(&name, annotations).nginx())), &[]).stdout;
    let wrong = named().filter_map(|(name, (annotations, expected))| {
        let verdict = verdict(&report, &name, annotations[0].split(':').next().unwrap());
        (!verdict.starts_with(expected)).then(|| format!("{annotations:?}: {verdict}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn an_annotation_that_another_ingress_of_the_host_overrides_is_never_said_to_work() {
    const CLIENTS: &str = "auth-tls-secret: clients";
    let cases: &[(&[&str], &[&str], &str)] = &[
        (&["app-root: /a"], &["app-root: /b"], "warning: it has no effect on"),
        (&["app-root: /a"], &["app-root: /a"], "works"),
        (&["use-regex: true"], &["use-regex: false"], "warning: it has no effect"),
        (&[CLIENTS], &["auth-tls-verify-client: optional", CLIENTS], "warning"),
        (&[CLIENTS], &["auth-tls-verify-client: off", CLIENTS], "warning"),
        (&[CLIENTS], &["auth-tls-verify-client: on", CLIENTS], "works"),
        (&["auth-tls-secret: gone"], &["proxy-body-size: 8m"], "blocked"),
        (&["server-snippet: sub_filter a b;"], &["proxy-body-size: 8m"], "blocked"),
        (&["ssl-passthrough: true"], &["allowlist-source-range: 10.0.0.1"], "warning: it acts only on plain HTTP"),
        (&[], &["server-alias: h0.test"], "warning"),
        (&[], &["ssl-redirect: true"], "works"),
    ];
    let pairs = cases.iter().enumerate().flat_map(|(index, (older, newer, _))| {
        let on_host = |name, annotations| with(&format!("{name}{index}"), annotations).host(&format!("h{index}.test"));
        [on_host("first", older).tls().nginx(), on_host("second", newer).path("Prefix", "/second").nginx()]
    });
    let ca = Ca::new("clients");
    let canary =
        |name, host| with(name, &["canary: true", "canary-weight: 5", "affinity-canary-behavior: legacy"]).host(host);
    let canaries = all([canary("sound", "h0.test").nginx(), canary("denied", "moved.test").nginx()]);
    let moved = with("moved", &["permanent-redirect: https://new.test/"]).nginx();
    let duplicate = with("third", &["proxy-body-size: 8m"]).host("h0.test").nginx();
    let report = check(
        yaml![ca.secret("clients"), ca.issue(&["a"]).secret("cert"), all(pairs), duplicate, moved, canaries],
        &[],
    )
    .stdout;
    for (index, (_, newer, expected)) in cases.iter().enumerate() {
        let verdict = verdict(&report, &format!("second{index}"), newer[0].split(':').next().unwrap());
        assert!(verdict.starts_with(expected), "{newer:?}: {verdict}");
    }
    for (ingress, annotation, expected) in [
        ("third", "proxy-body-size", "blocked"),
        ("denied", "canary-weight", "blocked"),
        ("sound", "canary-weight", "works"),
        ("sound", "affinity-canary-behavior", "warning"),
    ] {
        assert!(verdict(&report, ingress, annotation).starts_with(expected), "{ingress}: {annotation}");
    }
}
