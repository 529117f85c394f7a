//! Serving from files, while they change.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::*;

#[tokio::test]
async fn files_in_a_folder_are_served_as_they_come_change_and_go() {
    let lintel = Lintel::with(answering("a", "one")).file("notes.txt", "not: [yaml").start().await;
    lintel.files().write("deep/er/b.YML", answering("b", "two"));
    says(&lintel, "b", "two").await;
    lintel.files().write("deep/er/b.YML", answering("b", "three"));
    says(&lintel, "b", "three").await;

    fs::remove_file(lintel.files().path("deep/er/b.YML")).unwrap();
    lintel.get("http://b.test/").until_status(404).await;
    assert_eq!(lintel.get("http://a.test/").await.text(), "one");
    assert_eq!(lintel.inspect("/problems").await.json(), serde_json::json!([]));
}

#[tokio::test]
async fn a_config_map_mount_is_followed_through_its_swap_of_links() {
    let lintel = Lintel::start("").await;
    let mount = lintel.files();
    let publish = |version: &str| {
        mount.write(&format!("..{version}/site.yaml"), answering("a", version));
        symlink(format!("..{version}"), mount.path("..data_tmp")).unwrap();
        fs::rename(mount.path("..data_tmp"), mount.path("..data")).unwrap();
    };
    publish("one");
    symlink("..data/site.yaml", mount.path("site.yaml")).unwrap();
    says(&lintel, "a", "one").await;
    publish("two");
    says(&lintel, "a", "two").await;
    assert_eq!(lintel.inspect("/problems").await.json(), serde_json::json!([]));
}

#[tokio::test]
async fn a_broken_or_half_written_file_keeps_its_last_good_objects_while_others_change() {
    let good = answering("a", "one");
    let lintel = Lintel::start(&good).await;
    let damaged = [
        ("spec: [unclosed\n".to_owned(), "line 2"),
        (String::new(), "is empty"),
        (good[..good.len() - 12].to_owned(), "half-written"),
        (good.replace("routes", "routs"), "spec.routs"),
    ];
    for (round, (text, cause)) in damaged.into_iter().enumerate() {
        fs::write(lintel.files().path("main.yaml"), text).unwrap();
        assert!(lintel.log(cause).await["file"].as_str().unwrap().ends_with("main.yaml"));
        lintel.files().write("other.yaml", answering("b", &format!("round{round}")));
        says(&lintel, "b", &format!("round{round}")).await;
        assert_eq!(lintel.get("http://a.test/").await.text(), "one");
        assert_eq!(lintel.metric("lintel_problems", &[("severity", "error")]).await, Some(1.0));
    }
    lintel.apply(answering("a", "mended")).await;
    assert_eq!(lintel.get("http://a.test/").await.text(), "mended");
    assert_eq!(lintel.metric("lintel_problems", &[]).await, Some(0.0));
}

#[tokio::test]
async fn an_unknown_field_stops_only_its_own_object() {
    let lintel =
        Lintel::start(yaml![answering("a", "one").replace("respond", "responds"), answering("b", "two")]).await;
    assert_eq!(lintel.get("http://a.test/").await.status, 503);
    assert_eq!(lintel.get("http://b.test/").await.text(), "two");
    let problem = &lintel.inspect("/problems").await.json()[0];
    assert_eq!([&problem["object"], &problem["field"]], ["Site default/a", "spec.routes[0].responds"]);
}

#[tokio::test]
async fn a_named_file_that_disappears_is_served_until_it_is_back() {
    let elsewhere = Folder::default();
    let file = elsewhere.write("site.conf", answering("a", "one"));
    let lintel = Lintel::with("").args([file.display()]).start().await;
    fs::remove_file(&file).unwrap();
    lintel.log("cannot be read").await;
    assert_eq!(lintel.get("http://a.test/").await.text(), "one");
    elsewhere.write("site.conf", answering("a", "two"));
    says(&lintel, "a", "two").await;
}

#[tokio::test]
async fn a_service_that_comes_late_or_moves_is_picked_up_and_open_connections_stay() {
    let (first, second) = (Backend::echo(), Backend::text("second"));
    let lintel = Lintel::start(ingress("web", "web.test", "web")).await;
    lintel.files().write("service.yaml", first.service("web").to_string());
    lintel.get("http://web.test/").until_status(200).await;
    let mut socket = lintel.websocket("http://web.test/").await.unwrap();

    let compiles = lintel.metric("lintel_compile_duration_seconds_count", &[]).await;
    lintel.files().write("service.yaml", second.service("web").to_string());
    says(&lintel, "web", "second").await;
    assert_eq!(lintel.metric("lintel_compile_duration_seconds_count", &[]).await, compiles);
    assert_eq!(socket.ws_exchange("still here").await.unwrap(), "still here");
}

#[tokio::test]
async fn a_state_folder_among_the_files_is_not_read_as_input() {
    let folder = Folder::default();
    folder.write("state/stray.json", "{}");
    let lintel = Lintel::with("").args([folder.path("").display()]).state(&folder.path("state")).start().await;
    assert_eq!(lintel.inspect("/problems").await.json(), serde_json::json!([]));
}

/// A Site that answers `http://NAME.test` with this text.
pub fn answering(name: &str, text: &str) -> String {
    let routes = format!("routes:\n  - respond:\n      status: 200\n      body: {text}");
    site(name, &format!("hosts: [{name}.test]\ntls: {{enabled: false}}\n{routes}"))
}

async fn says(lintel: &Lintel, name: &str, text: &str) {
    lintel.get(&format!("http://{name}.test/")).until(|reply| reply.text() == text).await;
}
