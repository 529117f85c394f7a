//! TCP and UDP ports with one number, which client-side patches cannot tell apart.

use std::fs;

use serde_json::Value;

use crate::support::*;

#[tokio::test]
async fn http3_and_a_pair_of_listeners_come_and_go_and_https_stays_however_the_chart_is_applied() {
    for way in [Way::Helm3, Way::Helm4, Way::Kubectl] {
        let (_applied, mut lintel) = (Applied, Release::to_be_in(Namespace::new("lintel")));
        let mut https = None;
        for (listeners, extra) in [
            (HTTP3, "443/UDP"),
            ("", ""),
            (BOTH, "443/UDP 5353/TCP 5353/UDP"),
            (BOTH, "443/UDP 5353/TCP 5353/UDP"),
            ("", ""),
        ] {
            let pinned = if listeners.is_empty() { "" } else { "listener-udp-443: 30443" };
            way.apply(&mut lintel, "charts/lintel", &values(listeners, pinned)).await;
            let service = until_ports(&lintel, extra).await;
            // A port that had been removed and put back would have another node port.
            assert_eq!(*https.get_or_insert(node_port(&service, "https")), node_port(&service, "https"), "{way:?}");
            assert_eq!(node_port(&service, "listener-udp-443"), (!pinned.is_empty()).then_some(30443), "{way:?}");
            assert_eq!(host_ports(&lintel), sorted(&format!("{BUILT_IN} {extra}")), "{way:?}");
        }
    }
}

#[tokio::test]
async fn a_udp_listener_gains_a_tcp_listener_with_its_number_and_loses_it_again() {
    for (first, last) in [(Way::Helm3, Way::Helm3), (Way::Helm4, Way::Helm4), (Way::Kubectl, Way::KubectlServerSide)] {
        let (_applied, mut lintel) = (Applied, Release::to_be_in(Namespace::new("lintel")));
        let pair = "443/UDP 5353/TCP 5353/UDP";
        let steps = [(first, UDP, "5353/UDP"), (first, BOTH, pair), (last, BOTH, pair), (last, UDP, "5353/UDP")];
        for (way, listeners, extra) in steps {
            way.apply(&mut lintel, "charts/lintel", &values(listeners, "")).await;
            until_ports(&lintel, extra).await;
            assert_eq!(host_ports(&lintel), sorted(&format!("{BUILT_IN} {extra}")), "{way:?}");
        }
    }
}

#[tokio::test]
async fn https_outlasts_an_upgrade_from_a_chart_that_put_the_udp_port_on_the_service() {
    let folder = Folder::default();
    let earlier = earlier_chart(&folder);
    for (way, before, after) in [
        (Way::Helm3, HTTP3, [HTTP3, ""]),
        (Way::Helm3, HTTP3, ["", HTTP3]),
        (Way::Helm3, "", [HTTP3, ""]),
        (Way::Helm4, HTTP3, [HTTP3, ""]),
        (Way::Kubectl, HTTP3, [HTTP3, ""]),
        (Way::KubectlServerSide, HTTP3, [HTTP3, ""]),
    ] {
        let (_applied, mut lintel) = (Applied, Release::to_be_in(Namespace::new("lintel")));
        let first = if way == Way::KubectlServerSide { Way::Kubectl } else { way };
        first.apply(&mut lintel, &earlier, &values(before, "")).await;
        if way != first {
            way.apply(&mut lintel, &earlier, &values(before, "")).await;
        }
        let https = node_port(&lintel.namespace.get("service/lintel"), "https");
        for listeners in after {
            way.apply(&mut lintel, "charts/lintel", &values(listeners, "")).await;
            let udp = if listeners.is_empty() { "" } else { "443/UDP" };
            // Helm 3 cannot take that port out safely. With kubectl's patch, the HTTPS port is lost and Lintel puts it back.
            let service =
                until_ports(&lintel, if (way, before) == (Way::Helm3, HTTP3) { "443/UDP" } else { udp }).await;
            assert!(way == Way::Kubectl || node_port(&service, "https") == https, "{way:?} {before} {listeners}");
            assert_eq!(host_ports(&lintel), sorted(&format!("{BUILT_IN} {udp}")), "{way:?} {before} {listeners}");
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    /// Helm 4 with the three-way patches of Helm 3.
    Helm3,
    Helm4,
    Kubectl,
    KubectlServerSide,
}

impl Way {
    async fn apply(self, lintel: &mut Release, chart: &str, values: &str) {
        match self {
            Self::Helm3 => lintel.upgrade_with(&format!("{chart} --server-side=false"), values).await,
            Self::Helm4 => lintel.upgrade_with(&format!("{chart} --server-side=true"), values).await,
            Self::Kubectl | Self::KubectlServerSide => {
                kubectl("apply --server-side --force-conflicts -f crds/").ok();
                established("-f crds/").await;
                let flags = if self == Self::Kubectl { "" } else { "--server-side --force-conflicts" };
                kubectl_with(&format!("apply {flags} -f -"), rendered(lintel, chart, values)).ok();
                lintel.namespace.rolled_out("daemonset/lintel");
            }
        }
    }
}

/// Removes what `kubectl apply` has made outside any namespace.
struct Applied;

impl Drop for Applied {
    fn drop(&mut self) {
        let kinds = "clusterroles,clusterrolebindings,ingressclasses,lintelconfigs";
        kubectl(&format!("delete {kinds} --selector app.kubernetes.io/name=lintel"));
    }
}

fn rendered(lintel: &Release, chart: &str, values: &str) -> String {
    let image = image("lintel").replace(':', ",image.tag=");
    let flags = format!("--namespace {} --set image.repository={image} --values -", lintel.namespace);
    command("helm", &format!("template lintel {chart} {flags}")).run_with_input(values).ok()
}

/// The chart as it was while it put every port on the Service, and had one name for the container.
fn earlier_chart(folder: &Folder) -> String {
    let chart = folder.path("lintel");
    tool("cp").arg("-r").arg(repository("charts/lintel")).arg(&chart).run().ok();
    for (file, now, then) in [
        ("service.yaml", r#""lintel.servicePorts""#, r#""lintel.ports""#),
        ("service.yaml", "lintel.dev/", "example.com/"),
        ("workload.yaml", r#"include "lintel.container" ."#, r#""lintel""#),
    ] {
        let path = chart.join("templates").join(file);
        let text = fs::read_to_string(&path).unwrap();
        assert!(text.contains(now));
        fs::write(path, text.replace(now, then)).unwrap();
    }
    chart.display().to_string()
}

/// The LintelConfig always has something in it, since `kubectl apply` does not delete one that is left out.
fn values(listeners: &str, node_ports: &str) -> String {
    let config = format!("{{trustedProxies: [192.0.2.0/24], listeners: [{listeners}]}}");
    let rest = "kind: DaemonSet, hostPorts: true, shutdown: {delaySeconds: 0}";
    format!("{{{rest}, service: {{nodePorts: {{{node_ports}}}}}, config: {config}}}")
}

async fn until_ports(lintel: &Release, extra: &str) -> Value {
    let wanted = sorted(&format!("{BUILT_IN} {extra}"));
    lintel.namespace.until("service/lintel", |service| ports(&service["spec"]["ports"], "port") == wanted).await
}

fn host_ports(lintel: &Release) -> Vec<String> {
    let containers = &lintel.namespace.get("daemonset/lintel")["spec"]["template"]["spec"]["containers"];
    assert_eq!(items(containers).count(), 1);
    ports(&containers[0]["ports"], "hostPort")
}

fn ports(list: &Value, field: &str) -> Vec<String> {
    let texts =
        items(list).filter_map(|port| Some(format!("{}/{} ", port[field].as_u64()?, port["protocol"].as_str()?)));
    sorted(&texts.collect::<String>())
}

fn sorted(words: &str) -> Vec<String> {
    let mut words: Vec<_> = words.split_whitespace().map(String::from).collect();
    words.sort();
    words
}

fn node_port(service: &Value, name: &str) -> Option<u64> {
    items(&service["spec"]["ports"]).find(|port| port["name"] == name)?["nodePort"].as_u64()
}

const BUILT_IN: &str = "80/TCP 443/TCP";
const HTTP3: &str = "{name: https, http3: true}";
const UDP: &str = "{name: udp, port: 5353, protocol: udp, layer4: [{close: true}]}";
const BOTH: &str = "{name: https, http3: true}, {name: tcp, port: 5353, protocol: tcp, layer4: [{close: true}]}, \
                    {name: udp, port: 5353, protocol: udp, layer4: [{close: true}]}";
