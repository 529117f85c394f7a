//! A real S3 client and a real S3 server, SeaweedFS, with Lintel between them. `./test s3` installs them and runs this.
#![allow(clippy::unwrap_used, reason = "a test's helper fails by panicking, as the test does")]

#[path = "../integration"]
pub mod integration {
    pub mod support;
}

use integration::support::{self, *};

#[tokio::test]
async fn signed_uploads_and_downloads_of_awkward_keys_work_through_lintel() {
    let (folder, port) = (Folder::default(), free_port());
    let mut weed = tool("weed");
    weed.current_dir(folder.path("")).args(["server", "-s3", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"]);
    weed.args(["-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-s3.port.iceberg=0"]);
    for name in
        "master.port master.port.grpc volume.port volume.port.grpc filer.port filer.port.grpc s3.port.grpc".split(' ')
    {
        weed.arg(format!("-{name}={}", free_port()));
    }
    weed.arg(format!("-s3.port={port}")).arg(format!("-s3.config={}", folder.write("s3.json", IDENTITIES).display()));
    let _server = Process::spawn(&mut weed).listening(port).await;

    let spec = "
        hosts: [localhost]
        tls: {redirect: false}
        routes:
          - {match: {path: /private/*}, respond: {status: 403}}
          - proxy: {service: s3}";
    let lintel = Lintel::start(yaml![site("s3", spec), Service::new("s3").endpoint(loopback(port))]).await;
    eventually("a certificate", async || lintel.try_raw("https://localhost").await).await;
    for (scheme, address) in [("http", lintel.http), ("https", lintel.https)] {
        let mut client = tool("python");
        client.arg(repository("tests/s3/client.py")).arg(format!("{scheme}://localhost:{}", address.port()));
        assert_eq!(client.arg(lintel.state().join("ca.crt")).args(KEYS).run().ok().lines().collect::<Vec<_>>(), KEYS);
    }
}

const KEYS: [&str; 11] = [
    "plain.txt",
    "reports//2026.csv",
    "/leading/slash",
    "urls/https://example.com/a?b=c#d",
    "a b+c&d=e,f@g:h",
    "semi;colon/x;y=1",
    "back\\slash",
    "per%cent%2Fescape",
    "{\"json\":[1]}<>`^|~*'()!$",
    "naïve/日本語/🙂",
    "dots/..a/b../.../.c",
];

const IDENTITIES: &str = r#"{"identities": [
    {"name": "test", "credentials": [{"accessKey": "test", "secretKey": "test-secret"}], "actions": ["Admin", "Read", "Write"]}
]}"#;
