//! Why a peer's certificate is not trusted.

use std::sync::Arc;

use rustls::{CertificateError, OtherError};

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Distrust {
    #[error("it is not from one of the CAs: add its CA, or have the intermediates sent along with it")]
    UnknownIssuer,
    #[error("it is self-signed, and is not itself among the CAs")]
    SelfSigned,
    #[error("its signature is not from the CA of that name, or the CA has an RSA key of under 2048 bits")]
    BadSignature,
    #[error("it or an intermediate is signed with SHA-1, MD5 or an unknown algorithm: issue it again with SHA-256")]
    WeakSignature,
    #[error("its RSA key has under 2048 bits: issue it again for a longer key")]
    ShortKey,
    #[error("the handshake is not signed with its key, or that is not RSA, P-256, P-384, P-521 or Ed25519")]
    NotItsKey,
    #[error("it or an intermediate has expired")]
    Expired,
    #[error("it or an intermediate is not valid yet")]
    NotYetValid,
    #[error("it or an intermediate is revoked")]
    Revoked,
    #[error("a CA in its chain has no revocation list: where there are lists, each CA needs one")]
    NoList,
    #[error("the revocation list of a CA in its chain has expired: replace the list")]
    ListExpired,
    #[error("its extended key usage lacks clientAuth, for a client, or serverAuth, for a backend")]
    WrongPurpose,
    #[error("its chain has more intermediates than are allowed")]
    TooLong,
    #[error("its issuer is not a CA")]
    InvalidIssuer,
    #[error("a CA's name constraints do not permit its names, or are of a kind that cannot be checked")]
    Constrained,
    #[error("it has a critical extension that is not understood")]
    CriticalExtension,
    #[error("it is malformed, or its chain is too complex")]
    Unreadable,
}

impl Distrust {
    /// In OpenSSL's words where it has some, since applications behind nginx read them.
    pub fn summary(self) -> &'static str {
        match self {
            Self::UnknownIssuer => "unable to verify the first certificate",
            Self::SelfSigned => "self-signed certificate",
            Self::BadSignature | Self::NotItsKey => "certificate signature failure",
            Self::WeakSignature => "CA signature digest algorithm too weak",
            Self::ShortKey => "EE certificate key too weak",
            Self::Expired => "certificate has expired",
            Self::NotYetValid => "certificate is not yet valid",
            Self::Revoked => "certificate revoked",
            Self::NoList => "unable to get certificate CRL",
            Self::ListExpired => "CRL has expired",
            Self::WrongPurpose => "unsupported certificate purpose",
            Self::TooLong => "certificate chain too long",
            Self::InvalidIssuer => "invalid CA certificate",
            Self::Constrained => "permitted subtree violation",
            Self::CriticalExtension => "unhandled critical extension",
            Self::Unreadable => "certificate rejected",
        }
    }

    /// Whether it says no more than that none of the CAs issued the certificate.
    pub fn is_of_a_stranger(self) -> bool {
        matches!(self, Self::UnknownIssuer | Self::SelfSigned | Self::BadSignature)
    }
}

impl From<webpki::Error> for Distrust {
    fn from(error: webpki::Error) -> Self {
        use webpki::Error::*;
        match error {
            UnknownIssuer => Self::UnknownIssuer,
            InvalidSignatureForPublicKey | UnsupportedSignatureAlgorithmForPublicKeyContext(_) => Self::BadSignature,
            UnsupportedSignatureAlgorithmContext(_) => Self::WeakSignature,
            CertExpired { .. } | InvalidCertValidity => Self::Expired,
            CertNotValidYet { .. } => Self::NotYetValid,
            RequiredEkuNotFoundContext(_) | EmptyEkuExtension => Self::WrongPurpose,
            PathLenConstraintViolated | MaximumPathDepthExceeded => Self::TooLong,
            EndEntityUsedAsCa | CertDistrusted => Self::InvalidIssuer,
            NameConstraintViolation | MalformedNameConstraint | UnsupportedNameType => Self::Constrained,
            UnsupportedCriticalExtension => Self::CriticalExtension,
            _ => Self::Unreadable,
        }
    }
}

/// This chooses the alert that the peer gets.
impl From<Distrust> for rustls::Error {
    fn from(distrust: Distrust) -> Self {
        Self::InvalidCertificate(match distrust {
            Distrust::UnknownIssuer | Distrust::SelfSigned => CertificateError::UnknownIssuer,
            Distrust::BadSignature | Distrust::NotItsKey => CertificateError::BadSignature,
            Distrust::Expired => CertificateError::Expired,
            Distrust::NotYetValid => CertificateError::NotValidYet,
            Distrust::Revoked => CertificateError::Revoked,
            Distrust::NoList => CertificateError::UnknownRevocationStatus,
            Distrust::ListExpired => CertificateError::ExpiredRevocationList,
            Distrust::WrongPurpose => CertificateError::InvalidPurpose,
            Distrust::Unreadable => CertificateError::BadEncoding,
            _ => return Self::Other(OtherError(Arc::new(distrust))),
        })
    }
}
