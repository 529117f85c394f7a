//! What the Helm chart renders, and that the files generated from it are current.

use std::fs;
use std::process::Command;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn the_manifests_are_what_the_chart_renders() {
    let generated = Command::new(repository("manifests/generate")).run().ok();
    let committed = fs::read_to_string(repository("manifests/lintel.yaml")).unwrap();
    assert!(generated == committed, "run `manifests/generate >manifests/lintel.yaml`");
}

#[test]
fn the_chart_has_the_version_of_the_package() {
    let chart = &documents(&fs::read_to_string(repository("charts/lintel/Chart.yaml")).unwrap())[0];
    assert_eq!(chart["appVersion"], env!("CARGO_PKG_VERSION"));
}

#[test]
fn an_image_is_all_that_must_be_set() {
    let chart = Chart::render("");
    assert_eq!(chart.one("Service")["spec"]["type"], "LoadBalancer");
    assert_eq!(chart.one("IngressClass")["metadata"]["name"], "lintel");
    assert_eq!(chart.one("Deployment")["spec"]["replicas"], 2);
    assert_eq!(chart.one("PodDisruptionBudget")["spec"]["maxUnavailable"], 1);
    assert_eq!(chart.container()["image"], "registry.example.com/lintel:1");
    assert!(chart.all("LintelConfig").is_empty() && chart.all("GatewayClass").is_empty());
}

#[test]
fn mistakes_in_values_are_refused_by_name() {
    for (values, message) in [
        ("image: {repository: ''}", "set image.repository and image.tag"),
        ("image: {tag: ''}", "set image.repository and image.tag"),
        ("replicaCount: 3", "replicaCount"),
        ("service: {type: Balanced}", "/service/type"),
        ("service: {nodePorts: {htps: 30443}}", "service.nodePorts.htps: the Service has no such port (it has: http"),
        ("acme: {email: nobody}", "/acme/email"),
        ("acme: {directory: zerossl}", "no effect without acme.email"),
        ("{acme: {email: a@example.com}, config: {issuers: [{name: a}]}}", "both set"),
        ("{kind: DaemonSet, autoscaling: {enabled: true}}", "needs kind=Deployment"),
        ("rbac: {clusterRole: false}", "needs watchNamespaces"),
        ("{watchNamespaces: [a], rbac: {clusterRole: false}, acme: {email: a@example.com}}", "need rbac.clusterRole"),
    ] {
        let refusal = template(values, "lintel").failure();
        assert!(refusal.contains(message), "{values}: {refusal}");
    }
}

#[test]
fn tailscale_is_reached_through_the_nodes_socket_or_a_sidecar() {
    for values in ["tailscale: {hostPath: /run/tailscale}", "{replicas: 1, tailscale: {sidecar: {image: tailscale}}}"] {
        let chart = Chart::render(values);
        assert_eq!(chart.one("LintelConfig")["spec"]["certificateManagers"], json!([{"tailscale": {}}]));
        for container in items(&chart.pod()["containers"]) {
            assert_eq!(container["volumeMounts"][0]["name"], chart.pod()["volumes"][0]["name"]);
            assert_eq!(container["volumeMounts"][0]["mountPath"], "/var/run/tailscale");
        }
    }
    assert!(template("tailscale: {sidecar: {image: tailscale}}", "lintel").failure().contains("replicas=1"));
}

#[test]
fn a_numeric_tag_a_digest_and_an_unquoted_off_are_taken_as_meant() {
    assert_eq!(Chart::render("image: {tag: 20260131}").container()["image"], "registry.example.com/lintel:20260131");
    let digest = format!("sha256:{}", "a".repeat(64));
    let pinned = Chart::render(&format!("image: {{tag: '', digest: '{digest}'}}"));
    assert_eq!(pinned.container()["image"], format!("registry.example.com/lintel@{digest}"));
    assert!(Chart::render("log: {access: off}").arguments().contains(&"--access-log=off"));
}

#[test]
fn lintel_accepts_every_flag_that_the_chart_passes() {
    let values =
        "{workers: 3, watchNamespaces: [a, b], publishAddresses: [lb.example.com], gateway: {services: false}}";
    let chart = Chart::render(values);
    assert!(chart.arguments().contains(&"--workers=3") && chart.arguments().contains(&"--watch-namespaces=a,b"));
    let ran = lintel().args(chart.arguments()).envs(["HTTP", "HTTPS", "METRICS", "ADMIN"].map(on_loopback)).run();
    assert!(ran.stderr.contains("no cluster to read"), "it should get as far as looking for one: {ran:?}");
}

#[test]
fn the_gateway_class_is_created_where_the_api_is_installed() {
    let with_api = "lintel --api-versions gateway.networking.k8s.io/v1/GatewayClass";
    assert_eq!(Chart::of("", with_api).one("GatewayClass")["spec"]["controllerName"], "lintel.dev/controller");
    assert!(Chart::of("gateway: {createClass: false}", with_api).all("GatewayClass").is_empty());
    assert_eq!(Chart::render("gateway: {createClass: true}").all("GatewayClass").len(), 1);
}

#[test]
fn an_email_address_gives_a_lets_encrypt_issuer_beside_the_other_settings() {
    let chart = Chart::render("{acme: {email: ops@example.com}, config: {trustedProxies: [10.0.0.0/8]}}");
    let issuer = json!({"name": "acme", "acme": {"directory": "letsencrypt", "email": "ops@example.com"}});
    let config = chart.one("LintelConfig");
    assert_eq!(config["spec"], json!({"issuers": [issuer], "trustedProxies": ["10.0.0.0/8"]}));
    lintel().args(["check", "-f", "-"]).run_with_input(config.to_string()).ok();
}

#[test]
fn listeners_get_ports_on_the_service_without_restarting_pods() {
    let chart = Chart::render(
        "
        service: {ports: {https: 4443}, nodePorts: {listener-tcp-22: 30022}}
        config:
          listeners:
            - {name: http, proxyProtocol: {allow: [10.0.0.0/8]}}
            - {name: https, http3: true}
            - {name: ssh, port: 2222, publicPort: 22, protocol: tcp}
            - {name: dns, port: 5353, protocol: udp}",
    );
    let ports = json!([
        {"name": "http", "protocol": "TCP", "port": 80, "targetPort": 8080},
        {"name": "https", "protocol": "TCP", "port": 4443, "targetPort": 8443},
        {"name": "listener-tcp-22", "protocol": "TCP", "port": 22, "targetPort": 2222, "nodePort": 30022},
        {"name": "listener-udp-5353", "protocol": "UDP", "port": 5353, "targetPort": 5353},
    ]);
    assert_eq!(chart.one("Service")["spec"]["ports"], ports);
    assert_eq!(chart.pod(), Chart::render("service: {ports: {https: 4443}}").pod());
}

#[test]
fn no_list_that_a_client_side_patch_would_merge_gains_or_loses_a_pair_of_ports_with_one_number() {
    let dns = "{name: tcp, port: 5353, protocol: tcp}, {name: udp, port: 5353, protocol: udp}";
    let charts = ["", "{name: https, http3: true}", dns].map(|listeners| {
        Chart::render(&format!("{{kind: DaemonSet, hostPorts: true, config: {{listeners: [{listeners}]}}}}"))
    });
    for chart in &charts {
        assert!(items(&chart.one("Service")["spec"]["ports"]).all(|port| port["protocol"] == "TCP"));
    }
    let [plain, http3, dns] = charts.each_ref().map(Chart::container);
    assert!(items(&http3["ports"]).any(|port| port["protocol"] == "UDP" && port["hostPort"] == 443));
    assert!(plain["name"] == "lintel" && http3["name"] != "lintel" && http3["name"] != dns["name"]);
}

#[test]
fn the_service_takes_its_type_annotations_and_traffic_policy() {
    let chart = Chart::render("service: {type: NodePort, annotations: {a: b}, externalTrafficPolicy: Local}");
    let service = chart.one("Service");
    assert_eq!(service["metadata"]["annotations"], json!({"a": "b"}));
    assert_eq!([&service["spec"]["type"], &service["spec"]["externalTrafficPolicy"]], ["NodePort", "Local"]);
}

#[test]
fn a_daemon_set_with_host_ports_stops_a_pod_before_it_starts_the_next() {
    let chart = Chart::render("{kind: DaemonSet, hostPorts: true}");
    let rolling = &chart.one("DaemonSet")["spec"]["updateStrategy"]["rollingUpdate"];
    assert_eq!(*rolling, json!({"maxSurge": 0, "maxUnavailable": 1}));
    let host_ports: Vec<_> = items(&chart.container()["ports"]).map(|port| port["hostPort"].as_u64()).collect();
    assert_eq!(host_ports, [Some(80), Some(443), None]);
}

#[test]
fn an_autoscaler_takes_over_the_number_of_replicas() {
    let chart = Chart::render("autoscaling: {enabled: true, maxReplicas: 7}");
    assert_eq!(chart.one("HorizontalPodAutoscaler")["spec"]["maxReplicas"], 7);
    assert!(chart.one("Deployment")["spec"]["replicas"].is_null());
}

#[test]
fn pod_settings_reach_the_pod() {
    let chart = Chart::render(
        "
        shutdown: {delaySeconds: 15, drainSeconds: 100}
        topologySpreadConstraints: [{maxSkew: 1, topologyKey: zone, whenUnsatisfiable: DoNotSchedule}]
        extraVolumes: [{name: www, emptyDir: {}}]
        extraVolumeMounts: [{name: www, mountPath: /srv}]
        extraContainers: [{name: sidecar, image: sidecar}]
        podSecurityContext: {runAsUser: null}",
    );
    let pod = chart.pod();
    assert_eq!(pod["terminationGracePeriodSeconds"], 120);
    assert_eq!(pod["topologySpreadConstraints"][0]["labelSelector"], chart.one("Deployment")["spec"]["selector"]);
    assert_eq!([&pod["volumes"][0]["name"], &pod["containers"][1]["name"]], ["www", "sidecar"]);
    assert_eq!(chart.container()["volumeMounts"][0]["mountPath"], "/srv");
    assert!(pod["securityContext"]["runAsUser"].is_null() && pod["securityContext"]["runAsNonRoot"] == true);
}

#[test]
fn the_network_policy_opens_the_metrics_port_only_to_replicas_and_named_peers() {
    let chart = Chart::render("networkPolicy: {enabled: true, metricsFrom: [{ipBlock: {cidr: 10.1.0.0/16}}]}");
    let policy = &chart.one("NetworkPolicy")["spec"];
    let peers = |number: u64| {
        let covers = |port: &Value| {
            let first = port["port"].as_u64().unwrap_or(0);
            port["protocol"] == "TCP" && (first..=port["endPort"].as_u64().unwrap_or(first)).contains(&number)
        };
        items(&policy["ingress"]).filter(|rule| items(&rule["ports"]).any(covers)).map(|rule| &rule["from"]).collect()
    };
    let [metrics, https, gateway]: [Vec<_>; 3] = [9090, 8443, 20000].map(peers);
    assert_eq!(metrics, [&json!([{"podSelector": policy["podSelector"]}, {"ipBlock": {"cidr": "10.1.0.0/16"}}])]);
    assert_eq!([https, gateway], [[&Value::Null]; 2]);
    assert_eq!(policy["policyTypes"], json!(["Ingress"]));
}

#[test]
fn rights_shrink_with_the_values() {
    let writable = |chart: Chart| {
        let writes =
            |rule: &&Value| items(&rule["verbs"]).any(|verb| verb != "get" && verb != "list" && verb != "watch");
        let rules = items(&chart.one("ClusterRole")["rules"]).filter(writes);
        let resources = rules.flat_map(|rule| items(&rule["resources"])).map(|name| name.as_str().unwrap().to_owned());
        resources.filter(|name| !name.ends_with("/status")).collect::<Vec<_>>()
    };
    assert_eq!(writable(Chart::render("")), ["events", "services", "endpointslices"]);
    assert_eq!(writable(Chart::render("gateway: {services: false}")), ["events"]);
    assert!(!Chart::render("watchNamespaces: [a]").one("ClusterRole").to_string().contains("secrets"));

    let scoped = Chart::render("{watchNamespaces: [a, b], rbac: {clusterRole: false}}");
    let namespaces: Vec<_> = scoped.all("RoleBinding").iter().map(|role| &role["metadata"]["namespace"]).collect();
    assert_eq!(namespaces, ["default", "a", "b"]);
    assert!(scoped.all("ClusterRole").is_empty());
}

#[test]
fn releases_of_different_classes_share_no_object() {
    let identities = |release: &str, class: &str| {
        let chart =
            Chart::of(&format!("{{class: {class}, gateway: {{createClass: true}}, acme: {{email: a@b}}}}"), release);
        let identity =
            |object: &Value| json!([object["kind"], object["metadata"]["namespace"], object["metadata"]["name"]]);
        chart.0.iter().map(identity).collect::<Vec<_>>()
    };
    let public = identities("lintel", "lintel");
    for other in [identities("lintel --namespace other", "private"), identities("private", "private")] {
        assert_eq!(other.iter().find(|identity| public.contains(identity)), None);
    }
}

#[test]
fn the_service_monitor_finds_a_private_service_and_the_alerts_keep_to_it() {
    let on = "monitoring: {serviceMonitor: {enabled: true}, alerts: {enabled: true}, dashboard: {enabled: true}}";
    let chart = Chart::of(on, "edge --namespace infra");
    let monitor = &chart.one("ServiceMonitor")["spec"];
    let wanted = monitor["selector"]["matchLabels"].as_object().unwrap();
    let mut services = chart.all("Service");
    services.retain(|service| wanted.iter().all(|(label, value)| service["metadata"]["labels"][label] == *value));
    let [service] = services[..] else { panic!("one Service should be selected: {services:?}") };
    assert_eq!(service["spec"]["clusterIP"], "None");
    assert_eq!(service["spec"]["ports"][0]["name"], monitor["endpoints"][0]["port"]);

    // The operator names the job after the Service.
    let own = format!(r#"namespace="infra", job={}"#, service["metadata"]["name"]);
    let rules = &chart.one("PrometheusRule")["spec"];
    assert!(items(&rules["groups"][0]["rules"]).all(|rule| rule["expr"].as_str().unwrap().contains(&own)));
    tool("promtool").args(["check", "rules", "/dev/stdin"]).run_with_input(rules.to_string()).ok();
    let dashboard = chart.one("ConfigMap")["data"]["lintel.json"].as_str().unwrap();
    assert_eq!(serde_json::from_str::<Value>(dashboard).unwrap()["title"], "Lintel");
}

struct Chart(Vec<Value>);

impl Chart {
    fn render(values: &str) -> Self {
        Self::of(values, "lintel")
    }

    fn of(values: &str, arguments: &str) -> Self {
        Self(documents(&template(values, arguments).ok()))
    }

    fn all(&self, kind: &str) -> Vec<&Value> {
        self.0.iter().filter(|object| object["kind"] == kind).collect()
    }

    #[track_caller]
    fn one(&self, kind: &str) -> &Value {
        let [object] = self.all(kind)[..] else { panic!("there should be one {kind}") };
        object
    }

    fn pod(&self) -> &Value {
        self.0.iter().find_map(|object| object.pointer("/spec/template/spec")).unwrap()
    }

    fn container(&self) -> &Value {
        &self.pod()["containers"][0]
    }

    fn arguments(&self) -> Vec<&str> {
        items(&self.container()["args"]).map(|argument| argument.as_str().unwrap()).collect()
    }
}

/// `arguments` start with the release's name.
fn template(values: &str, arguments: &str) -> Ran {
    let folder = Folder::default();
    let image = folder.write("image.yaml", "image: {repository: registry.example.com/lintel, tag: '1'}");
    let mut helm = tool("helm");
    helm.env("KUBECONFIG", "/dev/null").arg("template").args(arguments.split(' ')).arg(repository("charts/lintel"));
    helm.arg("--values").arg(image).args(["--values", "-"]).run_with_input(dedent(values))
}

fn documents(yaml: &str) -> Vec<Value> {
    let all = serde_yaml::Deserializer::from_str(yaml).map(|document| Value::deserialize(document).unwrap());
    all.filter(Value::is_object).collect()
}

fn on_loopback(listener: &str) -> (String, &'static str) {
    (format!("LINTEL_{listener}"), "127.0.0.1:0")
}
