//! BIND, authoritative for a few zones and with recursion off, so that it never asks anyone else.

use std::net::{IpAddr, SocketAddr};

use serde_json::{Value, json};

use crate::support::*;

pub struct Bind {
    pub address: SocketAddr,
    _process: Process,
    _folder: Folder,
}

impl Bind {
    /// Every name under `web.example` is this machine. The other zones start empty.
    pub async fn at(ip: IpAddr) -> Self {
        let (folder, port) = (Folder::default(), free_port());
        let mut config = format!(
            r#"options {{
                directory "{}"; pid-file none; session-keyfile none; listen-on port {port} {{ {ip}; }};
                listen-on-v6 {{ none; }}; recursion no; dnssec-validation no; notify no;
            }};
            controls {{ }};
            key lintel {{ algorithm hmac-sha256; secret "{KEY}"; }};"#,
            folder.path("").display()
        );
        for zone in ["example", "web.example", "zone.example", "delegate.example", "shop.duckdns.org"] {
            let wildcard = if zone == "web.example" { "* A 127.0.0.1\n" } else { "" };
            folder.write(zone, format!("$TTL 1\n@ SOA ns ops 1 60 60 60 1\n@ NS ns\nns A {ip}\n{wildcard}"));
            config += &format!("zone \"{zone}\" {{ type primary; file \"{zone}\"; allow-update {{ key lintel; }}; }};");
        }
        let config = folder.write("named.conf", config);
        let process = Process::spawn(tool("named").args(["-g", "-4", "-n", "1", "-c"]).arg(config));
        eventually("BIND to load its zones", async || process.stderr().lines().any(|line| line.ends_with(" running")))
            .await;
        Self { address: (ip, port).into(), _process: process, _folder: folder }
    }

    /// The Secret `dns`, for RFC 2136.
    pub fn secret(&self) -> String {
        secret(
            "dns",
            &[("server", &self.address.to_string()), ("keyName", "lintel"), ("keySecret", &format!("{KEY}\n"))],
        )
    }

    /// What goes under an issuer's `dns`.
    pub fn solver(&self, provider: &str) -> Value {
        json!({"provider": provider, "secret": {"name": "dns"}, "resolvers": [self.address]})
    }

    pub fn texts(&self, name: &str) -> Vec<String> {
        texts(self.address, name)
    }
}

pub fn texts(server: SocketAddr, name: &str) -> Vec<String> {
    let at = [&format!("@{}", server.ip()), "-p", &server.port().to_string()];
    tool("dig").args(at).args(["+short", "TXT", name]).run().ok().lines().map(Into::into).collect()
}

/// Such as `add a.zone.example 1 TXT hello`.
pub fn update(server: SocketAddr, change: &str) {
    let script = format!("server {} {}\nupdate {change}\nsend\n", server.ip(), server.port());
    tool("nsupdate").args(["-y", &format!("hmac-sha256:lintel:{KEY}")]).run_with_input(script).ok();
}

pub const KEY: &str = "bGludGVsLXRlc3Qta2V5LW9mLXRoaXJ0eS10d28tYnk=";
