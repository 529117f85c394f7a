//! OpenSSH through the HTTPS port: to a real sshd, and to Lintel's own tunnel endpoint.

use std::process::Command;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::sync::{mpsc, watch};

use super::*;

struct Keys(Folder);

impl Keys {
    fn new(kinds: &[(&str, &str)]) -> Self {
        let folder = Folder::default();
        for (name, kind) in kinds {
            tool("ssh-keygen").args(["-q", "-N", "", "-t", kind, "-f"]).arg(folder.path(name)).run().ok();
        }
        Self(folder)
    }

    fn public(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path(&format!("{name}.pub"))).unwrap()
    }

    /// A host key that changes is an error.
    fn ssh(&self, key: &str, lintel: &Lintel) -> Command {
        let mut ssh = tool("ssh");
        ssh.args(["-F", "none", "-p", &lintel.https.port().to_string(), "-i"]).arg(self.0.path(key));
        let known = format!("UserKnownHostsFile={}", self.0.path("known_hosts").display());
        for option in
            ["BatchMode=yes", "IdentitiesOnly=yes", "StrictHostKeyChecking=accept-new", "HostKeyAlias=lintel", &known]
        {
            ssh.args(["-o", option]);
        }
        ssh
    }

    fn paramiko(&self, mode: &str, lintel: &Lintel, size: usize) -> Command {
        let mut python = tool("python3");
        python
            .arg(repository("tests/integration/support/ssh_client.py"))
            .args([mode, &lintel.https.port().to_string()]);
        python.arg(self.0.path("user")).arg(size.to_string());
        python
    }
}

async fn tunnel_to(db: &Backend, keys: &Keys) -> Lintel {
    let authorized = secret("tunnel-keys", &[("authorized_keys", &keys.public("user"))]);
    Lintel::start(yaml![example("ssh-tunnel.yaml"), db.service("db").port("sql", 5432), authorized]).await
}

async fn sshd(keys: &Keys) -> (Process, u16) {
    // Where sshd, when root, confines the process that handles a login. Its service would have made it.
    std::fs::create_dir_all("/run/sshd").ok();
    let (port, path) = (free_port(), |name| keys.0.path(name).display().to_string());
    let (host, users) = (path("host"), path("user.pub"));
    let config = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {host}\nAuthorizedKeysFile {users}\nStrictModes no\nUsePAM yes\nPidFile none\n"
    );
    let process = Process::spawn(tool("sshd").args(["-D", "-e", "-f"]).arg(keys.0.write("sshd_config", config)));
    (process.listening(port).await, port)
}

#[tokio::test]
async fn one_port_carries_https_ssh_and_ssh_inside_tls() {
    let keys = Keys::new(&[("host", "ed25519"), ("user", "ed25519")]);
    let (_sshd, port) = sshd(&keys).await;
    let lintel =
        Lintel::start(yaml![example("https-and-ssh.yaml"), Service::new("sshd").endpoint(loopback(port))]).await;
    until_certified(&lintel, "dev.localhost").await;

    assert_eq!(keys.ssh("user", &lintel).args(["127.0.0.1", "echo bare"]).run().ok(), "bare\n");
    let root = lintel.state().join("ca.crt");
    let wrap = format!(
        "ProxyCommand=openssl s_client -quiet -verify_return_error -CAfile {} -servername %h -connect {}",
        root.display(),
        lintel.https
    );
    assert_eq!(keys.ssh("user", &lintel).args(["-o", &wrap, "dev.localhost", "echo wrapped"]).run().ok(), "wrapped\n");
    assert_eq!(lintel.curl(&["--http2", "https://dev.localhost/"]).ok(), "hello over HTTP/2.0");
    assert_eq!(lintel.curl(&["--http1.1", "https://dev.localhost/"]).ok(), "hello over HTTP/1.1");
}

#[tokio::test]
async fn a_tunnel_reaches_a_listed_service_and_nothing_else() {
    let keys = Keys::new(&[("a", "ed25519"), ("b", "ecdsa"), ("c", "rsa"), ("stranger", "ed25519")]);
    let authorized =
        format!("# staff\n{}\r\n{}restrict,port-forwarding {}", keys.public("a"), keys.public("b"), keys.public("c"));
    let (db, other) = (Backend::text(&"x".repeat(4 << 20)), Backend::text("other"));
    let objects = yaml![
        db.service("db").port("sql", 5432),
        other.service("other"),
        secret("tunnel-keys", &[("authorized_keys", &authorized)])
    ];
    let lintel = Lintel::start(yaml![example("ssh-tunnel.yaml"), objects]).await;

    for (key, target) in [("a", "db"), ("b", "db.default"), ("c", "DB")] {
        let port = free_port();
        let forward = format!("127.0.0.1:{port}:{target}:5432");
        let _ssh = Process::spawn(keys.ssh(key, &lintel).args(["-N", "-L", &forward, "tunnel@127.0.0.1"]))
            .listening(port)
            .await;
        assert_eq!(lintel.port(port).get("http://db/").await.body.len(), 4 << 20);
    }

    // The host key is kept, or ssh would refuse to go on.
    let lintel = lintel.restart().await;
    let ssh = |key, arguments: &[&str]| keys.ssh(key, &lintel).args(arguments).run().failure();
    for target in ["other:80", "db:80", &other.address.to_string(), &db.address.to_string()] {
        assert!(ssh("a", &["-W", target, "tunnel@127.0.0.1"]).contains("administratively prohibited"), "{target}");
    }
    assert!(ssh("a", &["tunnel@127.0.0.1", "id"]).contains("open failed"));
    let backwards = [
        "-N",
        "-o",
        "ExitOnForwardFailure=yes",
        "-R",
        &format!("{}:127.0.0.1:{}", free_port(), db.port()),
        "tunnel@127.0.0.1",
    ];
    assert!(ssh("a", &backwards).contains("forwarding failed"));
    assert!(ssh("stranger", &["-W", "db:5432", "tunnel@127.0.0.1"]).contains("Permission denied (publickey)"));
    assert_eq!(other.connections(), 0);
}

#[tokio::test]
async fn a_tunnel_can_be_a_jump_host_and_a_restricted_key_is_never_let_off_its_restriction() {
    let keys = Keys::new(&[("host", "ed25519"), ("user", "ed25519")]);
    let (_sshd, port) = sshd(&keys).await;
    let objects = |line: &str| {
        yaml![
            example("ssh-tunnel.yaml"),
            Service::new("db").port("ssh", 5432).endpoint(loopback(port)),
            secret("tunnel-keys", &[("authorized_keys", line)])
        ]
    };
    let lintel = Lintel::start(objects(&keys.public("user"))).await;
    let (key, known) = (keys.0.path("user"), keys.0.path("known_hosts"));
    let config = format!(
        "IdentityFile {}\nUserKnownHostsFile {}\nStrictHostKeyChecking accept-new\nBatchMode yes\n",
        key.display(),
        known.display()
    );
    let config = keys.0.write("config", config);
    let jump = || {
        tool("ssh")
            .arg("-F")
            .arg(&config)
            .args(["-J", &lintel.https.to_string(), "-p", "5432", "db", "echo jumped"])
            .run()
    };
    assert_eq!(jump().ok(), "jumped\n");

    lintel.apply(objects(&format!("from=\"192.0.2.1\" {}", keys.public("user")))).await;
    jump().failure();
    lintel.log("is not supported").await;
}

#[tokio::test]
async fn a_packet_larger_than_the_client_was_told_ends_its_tunnel() {
    let (keys, db) = (Keys::new(&[("user", "ed25519")]), Backend::text("ok"));
    let lintel = tunnel_to(&db, &keys).await;
    for (size, outcome) in [(32 << 10, "answered\n"), ((32 << 10) + 1, "closed\n")] {
        assert_eq!(keys.paramiko("one-packet", &lintel, size).run().ok(), outcome);
    }
}

#[tokio::test]
async fn a_tunnel_takes_a_large_upload_while_its_target_sends_first_and_reads_later() {
    const SIZE: usize = 12 << 20;
    let keys = Keys::new(&[("user", "ed25519")]);
    let db = Backend::raw(async |mut peer| {
        peer.send(vec![b'x'; 2 * SIZE]).await;
        let is_whole = peer.read_exact(SIZE).await == b"upload".repeat(SIZE / 6);
        peer.send(format!("{is_whole}")).await;
    });
    let lintel = tunnel_to(&db, &keys).await;
    let (port, mut ssh) = (free_port(), keys.ssh("user", &lintel));
    ssh.args(["-N", "-L", &format!("127.0.0.1:{port}:db:5432"), "tunnel@127.0.0.1"]);
    let _ssh = Process::spawn(&mut ssh).listening(port).await;
    let mut client = lintel.port(port).raw("http://db").await;
    within("the upload", client.send(b"upload".repeat(SIZE / 6))).await;
    assert!(client.read_exact(2 * SIZE + 4).await.ends_with(b"xtrue"));
}

#[tokio::test]
async fn a_slow_target_gets_all_that_a_client_sent_before_it_left_though_it_answers_first() {
    const SIZE: usize = 12 << 20;
    let ((leave, left), (report, mut sizes)) = (watch::channel(false), mpsc::unbounded_channel());
    let db = Backend::raw(move |mut peer| {
        let (mut left, report) = (left.clone(), report.clone());
        async move {
            left.wait_for(|left| *left).await.unwrap();
            // More than the sockets hold, so that it has to be read.
            peer.send(vec![b'x'; 2 * SIZE]).await;
            report.send(peer.read_to_end().await.len()).unwrap();
        }
    });
    let keys = Keys::new(&[("user", "ed25519")]);
    let lintel = tunnel_to(&db, &keys).await;
    keys.paramiko("send-and-leave", &lintel, SIZE).run().ok();
    leave.send_replace(true);
    assert_eq!(within("the upload", sizes.recv()).await, Some(SIZE));
}

#[tokio::test]
async fn a_download_that_waits_for_its_client_ends_when_that_closes_the_channel_or_the_connection() {
    const WINDOW: usize = 32 << 10;
    let (report, mut ended) = mpsc::unbounded_channel();
    let db = Backend::raw(move |mut peer| {
        let report = report.clone();
        async move {
            let mut pace = tokio::time::interval(Duration::from_millis(10));
            while peer.try_send(&[0; WINDOW]).await.is_ok() {
                pace.tick().await;
            }
            report.send(()).unwrap();
        }
    });
    let keys = Keys::new(&[("user", "ed25519")]);
    let lintel = tunnel_to(&db, &keys).await;

    let mut staying = Process::spawn(&mut keys.paramiko("cancel-download", &lintel, WINDOW));
    within("the cancelled download to end", ended.recv()).await;
    staying.assert_running();

    keys.paramiko("abandon-download", &lintel, WINDOW).run().ok();
    within("the abandoned download to end", ended.recv()).await;
    let line = lintel.access_log("TCP").await;
    assert!(line["bytes"] == WINDOW && line["error"].is_null(), "{line}");
}

/// Otherwise a long connection would grow with each forward.
#[tokio::test]
async fn the_client_is_the_first_to_close_a_forward_that_has_ended_both_ways() {
    let db = Backend::raw(async |mut peer| {
        peer.read_to_end().await;
        peer.send("bye").await;
    });
    let keys = Keys::new(&[("user", "ed25519")]);
    let lintel = tunnel_to(&db, &keys).await;
    let (port, mut ssh) = (free_port(), keys.ssh("user", &lintel));
    ssh.args(["-vv", "-N", "-L", &format!("127.0.0.1:{port}:db:5432"), "tunnel@127.0.0.1"]);
    // The probe is the first forward, which the server closes.
    let ssh = Process::spawn(&mut ssh).listening(port).await;
    let freed = |count| ssh.stderr().matches("free: direct-tcpip").count() == count;
    eventually("the first forward to end", async || freed(1)).await;
    let start = ssh.stderr().len();

    let mut client = lintel.port(port).raw("http://db").await;
    client.io.shutdown().await.unwrap();
    assert_eq!(client.read_to_end().await, "bye");
    eventually("the second forward to end", async || freed(2)).await;
    let log = &ssh.stderr()[start..];
    assert!(log.find("send close").unwrap() < log.find("rcvd close").unwrap(), "{log}");
}
