//! Mistakes in the LintelConfig's certificate settings.

use serde_json::json;

use super::rig::*;

#[test]
fn each_mistake_is_reported_with_its_field_and_what_to_do() {
    let acme = |acme| json!({"issuers": [{"name": "a", "acme": acme}]});
    let dns = |dns| acme(json!({"dns": merged(json!({"provider": "cloudflare", "secret": {"name": "s"}}), dns)}));
    let twice = json!({"issuers": [{"name": "a", "internal": {}}, {"name": "a", "internal": {}}]});
    for (spec, wanted) in [
        (json!({"issuers": [{"name": "a"}]}), "spec.issuers[0]: set exactly one of acme, internal"),
        (twice, "spec.issuers[1].name: an earlier issuer is also called \"a\""),
        (json!({"issuers": [{"name": "internal", "acme": {}}]}), "choose another name"),
        (json!({"issuers": [{"name": "a", "internal": {"lifetime": "1s"}}]}), "lifetime: it must be at least 5s"),
        (acme(json!({"directory": "lets-encrypt"})), "spec.issuers[0].acme.directory: "),
        (acme(json!({"directory": "zerossl"})), "ZeroSSL needs an email"),
        (acme(json!({"email": "ops"})), "acme.email: \"ops\" is not one address"),
        (acme(json!({"emial": "a@b.example"})), "email"),
        (acme(json!({"caBundle": "hello"})), "acme.caBundle: it holds no PEM certificate"),
        (acme(json!({"proxy": "http://user:hunter2@:x"})), "acme.proxy: it is not a URL"),
        (acme(json!({"challenges": ["dns-01"]})), "acme.challenges: dns-01 needs acme.dns"),
        (acme(json!({"externalAccount": {"name": "s"}})), "hmacKey in Secret \"s\" is not base64"),
        (dns(json!({"provider": "cloudfare"})), "no DNS provider \"cloudfare\" (it has: alidns, "),
        (dns(json!({"provider": "route53"})), "dns.secret: Secret \"s\" has no key \"accessKeyId\""),
        (dns(json!({"secret": {"name": "s", "namespace": "x"}})), "there is no Secret \"s\" in the namespace \"x\""),
        (dns(json!({"resolvers": ["dns.example"]})), "resolvers: \"dns.example\" is not an IP address"),
        (json!({"tlsPolicies": [{"issuers": ["b"]}]}), "spec.tlsPolicies[0].issuers[0]: there is no issuer \"b\""),
        (json!({"tlsPolicies": [{"subjects": ["a.*.example"]}]}), "subjects[0]: \"a.*.example\" is not a host name"),
        (json!({"onDemand": {}}), "spec.onDemand: set ask or hosts"),
        (json!({"certificateManagers": [{}]}), "spec.certificateManagers[0]: set exactly one of http, tailscale"),
        (json!({"defaultCertificate": {"secret": {"name": "s"}}}), "spec.defaultCertificate: Secret \"s\" has no key"),
    ] {
        let folder = Folder::default();
        folder.write(
            "a.yaml",
            yaml![settings(spec), secret("s", &[("token", "t"), ("keyId", "k"), ("hmacKey", "hunter2!")])],
        );
        let ran = folder.lintel(&["check", "-f", "a.yaml"]);
        assert_says(&ran.stdout, wanted);
        assert!(ran.code == 1 && !ran.stdout.contains("hunter2"), "{ran:?}");
    }
}

#[test]
fn a_wildcard_that_no_issuer_can_validate_is_a_warning() {
    let tls = json!({"options": {"lintel.dev/issuer": "default"}});
    let listener = json!({"name": "a", "port": 443, "protocol": "HTTPS", "hostname": "*.gateway.example", "tls": tls});
    let objects = yaml![
        settings(json!({"issuers": [{"name": "a", "acme": {"directory": "https://localhost/dir"}}]})),
        sites(&["*.site.example", "*.private.test", "plain.example"]),
        site_with("picks", json!({"hosts": ["*.picks.example"], "tls": {"issuer": "internal"}})),
        gateway("web", &format!("listeners: [{listener}]")),
    ];
    let folder = Folder::default();
    folder.write("a.yaml", objects);
    let report = folder.lintel(&["check", "-f", "a.yaml"]).ok();
    assert_says(&report, "*.site.example is a wildcard");
    assert_says(&report, "*.gateway.example is a wildcard");
    assert_eq!(report.matches("is a wildcard").count(), 2, "{report}");
}

#[test]
fn on_demand_without_permission_is_refused() {
    let folder = Folder::default();
    folder.write("a.yaml", fallback());
    let ran = folder.lintel(&["check", "-f", "a.yaml"]);
    assert!(ran.code == 1 && ran.stdout.contains("spec.tls.onDemand"), "{ran:?}");
}

#[test]
fn the_guide_lists_every_dns_provider() {
    let folder = Folder::default();
    let unknown = json!({"provider": "none", "secret": {"name": "s"}});
    folder.write("a.yaml", settings(json!({"issuers": [{"name": "a", "acme": {"dns": unknown}}]})));
    let report = folder.lintel(&["check", "-f", "a.yaml"]).stdout;
    let guide = std::fs::read_to_string(repository("docs/certificates.md")).unwrap();
    for provider in report.split("(it has: ").nth(1).unwrap().split(')').next().unwrap().split(", ") {
        assert!(guide.contains(&format!("`{provider}`")), "{provider}");
    }
}

#[test]
fn the_guides_examples_have_no_problems() {
    let guide = std::fs::read_to_string(repository("docs/certificates.md")).unwrap();
    let examples: Vec<_> = guide.split("```yaml\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        let folder = Folder::default();
        folder.write("a.yaml", example);
        folder.lintel(&["check", "-f", "a.yaml"]).ok();
    }
}
