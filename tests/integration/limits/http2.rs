//! HTTP/2 clients that open, reset or send too much.

use super::frames::*;
use super::*;

#[tokio::test]
async fn the_stream_past_the_limit_is_refused_and_a_place_that_is_given_up_can_be_used() {
    let web = silent();
    let lintel = serving(&web).await;
    let mut frames = Frames::open(&lintel).await;
    assert_eq!(
        [MAX_CONCURRENT_STREAMS, MAX_HEADER_LIST_SIZE].map(|id| frames.setting(id)),
        [Some(256), Some(64 << 10)]
    );
    frames.raw.send(streams(257).flat_map(|stream| get(stream, "/")).collect::<Vec<_>>()).await;
    let refusal = frames.next_of(&[RST_STREAM, GOAWAY]).await.unwrap();
    assert_eq!((refusal.kind, refusal.stream, refusal.code()), (RST_STREAM, 513, REFUSED_STREAM));
    eventually("the others to reach the backend", async || web.requests() == 256).await;

    frames.raw.send([cancel(1), frame(PING, 0, 0, &[0; 8])].concat()).await;
    frames.next_of(&[PING]).await.unwrap();
    frames.raw.send(get(515, "/fixed")).await;
    let answer = frames.next_of(&[HEADERS, RST_STREAM, GOAWAY]).await.unwrap();
    assert_eq!((answer.kind, answer.stream), (HEADERS, 515));
}

#[tokio::test]
async fn a_flood_of_reset_streams_ends_the_connection_whichever_side_resets_them() {
    let web = silent();
    let lintel = serving(&web).await;
    let provoke = |stream| frame(WINDOW_UPDATE, 0, stream, &0x7fff_ffff_u32.to_be_bytes());
    for reset in [cancel, provoke] {
        let flood: Vec<_> = streams(20_000).flat_map(|stream| [get(stream, "/"), reset(stream)].concat()).collect();
        let code = Frames::open(&lintel).await.dismissal(&flood).await;
        assert!(code.is_none_or(|code| code == ENHANCE_YOUR_CALM), "{code:?}");
    }
    assert!(web.requests() <= 2048, "{} requests reached the backend", web.requests());
    assert_well(&lintel).await;
}

#[tokio::test]
async fn a_client_may_cancel_all_its_requests_again_and_again_once_they_are_under_way() {
    let web = silent();
    let lintel = serving(&web).await;
    let mut frames = Frames::open(&lintel).await;
    for (round, page) in streams(500).collect::<Vec<_>>().chunks(100).enumerate() {
        frames.raw.send(page.iter().flat_map(|&stream| get(stream, "/")).collect::<Vec<_>>()).await;
        eventually("the requests to reach the backend", async || web.requests() == 100 * (round + 1)).await;
        frames.raw.send(page.iter().flat_map(|&stream| cancel(stream)).collect::<Vec<_>>()).await;
    }
    frames.raw.send(get(1001, "/fixed")).await;
    assert_eq!(frames.next_of(&[HEADERS, GOAWAY]).await.unwrap().kind, HEADERS);
}

#[tokio::test]
async fn a_block_of_headers_that_never_ends_ends_the_connection() {
    let web = silent();
    let lintel = serving(&web).await;
    for (piece, count) in [(field(NOT_INDEXED, "a", &"b".repeat(16_000)), 1000), (Vec::new(), 100_000)] {
        let flood = [frame(HEADERS, 0, 1, &request("GET", "/")), frame(CONTINUATION, 0, 1, &piece).repeat(count)];
        assert_ne!(Frames::open(&lintel).await.dismissal(&flood.concat()).await, Some(0));
    }
    assert_well(&lintel).await;
}

#[tokio::test]
async fn headers_count_by_their_size_once_unpacked() {
    let web = silent();
    let lintel = serving(&web).await;
    let mut open = Vec::new();
    // Each byte at the end repeats the large field: 48 MB a request.
    for name in ["a", "cookie"].repeat(5) {
        let block = [request("GET", "/"), field(INDEXED, name, &"b".repeat(4000)), vec![0x80 | 62; 12_000]].concat();
        let mut frames = Frames::open(&lintel).await;
        frames.raw.send(frame(HEADERS, END_HEADERS | END_STREAM, 1, &block)).await;
        frames.next_of(&[HEADERS, RST_STREAM, GOAWAY]).await;
        open.push(frames);
    }
    assert_eq!(web.requests(), 0);
    assert_well(&lintel).await;
}

#[tokio::test]
async fn data_beyond_the_window_is_refused() {
    let web = silent();
    let lintel = serving(&web).await;
    let mut frames = Frames::open(&lintel).await;
    let data = frame(DATA, 0, 1, &[0; 16 << 10]).repeat(2048);
    let upload = [frame(HEADERS, END_HEADERS, 1, &request("PUT", "/")), data].concat();
    within("the frames to be taken", frames.raw.try_send(&upload)).await.ok();
    let refusal = frames.next_of(&[RST_STREAM, GOAWAY]).await;
    assert!(refusal.as_ref().is_none_or(|frame| frame.code() == FLOW_CONTROL_ERROR), "{refusal:?}");
    assert_well(&lintel).await;
}

#[tokio::test]
async fn frames_whose_answers_are_not_read_do_not_pile_up() {
    let web = silent();
    let lintel = serving(&web).await;
    let flood = async |piece: Vec<u8>| {
        let mut frames = Frames::open(&lintel).await;
        assert!(is_held_back(&mut frames.raw, &piece).await, "{piece:?}");
        frames
    };
    let _open = tokio::join!(flood(frame(PING, 0, 0, &[0; 8])), flood(frame(SETTINGS, 0, 0, &[])));
    assert_well(&lintel).await;
}

/// They use up little or none of the window, but each could cost a place in a queue.
#[tokio::test]
async fn tiny_pieces_of_a_body_that_nobody_reads_do_not_pile_up() {
    // This backend never finishes its handshake, so no body is read.
    let web = Backend::raw(|peer| async move {
        let _open = peer;
        std::future::pending().await
    });
    let objects = web_site(&web).replace("{service: web}", "{service: web, tls: {}}, timeouts: {connect: 5m}");
    let lintel = capped(objects).start().await;
    for piece in [&[][..], &[0]] {
        let mut frames = Frames::open(&lintel).await;
        let upload = [frame(HEADERS, END_HEADERS, 1, &request("PUT", "/")), frame(DATA, 0, 1, piece).repeat(1_000_000)];
        let ping = frame(PING, 0, 0, &[0; 8]);
        within("the frames to be taken", frames.raw.try_send(&[upload.concat(), ping].concat())).await.ok();
        frames.next_of(&[PING, GOAWAY]).await;
        assert_well(&lintel).await;
    }
}

#[tokio::test]
async fn pieces_of_a_body_that_wait_keep_none_of_the_frames_between_them_and_arrive_whole() {
    let (gate, admit) = gate();
    let (bodies, mut received) = tokio::sync::mpsc::unbounded_channel();
    let web = Backend::serve(move |request| {
        let bodies = bodies.clone();
        async move { respond(if bodies.send(Echo::of(request).await.body).is_ok() { 200 } else { 500 }, &[], "") }
    });
    let guarded = web_site(&web).replace("{proxy:", "{forwardAuth: {service: gate}, timeouts: {read: 5m}, proxy:");
    let lintel = capped(yaml![guarded, gate.service("gate")]).start().await;
    let mut frames = Frames::open(&lintel).await;
    let pieces: Vec<_> = (0..3500).map(|index| format!("{index:256}")).collect();
    for stream in streams(4) {
        frames.raw.send(frame(HEADERS, END_HEADERS, stream, &request("PUT", "/"))).await;
        for piece in &pieces {
            frames
                .raw
                .send([frame(DATA, 0, stream, piece.as_bytes()), frame(UNKNOWN, 0, 0, &[0; 16_000])].concat())
                .await;
        }
    }
    admit.send_replace(true);
    for stream in streams(4) {
        frames.raw.send(frame(DATA, END_STREAM, stream, b"end")).await;
        assert!(within("a body", received.recv()).await == Some(pieces.concat() + "end"));
    }
    assert_well(&lintel).await;
}

#[tokio::test]
async fn streams_that_are_reset_while_their_answers_wait_for_room_do_not_pile_up() {
    let web = Backend::text(&"x".repeat(100_000));
    let lintel = serving(&web).await;
    let mut frames = Frames::open(&lintel).await;
    // This uses up the connection's window, which is never opened again.
    frames.raw.send(get(1, "/")).await;
    frames.next_of(&[DATA]).await.unwrap();
    let mut answered = 0;
    'pages: for page in streams(10_000).skip(1).collect::<Vec<_>>().chunks(100) {
        frames.raw.try_send(&page.iter().flat_map(|&stream| get(stream, "/fixed")).collect::<Vec<_>>()).await.ok();
        for _ in page {
            if frames.next_of(&[HEADERS]).await.is_none() {
                break 'pages;
            }
            answered += 1;
        }
        frames.raw.try_send(&page.iter().flat_map(|&stream| cancel(stream)).collect::<Vec<_>>()).await.ok();
    }
    assert!((1024..3000).contains(&answered), "{answered}");
    assert_well(&lintel).await;
}

#[tokio::test]
async fn bodies_that_waited_and_are_not_wanted_give_their_window_back_while_their_responses_go_on() {
    let (gate, admit) = gate();
    let routes = format!("[{{forwardAuth: {{service: gate}}, respond: {{body: {}}}}}]", "x".repeat(40_000));
    let web = site("web", &format!("{{hosts: [web.test], tls: {{enabled: false}}, routes: {routes}}}"));
    let lintel = capped(yaml![web, gate.service("gate")]).start().await;
    let mut frames = Frames::open(&lintel).await;
    // With no room in their streams' windows, no response can end.
    frames.raw.send(frame(SETTINGS, 0, 0, &[0, INITIAL_WINDOW_SIZE, 0, 0, 0, 0])).await;
    // gRPC's bodies are dropped at once, and not read to their end.
    let head = [request("POST", "/"), field(NOT_INDEXED, "content-type", "application/grpc")].concat();
    for stream in streams(4) {
        let body = frame(DATA, 0, stream, &[0; 16_000]).repeat(60);
        frames.raw.send([frame(HEADERS, END_HEADERS, stream, &head), body].concat()).await;
    }
    frames.raw.send(frame(PING, 0, 0, &[0; 8])).await;
    frames.next_of(&[PING]).await.unwrap();
    admit.send_replace(true);
    while frames.next_of(&[WINDOW_UPDATE]).await.unwrap().stream != 0 {}
}

/// An authentication server that keeps requests waiting, and their bodies unread, until it is told to admit them.
fn gate() -> (Backend, tokio::sync::watch::Sender<bool>) {
    let (admit, admitted) = tokio::sync::watch::channel(false);
    let gate = Backend::serve(move |_| {
        let mut admitted = admitted.clone();
        async move { respond(if admitted.wait_for(|yes| *yes).await.is_ok() { 200 } else { 500 }, &[], "") }
    });
    (gate, admit)
}

fn cancel(stream: u32) -> Vec<u8> {
    frame(RST_STREAM, 0, stream, &CANCEL.to_be_bytes())
}
