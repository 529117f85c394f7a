//! `proxy-ssl-*`: TLS to the backend.

use std::sync::Arc;

use crate::compile::ingress::nginx::annotations::{NO_EFFECT, ON_OFF, one_of};
use crate::compile::ingress::nginx::client_tls::depth;
use crate::compile::ingress::nginx::{Annotations, Place};
use crate::compile::{Fault, Reason, Severity, secrets};
use crate::model::{Address, AlternativeName, Host, TlsVersion, UpstreamTls, Verify};
use crate::source::Kind;

/// `implied` says that the port's `appProtocol` asked for TLS, which then has Lintel's defaults.
pub fn read(annotations: &mut Annotations<'_, '_>, place: &Place<'_>, implied: bool) -> Arc<UpstreamTls> {
    const SECRET: &str = "proxy-ssl-secret";
    let upstream = place.port.as_ref().map(|port| &port.upstream);
    let base = upstream.and_then(|upstream| upstream.tls.as_deref()).filter(|_| implied);
    let mut tls = base.cloned().unwrap_or_else(|| UpstreamTls::new(Verify::Nothing));
    let verifies = annotations.require("proxy-ssl-verify", one_of(ON_OFF)) == Some(true);
    if let Some(name) = annotations.reference(SECRET, Kind::Secret) {
        let read = name.and_then(|name| {
            let has_key = secrets::secret(annotations.reader, &name)?.contains_key("tls.key");
            let pair = has_key.then(|| secrets::key_pair(annotations.reader, &name)).transpose()?;
            Ok((pair, verifies.then(|| secrets::authorities(annotations.reader, Kind::Secret, &name)).transpose()?))
        });
        let (pair, roots) = annotations.or_deny(SECRET, read).unwrap_or_default();
        if pair.is_none() && !verifies && !annotations.denied {
            annotations.warn(SECRET, "it has no effect: the Secret has no tls.key, and proxy-ssl-verify is not on");
        }
        for fault in roots.iter().flat_map(|(_, faults)| faults) {
            annotations.report(Severity::Error, SECRET, fault.reason, fault);
        }
        (tls.client_certificate, tls.verify) = (pair, roots.map_or(tls.verify, |(roots, _)| Verify::Roots(roots)));
    } else if verifies && tls.verify == Verify::Nothing {
        let message = "nothing is verified until proxy-ssl-secret names a Secret with a ca.crt";
        annotations.report(Severity::Warning, "proxy-ssl-verify", NO_EFFECT, message);
    }
    let sends_name = annotations.parse("proxy-ssl-server-name", one_of(ON_OFF)).unwrap_or(tls.server_name.is_some());
    let unused = (!sends_name && tls.verify == Verify::Nothing).then_some("the name is neither verified nor sent");
    let variables = annotations.variables.clone();
    let parse = |text| Ok(variables.expand_name(text, Some(place.host))?.parse::<Host>()?);
    let name = annotations.unless(unused, |annotations| annotations.require("proxy-ssl-name", parse));
    let name = name.or_else(|| match &upstream?.address {
        Address::Service { service, .. } => format!("{}.{}.svc", service.name, service.namespace).parse().ok(),
        Address::External { host, .. } => Some(host.clone()),
    });
    if tls.verify != Verify::Nothing {
        tls.names.extend(name.clone().map(AlternativeName::Host));
    }
    if matches!(tls.verify, Verify::Roots(_)) {
        tls.max_intermediates = Some(annotations.parse("proxy-ssl-verify-depth", depth).unwrap_or(1));
    }
    tls.server_name = name.filter(|_| sends_name);
    tls.only_version = annotations.require("proxy-ssl-protocols", only_version).flatten();
    tls.into()
}

fn only_version(text: &str) -> Result<Option<TlsVersion>, Fault> {
    match ["TLSv1.2", "TLSv1.3"].map(|version| text.split_whitespace().any(|listed| listed == version)) {
        [true, true] => Ok(None),
        [true, false] => Ok(Some(TlsVersion::Tls12)),
        [false, true] => Ok(Some(TlsVersion::Tls13)),
        [false, false] => {
            Err(Fault::new(Reason::UNSUPPORTED, "Lintel speaks only TLSv1.2 and TLSv1.3: list one of them"))
        }
    }
}
