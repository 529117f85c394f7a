//! An object that brings out a panic, or asks for too much, denies its own hosts and holds up no other.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::incremental::{Kept, entries};
use super::invariants::{Answer, Request};
use super::{NOW, objects};
use crate::compile::{Compiler, Dependencies, Environment, Output, Reason, Settings, World};
use crate::model::{Bind, Config, Name};
use crate::source::{Denial, Key, Kind, Meta};

#[test]
fn a_panic_while_objects_are_compared_denies_the_hosts_of_the_object_at_fault_until_it_changes() {
    // The first bug shows only while the object is served, and the second even in its bare claims.
    let serves = |_: &Compiler, output: &Output| answer(&output.config, "bad.w.test") == "bad";
    let claims = |compiler: &Compiler, _: &Output| compiler.claims().any(|(_, rank)| &*rank.key.name.name == "bad");
    type Bug<'a> = &'a dyn Fn(&Compiler, &Output) -> bool;
    let bugs: [Bug; 2] = [&serves, &claims];
    let parent = json!({"gatewayClassName": "lintel", "listeners": [{"name": "a", "port": 80, "protocol": "HTTP"}]});
    let mut gateway = object("gateway.networking.k8s.io/v1", "Gateway", "web", parent);
    gateway["metadata"]["annotations"] = json!({"lintel.dev/service-type": "Shared"});
    let rules = json!([{"backendRefs": [{"name": "web", "port": 80}]}]);
    let route = json!({"parentRefs": [{"name": "web"}], "hostnames": ["bad.w.test"], "rules": rules});
    let route = object("gateway.networking.k8s.io/v1", "HTTPRoute", "bad", route);
    let mut wide = route.clone();
    (wide["metadata"]["name"], wide["spec"]["hostnames"]) = ("wide".into(), json!(["*.w.test"]));
    let cases = [[ingress("wide", &["*.w.test"], 1), ingress("bad", &["bad.w.test"], 1)], [wide, route]];

    for (bug, [wide, bad]) in bugs.into_iter().flat_map(|bug| cases.iter().map(move |case| (bug, case))) {
        let mut kept =
            Kept::of(&objects(&json!([service(), gateway, wide, ingress("gone", &["gone.test"], 1)]).to_string()));
        let compile = |kept: &mut Kept, added: &Value, has_bug: bool| {
            entries(&objects(&added.to_string())).into_iter().for_each(|(key, entry)| kept.objects.insert(key, entry));
            let (changed, objects) = (kept.objects.take_changes().objects, &kept.objects);
            let output = kept.compiler.guarded(objects, &changed, |compiler| {
                let output = compiler.step(objects, &changed, NOW);
                assert!(!(has_bug && bug(compiler, &output)), "a bug");
                output
            });
            kept.take(output).config
        };
        compile(&mut kept, &json!([]), true);
        let config = compile(&mut kept, &json!([bad, ingress("new", &["new.test"], 1)]), true);
        let answers = ["bad.w.test", "any.w.test", "new.test"].map(|host| answer(&config, host));
        assert_eq!(answers, ["Refused", "wide", "new"]);
        assert_eq!(with_reason(&kept, Reason::INTERNAL_ERROR), ["bad"]);

        kept.objects.remove(&Key::new(Kind::Ingress, Name::new("default", "gone")));
        let config = compile(&mut kept, &ingress("later", &["later.test"], 1), true);
        let answers = ["bad.w.test", "later.test", "gone.test"].map(|host| answer(&config, host));
        assert_eq!(answers, ["Refused", "later", "Nothing"]);
        assert_eq!(&kept.report, kept.compiler.report());

        let mut mended = bad.clone();
        mended["metadata"]["generation"] = 2.into();
        assert_eq!(answer(&compile(&mut kept, &mended, false), "bad.w.test"), "bad");
        kept.assert_agrees(NOW, "once it is mended");
    }
}

#[test]
fn an_object_whose_translation_panics_is_translated_again_to_deny_its_hosts() {
    let (objects, environment) = (&Default::default(), &Environment::default());
    let (settings, seniority, parsed_secrets) = (&Settings::new(environment), &Default::default(), &Default::default());
    let suspects = &Default::default();
    let world =
        World { objects, environment, settings, seniority, now: NOW, everything: true, parsed_secrets, suspects };
    let key = Key::new(Kind::Site, Name::new("default", "bad"));
    let (denial, problems) = Dependencies::default()
        .translate(&key, &world, |reader, _| Some(reader.denial(&Meta::default()).expect("a bug")));
    assert_eq!((denial, problems[0].reason), (Some(Denial::Hosts), Reason::INTERNAL_ERROR));
}

#[test]
fn an_object_that_multiplies_out_to_too_much_is_denied_with_a_problem() {
    let names = |count: usize| (0..count).map(|number| format!("h{number}.w.test")).collect::<Vec<_>>();
    let with = |paths, name: &str, value: String| {
        let mut ingress = ingress("big", &["big.w.test"], paths);
        ingress["metadata"]["annotations"] = json!({format!("nginx.ingress.kubernetes.io/{name}"): value});
        ingress
    };
    let mut many_entries = ingress("big", &["big.w.test"], 1);
    many_entries["spec"]["tls"] = vec![json!({"hosts": names(600)}); 600].into();
    let listener = |port| json!({"name": format!("l{port}"), "port": port, "protocol": "HTTP"});
    let parent = json!({"gatewayClassName": "lintel", "listeners": (80..144).map(listener).collect::<Vec<_>>()});
    let rules = vec![json!({"backendRefs": [{"name": "web"}]}); 1000];
    let route = json!({"parentRefs": [{"name": "web"}], "hostnames": names(16), "rules": rules});
    let gateway_api = |kind, name, spec| object("gateway.networking.k8s.io/v1", kind, name, spec);
    let mut heavy = route.clone();
    let set = json!({"set": [{"name": "a", "value": "a".repeat(1 << 20)}]});
    let filter = json!({"type": "RequestHeaderModifier", "requestHeaderModifier": set});
    heavy["rules"] = json!([{"matches": vec![json!({}); 64], "filters": [filter]}]);
    let (headers, routes) =
        (json!({"set": {"Host": "a".repeat(1 << 20)}}), vec![json!({"proxy": {"service": "web"}}); 64]);
    let site = json!({"hosts": ["big.w.test"], "requestHeaders": headers, "routes": routes});
    let map = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "map"}, "data": {"a": "a".repeat(1 << 20)}});

    for big in [
        object("lintel.dev/v1", "Site", "big", site),
        gateway_api("HTTPRoute", "big", heavy),
        with(100, "custom-headers", "default/map".into()),
        with(1000, "server-alias", names(1000).join(",")),
        with(1, "server-alias", names(5000).join(",")),
        with(1000, "auth-response-headers", "X-Header1,".repeat(10_000)),
        with(1000, "allowlist-source-range", "192.0.2.1,".repeat(160_000)),
        many_entries,
        gateway_api("HTTPRoute", "big", route),
    ] {
        let all = json!([
            service(),
            map,
            ingress("wide", &["*.w.test"], 1),
            gateway_api("Gateway", "web", parent.clone()),
            big
        ]);
        let mut kept = Kept::of(&objects(&all.to_string()));
        let config = kept.compile(NOW).config;
        assert_eq!(with_reason(&kept, Reason::TOO_LARGE), ["big"]);
        assert!(big["kind"] == "HTTPRoute" || answer(&config, "big.w.test") == "Refused");
        assert_eq!(answer(&config, "any.w.test"), "wide");
    }
}

#[test]
fn an_ingress_with_thousands_of_hosts_and_mistakes_is_served_and_lists_only_the_first_of_those() {
    let hosts: Vec<_> = (0..3000).map(|number| format!("*.h{number}.test")).collect();
    let mut big = ingress("big", &hosts.iter().map(String::as_str).collect::<Vec<_>>(), 1);
    big["spec"]["tls"] = hosts.iter().map(|host| json!({"hosts": [host], "secretName": "missing"})).collect();
    let mut kept = Kept::of(&objects(&json!([service(), big]).to_string()));
    assert_eq!(answer(&kept.compile(NOW).config, "a.h2999.test"), "Redirected");
    let problems = &kept.report[&Key::new(Kind::Ingress, Name::new("default", "big"))].problems;
    assert!(problems.len() <= 502 && problems.iter().any(|it| it.message == "it has more warnings than are listed"));
}

/// The name of the object that serves the host over HTTP, or else what happens.
fn answer(config: &Config, host: &str) -> String {
    match (Request { bind: Bind::Http, host: host.into(), path: "/0" }).answer(config) {
        Answer::Proxied { origin, .. } => origin.name.name.to_string(),
        other => format!("{other:?}"),
    }
}

fn with_reason(kept: &Kept, reason: Reason) -> Vec<&str> {
    let found = kept.report.iter().filter(|(_, entry)| entry.problems.iter().any(|problem| problem.reason == reason));
    Vec::from_iter(found.map(|(key, _)| &*key.name.name).collect::<BTreeSet<_>>())
}

fn ingress(name: &str, hosts: &[&str], paths: usize) -> Value {
    let path =
        |number| json!({"path": format!("/{number}"), "pathType": "Prefix", "backend": {"service": {"name": "web"}}});
    let rules =
        hosts.iter().map(|host| json!({"host": host, "http": {"paths": (0..paths).map(path).collect::<Vec<_>>()}}));
    object("networking.k8s.io/v1", "Ingress", name, json!({"rules": rules.collect::<Vec<_>>()}))
}

fn service() -> Value {
    object("v1", "Service", "web", json!({"ports": [{"port": 80}]}))
}

fn object(version: &str, kind: &str, name: &str, spec: Value) -> Value {
    json!({"apiVersion": version, "kind": kind, "metadata": {"name": name}, "spec": spec})
}
