//! The migration report of `lintel check --class nginx`.

use super::*;

fn check(objects: String, flags: &[&str]) -> Ran {
    let folder = Folder::default();
    folder.write("all.yaml", yaml![Service::new("web"), objects]);
    folder.lintel(&[&["check", "--class", "nginx", "-f", "all.yaml"], flags].concat())
}

#[test]
fn each_ingress_is_told_what_works_what_differs_and_what_is_unsupported() {
    let objects = yaml![
        with("a", &["proxy-body-size: 8m", "proxy-buffer-size: 16k"]).nginx(),
        with("b", &["load-balance: ewma", "proxy-read-timeout: 60s"]).nginx(),
        with("c", &["enable-modsecurity: true", "auth-type: basic", "auth-secret: gone"]).nginx(),
        with("of-another-class", &["enable-modsecurity: true"]),
    ];
    let ran = check(objects.clone(), &[]);
    assert_eq!(ran.code, 1);
    for expected in [
        "all.yaml: Ingress default/a: works\n  works        proxy-body-size\n  no action    proxy-buffer-size\n",
        "  warning      proxy-read-timeout: \"60s\" is not a whole number of seconds",
        "  differs      load-balance: `ewma` picks",
        "Ingress default/c: unsupported\n  unsupported  enable-modsecurity: Lintel has no web application firewall",
        "  broken       auth-secret: there is no Secret \"gone\"",
        "works 1, differs 0, warning 1, broken 0, unsupported 1",
    ] {
        assert!(ran.stdout.contains(expected), "{expected} in {}", ran.stdout);
    }
    assert!(!ran.stdout.contains("of-another-class"));
    let remark = json!({"verdict": "works", "subject": "proxy-body-size"});
    assert_eq!(check(objects, &["-o", "json"]).json()["migration"][0]["remarks"][0], remark);
}

#[test]
fn differences_and_warnings_alone_do_not_fail_the_check() {
    check(with("a", &["affinity: cookie", "no-such-key: 1"]).nginx().to_string(), &[]).ok();
}
