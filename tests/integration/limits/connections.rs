//! More clients than there is room for.

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::*;

#[tokio::test]
async fn connections_past_the_limit_are_closed_at_once_while_the_others_and_the_probes_go_on() {
    let web = Backend::echo();
    let lintel = capped(web_site(&web)).limit("--nofile=800").start().await;
    let mut held = Vec::new();
    for _ in 0..(800 - 200) / 2 {
        held.push(lintel.connect("http://web.test").await);
        assert_eq!(held.last().unwrap().get("http://web.test/").await.status, 200);
    }
    for _ in 0..50 {
        assert!(lintel.get("http://web.test/").try_send().await.is_err());
    }
    assert_eq!(refused(&lintel, "connections").await, 50);
    assert_eq!(held[0].get("http://web.test/").await.status, 200);
    held.pop();
    lintel.get("http://web.test/").until_status(200).await;
}

#[tokio::test]
async fn running_out_of_descriptors_sheds_load_and_recovers() {
    let web = Backend::echo();
    let lintel = serving(&web).await;
    let pid = Pid::from_raw(lintel.process.id() as i32);
    prlimit(pid, Resource::Nofile, Rlimit { current: Some(64), maximum: Some(64) }).unwrap();
    let mut held = Vec::new();
    for _ in 0..100 {
        held.push(lintel.raw("http://web.test").await);
    }
    assert_eq!(held.pop().unwrap().read_to_end().await, "");
    drop(held);
    lintel.get("http://web.test/").until_status(200).await;
    assert!(refused(&lintel, "descriptors").await > 0);
    assert_eq!(lintel.probe("/healthz").await.status, 200);
}
