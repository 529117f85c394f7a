//! The official conformance suite, unmodified, with the features that the GatewayClass claims.
//!
//! `UPDATE_REPORT=1 e2e/run conformance` also replaces the committed report.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use super::Crds;
use crate::support::*;

#[tokio::test]
async fn on_the_node_all_five_profiles_of_the_conformance_suite_pass() {
    let _crds = Crds::install("v1.6.3", "experimental").await;
    load_images();
    let lintel = Release::install("").await;
    lintel.namespace.until_condition("gatewayclass/lintel", "Accepted").await;

    let results = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let (log, report) = (results.join("conformance.log"), results.join("conformance-report.yaml"));
    _ = fs::remove_file(&report);
    let ran = command("conformance.test", ARGUMENTS)
        .args(["--version", env!("CARGO_PKG_VERSION")])
        .arg("--report-output")
        .arg(&report)
        .run();
    fs::write(&log, format!("{}{}\n{}", ran.stdout, ran.stderr, lintel.logs())).unwrap();
    println!("The suite's output and Lintel's logs are in {}", log.display());

    let mut outcomes = outcomes(&ran.stdout);
    outcomes.retain(|test, outcome| !(test.starts_with("Mesh") && *outcome == "SKIP"));
    let others: Vec<_> = outcomes.iter().filter(|(_, outcome)| **outcome != "PASS").collect();
    assert!(others.is_empty(), "{others:?}");
    assert_eq!((outcomes.len(), ran.code), (131, 0), "{}", tail(&ran.stdout, 40));

    let written = fs::read_to_string(&report).unwrap();
    check_report(&undated(&written));
    if std::env::var_os("UPDATE_REPORT").is_some() {
        fs::write(repository(COMMITTED), &written).unwrap();
    }
    let committed = fs::read_to_string(repository(COMMITTED)).unwrap();
    assert_eq!(undated(&written), undated(&committed), "{COMMITTED} is out of date: run again with UPDATE_REPORT=1");
}

/// The suite's images, built from the same sources, since no registry is in reach.
fn load_images() {
    let load = || Command::new(repository("e2e/cluster/image.sh"));
    let echoes =
        ["v1.5.1", "v1.6.0-dev.2", "v1.6.0-dev.3"].map(|tag| format!("registry.k8s.io/gateway-api/echo-basic:{tag}"));
    load().arg(tool_path("echo-basic")).args(echoes).run().ok();
    // The suite's Corefile forwards to public resolvers. Its tests only need an answer, so this keeps `whoami` alone.
    let script = "echo '. {\nwhoami\n}' >/dev/shm/Corefile; exec /coredns -conf /dev/shm/Corefile";
    let entrypoint = serde_json::json!(["/bin/sh", "-c", script]).to_string();
    load()
        .env("ENTRYPOINT", entrypoint)
        .arg(tool_path("coredns"))
        .arg("registry.k8s.io/coredns/coredns:v1.12.2")
        .run()
        .ok();
}

/// Each test's outcome, from lines such as `--- PASS: TestConformance/HTTPRouteWeight (2.01s)`.
fn outcomes(output: &str) -> BTreeMap<&str, &str> {
    let lines =
        output.lines().filter_map(|line| line.trim_start().strip_prefix("--- ")?.split_once(": TestConformance/"));
    let tests = lines.filter_map(|(outcome, rest)| Some((rest.split(' ').next()?, outcome)));
    // A subtest counts only if it did not pass.
    tests.filter(|(test, outcome)| !test.contains('/') || *outcome != "PASS").collect()
}

fn check_report(report: &Value) {
    let profiles = report["profiles"].as_array().unwrap();
    let names: Vec<_> = profiles.iter().map(|profile| &profile["name"]).collect();
    assert_eq!(names, ["GATEWAY-GRPC", "GATEWAY-HTTP", "GATEWAY-TCP", "GATEWAY-TLS", "GATEWAY-UDP"]);
    for part in profiles.iter().flat_map(|profile| [&profile["core"], &profile["extended"]]) {
        let statistics = &part["statistics"];
        assert!(part["result"] == "success" && statistics["Failed"] == 0 && statistics["Skipped"] == 0, "{part}");
        assert!(part["unsupportedFeatures"].is_null(), "{part}");
    }
}

/// The suite lists the profiles in no fixed order.
fn undated(report: &str) -> Value {
    let mut report: Value = serde_yaml::from_str(report).unwrap();
    report["date"] = Value::Null;
    report["profiles"].as_array_mut().unwrap().sort_by_key(|profile| profile["name"].to_string());
    report
}

const COMMITTED: &str = "docs/gateway-api-report.yaml";
/// The report needs a URL and a contact, and the project has published neither. The addresses are one that the test
/// cluster's load balancer grants, and one that it does not.
const ARGUMENTS: &str = "-test.v -test.timeout 30m --gateway-class lintel \
    --conformance-profiles GATEWAY-HTTP,GATEWAY-GRPC,GATEWAY-TLS,GATEWAY-TCP,GATEWAY-UDP \
    --usable-address 10.200.255.1 --unusable-address 10.201.0.1 \
    --organization Lintel --project lintel --url none --contact none";
