//! The commands that print: `check`, `config`, `crds`, `version` and `completions`.

use std::fs;

use serde_json::json;

use crate::files::answering;
use crate::support::*;

#[test]
fn check_names_the_file_object_and_field_and_exits_with_1() {
    let folder = Folder::default();
    let shop = site("shop", "{hosts: [shop.test], routes: [{proxy: {service: web, port: htp}}]}");
    folder.write("shop.yaml", yaml![shop, Service::new("web"), answering("fine", "fine")]);
    let ran = folder.lintel(&["check", "-f", "shop.yaml"]);
    let lines: Vec<_> = ran.stdout.lines().collect();
    assert_eq!((ran.code, lines.len()), (1, 2), "{ran:?}");
    assert!(lines[0].starts_with("error: shop.yaml: Site default/shop: spec.routes[0].proxy.port: "), "{ran:?}");
    assert_eq!(lines[1], "2 objects checked: 1 error, 0 warnings");

    let report = folder.lintel(&["check", "-f", "shop.yaml", "-o", "json"]).json();
    let problem = &report["problems"][0];
    let place = [&problem["severity"], &problem["file"], &problem["object"], &problem["reason"]];
    assert_eq!(place, ["error", "shop.yaml", "Site default/shop", "PortNotFound"]);
}

#[test]
fn check_reads_standard_input_and_passes_with_only_warnings() {
    let odd = annotated(&ingress("web", "web.test", "web"), &[("lintel.dev/no-such-thing", "1")]);
    let printed = lintel().args(["check", "-f", "-"]).run_with_input(yaml![odd, Service::new("web")]).ok();
    assert!(printed.starts_with("warning: <stdin>: Ingress default/web: "), "{printed}");
}

#[test]
fn check_reads_thousands_of_objects_as_a_stream_of_json_or_of_yaml() {
    let names = (0..5000).map(|index| format!("app-{index}"));
    let objects: Vec<_> = names.map(|name| ingress(&name, &format!("{name}.test"), "web")).collect();
    let as_json = |text: &String| serde_yaml::from_str::<serde_json::Value>(text).unwrap().to_string();
    for text in [objects.join("---\n"), objects.iter().map(as_json).collect()] {
        let folder = Folder::default();
        folder.write("web.yaml", Service::new("web").to_string());
        folder.write("many.json", text);
        assert_eq!(folder.lintel(&["check", "-f", "."]).ok(), "5000 objects checked: 0 errors, 0 warnings\n");
    }
}

#[test]
fn check_reports_two_different_objects_with_one_name_but_not_one_file_named_twice() {
    let folder = Folder::default();
    folder.write("a.yaml", answering("a", "one"));
    folder.lintel(&["check", "-f", "a.yaml", ".", "-f", "a.yaml"]).ok();
    folder.write("b.yaml", answering("a", "two"));
    let printed = folder.lintel(&["check", "-f", "a.yaml", "b.yaml"]).stdout;
    assert!(printed.contains("b.yaml: Site default/a: metadata.name: is already defined in a.yaml"), "{printed}");
}

#[test]
fn a_mistake_in_the_command_exits_with_2_and_says_what_to_do() {
    let cases: [(&[&str], &str); 10] = [
        (&["config", "-f", "absent.yaml"], "absent.yaml: No such file"),
        (&["explain", "http://a.test/", "-f", "absent.yaml"], "absent.yaml: No such file"),
        (&["import", "absent"], "absent: No such file"),
        (&["check", "-f", "absent.yaml"], "absent.yaml: No such file"),
        (&["run", "-f", "absent.yaml", "--state-dir", "state"], "absent.yaml: No such file"),
        (&["check"], "name files with -f"),
        (&["run"], "name files with -f"),
        (&["run", "--http", "8080"], "such as 127.0.0.1:8080"),
        (&["run", "--drain-timeout", "5"], "a number and a unit"),
        (&["run", "--watch-namespaces", "a,../b"], "lower-case letters"),
    ];
    for (arguments, advice) in cases {
        let ran = Folder::default().lintel(arguments);
        assert!(ran.code == 2 && ran.stderr.contains(advice), "{ran:?}");
    }
}

#[test]
fn each_command_that_reads_objects_exits_with_1_for_errors_and_with_0_for_warnings() {
    let (folder, fine) = (Folder::default(), answering("a", "one"));
    let odd = annotated(&ingress("web", "web.test", "web"), &[("lintel.dev/no-such-thing", "1")]);
    for (text, code) in [
        (yaml![fine, odd, Service::new("web")], 0),
        ("kind: [Site".into(), 1),
        (yaml![fine, site("b", "{hosts: [b.test], novel: true}")], 1),
        (site("a", "{hosts: [a.test], tls: {enabled: false}, routes: [{proxy: {service: absent}}]}"), 1),
    ] {
        folder.write("all.yaml", &text);
        for command in [&["check"][..], &["config"], &["explain", "http://a.test/"]] {
            for format in ["text", "json"] {
                let ran = folder.lintel(&[command, &["-o", format, "-f", "all.yaml"]].concat());
                assert_eq!(ran.code, code, "{text}: {ran:?}");
                assert!(code == 0 || [&*ran.stdout, &ran.stderr].concat().contains("all.yaml"), "{ran:?}");
            }
        }
    }
    folder.write("all.yaml", lintel_config("{listeners: [{name: extra, port: 81, protocl: http}]}"));
    let ran = folder.lintel(&["explain", "http://a.test:81/", "-f", "all.yaml"]);
    assert!(ran.code == 1 && ran.stderr.contains("protocl"), "{ran:?}");
}

#[test]
fn outputs_that_are_closed_change_no_exit_code() {
    let folder = Folder::default();
    let broken = folder.write("broken.yaml", "kind: [Site");
    let (broken, absent) = (broken.to_str().unwrap(), "/absent");
    let cases: [(&[&str], i32); 6] = [
        (&["version"], 0),
        (&["check", "-f", broken], 1),
        (&["config", "-f", broken], 1),
        (&["import", broken], 1),
        (&["check", "-f", absent], 2),
        (&["run", "-f", absent, "--state-dir", absent], 2),
    ];
    for (arguments, code) in cases {
        let closed = || std::io::pipe().unwrap().1;
        let status = lintel().args(arguments).stdout(closed()).stderr(closed()).status().unwrap();
        assert_eq!(status.code(), Some(code), "{arguments:?}");
    }
}

#[test]
fn check_gives_up_on_a_cluster_that_is_away() {
    let folder = Folder::default();
    let ran = lintel().env("KUBECONFIG", absent_cluster(&folder)).arg("check").run();
    assert!(ran.code == 2 && ran.stderr.contains("cannot reach the API server"), "{ran:?}");
}

#[test]
fn config_prints_the_implicit_parts_and_no_key_in_both_forms() {
    let cert = Ca::new("root").issue(&["own.test"]);
    let own = site("own", "{hosts: [own.test], tls: {secret: own}, routes: [{respond: {status: 204}}]}");
    let input =
        yaml![own, cert.secret("own"), site("shop", "{hosts: [shop.test], routes: [{respond: {status: 204}}]}")];
    let text = lintel().args(["config", "-f", "-"]).run_with_input(&input);
    assert_eq!(text.stderr, "");
    let json = lintel().args(["config", "-f", "-", "-o", "json"]).run_with_input(&input).json();
    assert_eq!(serde_yaml::from_str::<serde_json::Value>(&text.stdout).unwrap(), json);
    assert_eq!(json["certificates"], json!({"shop.test": {"origin": "Site default/shop"}}));
    assert!(json["servers"]["http"].to_string().contains("redirect"), "{json}");
    assert!(!text.stdout.contains(cert.key.lines().nth(1).unwrap()));
}

#[test]
fn crds_prints_the_committed_definitions() {
    let printed = lintel().arg("crds").run().ok();
    for file in ["sites", "lintelconfigs"] {
        let committed = fs::read_to_string(repository(format!("crds/{file}.yaml"))).unwrap();
        assert!(printed.contains(&committed[committed.find("apiVersion").unwrap()..]), "{file}");
    }
    assert_eq!(lintel().args(["crds", "-o", "json"]).run().json()["items"].as_array().unwrap().len(), 2);
}

#[test]
fn version_is_the_package_version_and_the_stamped_revision() {
    let revision = option_env!("LINTEL_REVISION").filter(|revision| !revision.is_empty());
    let expected = json!({"version": env!("CARGO_PKG_VERSION"), "revision": revision});
    assert_eq!(lintel().args(["version", "-o", "json"]).run().json(), expected);
    assert!(lintel().arg("version").run().ok().starts_with(concat!("lintel ", env!("CARGO_PKG_VERSION"))));
}

#[test]
fn bash_completes_flags_with_the_printed_script() {
    let script = lintel().args(["completions", "bash"]).run().ok();
    let ask = "COMP_WORDS=(lintel run --wor); COMP_CWORD=2; _lintel lintel --wor run; echo $COMPREPLY";
    assert_eq!(tool("bash").run_with_input(format!("{script}\n{ask}")).ok(), "--workers\n");
}

#[test]
fn each_flag_of_run_has_a_variable_and_is_in_the_manual() {
    let manual = fs::read_to_string(repository("docs/cli.md")).unwrap();
    let help = lintel().args(["run", "--help"]).run().ok();
    let heads = help.lines().map(str::trim).filter(|line| line.starts_with("--") || line.starts_with("-f, "));
    let flags: Vec<_> = heads.filter_map(|line| line.split("--").nth(1)?.split(' ').next()).collect();
    assert!(flags.len() > 20, "{help}");
    for flag in flags {
        assert!(help.contains(&format!("LINTEL_{}=", flag.to_uppercase().replace('-', "_"))), "--{flag}");
        assert!(manual.contains(&format!("--{flag}")), "--{flag} is not in docs/cli.md");
    }
}

/// A kubeconfig for a loopback port that nothing listens on.
pub fn absent_cluster(folder: &Folder) -> std::path::PathBuf {
    kubeconfig(folder, loopback(free_port()))
}

pub fn kubeconfig(folder: &Folder, server: std::net::SocketAddr) -> std::path::PathBuf {
    let config = json!({
        "current-context": "away",
        "contexts": [{"name": "away", "context": {"cluster": "away"}}],
        "clusters": [{"name": "away", "cluster": {"server": format!("http://{server}")}}],
    });
    folder.write("kubeconfig", config.to_string())
}
