//! Finds certificates and keys in PEM text as tools and people really save it.
//!
//! Strict readers want each marker alone on its line. Here a block may be indented, joined to the previous one, folded
//! onto one line or saved as UTF-16, and what is not PEM at all gets a hint about what it seems to be.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::PemError;

/// At least one, with no duplicates.
pub fn certificates(input: &[u8]) -> Result<Vec<CertificateDer<'static>>, PemError> {
    let text = decode(input);
    let mut found = Vec::new();
    for block in blocks(&text) {
        let mut der = match block.label {
            "CERTIFICATE" | "X509 CERTIFICATE" | "TRUSTED CERTIFICATE" => block.der()?,
            _ => continue,
        };
        // OpenSSL appends its trust settings to a trusted certificate.
        if block.label == "TRUSTED CERTIFICATE" {
            let trailing = x509_parser::parse_x509_certificate(&der).map_or(0, |(rest, _)| rest.len());
            der.truncate(der.len() - trailing);
        }
        let der = CertificateDer::from(der);
        if !found.contains(&der) {
            found.push(der);
        }
    }
    match found.is_empty() {
        true => Err(PemError::NoCertificate(hint(input, &text))),
        false => Ok(found),
    }
}

/// At least one, each in DER, which is also how they may come.
pub fn revocation_lists(input: &[u8]) -> Result<Vec<Vec<u8>>, PemError> {
    if let [0x30, 0x80..=0xff, ..] = input {
        return Ok(vec![input.into()]);
    }
    let text = decode(input);
    let found: Result<Vec<_>, _> = blocks(&text).filter(|block| block.label == "X509 CRL").map(|it| it.der()).collect();
    Some(found?).filter(|found| !found.is_empty()).ok_or_else(|| PemError::NoList(hint(input, &text)))
}

pub fn private_key(input: &[u8]) -> Result<PrivateKeyDer<'static>, PemError> {
    let text = decode(input);
    let block = blocks(&text).find(|block| block.label.ends_with("PRIVATE KEY"));
    let block = block.ok_or_else(|| PemError::NoKey(hint(input, &text)))?;
    if block.label.starts_with("ENCRYPTED") || block.body.is_some_and(|body| body.contains(",ENCRYPTED")) {
        return Err(PemError::EncryptedKey);
    }
    // The content tells the encoding better than the label, which people change by hand.
    PrivateKeyDer::try_from(block.der()?).map_err(|_| PemError::UnsupportedKey)
}

struct Block<'a> {
    label: &'a str,
    /// `None` if the end marker is missing.
    body: Option<&'a str>,
}

impl Block<'_> {
    fn der(&self) -> Result<Vec<u8>, PemError> {
        self.body.and_then(base64).ok_or_else(|| PemError::Damaged(self.label.chars().take(40).collect()))
    }
}

fn blocks(text: &str) -> impl Iterator<Item = Block<'_>> {
    text.split("-----BEGIN ").skip(1).filter_map(|rest| {
        let (label, rest) = rest.split_once("-----")?;
        let is_label = label.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b' '));
        is_label.then(|| Block { label, body: rest.split_once("-----END ").map(|(body, _)| body) })
    })
}

/// Skips white space, and the `\n` that a trip through JSON or a shell leaves behind.
fn base64(text: &str) -> Option<Vec<u8>> {
    let mut text = text.replace("\\r", "").replace("\\n", "");
    text.retain(|c| !c.is_whitespace());
    BASE64_STANDARD.decode(text).ok()
}

fn decode(input: &[u8]) -> Cow<'_, str> {
    match input {
        // PEM is ASCII, so UTF-16 in either byte order is the same text with zeros in between.
        [0xff, 0xfe, rest @ ..] | [0xfe, 0xff, rest @ ..] => {
            rest.iter().filter(|byte| **byte != 0).map(|byte| char::from(*byte)).collect()
        }
        _ => String::from_utf8_lossy(input),
    }
}

/// What the input seems to be instead.
fn hint(input: &[u8], text: &str) -> &'static str {
    let has = |label: &str| blocks(text).any(|block| block.label.ends_with(label));
    match input {
        _ if text.trim().is_empty() => " (it is empty)",
        [0x30, 0x80..=0xff, ..] => " (it is binary DER or PKCS #12: convert it with openssl)",
        _ if has("CERTIFICATE REQUEST") => " (it is a signing request: use the certificate that the CA sent back)",
        _ if has("PKCS7") => " (it is PKCS #7: convert it with `openssl pkcs7 -print_certs`)",
        _ if has("PRIVATE KEY") => " (only a private key: are the two swapped?)",
        _ if has("CERTIFICATE") => " (only a certificate: are the two swapped?)",
        _ if has("PUBLIC KEY") => " (only a public key)",
        _ if base64(text).is_some_and(|inner| blocks(&decode(&inner)).next().is_some()) => {
            " (it is base64-encoded once too often)"
        }
        _ => "",
    }
}
