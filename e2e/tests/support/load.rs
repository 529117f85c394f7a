//! Steady HTTPS traffic to an echo app that counts what fails. It has a thread of its own, so a test may block.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::{Client, Connection, Error, Raw, eventually};

/// Two clients of each [`Kind`], each pausing briefly between requests.
pub struct Load {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Load {
    /// Sends the methods in turn, and returns once every kind of client is being answered.
    pub async fn start(client: &Client, host: &str, methods: &'static [&'static str]) -> Self {
        let url = format!("https://{host}/");
        let shared =
            Arc::new(Shared { client: client.clone(), url, methods, tally: Mutex::default(), stop: false.into() });
        let own = shared.clone();
        let thread = std::thread::spawn(move || {
            let clients = KINDS.iter().chain(&KINDS).map(|&kind| own.drive(kind));
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            runtime.block_on(futures::future::join_all(clients));
        });
        let load = Self { shared, thread: Some(thread) };
        load.progress().await;
        load
    }

    /// Waits until every kind of client has had some more answers.
    pub async fn progress(&self) {
        let answers = || KINDS.map(|kind| *self.shared.tally.lock().unwrap().answered.entry(kind).or_default());
        let before = answers();
        let moved = async || answers().iter().zip(before).all(|(&now, before)| now >= before + 20);
        eventually("the load to be answered", moved).await;
    }

    /// Stops, and prints the figures that docs/reliability.md quotes.
    pub async fn finish(self, scenario: &str) -> Tally {
        self.progress().await;
        let shared = self.shared.clone();
        drop(self);
        let tally = std::mem::take(&mut *shared.tally.lock().unwrap());
        let Tally { answered, failed, cut, slowest } = &tally;
        println!(
            "{scenario}: answered {answered:?}, failed {}, WebSockets cut {cut}, slowest {slowest:.2?}",
            failed.len()
        );
        tally
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.shared.stop.store(true, SeqCst);
        let ended = self.thread.take().unwrap().join();
        assert!(ended.is_ok() || std::thread::panicking(), "the load's thread panicked");
    }
}

#[derive(Debug, Default)]
pub struct Tally {
    pub answered: BTreeMap<Kind, usize>,
    /// Requests with no 200, and WebSockets that did not open. Nothing that was sent is tried again.
    pub failed: Vec<String>,
    /// Open WebSockets that ended, as they must when a pod at either end does.
    pub cut: usize,
    pub slowest: BTreeMap<Kind, Duration>,
}

impl Tally {
    #[track_caller]
    pub fn assert_no_request_failed(&self) {
        assert!(self.failed.is_empty(), "{} failed, first: {:#?}", self.failed.len(), self.failed.chunks(10).next());
    }

    #[track_caller]
    pub fn assert_undisturbed(&self) {
        self.assert_no_request_failed();
        assert_eq!(self.cut, 0, "WebSockets were cut");
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    KeepAlive,
    /// HTTP/1.1 with a new connection for each request.
    Fresh,
    Http2,
    WebSocket,
}

struct Shared {
    client: Client,
    url: String,
    methods: &'static [&'static str],
    tally: Mutex<Tally>,
    stop: AtomicBool,
}

impl Shared {
    async fn drive(&self, kind: Kind) {
        let (began, mut connection, mut socket) = (Instant::now(), None, None);
        for method in self.methods.iter().cycle() {
            if self.stop.load(SeqCst) || began.elapsed() > LONGEST {
                return;
            }
            let (start, was_open) = (Instant::now(), socket.is_some());
            let exchange = async {
                match kind {
                    Kind::KeepAlive => self.request(&self.client, &mut connection, method).await,
                    Kind::Fresh => self.request(&self.client, &mut None, method).await,
                    Kind::Http2 => self.request(&self.client.h2(), &mut connection, method).await,
                    Kind::WebSocket => self.message(&mut socket).await,
                }
            };
            let outcome = tokio::time::timeout(GIVE_UP, exchange).await.unwrap_or_else(|late| Err(late.into()));
            {
                let mut tally = self.tally.lock().unwrap();
                match outcome {
                    Ok(()) => {
                        *tally.answered.entry(kind).or_default() += 1;
                        let slowest = tally.slowest.entry(kind).or_default();
                        *slowest = start.elapsed().max(*slowest);
                    }
                    Err(_) if was_open => tally.cut += 1,
                    Err(error) => tally.failed.push(format!("{} {kind:?} {method}: {error:?}", jiff::Timestamp::now())),
                }
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    async fn request(&self, client: &Client, kept: &mut Option<Connection>, method: &str) -> Result<(), Error> {
        loop {
            let reused = kept.is_some();
            let connection = match kept.take() {
                Some(connection) => connection,
                None => client.try_connect(&self.url).await?,
            };
            let body = if method == "GET" { "" } else { "a body" };
            match connection.request(method, &self.url).body(body).try_send().await {
                Ok(reply) if reply.status == 200 => {
                    *kept = Some(connection);
                    return Ok(());
                }
                Ok(reply) => return Err(format!("{reply:?}").into()),
                Err(error) if reused && was_not_sent(&error) => (),
                Err(error) => return Err(error),
            }
        }
    }

    async fn message(&self, kept: &mut Option<Raw>) -> Result<(), Error> {
        let mut socket = match kept.take() {
            Some(socket) => socket,
            None => self.client.websocket(&format!("{}ws", self.url)).await?,
        };
        let text = fastrand::u64(..).to_string();
        assert_eq!(socket.ws_exchange(&text).await?, text);
        *kept = Some(socket);
        Ok(())
    }
}

/// The server had ended the connection in good order first, so any client opens another (RFC 9113, section 8.7).
fn was_not_sent(error: &Error) -> bool {
    error.downcast_ref::<hyper::Error>().is_some_and(|error| {
        error.is_canceled() || error.is_closed() || format!("{error:?}").contains(r#"GoAway(b"", NO_ERROR, Remote)"#)
    })
}

const KINDS: [Kind; 4] = [Kind::KeepAlive, Kind::Fresh, Kind::Http2, Kind::WebSocket];
const PAUSE: Duration = Duration::from_millis(25);
const GIVE_UP: Duration = Duration::from_secs(30);
const LONGEST: Duration = Duration::from_secs(600);
