//! Who gets a host, and its automatic certificate, when objects contend.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{NOW, compiler, objects, page};
use crate::compile::Report;
use crate::model::{Bind, Config, Subject, TlsPolicy};

#[test]
fn the_older_of_a_listener_and_a_site_gets_their_host() {
    for (listener, host) in [("a.test", "a.test"), ("*.test", "*.test"), ("*.test", "a.test"), ("*.test", "*.b.test")] {
        let name = host.replace('*', "x");
        let newer = Compiled::of(&[gateway("one", 2020, "Shared", listener), site("two", 2021, host)]);
        assert_eq!(newer.server_of(&name), "Gateway one/web https", "{host}");
        assert!(newer.problems("Site two/web").contains(r#"belongs to the namespace "one", where Gateway one/web"#));

        let older = Compiled::of(&[gateway("one", 2020, "Shared", listener), site("two", 2019, host)]);
        assert_eq!((older.server_of(&name), &*older.problems("Site two/web")), (SITE, ""), "{host}");
    }
}

#[test]
fn a_name_under_a_listeners_wildcard_is_open_to_its_namespace_and_to_those_it_is_shared_with() {
    let wide = || gateway("one", 2020, "Shared", "*.test");
    assert_eq!(Compiled::of(&[wide(), site("one", 2021, "a.test")]).server_of("a.test"), SITE);
    assert_eq!(Compiled::of(&[wide(), site("two", 2021, "a.test"), sharing("a.test")]).server_of("a.test"), SITE);

    let same = Compiled::of(&[wide(), site("one", 2021, "*.test"), sharing("*.test")]);
    assert_eq!(same.server_of("a.test"), "Gateway one/web https");
    assert!(same.problems("Site one/web").contains("only routes attached to Gateway one/web can share it"));
}

#[test]
fn a_route_keeps_its_hostname_from_a_newer_site_on_that_name_or_a_wildcard_over_it() {
    for host in ["a.test", "*.test"] {
        let with_site =
            |year| Compiled::of(&[gateway("one", 2018, "Shared", ""), route("three", 2020), site("two", year, host)]);
        let newer = with_site(2021);
        assert_eq!((newer.server_of("a.test"), &*newer.problems("HTTPRoute three/web")), ("Gateway one/web https", ""));
        assert!(newer.problems("Site two/web").contains("where HTTPRoute three/web claimed"));

        let older = with_site(2019);
        assert_eq!(older.server_of("a.test"), SITE);
        assert!(older.problems("HTTPRoute three/web").contains("Site two/web serves a.test"));
    }
}

#[test]
fn a_listener_with_no_hostname_keeps_the_fallback_and_leaves_other_names_free() {
    let fallback = object("lintel.dev/v1", "Site", "two", 2021, "", &format!("fallback: true, {ANSWER}"));
    let compiled = Compiled::of(&[gateway("one", 2020, "Shared", ""), fallback, site("three", 2021, "a.test")]);
    assert_eq!([compiled.server_of("b.test"), compiled.server_of("a.test")], ["Gateway one/web https", SITE]);
    assert!(compiled.problems("Site two/web").contains("the fallback for unknown hosts belongs to"));
}

#[test]
fn a_listener_that_lost_to_a_wildcard_or_has_its_own_address_keeps_no_site_from_a_name() {
    let lost = || gateway("two", 2020, "Shared", "a.test");
    let wide_site = site("one", 2019, "*.test").replace("name: web", "name: wide");
    for wide in [wide_site, gateway("one", 2019, "Shared", "*.test")] {
        assert_eq!(Compiled::of(&[wide, lost(), site("one", 2021, "a.test")]).server_of("a.test"), SITE);
    }
    let apart = Compiled::of(&[gateway("two", 2020, "ClusterIP", "a.test"), site("one", 2021, "a.test")]);
    assert_eq!(apart.server_of("a.test"), SITE);
}

#[test]
fn the_oldest_claim_picks_the_issuer_of_a_name() {
    for namespace in ["one", "two"] {
        let issuer = |year| {
            let compiled =
                Compiled::of(&[gateway("one", 2020, "ClusterIP", "a.test"), site(namespace, year, "a.test")]);
            compiled.config.certificates.get(&"a.test".parse::<Subject>().unwrap()).unwrap().issuer.clone()
        };
        assert_eq!([issuer(2021), issuer(2019)], [Some("internal".into()), None], "{namespace}");
    }
}

#[test]
fn a_listener_gets_the_certificate_of_another_namespaces_host_only_if_it_is_shared() {
    let listener = || gateway("one", 2020, "ClusterIP", "a.test");
    for host in ["a.test", "*.test"] {
        for owner in [site("two", 2019, host), gateway("two", 2019, "ClusterIP", host)] {
            let refused = Compiled::of(&[owner.clone(), listener()]);
            assert_eq!(refused.certificate_of("a.test"), None, "{owner}");
            assert!(refused.problems("Gateway one/web").contains(r#"a.test belongs to the namespace "two""#));
            assert!(refused.config.certificates.iter().all(|(_, request)| &*request.origin.name.namespace == "two"));

            let shared = Compiled::of(&[owner, listener(), sharing("a.test")]);
            assert_eq!(shared.certificate_of("a.test").as_deref(), Some("a.test"));
        }
    }
}

#[test]
fn a_new_route_on_an_old_gateway_gets_a_sites_certificate_only_in_that_sites_namespace() {
    for (namespace, expected) in [("two", Some("a.test")), ("three", None)] {
        let documents = [gateway("one", 2018, "ClusterIP", ""), site("two", 2019, "a.test"), route(namespace, 2020)];
        assert_eq!(Compiled::of(&documents).certificate_of("a.test").as_deref(), expected);
    }
}

#[test]
fn an_older_object_of_any_kind_loses_to_a_claim_that_was_recorded_before_its_own() {
    let kinds: [fn(&str, u16, &str) -> String; 2] =
        [site, |namespace, year, host| gateway(namespace, year, "Shared", host)];
    for (owner, intruder) in kinds.iter().flat_map(|owner| kinds.iter().map(move |intruder| (owner, intruder))) {
        for (owned, named) in [("a.test", "a.test"), ("*.test", "*.test"), ("*.test", "a.test")] {
            let contenders = [owner("one", 2020, owned), intruder("two", 2019, named)];
            assert_eq!(Compiled::of(&contenders).namespace_of("a.test"), "two", "with no record: {contenders:?}");

            let first = format!("{owned} one 2020-01-01T00:00:00Z\n");
            for claims in [first.clone(), format!("{first}{named} two 2021-01-01T00:00:00Z\n")] {
                let compiled = Compiled::of(&[&contenders[..], &[page(0, &claims)]].concat());
                assert_eq!(compiled.namespace_of("a.test"), "one", "{claims}{contenders:?}");
            }
        }
    }
}

#[test]
fn an_older_route_that_is_edited_to_name_a_sites_host_does_not_get_it() {
    let record = page(0, "a.test two 2020-01-01T00:00:00Z");
    let compiled =
        Compiled::of(&[gateway("one", 2018, "Shared", ""), route("three", 2019), site("two", 2020, "a.test"), record]);
    assert_eq!(compiled.server_of("a.test"), SITE);
    assert!(compiled.problems("HTTPRoute three/web").contains("Site two/web serves a.test"));
}

#[test]
fn an_older_gateway_that_is_edited_to_name_a_host_does_not_get_its_certificate() {
    let owners = [(site("two", 2020, "a.test"), ""), (gateway("two", 2020, "ClusterIP", "a.test"), "certificate")];
    for (owner, extent) in owners {
        let record = page(0, &format!("a.test two 2020-01-01T00:00:00Z {extent}"));
        let compiled = Compiled::of(&[gateway("one", 2019, "ClusterIP", "a.test"), owner, record]);
        assert_eq!(compiled.certificate_of("a.test"), None);
    }
}

#[test]
fn an_old_claim_on_a_certificate_alone_is_not_one_on_the_host() {
    let record = page(0, "a.test one 2019-01-01T00:00:00Z certificate\na.test two 2020-01-01T00:00:00Z");
    let compiled = Compiled::of(&[gateway("one", 2019, "Shared", "a.test"), site("two", 2020, "a.test"), record]);
    assert_eq!(compiled.server_of("a.test"), SITE);
}

#[test]
fn on_a_shared_host_routes_go_by_their_objects_age_and_not_by_their_namespaces_claim() {
    let record = page(0, "a.test one 2018-01-01T00:00:00Z\na.test two 2019-01-01T00:00:00Z");
    let compiled = Compiled::of(&[site("one", 2020, "a.test"), site("two", 2019, "a.test"), sharing("a.test"), record]);
    assert!(compiled.problems("Site one/web").contains("of Site two/web comes first"));
    assert_eq!(compiled.namespace_of("a.test"), "one");
}

#[test]
fn a_listeners_name_under_another_namespaces_wildcard_needs_a_certificate_of_its_own() {
    let is_exact = |more: &[String]| {
        let compiled = Compiled::of(&[&[gateway("one", 2019, "ClusterIP", "a.test")], more].concat());
        compiled.config.certificates.get(&"a.test".parse::<Subject>().unwrap()).unwrap().exact
    };
    for wide in [site("two", 2020, "*.test"), gateway("two", 2020, "ClusterIP", "*.test")] {
        assert!(is_exact(std::slice::from_ref(&wide)));
        assert!(is_exact(&[wide.clone(), site("one", 2018, "a.test")]));
        assert!(is_exact(&[wide.clone(), sharing("a.test")]));
        assert!(!is_exact(&[wide, sharing("*.test")]));
    }
    assert!(!is_exact(&[site("one", 2020, "*.test")]));
}

#[test]
fn a_listener_whose_issuer_is_overruled_is_told_by_whom() {
    let listener =
        |namespace, year, issuer| gateway(namespace, year, "ClusterIP", "a.test").replace("internal", issuer);
    let problems = |older| {
        Compiled::of(&[older, listener("one", 2020, "internal"), sharing("a.test")]).problems("Gateway one/web")
    };
    assert!(
        problems(listener("two", 2019, "default")).contains("Gateway two/web asked for it first with another issuer")
    );
    assert!(problems(site("two", 2019, "a.test")).contains("Site two/web asked for it first with another issuer"));
    assert_eq!(problems(listener("two", 2019, "internal")), "");
    assert_eq!(problems(listener("two", 2021, "default")), "");
}

#[test]
fn a_gateway_is_served_only_with_a_service_type_that_its_namespace_is_allowed() {
    let settings = lintel_config("gatewayServiceTypes: [{types: [ClusterIP]}, {types: [NodePort], namespaces: [two]}]");
    let problems = |namespace, service_type| {
        let compiled = Compiled::of(&[gateway(namespace, 2020, service_type, "a.test"), settings.clone()]);
        let problems = compiled.problems(&format!("Gateway {namespace}/web"));
        assert_eq!(
            compiled.config.servers.values().any(|server| server.hosts.best("a.test").is_some()),
            problems.is_empty()
        );
        problems
    };
    assert_eq!([problems("one", "ClusterIP"), problems("two", "NodePort")], ["", ""]);
    assert!(problems("one", "NodePort").ends_with("does not allow NodePort in this namespace: use ClusterIP"));
    assert!(problems("two", "LoadBalancer").ends_with("use ClusterIP or NodePort"));
    assert!(problems("two", "Shared").contains("does not allow Shared"));
}

#[test]
fn a_gateway_that_may_not_share_the_charts_service_keeps_nobody_from_a_host() {
    let tls = "{options: {lintel.dev/issuer: internal}}";
    let listener = format!("{{name: more, port: 443, protocol: HTTPS, hostname: b.test, tls: {tls}}}");
    let set = format!("parentRef: {{name: web}}, listeners: [{listener}]");
    for (hostname, host) in [("*.test", "c.test"), ("", "a.test"), ("other.test", "b.test")] {
        let open = "allowedListeners: {namespaces: {from: Same}}, gatewayClassName";
        let problems = |types: &str| {
            let compiled = Compiled::of(&[
                gateway("one", 2018, "Shared", hostname).replace("gatewayClassName", open),
                object(GATEWAY_API, "ListenerSet", "one", 2019, "", &set),
                route("three", 2020),
                site("two", 2021, host),
                lintel_config(&format!("gatewayServiceTypes: [{{types: [{types}]}}]")),
            ]);
            compiled.problems("Site two/web")
        };
        assert!(problems("Shared").contains("belongs to the namespace"), "{host}");
        assert_eq!(problems("ClusterIP"), "", "{host}");
    }
}

#[test]
fn aliases_that_lead_to_each_other_across_two_gateways_wildcards_are_a_problem_on_their_ingresses() {
    let side = |own: &str, other: &str| {
        let alias = format!("nginx.ingress.kubernetes.io/server-alias: a.{own}.test");
        let spec = format!("rules: [{{host: a.{other}.test}}]");
        let ingress = object("networking.k8s.io/v1", "Ingress", own, 2021, &alias, &spec);
        [gateway(own, 2020, "Shared", &format!("*.{own}.test")), ingress]
    };
    let compiled = Compiled::of(&[side("x", "y"), side("y", "x")].concat());
    assert!(compiled.problems("Ingress x/web").contains(r#"a.y.test belongs to the namespace "y""#));
    assert!(compiled.problems("Ingress y/web").contains(r#"a.x.test belongs to the namespace "x""#));
}

#[test]
fn a_terminating_namespace_yields_every_kind_of_claim_though_it_is_recorded_and_keeps_it_while_nobody_asks() {
    let kinds: [fn(&str, u16, &str) -> String; 2] =
        [site, |namespace, year, host| gateway(namespace, year, "Shared", host)];
    let terminating =
        "{apiVersion: v1, kind: Namespace, metadata: {name: one, deletionTimestamp: '2029-01-01T00:00:00Z'}}";
    for (owner, heir) in kinds.iter().flat_map(|owner| kinds.iter().map(move |heir| (owner, heir))) {
        for (owned, named) in [("a.test", "a.test"), ("*.test", "*.test"), ("*.test", "a.test"), ("a.test", "*.test")] {
            let record = page(0, &format!("{owned} one 2020-01-01T00:00:00Z"));
            let mut documents = vec![owner("one", 2020, owned), record, terminating.into()];
            assert_eq!(Compiled::of(&documents).namespace_of("a.test"), "one", "{documents:?}");
            documents.push(heir("two", 2021, named));
            assert_eq!(Compiled::of(&documents).namespace_of("a.test"), "two", "{documents:?}");
        }
    }
}

struct Compiled {
    config: Arc<Config>,
    report: Report,
}

impl Compiled {
    fn of(documents: &[String]) -> Self {
        let (mut compiler, yaml) = (compiler(), format!("{PORTS}\n---\n{}", documents.join("\n---\n")));
        let config = compiler.compile(&objects(&yaml), &BTreeSet::new(), NOW).config;
        Self { config, report: compiler.report().clone() }
    }

    fn policy(&self, bind: Bind, name: &str) -> &TlsPolicy {
        self.config.servers[&bind].hosts.best(name).unwrap().tls.as_ref().unwrap()
    }

    /// The listener that answers a name on the chart's HTTPS port.
    fn server_of(&self, name: &str) -> &str {
        self.policy(Bind::Https, name).listener.as_deref().unwrap_or(SITE)
    }

    /// The namespace whose TLS settings a name gets on the chart's HTTPS port.
    fn namespace_of(&self, name: &str) -> &str {
        let server = self.server_of(name).strip_prefix("Gateway ").and_then(|rest| rest.split('/').next());
        server.unwrap_or_else(|| {
            let subject: Subject = name.parse().unwrap();
            let request = self.config.certificates.get(&subject);
            &request.or_else(|| self.config.certificates.get(&subject.wildcard()?)).unwrap().origin.name.namespace
        })
    }

    /// What the Gateway of the namespace `one` may present for a name, on its own address.
    fn certificate_of(&self, name: &str) -> Option<String> {
        self.policy(Bind::Tcp(20001), name).subject_for(name.parse().unwrap()).map(|subject| subject.to_string())
    }

    fn problems(&self, object: &str) -> String {
        let (_, entry) = self.report.iter().find(|(key, _)| key.to_string() == object).unwrap();
        entry.problems.iter().map(|problem| problem.message.as_str()).collect()
    }
}

fn gateway(namespace: &str, year: u16, service_type: &str, host: &str) -> String {
    let fields = "tls: {options: {lintel.dev/issuer: internal}}, allowedRoutes: {namespaces: {from: All}}";
    let listener = format!("{{name: https, port: 443, protocol: HTTPS, hostname: '{host}', {fields}}}");
    let spec = format!("gatewayClassName: lintel, listeners: [{listener}]");
    object(GATEWAY_API, "Gateway", namespace, year, &format!("lintel.dev/service-type: {service_type}"), &spec)
}

/// For `a.test`, on the Gateway of the namespace `one`.
fn route(namespace: &str, year: u16) -> String {
    let spec =
        "parentRefs: [{namespace: one, name: web}], hostnames: [a.test], rules: [{matches: [{path: {value: /}}]}]";
    object(GATEWAY_API, "HTTPRoute", namespace, year, "", spec)
}

fn site(namespace: &str, year: u16, host: &str) -> String {
    object("lintel.dev/v1", "Site", namespace, year, "", &format!("hosts: ['{host}'], {ANSWER}"))
}

fn sharing(host: &str) -> String {
    lintel_config(&format!("sharedHosts: [{{hosts: ['{host}']}}]"))
}

fn lintel_config(spec: &str) -> String {
    format!("{{apiVersion: lintel.dev/v1, kind: LintelConfig, metadata: {{name: lintel}}, spec: {{{spec}}}}}")
}

fn object(version: &str, kind: &str, namespace: &str, year: u16, annotations: &str, spec: &str) -> String {
    let rest = format!("creationTimestamp: '{year}-01-01T00:00:00Z', annotations: {{{annotations}}}");
    format!(
        "apiVersion: {version}\nkind: {kind}\nmetadata: {{namespace: {namespace}, name: web, {rest}}}\nspec: {{{spec}}}"
    )
}

const SITE: &str = "a Site";
const ANSWER: &str = "routes: [{respond: {status: 200}}]";
const GATEWAY_API: &str = "gateway.networking.k8s.io/v1";
const PORTS: &str = "
apiVersion: v1
kind: ConfigMap
metadata: {namespace: lintel, name: lintel-gateway-ports}
data:
  format: '1'
  ports: |
    one/web 443/TCP 20001
    two/web 443/TCP 20002";
