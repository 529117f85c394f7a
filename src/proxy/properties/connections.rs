//! The bytes that open a connection.

use rustls::pki_types::CertificateDer;

use crate::fuzz::{arrivals, settled};
use crate::model::{Authorities, ClientAuth, ClientAuthMode, Host, ProxyVersion};
use crate::proxy::proxy_protocol::{header, parse_v1, parse_v2};
use crate::proxy::stream::sniff::{HelloReader, is_http, is_postgres};
use crate::proxy::tls::client_auth::Verifier;
use crate::proxy::tls::hello::Extensions;
use crate::proxy::tls::quic::parse_hello;

pub fn proxy_header(input: &[u8]) {
    // The protocol's signature chooses the parser.
    let (version, parse): (_, fn(&[u8]) -> _) = match input {
        _ if input.starts_with(b"PROXY ") => (ProxyVersion::V1, parse_v1),
        _ if input.starts_with(ppp::v2::PROTOCOL_PREFIX) => (ProxyVersion::V2, parse_v2),
        _ => return,
    };
    let Some(Ok((length, addresses))) = settled(input, |bytes| parse(bytes).map_err(drop).transpose()) else { return };
    assert!(length <= input.len());
    let written = header(version, addresses).expect("any addresses can be passed on");
    assert_eq!(parse(&written).ok(), Some(Some((written.len(), addresses))));
}

pub fn first_bytes(input: &[u8]) {
    let (http, postgres) = (settled(input, is_http), settled(input, is_postgres));
    assert!(http != Some(true) || postgres == Some(false));
}

pub fn client_hello(input: &[u8]) {
    let read = |reader: &mut HelloReader, bytes: &[u8]| {
        reader.read(bytes).map(|hello| hello.map(|hello| (hello.server_name.clone(), hello.alpn.clone())))
    };
    let whole = read(&mut HelloReader::default(), input);
    let mut reader = HelloReader::default();
    assert_eq!(arrivals(input).find_map(|bytes| read(&mut reader, bytes)), whole, "how the bytes arrive matters");

    // QUIC carries the same message with no record around it.
    let Some(([.., high, low], message)) = input.split_first_chunk::<5>() else { return };
    let name = |bytes: &[u8]| {
        let accepted = parse_hello(bytes).map_err(drop).transpose()?;
        Some(accepted.map(|it| {
            let own = Extensions::in_message(bytes).and_then(|sent| sent.host());
            let read = it.client_hello().server_name().and_then(Host::normalise).map(Box::from);
            assert!(read.is_none() || own.is_none() || read == own, "rustls reads another name");
            read.or(own).unwrap_or_default()
        }))
    };
    let length = usize::from(u16::from_be_bytes([*high, *low]));
    let is_one_message = message.get(1..4) == Some(&(length as u32).wrapping_sub(4).to_be_bytes()[1..]);
    if let (Some(Ok(over_quic)), Some(Some((over_tcp, _))), true) = (settled(message, name), whole, is_one_message) {
        assert_eq!(over_quic, over_tcp);
    }
}

/// In DER.
pub fn client_certificate(input: &[u8]) {
    let auth = ClientAuth { mode: ClientAuthMode::Request, roots: Authorities::default(), max_intermediates: None };
    let Ok(read) = Verifier::new(&auth).identify(&CertificateDer::from(input), &[], false) else { return };
    assert!(read.distrust.is_some(), "it is verified with no root");
    let (_, parsed) = x509_parser::parse_x509_certificate(input).expect("it was just read");
    for (written, name) in [(&read.subject, parsed.subject()), (&read.issuer, parsed.issuer())] {
        let bare = written.replace(r"\\", "").replace(r"\,", "").replace(r"\+", "");
        let attributes = bare.split([',', '+']).filter(|attribute| !attribute.is_empty());
        assert_eq!(attributes.count(), name.iter_attributes().count(), "a value poses as an attribute: {written}");
        assert!(!written.contains(|c: char| c.is_ascii_control()));
    }
}
