//! Ports for listeners that must be named before they are bound.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::sync::Mutex;

use socket2::{Domain, Socket, Type};

/// A port, free for TCP and UDP, that no other test in any process is given while this process lives.
pub fn free_port() -> u16 {
    static CLAIMS: Mutex<Vec<File>> = Mutex::new(Vec::new());

    let folder = std::env::temp_dir().join(format!("lintel-test-ports-{}", rustix::process::getuid().as_raw()));
    fs::create_dir_all(&folder).unwrap();
    for port in PORTS {
        let claim = File::create(folder.join(port.to_string())).unwrap();
        if claim.try_lock().is_ok() && is_unused(port) {
            CLAIMS.lock().unwrap().push(claim);
            return port;
        }
    }
    panic!("no port is free in {PORTS:?}")
}

pub fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

/// The TCP probe does not listen: it could live on for a moment in a child that another thread is forking.
fn is_unused(port: u16) -> bool {
    let tcp = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    tcp.set_reuse_address(true).unwrap();
    tcp.bind(&loopback(port).into()).is_ok() && UdpSocket::bind(loopback(port)).is_ok()
}

/// Below the range from which the kernel serves port 0 and outgoing connections.
const PORTS: Range<u16> = 21000..29000;
