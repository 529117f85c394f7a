//! Objects of every kind that contend for a few hosts, each with a version that cannot be read.
//!
//! One that is named `guarded` admits only some addresses, and one named `mutual` only clients with a certificate.

use fastrand::Rng;
use serde_json::{Value, json};

use super::page;

pub const HOSTS: &[&str] = &["a.x.test", "b.x.test", "a.y.test", "b.y.test", "www.a.x.test", "*.x.test", "*.y.test"];
pub const PATHS: &[&str] = &["/", "/a", "/a/b"];
pub const NAMESPACES: &[&str] = &["one", "two", "three", "lintel"];

pub struct Maker(pub Rng);

impl Maker {
    pub fn object(&mut self) -> Value {
        match self.0.u8(..24) {
            0..7 => self.ingress(),
            7..11 => self.site(),
            11..14 => self.gateway(),
            14 => self.listener_set(),
            15..19 => self.route(),
            19 => self.policy(),
            20 => self.grant(),
            21 => self.namespace(),
            22 => self.record(),
            _ => self.settings(),
        }
    }

    /// A Gateway with a wildcard, and newer Ingresses in its namespace.
    pub fn neighbours(&mut self) -> Vec<Value> {
        let mut gateway = self.gateway();
        gateway["spec"]["listeners"][0]["hostname"] = "*.x.test".into();
        gateway["metadata"]["creationTimestamp"] = "2019-01-01T00:00:00Z".into();
        let mut objects: Vec<_> = [gateway].into_iter().chain((0..6).map(|_| self.ingress())).collect();
        objects.iter_mut().for_each(|object| object["metadata"]["namespace"] = "one".into());
        objects
    }

    /// The object as a file's text, with a mistake that leaves its hosts or targets legible.
    pub fn damaged(&mut self, object: &Value) -> Option<String> {
        let (mut object, kind) = (object.clone(), object["kind"].as_str()?);
        if ["ReferenceGrant", "ConfigMap", "LintelConfig"].contains(&kind) {
            return None;
        }
        let mut rename = |within: &str, from: &str, to: &str| {
            let fields = object.pointer_mut(within)?.as_object_mut()?;
            let value = fields.remove(from)?;
            fields.insert(to.into(), value);
            Some(())
        };
        let renamed = match (self.0.u8(..8), kind) {
            (0, _) => rename("", "kind", "Kind"),
            (1, _) => rename("", "spec", "Spec"),
            (2, "Site") => rename("/spec", "hosts", "host"),
            (2, "Ingress") => rename("/spec/rules/0", "host", "hosts"),
            (2, "Gateway" | "ListenerSet") => rename("/spec/listeners/0", "port", "Port"),
            (2, "BackendTLSPolicy") => rename("/spec", "targetRefs", "targetRef"),
            (2, _) => rename("/spec", "parentRefs", "parentRef"),
            (3, "Site") => rename("/spec", "routes", "routs"),
            (3, "Ingress") => rename("/spec/rules/0", "http", "paths"),
            (3, "HTTPRoute") => rename("/spec/rules/0", "matches", "match"),
            _ => None,
        };
        if renamed.is_none() {
            object["metadata"]["generation"] = "first".into();
        }
        let text = serde_yaml::to_string(&object).unwrap();
        Some(if self.0.u8(..5) == 0 && renamed.is_none() && kind != "Namespace" { text + "]\n" } else { text })
    }

    fn ingress(&mut self) -> Value {
        let backend = json!({"service": {"name": "web", "port": {"number": 80}}});
        let mut spec = json!({"ingressClassName": self.pick(&["lintel", "lintel", "nginx", "nginx", "other"])});
        let rules = (0..self.0.usize(1..3)).map(|_| {
            let path =
                json!({"path": self.pick(PATHS), "pathType": self.pick(&["Prefix", "Exact"]), "backend": backend});
            json!({"host": self.host_or_none(), "http": {"paths": [path]}})
        });
        spec["rules"] = rules.collect();
        match self.0.u8(..8) {
            0 | 1 => spec["tls"] = json!([{"hosts": [self.pick(HOSTS)], "secretName": "cert"}]),
            2 => spec["defaultBackend"] = backend,
            3 => (spec["defaultBackend"], spec["rules"]) = (backend, json!([])),
            _ => {}
        }
        let mut ingress = self.named("networking.k8s.io/v1", "Ingress", &["open", "other", "guarded", "mutual"], spec);
        let mut annotations = match ingress["metadata"]["name"].as_str().unwrap() {
            "guarded" => vec![("allowlist-source-range", "192.0.2.0/24")],
            "mutual" => vec![("auth-tls-secret", "ca")],
            _ if self.0.u8(..4) == 0 => vec![("canary", "true"), ("canary-weight", "50")],
            _ => Vec::new(),
        };
        let twin = mirrored(&ingress["spec"]["rules"][0]["host"]);
        let alias = twin.as_str().filter(|_| self.0.u8(..4) > 0).unwrap_or_else(|| self.pick(HOSTS));
        annotations.extend(self.0.bool().then_some(("server-alias", alias)));
        let flags = ["from-to-www-redirect", "ssl-passthrough", "use-regex", "force-ssl-redirect"];
        annotations.extend(self.0.bool().then(|| (self.pick(&flags), "true")));
        let annotations =
            annotations.into_iter().map(|(name, value)| (format!("nginx.ingress.kubernetes.io/{name}"), value));
        ingress["metadata"]["annotations"] = annotations.collect();
        ingress
    }

    fn site(&mut self) -> Value {
        let mut route = json!({"proxy": {"service": "web"}});
        if self.0.u8(..3) == 0 {
            route["match"] = json!({"path": "/a/*"});
        }
        let mut spec = match self.0.u8(..6) {
            0 => json!({"fallback": true}),
            _ => json!({"hosts": [self.pick(HOSTS), self.pick(HOSTS)]}),
        };
        let policies = [json!({}), json!({"enabled": false}), json!({"secret": "cert"}), json!({"redirect": false})];
        (spec["routes"], spec["tls"]) = (json!([route]), self.0.choice(policies).unwrap());
        let mut site = self.named("lintel.dev/v1", "Site", &["open", "guarded", "mutual"], spec);
        match site["metadata"]["name"].as_str().unwrap() {
            "guarded" => site["spec"]["allowIPs"] = json!(["192.0.2.0/24"]),
            "mutual" => site["spec"]["tls"] = json!({"clientCertificates": {"ca": {"secret": "ca"}}}),
            _ => {}
        }
        site
    }

    fn gateway(&mut self) -> Value {
        let mut spec = json!({"gatewayClassName": "lintel", "listeners": self.listeners()});
        spec["allowedListeners"] = json!({"namespaces": {"from": "All"}});
        if self.0.u8(..4) == 0 {
            let validation = json!({"caCertificateRefs": [{"kind": "Secret", "name": "ca"}]});
            spec["tls"] = json!({"frontend": {"default": {"validation": validation}}});
        }
        let mut gateway = self.named(GATEWAY_API, "Gateway", &["web"], spec);
        let exposure = self.pick(&["Shared", "Shared", "Shared", "ClusterIP"]);
        gateway["metadata"]["annotations"] = json!({"lintel.dev/service-type": exposure});
        gateway
    }

    fn listener_set(&mut self) -> Value {
        let spec = json!({"parentRef": self.parent("Gateway"), "listeners": self.listeners()});
        self.named(GATEWAY_API, "ListenerSet", &["web"], spec)
    }

    fn listeners(&mut self) -> Value {
        let automatic = json!({"options": {"lintel.dev/issuer": self.pick(&["default", "internal"])}});
        let first = if self.0.bool() { self.pick(&["*.x.test", "*.y.test"]) } else { self.host_or_none() };
        let all = [
            json!({"port": 80, "protocol": "HTTP", "hostname": first}),
            json!({"port": 443, "protocol": "HTTPS", "hostname": self.host_or_none(), "tls": automatic}),
            json!({"port": 443, "protocol": "TLS", "hostname": self.pick(HOSTS), "tls": {"mode": "Passthrough"}}),
            json!({"port": 9000, "protocol": "TCP"}),
            json!({"port": 9000, "protocol": "UDP"}),
        ];
        let chosen = all.into_iter().enumerate().filter(|(index, _)| *index == 0 || self.0.bool());
        let listeners = chosen.map(|(index, mut listener)| {
            listener["name"] = format!("l{index}").into();
            listener["allowedRoutes"] = json!({"namespaces": {"from": "All"}});
            listener
        });
        listeners.collect()
    }

    fn route(&mut self) -> Value {
        let kind = self.pick(&["HTTPRoute", "HTTPRoute", "HTTPRoute", "GRPCRoute", "TLSRoute", "TCPRoute", "UDPRoute"]);
        let mut rule = json!({"backendRefs": [{"name": "web", "namespace": self.pick(&NAMESPACES[..2]), "port": 80}]});
        if kind == "HTTPRoute" {
            rule["matches"] = json!([{"path": {"value": self.pick(PATHS)}}]);
        }
        let parent = self.pick(&["Gateway", "Gateway", "ListenerSet"]);
        let mut spec = json!({"parentRefs": [self.parent(parent), self.parent("Gateway")], "rules": [rule]});
        if !["TCPRoute", "UDPRoute"].contains(&kind) && self.0.u8(..4) > 0 {
            spec["hostnames"] = json!([self.pick(HOSTS), self.pick(HOSTS)]);
        }
        self.named(GATEWAY_API, kind, &["open", "other"], spec)
    }

    fn policy(&mut self) -> Value {
        let validation = json!({"hostname": "web.test", "wellKnownCACertificates": "System"});
        let spec = json!({"targetRefs": [{"group": "", "kind": "Service", "name": "web"}], "validation": validation});
        self.named(GATEWAY_API, "BackendTLSPolicy", &["web"], spec)
    }

    fn grant(&mut self) -> Value {
        let from =
            json!({"group": "gateway.networking.k8s.io", "kind": "HTTPRoute", "namespace": self.pick(NAMESPACES)});
        self.named(GATEWAY_API, "ReferenceGrant", &["web"], json!({"from": [from], "to": [{"kind": "Service"}]}))
    }

    fn namespace(&mut self) -> Value {
        let mut metadata = json!({"name": self.pick(&NAMESPACES[..3])});
        if self.0.u8(..4) > 0 {
            metadata["deletionTimestamp"] = "2029-01-01T00:00:00Z".into();
        }
        json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    }

    fn record(&mut self) -> Value {
        let line = |_| [HOSTS, NAMESPACES, TIMES, &["\n", "\n", "certificate\n"]].map(|from| self.pick(from)).join(" ");
        serde_json::from_str(&page(0, &(0..10).map(line).collect::<String>())).unwrap()
    }

    fn settings(&mut self) -> Value {
        let spec = json!({"sharedHosts": [{"hosts": [self.pick(&["b.x.test", "*.y.test", "*"])]}]});
        json!({"apiVersion": "lintel.dev/v1", "kind": "LintelConfig", "metadata": {"name": "lintel"}, "spec": spec})
    }

    fn parent(&mut self, kind: &str) -> Value {
        json!({"kind": kind, "namespace": self.pick(&NAMESPACES[..3]), "name": "web"})
    }

    fn named(&mut self, version: &str, kind: &str, names: &[&'static str], spec: Value) -> Value {
        let namespace = if self.0.u8(..12) == 0 { "lintel" } else { self.pick(&NAMESPACES[..3]) };
        let metadata = json!({"namespace": namespace, "name": self.pick(names), "creationTimestamp": self.pick(TIMES)});
        json!({"apiVersion": version, "kind": kind, "metadata": metadata, "spec": spec})
    }

    fn host_or_none(&mut self) -> &'static str {
        if self.0.u8(..8) == 0 { "" } else { self.pick(HOSTS) }
    }

    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.0.usize(..choices.len())]
    }
}

/// The same in the other of two namespaces and domains, which makes claims cross far more often than chance does.
pub fn mirrored(value: &Value) -> Value {
    let swap = |text: String, (one, other)| text.replace(one, "\0").replace(other, one).replace('\0', other);
    let pairs = [(".x.test", ".y.test"), ("\"one\"", "\"two\"")];
    serde_json::from_str(&pairs.into_iter().fold(value.to_string(), swap)).unwrap()
}

/// What the objects refer to.
pub fn surroundings() -> String {
    let of_namespace = |namespace| {
        let start =
            |kind, name| format!("apiVersion: v1\nkind: {kind}\nmetadata: {{namespace: {namespace}, name: {name}}}");
        [
            start("Service", "web") + "\nspec: {ports: [{port: 80}, {name: udp, port: 80, protocol: UDP}]}",
            start("Secret", "cert") + "\nstringData: !certificate *.x.test *.y.test",
            start("Secret", "ca") + &format!("\nstringData: !ca {namespace}"),
        ]
    };
    let ports = "shared 9000/TCP 20000\nshared 9000/UDP 20001\none/web 80/TCP 20002\none/web 443/TCP 20003";
    let metadata = json!({"namespace": "lintel", "name": "lintel-gateway-ports"});
    let ports = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": {"ports": ports}});
    NAMESPACES.iter().flat_map(of_namespace).chain([ports.to_string()]).collect::<Vec<_>>().join("\n---\n")
}

const GATEWAY_API: &str = "gateway.networking.k8s.io/v1";
const TIMES: &[&str] =
    &["2020-01-01T00:00:00Z", "2021-01-01T00:00:00Z", "2022-01-01T00:00:00Z", "2023-01-01T00:00:00Z"];
