//! The curl line that proves, in file mode, that a site is served.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use super::State;
use crate::certs;
use crate::model::{Automatic, Bind, CertificateRequest, Config, HostPattern, IssuerKind, Subject, TlsPolicy};

/// For a host on the internal CA, which is sure to work; or else any over HTTPS; or else any over HTTP.
pub fn curl_line(state: &State, state_dir: &Path) -> Option<String> {
    let config = state.config()?;
    let (http, https) = state.proxy.addresses();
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
        return Some(format!("curl --cacert {root} {}", target("https", &host_of(subject), https)));
    }
    let secure = || Some(format!("curl {}", target("https", &first_host(&config, Bind::Https)?, https)));
    secure().or_else(|| Some(format!("curl {}", target("http", &first_host(&config, Bind::Http)?, http))))
}

fn first_host(config: &Config, bind: Bind) -> Option<String> {
    let hosts = config.servers.get(&bind)?.hosts.iter();
    let has_certificate = |tls: &TlsPolicy| !tls.certificates.is_empty() || tls.automatic != Automatic::Off;
    let hosts = hosts.filter(|(_, host)| bind == Bind::Http || host.tls.as_deref().is_some_and(has_certificate));
    let names = hosts.filter_map(|(pattern, _)| match pattern {
        HostPattern::Exact(host) => Some(host.to_string()),
        HostPattern::OneLabel(parent) | HostPattern::AnyLabels(parent) => Some(format!("www.{parent}")),
        HostPattern::Any => (bind == Bind::Http).then(|| "localhost".to_owned()),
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
