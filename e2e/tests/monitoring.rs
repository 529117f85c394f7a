//! The chart's alert rules and dashboard, evaluated by Prometheus on a real pod's metrics.

use std::collections::BTreeSet;
use std::fs;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use regex::Regex;
use serde_json::{Value, json};

use crate::support::*;

#[tokio::test]
async fn every_metric_that_the_alerts_and_the_dashboard_name_exists_and_faults_raise_their_alerts() {
    let lintel =
        Release::install("{replicas: 1, acme: {email: ops@example.com, directory: 'https://localhost:1/'}}").await;
    let prometheus = Prometheus::scraping(&lintel.pods()[0]).await;
    let apps = Namespace::new("apps");
    apps.echo("web", 1);
    let proxy = |name, host, service| {
        site(name, &format!("{{hosts: [{host}], routes: [{{proxy: {{service: {service}, port: 80}}}}]}}"))
    };
    apps.apply(yaml![
        object("v1", "Service", "closed", "spec: {selector: {echo: web}, ports: [{port: 80, targetPort: 1}]}"),
        proxy("failing", "failing.internal", "closed"),
        proxy("uncertified", "shop.example.com", "web"),
        proxy("mistaken", "mistaken.internal", "absent"),
    ]);
    let client = lintel.trust(&internal_root(&lintel.namespace).await);

    let expected = ["BackendUnhealthy", "CertificateMissing", "ConfigErrors", "RouteFailing"];
    eventually("the faults' alerts, and no others", async || {
        for _ in 0..10 {
            client.get("https://failing.internal/").until_status(502).await;
        }
        let alerts = prometheus.query("ALERTS").await;
        let names = alerts.iter().map(|alert| alert["metric"]["alertname"].as_str().unwrap().replace("Lintel", ""));
        let names: BTreeSet<_> = names.collect();
        if names.iter().eq(expected) { Ok(()) } else { Err(names) }
    })
    .await;

    let rules = fs::read_to_string(repository(RULES)).unwrap();
    for selector in Regex::new(r"\w+\{job=[^}]*\}").unwrap().find_iter(&rules) {
        prometheus.until_data(selector.as_str()).await;
    }
    let dashboard: Value = serde_json::from_slice(&fs::read(repository(DASHBOARD)).unwrap()).unwrap();
    let placeholders = Regex::new(r"\{\{(\w+)\}\}").unwrap();
    for target in items(&dashboard["panels"]).flat_map(|panel| items(&panel["targets"])) {
        let query = target["expr"].as_str().unwrap().replace("$namespace", "lintel").replace("$job", "lintel-metrics");
        let series = prometheus.until_data(&query.replace("$__rate_interval", "1m")).await;
        for label in placeholders.captures_iter(target["legendFormat"].as_str().unwrap_or_default()) {
            assert!(series.iter().any(|one| one["metric"][&label[1]].is_string()), "no {} in {query}", &label[1]);
        }
    }
}

struct Prometheus {
    client: Client,
    _process: Process,
    _folder: Folder,
}

impl Prometheus {
    /// With the labels that the Prometheus Operator gives a ServiceMonitor's targets.
    async fn scraping(pod: &Value) -> Self {
        let target = format!("{}:9090", pod_client(pod).http.ip());
        let targets = json!({"targets": [target], "labels": {"namespace": "lintel", "pod": name(pod)}});
        let config = json!({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [repository(RULES)],
            "scrape_configs": [{"job_name": "lintel-metrics", "static_configs": [targets]}],
        });
        let (folder, address) = (Folder::default(), loopback(free_port()));
        let mut command = tool("prometheus");
        command.arg("--config.file").arg(folder.write("config.yaml", config.to_string()));
        command.arg("--storage.tsdb.path").arg(folder.path("data")).arg(format!("--web.listen-address={address}"));
        Self { client: Client::new(address, address), _process: Process::spawn(&mut command), _folder: folder }
    }

    async fn query(&self, query: &str) -> Vec<Value> {
        let url = format!("http://localhost/api/v1/query?query={}", utf8_percent_encode(query, NON_ALPHANUMERIC));
        items(&self.client.get(&url).until_status(200).await.json()["data"]["result"]).cloned().collect()
    }

    async fn until_data(&self, query: &str) -> Vec<Value> {
        eventually(&format!("data for {query}"), async || Some(self.query(query).await).filter(|all| !all.is_empty()))
            .await
    }
}

const RULES: &str = "charts/lintel/monitoring/alerts.yaml";
const DASHBOARD: &str = "charts/lintel/monitoring/dashboard.json";
