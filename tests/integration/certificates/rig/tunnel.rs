//! An HTTP proxy that leads real services' names to servers of the test, and nowhere else.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::net::TcpStream;

use crate::support::*;

pub struct Tunnel {
    pub url: String,
    asked: Arc<Mutex<Vec<String>>>,
    _backend: Backend,
}

impl Tunnel {
    pub fn new(routes: &[(&'static str, SocketAddr)]) -> Self {
        let (routes, asked) = (routes.to_vec(), Arc::<Mutex<Vec<String>>>::default());
        let log = asked.clone();
        let backend = Backend::raw(move |mut peer| {
            let (routes, log) = (routes.clone(), log.clone());
            async move {
                let head = peer.read_head().await;
                log.lock().unwrap().push(head.clone());
                match routes.iter().find(|(host, _)| head.starts_with(&format!("CONNECT {host}:443 "))) {
                    Some((_, address)) => {
                        let mut server = TcpStream::connect(address).await.unwrap();
                        peer.send("HTTP/1.1 200 OK\r\n\r\n").await;
                        tokio::io::copy_bidirectional(&mut peer.io, &mut server).await.ok();
                    }
                    None => peer.send("HTTP/1.1 403 Forbidden\r\ncontent-length: 0\r\n\r\n").await,
                }
            }
        });
        Self { url: format!("http://{}", backend.address), asked, _backend: backend }
    }

    /// The head of each request.
    pub fn asked(&self) -> Vec<String> {
        self.asked.lock().unwrap().clone()
    }
}
