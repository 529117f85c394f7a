//! Verifies a client's or backend's certificate against CAs that a tenant gave.

use std::cell::Cell;

use rustls::DigitallySignedStruct;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::verify_tls13_signature_with_raw_key;
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer, UnixTime};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter, KeyUsage, RawPublicKeyEntity, VerifiedPath};
use x509_parser::certificate::X509Certificate;
use x509_parser::public_key::PublicKey;

use super::PROVIDER;
use super::distrust::Distrust;
use super::stand_in::StandIn;
use crate::model::{Authorities, Bundle, TlsVersion};

pub struct Chain<'a> {
    pub leaf: &'a CertificateDer<'a>,
    /// In any order, and not all need be of use.
    pub intermediates: &'a [CertificateDer<'a>],
}

#[derive(Clone, Copy)]
pub struct Trusted {
    /// A CA on the way limits the names below it. Only alternative names have been held to that.
    pub constrained: bool,
}

impl Chain<'_> {
    pub fn verify(
        &self,
        authorities: &Authorities,
        usage: KeyUsage,
        max_intermediates: Option<u8>,
        now: UnixTime,
    ) -> Result<Trusted, Distrust> {
        match self.verify_for(authorities, usage, max_intermediates, now) {
            // webpki looks at this first, but it matters only if nothing else is wrong.
            Err(Distrust::WrongPurpose) => {
                self.verify_for(authorities, AnyPurpose, max_intermediates, now).and(Err(Distrust::WrongPurpose))
            }
            verdict => verdict,
        }
    }

    fn verify_for(
        &self,
        authorities: &Authorities,
        usage: impl ExtendedKeyUsageValidator + Copy,
        max_intermediates: Option<u8>,
        now: UnixTime,
    ) -> Result<Trusted, Distrust> {
        let leaf = parse(self.leaf)?;
        let stand_in = StandIn::of(self.leaf, &leaf);
        let all = PROVIDER.signature_verification_algorithms.all;
        let wrapped = stand_in.as_ref().map(|stand_in| stand_in.algorithms(all)).unwrap_or_default();
        let wrapped: Vec<_> = wrapped.iter().map(|algorithm| algorithm as _).collect();
        let (shown, algorithms) = stand_in.as_ref().map_or((self.leaf, all), |stand_in| (&stand_in.der, &wrapped));
        let shown = EndEntityCert::try_from(shown)?;
        // A root of version 1 that is sent along would hide the real cause of a failure.
        let readable = self.intermediates.iter().filter(|der| EndEntityCert::try_from(*der).is_ok());
        let intermediates: Vec<_> = readable.map(|der| CertificateDer::from(&der[..])).collect();

        let is_own_issuer = leaf.issuer().as_raw() == leaf.subject().as_raw();
        let mut outcome = Err(if is_own_issuer { Distrust::SelfSigned } else { Distrust::UnknownIssuer });
        for bundle in &authorities.bundles {
            let (rules, judged) = (Rules { authorities, bundle, max_intermediates, now }, Cell::new(None));
            let judge = |path: &VerifiedPath<'_>| {
                let verdict = rules.judge(&leaf, path);
                judged.set(Some(verdict));
                verdict.map(drop).map_err(|_| webpki::Error::UnknownIssuer)
            };
            let path =
                shown.verify_for_usage(algorithms, &bundle.anchors, &intermediates, now, usage, None, Some(&judge));
            match (path, judged.get()) {
                (Ok(_), Some(Ok(trusted))) => return Ok(trusted),
                (_, Some(Err(distrust))) => outcome = Err(distrust),
                (Err(webpki::Error::UnknownIssuer) | Ok(_), _) => {}
                (Err(error), _) => {
                    outcome = Err(outcome.err().filter(|it| !it.is_of_a_stranger()).unwrap_or(error.into()))
                }
            }
        }
        outcome
    }
}

#[derive(Clone, Copy)]
struct AnyPurpose;

impl ExtendedKeyUsageValidator for AnyPurpose {
    fn validate(&self, mut purposes: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        purposes.try_for_each(|purpose| purpose.map(drop))
    }
}

/// What is asked of a path beyond its signatures, dates and constraints.
struct Rules<'a> {
    authorities: &'a Authorities,
    bundle: &'a Bundle,
    max_intermediates: Option<u8>,
    now: UnixTime,
}

impl Rules<'_> {
    fn judge(&self, leaf: &X509Certificate<'_>, path: &VerifiedPath<'_>) -> Result<Trusted, Distrust> {
        let sent: Vec<_> = path.intermediate_certificates().map(|certificate| certificate.der()).collect();
        // A path ends at the first CA of the bundle, but an intermediate there can be revoked like any other.
        let issuers = sent.iter().chain(self.bundle.lineage(path.anchor())).map(|der| parse(der));
        let issuers = issuers.collect::<Result<Vec<_>, _>>()?;
        let (anchor, top) = issuers.get(sent.len()).zip(issuers.last()).ok_or(Distrust::UnknownIssuer)?;

        // Only a root may be too old to say that it is a CA.
        let is_root = anchor.issuer().as_raw() == anchor.subject().as_raw();
        let is_authority = anchor.basic_constraints().ok().flatten().map_or(is_root, |it| it.value.ca);
        let may_sign =
            |it: &X509Certificate<'_>| it.key_usage().ok().flatten().is_none_or(|it| it.value.key_cert_sign());
        let is_pinned = anchor.public_key().raw == leaf.public_key().raw;
        if !(is_authority || is_pinned) || !issuers[..sent.len()].iter().all(may_sign) {
            return Err(Distrust::InvalidIssuer);
        }
        if !is_root && anchor.validity().not_after.timestamp() < self.now.as_secs() as i64 {
            return Err(Distrust::Expired);
        }
        let links = std::iter::once(leaf).chain(&issuers).zip(&issuers);
        let root = Some((top, top)).filter(|_| top.issuer().as_raw() == top.subject().as_raw());
        let mut doubt = Ok(());
        for (certificate, issuer) in links.chain(root) {
            match self.status(certificate, issuer) {
                Err(Distrust::Revoked) => return Err(Distrust::Revoked),
                _ if self.bundle.lists.is_empty() || std::ptr::eq(certificate, top) => {}
                status => doubt = doubt.and(status),
            }
        }
        doubt?;
        // What a CA of the bundle has signed itself is never too deep.
        if !sent.is_empty() && self.max_intermediates.is_some_and(|most| issuers.len() - 1 > most.into()) {
            return Err(Distrust::TooLong);
        }
        Ok(Trusted { constrained: issuers.iter().any(|it| !matches!(it.name_constraints(), Ok(None))) })
    }

    fn status(&self, certificate: &X509Certificate<'_>, issuer: &X509Certificate<'_>) -> Result<(), Distrust> {
        let named = self.authorities.lists().filter(|list| list.issuer() == certificate.issuer().as_raw());
        let mut status = Err(Distrust::NoList);
        for list in named.filter(|list| list.is_signed_by(issuer.public_key().raw)) {
            let is_current = list.next_update.is_none_or(|end| end.as_second() > self.now.as_secs() as i64);
            if list.revokes(certificate) {
                return Err(Distrust::Revoked);
            } else if list.covers(certificate) {
                status = status.or(if is_current { Ok(()) } else { Err(Distrust::ListExpired) });
            }
        }
        status
    }
}

/// Checks that the peer holds the key of its certificate, which may be of any version.
pub fn verify_handshake(
    version: TlsVersion,
    message: &[u8],
    leaf: &CertificateDer<'_>,
    signed: &DigitallySignedStruct,
) -> Result<HandshakeSignatureValid, Distrust> {
    let key = match EndEntityCert::try_from(leaf) {
        Ok(certificate) => certificate.subject_public_key_info(),
        Err(_) => SubjectPublicKeyInfoDer::from(parse(leaf)?.public_key().raw.to_vec()),
    };
    let supported = &PROVIDER.signature_verification_algorithms;
    let is_valid = match version {
        TlsVersion::Tls13 => verify_tls13_signature_with_raw_key(message, &key, signed, supported).is_ok(),
        // Here a scheme names no curve, and so stands for several algorithms.
        TlsVersion::Tls12 => {
            let key = RawPublicKeyEntity::try_from(&key)?;
            let schemes = supported.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
            let mut algorithms = schemes.flat_map(|(_, algorithms)| *algorithms);
            algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok())
        }
    };
    if is_valid {
        return Ok(HandshakeSignatureValid::assertion());
    }
    let is_short = matches!(parse(leaf)?.public_key().parsed(), Ok(PublicKey::RSA(key)) if key.key_size() < 2048);
    Err(if is_short { Distrust::ShortKey } else { Distrust::NotItsKey })
}

fn parse(der: &[u8]) -> Result<X509Certificate<'_>, Distrust> {
    x509_parser::parse_x509_certificate(der).map(|(_, parsed)| parsed).map_err(|_| Distrust::Unreadable)
}
