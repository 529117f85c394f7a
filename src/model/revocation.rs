//! Certificate revocation lists, of version 1 or 2.

use std::sync::OnceLock;

use jiff::Timestamp;
use x509_parser::asn1_rs::{Any, FromDer, Tag};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{DistributionPointName, GeneralName, ParsedExtension};
use x509_parser::num_bigint::BigUint;
use x509_parser::revocation_list::CertificateRevocationList;

use super::keypair::{pem, timestamp};
use super::{PemError, Signed};

pub struct RevocationList {
    der: Box<[u8]>,
    /// In DER, and for messages.
    issuer: Box<[u8]>,
    pub issuer_name: String,
    pub next_update: Option<Timestamp>,
    /// Sorted.
    serials: Box<[BigUint]>,
    /// A list may be only for CAs or only for others, and only for those that name one of its addresses.
    for_authorities: Option<bool>,
    addresses: Option<Vec<String>>,
    /// The key that it was first found to be signed with. An intermediate's is not known before a peer sends it.
    signer: OnceLock<Box<[u8]>>,
}

impl RevocationList {
    /// At least one.
    pub fn parse_all(input: &[u8]) -> Result<Vec<Self>, RevocationError> {
        let mut lists = Vec::new();
        for block in pem::revocation_lists(input)? {
            let mut rest = &block[..];
            while !rest.is_empty() {
                let (after, list) = x509_parser::parse_x509_crl(rest).map_err(|_| RevocationError::Damaged)?;
                lists.push(Self::new(&list)?);
                rest = after;
            }
        }
        match lists.len() {
            0 => Err(RevocationError::Damaged),
            1..=MAX_LISTS => Ok(lists),
            _ => Err(RevocationError::TooMany),
        }
    }

    fn new(list: &CertificateRevocationList<'_>) -> Result<Self, RevocationError> {
        let (mut for_authorities, mut addresses) = (None, None);
        let of_entries = list.iter_revoked_certificates().flat_map(|entry| entry.extensions());
        for extension in list.extensions().iter().chain(of_entries) {
            match extension.parsed_extension() {
                ParsedExtension::IssuingDistributionPoint(scope) => {
                    if scope.indirect_crl || scope.only_some_reasons.is_some() || scope.only_contains_attribute_certs {
                        return Err(RevocationError::Unsupported);
                    }
                    let only = (scope.only_contains_ca_certs, scope.only_contains_user_certs);
                    for_authorities = (only.0 || only.1).then_some(only.0);
                    addresses = scope.distribution_point.as_ref().map(|name| uris(name).map(Into::into).collect());
                }
                ParsedExtension::AuthorityKeyIdentifier(_)
                | ParsedExtension::CRLNumber(_)
                | ParsedExtension::ReasonCode(_) => {}
                _ if extension.critical => return Err(RevocationError::Unsupported),
                _ => {}
            }
        }
        // The parser passes over entries that it cannot read, and all that follows them.
        let written = Signed::split(list.as_raw()).and_then(|signed| entries(signed.fields));
        if written != Some(list.iter_revoked_certificates().count()) {
            return Err(RevocationError::Damaged);
        }
        let mut serials: Box<[_]> = list.iter_revoked_certificates().map(|entry| entry.serial().clone()).collect();
        serials.sort_unstable();
        Ok(Self {
            der: list.as_raw().into(),
            issuer: list.issuer().as_raw().into(),
            issuer_name: list.issuer().to_string(),
            next_update: list.next_update().map(timestamp),
            serials,
            for_authorities,
            addresses,
            signer: OnceLock::new(),
        })
    }

    pub fn issuer(&self) -> &[u8] {
        &self.issuer
    }

    /// `key` is a SubjectPublicKeyInfo.
    pub fn is_signed_by(&self, key: &[u8]) -> bool {
        if self.signer.get().is_some_and(|signer| **signer == *key) {
            return true;
        }
        let is_signed = Signed::split(&self.der).is_some_and(|signed| signed.is_by(key));
        if is_signed {
            self.signer.get_or_init(|| key.into());
        }
        is_signed
    }

    /// For a certificate from its issuer.
    pub fn revokes(&self, certificate: &X509Certificate<'_>) -> bool {
        self.serials.binary_search(&certificate.serial).is_ok()
    }

    /// Whether a certificate from its issuer would be on this list, if it were revoked.
    pub fn covers(&self, certificate: &X509Certificate<'_>) -> bool {
        let points = certificate.extensions().iter().flat_map(|extension| match extension.parsed_extension() {
            ParsedExtension::CRLDistributionPoints(points) => &points.points[..],
            _ => &[],
        });
        let mut named = points.flat_map(|point| &point.distribution_point).flat_map(uris);
        self.for_authorities.is_none_or(|only| only == certificate.is_ca())
            && self.addresses.as_ref().is_none_or(|own| named.any(|uri| own.iter().any(|own| own == uri)))
    }

    pub fn revoked(&self) -> usize {
        self.serials.len()
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum RevocationError {
    #[error(transparent)]
    Pem(#[from] PemError),
    #[error("a revocation list is cut short or damaged: copy it again from the original")]
    Damaged,
    #[error("a revocation list is a delta, is indirect or has an unknown critical extension: use the CA's full list")]
    Unsupported,
    #[error("it holds more than {MAX_LISTS} revocation lists")]
    TooMany,
    #[error("no revocation list in it is signed by one of the CAs: use theirs, signed with SHA-256 or better")]
    Foreign,
}

/// How many certificates the fields of a list name. They are in the first sequence after its dates.
fn entries(fields: &[u8]) -> Option<usize> {
    let fields = elements(fields)?;
    let mut after_dates = fields.iter().skip_while(|field| !matches!(field.tag(), Tag::UtcTime | Tag::GeneralizedTime));
    after_dates.find(|field| field.tag() == Tag::Sequence).map_or(Some(0), |list| Some(elements(list.data)?.len()))
}

fn elements(mut der: &[u8]) -> Option<Vec<Any<'_>>> {
    let mut elements = Vec::new();
    while !der.is_empty() {
        let (rest, element) = Any::from_der(der).ok()?;
        elements.push(element);
        der = rest;
    }
    Some(elements)
}

fn uris<'a>(name: &'a DistributionPointName<'_>) -> impl Iterator<Item = &'a str> {
    let names = if let DistributionPointName::FullName(names) = name { &names[..] } else { &[] };
    names.iter().filter_map(|name| if let GeneralName::URI(uri) = name { Some(*uri) } else { None })
}

const MAX_LISTS: usize = 100;
