//! Starting, probes, metrics and stopping.

use std::net::TcpListener;
use std::process::Command;
use std::sync::mpsc::RecvTimeoutError;

use crate::commands::absent_cluster;
use crate::files::answering;
use crate::support::*;

#[tokio::test]
async fn with_no_flags_it_prints_a_curl_line_that_gets_the_site() {
    let home = Folder::default();
    let file = home.write("site.yaml", site("a", "{hosts: [a.test], routes: [{respond: {status: 200, body: hi}}]}"));
    // Whether this or something else holds the default port, Lintel must find another.
    let _taken = TcpListener::bind("127.0.0.1:8443");
    let mut process = Process::spawn(lintel().env("HOME", home.path("it's mine")).args(["run", "-f"]).arg(file));
    let line = eventually("the curl line", async || {
        process.assert_running();
        Some(process.stderr().lines().find(|line| line.trim().starts_with("curl --cacert "))?.to_owned())
    })
    .await;
    assert_eq!(tool("sh").args(["-c", &line]).run().ok(), "hi");
    assert!(home.path("it's mine/.local/state/lintel/ca.crt").exists());
    assert_eq!(process.stderr().matches("address=127.0.0.1:").count(), 4, "{}", process.stderr());
}

#[tokio::test]
async fn the_curl_line_for_a_host_without_a_certificate_is_plain_http() {
    let web = Backend::text("plain");
    let plain = annotated(&ingress("web", "web.test", "web"), &[("lintel.dev/automatic-https", "false")]);
    let lintel = Lintel::start(yaml![web.service("web"), plain]).await;
    let line = lintel.log("try it").await;
    assert_eq!(tool("sh").args(["-c", line["command"].as_str().unwrap()]).run().ok(), "plain");
}

#[tokio::test]
async fn the_curl_line_for_a_gateway_names_its_listeners_port() {
    let web = Backend::text("through the gateway");
    for fields in ["protocol: HTTP", "protocol: HTTPS, tls: {options: {lintel.dev/issuer: internal}}"] {
        let listeners = format!("listeners: [{{name: one, hostname: web.test, port: {}, {fields}}}]", free_port());
        let route = gateway_route("HTTPRoute", "web", "rules: [{backendRefs: [{name: app, port: 80}]}]");
        let lintel = Lintel::start(yaml![web.service("app"), gateway("web", &listeners), route]).await;
        let line = lintel.log("try it").await;
        assert_eq!(tool("sh").args(["-c", line["command"].as_str().unwrap()]).run().ok(), "through the gateway");
    }
}

#[test]
fn an_address_that_is_named_and_taken_is_an_error() {
    let folder = Folder::default();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    for flag in ["--http", "--https", "--metrics", "--admin"] {
        let ran = on_free_ports().env("LINTEL_STATE_DIR", folder.path("state")).args(["-f", "-", flag, &address]).run();
        assert!(ran.code == 1 && ran.stderr.contains(&address), "{ran:?}");
    }
}

#[tokio::test]
async fn without_its_api_server_it_is_healthy_but_unready_and_still_stops() {
    let folder = Folder::default();
    let metrics = loopback(free_port());
    let mut command = on_free_ports();
    command.env("KUBECONFIG", absent_cluster(&folder)).args(["--shutdown-delay=0", &format!("--metrics={metrics}")]);
    let mut process = Process::spawn(&mut command).listening(metrics.port()).await;
    let probe = |path: &str| Client::new(metrics, metrics).get(&format!("http://localhost{path}"));
    let failures = |reply: &Reply| reply.metric("lintel_watch_errors_total", &[("kind", "Ingress")]);
    let reply = probe("/metrics").until(|reply| failures(reply) > Some(1.0)).await;
    assert_eq!(reply.metric("lintel_watch_up", &[]), Some(0.0));
    assert_eq!([probe("/healthz").await.status, probe("/readyz").await.status], [200, 503]);
    process.signal(Signal::TERM);
    assert!(process.exit().await.success());
}

#[tokio::test]
async fn it_stays_unready_until_its_lintel_config_can_be_read() {
    let good = lintel_config("{trustedProxies: [192.0.2.0/24]}");
    let latin1 = [b"# caf\xe9\n", good.as_bytes()].concat();
    let utf32 = ['\u{feff}'].into_iter().chain(good.chars()).flat_map(|it| u32::from(it).to_le_bytes()).collect();
    let too_large = [" ".repeat(64 << 20), good.clone()].join("\n").into();
    for broken in [good.replace("Proxies", "Proxys").into(), good.replace(']', "").into(), latin1, utf32, too_large] {
        let (folder, metrics) = (Folder::default(), loopback(free_port()));
        let mut command = on_free_ports();
        command.env("LINTEL_STATE_DIR", folder.path("state")).arg(format!("--metrics={metrics}"));
        command.arg("-f").arg(folder.write("config.yaml", broken));
        let process = Process::spawn(&mut command).listening(metrics.port()).await;
        eventually("the refusal", async || process.stderr().contains("until the LintelConfig can be read")).await;
        let ready = || Client::new(metrics, metrics).get("http://localhost/readyz");
        assert_eq!(ready().await.status, 503);
        folder.write("config.yaml", &good);
        ready().until_status(200).await;
    }
}

#[tokio::test]
async fn a_file_in_another_encoding_that_names_no_lintel_config_does_not_hold_up_the_start() {
    let lintel = Lintel::with(answering("a", "one")).file("latin1.yaml", b"# caf\xe9\nkind: Site\n").start().await;
    lintel.log("line 1 is not UTF-8").await;
    assert_eq!(lintel.get("http://a.test/").await.text(), "one");
}

#[tokio::test]
async fn a_file_that_never_stops_changing_holds_up_no_other_and_keeps_its_objects() {
    let lintel = Lintel::with(answering("a", "one")).file("busy.yaml", answering("busy", "first")).start().await;
    let (folder, (_running, stop)) = (lintel.files().path(""), std::sync::mpsc::channel::<()>());
    std::thread::spawn(move || {
        while stop.recv_timeout(std::time::Duration::from_millis(2)).is_err_and(|it| it == RecvTimeoutError::Timeout) {
            let (draft, text) = (folder.join(".busy"), answering("busy", "later"));
            std::fs::write(&draft, text).and_then(|()| std::fs::rename(draft, folder.join("busy.yaml"))).ok();
        }
    });
    for text in ["two", "three"] {
        lintel.files().write("main.yaml", answering("a", text));
        lintel.get("http://a.test/").until(|reply| reply.text() == text).await;
        assert_eq!(lintel.get("http://busy.test/").await.status, 200);
    }
}

#[tokio::test]
async fn sigterm_makes_it_unready_at_once_while_it_goes_on_accepting() {
    let mut lintel = Lintel::with(answering("a", "one")).args(["--shutdown-delay", "10m"]).start().await;
    lintel.process.signal(Signal::TERM);
    lintel.log("shutting down").await;
    assert_eq!([lintel.probe("/readyz").await.status, lintel.probe("/healthz").await.status], [503, 200]);
    assert_eq!(lintel.get("http://a.test/").await.text(), "one");
    lintel.stop().await;
    lintel.log("second signal").await;
}

#[tokio::test]
async fn a_request_under_way_is_finished_before_it_exits() {
    let (mut lintel, mut request, _web) = with_request_under_way("10m").await;
    lintel.process.signal(Signal::TERM);
    eventually("the port to close", async || lintel.try_raw("http://any").await.is_err()).await;
    request.send("ed").await;
    let answer = request.read_to_end().await;
    assert!(answer.starts_with("HTTP/1.1 200") && answer.contains("finished"), "{answer}");
    assert!(lintel.process.exit().await.success());
}

#[tokio::test]
async fn a_request_that_never_ends_holds_up_neither_the_drain_timeout_nor_ctrl_c() {
    for (signal, drain) in [(Signal::TERM, "100ms"), (Signal::INT, "10m")] {
        let (mut lintel, _request, _web) = with_request_under_way(drain).await;
        lintel.process.signal(signal);
        assert!(lintel.process.exit().await.success());
    }
}

#[tokio::test]
async fn the_metrics_port_has_probes_and_metrics_and_nothing_else() {
    let lintel = Lintel::start(answering("a", "one")).await;
    let metrics = lintel.probe("/metrics").await;
    let positive = ["lintel_build_info", "lintel_ready", "lintel_config_age_seconds", "process_resident_memory_bytes"];
    for name in positive.into_iter().chain(["lintel_compile_duration_seconds_count", "process_open_fds"]) {
        assert!(metrics.metric(name, &[]) > Some(0.0), "{name} in\n{}", metrics.text());
    }
    for path in ["/", "/config", "/certificates"] {
        assert_eq!(lintel.probe(path).await.status, 404);
    }
}

#[tokio::test]
async fn idle_connections_do_not_keep_a_probe_out() {
    let lintel = Lintel::start("").await;
    let mut idle = Vec::new();
    for _ in 0..200 {
        idle.push(lintel.port(lintel.metrics.port()).raw("http://any").await);
    }
    assert_eq!(lintel.probe("/healthz").await.status, 200);
}

#[tokio::test]
async fn the_soft_limit_on_open_files_is_raised() {
    let (folder, port) = (Folder::default(), free_port());
    let script = format!("ulimit -Sn 256; ulimit -Hn 2000; exec \"$0\" run -f - --metrics 127.0.0.1:{port} \"$@\"");
    let mut command = tool("sh");
    command.args(["-c", &script, BINARY, "--http=127.0.0.1:0", "--https=127.0.0.1:0", "--admin=127.0.0.1:0"]);
    let _process = Process::spawn(command.env("LINTEL_STATE_DIR", folder.path("state"))).listening(port).await;
    let metrics = Client::new(loopback(port), loopback(port)).get("http://localhost/metrics").await;
    assert_eq!(metrics.metric("process_max_fds", &[]), Some(2000.0));
}

fn on_free_ports() -> Command {
    let mut command = lintel();
    command
        .arg("run")
        .envs(["HTTP", "HTTPS", "METRICS", "ADMIN"].map(|name| (format!("LINTEL_{name}"), "127.0.0.1:0")));
    command
}

/// The backend has the request's head, and waits for the last two bytes of its body.
async fn with_request_under_way(drain_timeout: &str) -> (Lintel, Raw, Backend) {
    let web = Backend::echo();
    let objects = yaml![web.service("web"), ingress("web", "web.test", "web")];
    let lintel = Lintel::with(objects).args(["--drain-timeout", drain_timeout]).start().await;
    let mut request = lintel.raw("http://web.test").await;
    request.send("POST / HTTP/1.1\r\nHost: web.test\r\nContent-Length: 8\r\n\r\nfinish").await;
    eventually("the request to reach the backend", async || web.requests() == 1).await;
    (lintel, request, web)
}
