//! HTTP/3 clients that send too much, or too little.

use http::Request;
use quinn::ConnectionError;

use super::*;

#[tokio::test]
async fn http3_has_the_same_limits_on_streams_and_uris() {
    let web = Backend::text("ok");
    let lintel = serving_http3(&web).await;
    let fetch = |size: usize| {
        let url = format!("https://localhost/{}", "x".repeat(size - 1));
        ngtcp2(&lintel).args(["--no-quic-dump", "--no-http-dump", "--exit-on-all-streams-close", &url]).run().stderr
    };
    let (under, over) = (fetch(32 << 10), fetch((32 << 10) + 1));
    assert!(under.contains("initial_max_streams_bidi=256") && under.contains("[:status: 200]"), "{}", tail(&under, 20));
    assert!(over.contains("[:status: 414]"), "{}", tail(&over, 20));
}

#[tokio::test]
async fn a_head_just_under_its_limit_passes_and_one_just_over_is_refused() {
    let web = Backend::text("ok");
    let lintel = serving_http3(&web).await;
    let client = lintel.http3("web.test").await;
    for (size, status) in [(63 << 10, 200), (64 << 10, 431), (1, 200)] {
        let head = Request::get("https://web.test/").header("x-large", "x".repeat(size));
        assert_eq!(client.send(head, &[]).await.status(), status);
    }
}

#[tokio::test]
async fn a_frame_that_never_ends_is_refused_as_a_head_as_trailers_and_as_settings() {
    let web = Backend::echo();
    let lintel = serving_http3(&web).await;
    for start in [endless(HEADERS), [post(), endless(HEADERS)].concat()] {
        let quic = lintel.quic("web.test").await;
        let (mut stream, _response) = quic.open_bi().await.unwrap();
        assert!(!flood(&mut stream, &start).await);
        assert_eq!(dismissal(&quic).await, EXCESSIVE_LOAD);
    }
    let quic = lintel.quic("web.test").await;
    assert!(!flood(&mut quic.open_uni().await.unwrap(), &[vec![CONTROL_STREAM], endless(SETTINGS)].concat()).await);
    assert_eq!(dismissal(&quic).await, EXCESSIVE_LOAD);
    assert_well(&lintel).await;
}

#[tokio::test]
async fn a_frame_of_an_unknown_kind_is_passed_over_whatever_its_size() {
    let web = Backend::text("ok");
    let lintel = serving_http3(&web).await;
    let quic = lintel.quic("web.test").await;
    let (mut stream, mut response) = quic.open_bi().await.unwrap();
    assert!(flood(&mut stream, &header(UNKNOWN, FLOOD)).await);
    stream.write_all(&post()).await.unwrap();
    stream.finish().unwrap();
    within("a response", response.read_to_end(1 << 10)).await.unwrap();
    assert_eq!(web.requests(), 1);
    assert_well(&lintel).await;
}

#[tokio::test]
async fn unfinished_heads_on_many_streams_are_added_up() {
    let web = Backend::text("ok");
    let lintel = serving_http3(&web).await;
    let client = lintel.http3("web.test").await;
    // Heads that were finished or given up no longer count.
    let most_of_a_head = [header(HEADERS, 60_001), vec![0; 60_000]].concat();
    for _ in 0..80 {
        let (mut given_up, mut response) = client.quic.open_bi().await.unwrap();
        given_up.write_all(&most_of_a_head).await.unwrap();
        let head = Request::get("https://web.test/").header("x-large", "X".repeat(60_000));
        assert_eq!(client.send(head, &[]).await.status(), 200);
        given_up.reset(0_u8.into()).unwrap();
        within("the stream to end", response.read_to_end(0)).await.ok();
    }
    let mut open = Vec::new();
    for _ in 0..80 {
        let Ok((mut stream, response)) = client.quic.open_bi().await else { break };
        stream.write_all(&most_of_a_head).await.ok();
        open.push((stream, response));
    }
    assert_eq!(dismissal(&client.quic).await, EXCESSIVE_LOAD);
    assert_well(&lintel).await;
}

#[tokio::test]
async fn a_body_that_ends_inside_a_frame_is_not_taken_for_whole() {
    let web = Backend::echo();
    let lintel = serving_http3(&web).await;
    let quic = lintel.quic("web.test").await;
    let (mut stream, _response) = quic.open_bi().await.unwrap();
    stream.write_all(&[post(), header(DATA, 9)].concat()).await.unwrap();
    stream.finish().unwrap();
    assert_eq!(dismissal(&quic).await, FRAME_ERROR);
    assert_well(&lintel).await;
}

#[tokio::test]
async fn a_frame_that_should_be_one_number_hides_nothing_behind_a_shorter_or_a_longer_one() {
    let web = Backend::echo();
    let lintel = serving_http3(&web).await;
    let cases: [(&[u8], u64); 4] = [
        (&[GOAWAY, 0], FRAME_ERROR),
        (&[GOAWAY, 1, 0xc0], FRAME_ERROR),
        (&[MAX_PUSH_ID, 6, 0, UNKNOWN, 0xbf, 0xff, 0xff, 0xff], FRAME_ERROR),
        (&[PUSH_PROMISE, 0], FRAME_UNEXPECTED),
    ];
    for (frame, code) in cases {
        let quic = lintel.quic("web.test").await;
        let mut control = quic.open_uni().await.unwrap();
        control.write_all(&[&[CONTROL_STREAM, SETTINGS, 0], frame].concat()).await.unwrap();
        assert_eq!(dismissal(&quic).await, code, "{frame:?}");
    }
}

#[tokio::test]
async fn a_connection_takes_no_more_requests_after_many_streams_with_no_head() {
    let web = Backend::echo();
    let lintel = serving_http3(&web).await;
    let quic = lintel.quic("web.test").await;
    let mut taken = 0;
    while taken < 2000 {
        let Ok((mut stream, mut response)) = quic.open_bi().await else { break };
        stream.finish().ok();
        match within("the stream to end", response.read_to_end(0)).await {
            Err(quinn::ReadToEndError::Read(quinn::ReadError::Reset(code))) if code == INCOMPLETE.into() => taken += 1,
            _ => break,
        }
    }
    assert!((1024..1100).contains(&taken), "{taken}");
}

#[tokio::test]
async fn a_handshake_that_the_client_keeps_alive_but_never_finishes_is_given_up() {
    let web = Backend::text("ok");
    let lintel = serving_http3(&web).await;
    let mut deaf = ngtcp2(&lintel);
    let mut deaf = Process::spawn(deaf.args(["--quiet", "--rx-loss=1", "--handshake-timeout=5m", "--timeout=5m"]));
    let failed = async || lintel.metric("lintel_tls_handshakes_total", &[("result", "failed")]).await > Some(0.0);
    eventually("the handshake to fail", failed).await;
    deaf.assert_running();
    assert_well(&lintel).await;
}

/// Also as `localhost`, which is the only name that ngtcp2's client sends to an address.
async fn serving_http3(web: &Backend) -> Lintel {
    let site = web_site(web).replace("[web.test]", "[web.test, localhost]");
    let setup = capped(yaml![site, lintel_config("listeners: [{name: https, http3: true}]")]);
    let lintel = setup.args(["--https", &loopback(free_port()).to_string()]).start().await;
    for name in ["web.test", "localhost"] {
        lintel.get(&format!("https://{name}/fixed")).until_status(200).await;
    }
    lintel
}

fn ngtcp2(lintel: &Lintel) -> std::process::Command {
    let mut client = tool("gtlsclient");
    client.args(["127.0.0.1", &lintel.https.port().to_string()]);
    client
}

/// Whether `start` and then all of [`FLOOD`] was taken.
async fn flood(stream: &mut quinn::SendStream, start: &[u8]) -> bool {
    let batch = vec![0; 1 << 20];
    for bytes in [start].into_iter().chain(std::iter::repeat_n(&batch[..], FLOOD >> 20)) {
        if within("room to write", stream.write_all(bytes)).await.is_err() {
            return false;
        }
    }
    true
}

/// The code with which the server closes the connection.
async fn dismissal(quic: &quinn::Connection) -> u64 {
    match within("the connection to be closed", quic.closed()).await {
        ConnectionError::ApplicationClosed(close) => close.error_code.into(),
        other => panic!("{other}"),
    }
}

fn header(kind: u8, length: usize) -> Vec<u8> {
    [&[kind][..], &(3 << 62 | length as u64).to_be_bytes()].concat()
}

fn endless(kind: u8) -> Vec<u8> {
    header(kind, 2 * FLOOD)
}

/// The head of a POST to `https://web.test/`, from QPACK's static table (RFC 9204, appendix A).
fn post() -> Vec<u8> {
    let fields = b"\0\0\xd4\xd7\xc1\x50\x08web.test";
    [&header(HEADERS, fields.len())[..], fields].concat()
}

const CONTROL_STREAM: u8 = 0;

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const SETTINGS: u8 = 4;
const PUSH_PROMISE: u8 = 5;
const GOAWAY: u8 = 7;
const MAX_PUSH_ID: u8 = 0x0d;
const UNKNOWN: u8 = 0x21;

const FRAME_UNEXPECTED: u64 = 0x105;
const FRAME_ERROR: u64 = 0x106;
const EXCESSIVE_LOAD: u64 = 0x107;
const INCOMPLETE: u32 = 0x10d;
