//! The curl line that proves, in file mode, that a site is served.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use super::State;
use crate::certs;
use crate::model::{
    Automatic, Bind, CertificateRequest, HostPattern, IssuerKind, Server, ServerProtocol, Subject, TlsPolicy,
};

/// For a host on the internal CA, which is sure to work; or else any over HTTPS; or else any over HTTP.
pub fn curl_line(state: &State, state_dir: &Path) -> Option<String> {
    let config = state.config()?;
    let (http, https) = state.proxy.addresses();
    // A Gateway's or a further listener's hosts are on a port of their own.
    let servers = config.servers.iter().filter_map(|(bind, server)| match *bind {
        Bind::Http => Some((http, server)),
        Bind::Https => Some((https, server)),
        Bind::Tcp(port) => Some((SocketAddr::new(http.ip(), port), server)),
        Bind::Udp(_) => None,
    });
    let mut secure = servers.clone().filter(|(_, server)| matches!(server.protocol, ServerProtocol::Https { .. }));
    let host_of = |subject: &Subject| match subject {
        Subject::Host(host) => host.to_string(),
        Subject::Wildcard(parent) => format!("www.{parent}"),
    };
    let is_internal = |(subject, request): &(&Subject, &CertificateRequest)| {
        let plan = config.automation.plan(subject, request.issuer.as_deref());
        plan.is_ok_and(|plan| {
            plan.issuers.first().is_some_and(|first| matches!(first.kind, IssuerKind::Internal { .. }))
        })
    };
    if let Some((subject, _)) = config.certificates.iter().filter(is_internal).min_by_key(|(subject, _)| *subject) {
        let root = quoted(&state_dir.join(certs::ROOT_FILE).to_string_lossy());
        let host = host_of(subject);
        let address = secure.find(|(_, server)| has_automatic(server, &host)).map_or(https, |(address, _)| address);
        return Some(format!("curl --cacert {root} {}", target("https", &host, address)));
    }
    let plain = servers.filter(|(_, server)| server.protocol == ServerProtocol::Http);
    let mut servers = secure.map(|server| ("https", server)).chain(plain.map(|server| ("http", server)));
    servers
        .find_map(|(scheme, (address, server))| Some(format!("curl {}", target(scheme, &first_host(server)?, address))))
}

fn has_automatic(server: &Server, host: &str) -> bool {
    let policy = server.hosts.best(host).and_then(|host| host.tls.as_deref());
    policy.is_some_and(|tls| tls.automatic != Automatic::Off)
}

fn first_host(server: &Server) -> Option<String> {
    let (hosts, is_plain) = (server.hosts.iter(), server.protocol == ServerProtocol::Http);
    let has_certificate = |tls: &TlsPolicy| !tls.certificates.is_empty() || tls.automatic != Automatic::Off;
    let hosts = hosts.filter(|(_, host)| is_plain || host.tls.as_deref().is_some_and(has_certificate));
    let names = hosts.filter_map(|(pattern, _)| match pattern {
        HostPattern::Exact(host) => Some(host.to_string()),
        HostPattern::OneLabel(parent) | HostPattern::AnyLabels(parent) => Some(format!("www.{parent}")),
        HostPattern::Any => is_plain.then(|| "localhost".to_owned()),
    });
    names.min()
}

fn target(scheme: &str, host: &str, mut listener: SocketAddr) -> String {
    if listener.ip().is_unspecified() {
        listener.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let port = listener.port();
    let ip = if listener.is_ipv6() { format!("[{}]", listener.ip()) } else { listener.ip().to_string() };
    let host = if host.contains(':') { format!("[{host}]") } else { host.to_owned() };
    format!("--resolve {} {}", quoted(&format!("{host}:{port}:{ip}")), quoted(&format!("{scheme}://{host}:{port}/")))
}

fn quoted(word: &str) -> String {
    match word.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:".contains(c)) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
