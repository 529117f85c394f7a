//! The CAs that clients and backends are verified against, with their revocation lists.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use aws_lc_rs::digest::{Context, SHA256};
use rustls::pki_types::{CertificateDer, TrustAnchor};
use serde::{Serialize, Serializer};
use x509_parser::certificate::X509Certificate;

use super::{RevocationError, RevocationList, Roots, Signed};

/// Cheap to clone, compare and hash.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Authorities {
    pub bundles: Vec<Arc<Bundle>>,
    /// How many of their lists have expired. What was verified before one did must be verified again.
    pub lapsed: usize,
}

impl Authorities {
    pub fn join(mut self, other: Self) -> Self {
        self.bundles.extend(other.bundles);
        Self { lapsed: self.lapsed + other.lapsed, ..self }
    }

    pub fn lists(&self) -> impl Iterator<Item = &RevocationList> {
        self.bundles.iter().flat_map(|bundle| &bundle.lists)
    }

    /// Whatever their lists say.
    pub fn are_same_as(&self, other: &Self) -> bool {
        self.bundles.iter().map(|it| it.digests.0).eq(other.bundles.iter().map(|it| it.digests.0))
    }
}

impl Serialize for Authorities {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let members = self.bundles.iter().flat_map(|bundle| &bundle.members).map(|member| member.name.clone());
        let lists = self.lists().map(|list| format!("{} revoked by {}", list.revoked(), list.issuer_name));
        serializer.collect_seq(members.chain(lists))
    }
}

/// What one Secret or ConfigMap holds. If it has any list, each certificate in a chain needs one from its issuer.
pub struct Bundle {
    /// One for each member, in the same order.
    pub anchors: Vec<TrustAnchor<'static>>,
    members: Vec<Member>,
    pub lists: Vec<RevocationList>,
    /// Of the certificates, and of the lists.
    digests: (Digest, Digest),
}

struct Member {
    der: CertificateDer<'static>,
    name: String,
    subject: Box<[u8]>,
    issuer: Box<[u8]>,
    key: Box<[u8]>,
    /// Whether one of the lists is its own.
    has_list: bool,
    /// The position of the member that issued it.
    parent: OnceLock<Option<usize>>,
}

type Digest = [u8; 32];

impl Bundle {
    pub fn new(roots: &Roots, lists: Option<&[u8]>) -> Result<Self, RevocationError> {
        let member = |der: &CertificateDer<'static>| {
            let anchor = webpki::anchor_from_trusted_cert(der).ok()?.to_owned();
            Some((anchor, Member::new(der, &x509_parser::parse_x509_certificate(der).ok()?.1)))
        };
        let (anchors, members) = roots.0.iter().filter_map(member).unzip();
        let digests = (digest(roots.0.iter().map(|der| &der[..])), digest(lists));
        let lists = lists.map(RevocationList::parse_all).transpose()?.unwrap_or_default();
        let mut bundle = Self { anchors, members, lists, digests };
        for list in &bundle.lists {
            let signers = bundle.named(list.issuer()).filter(|&at| list.is_signed_by(&bundle.members[at].key));
            Vec::from_iter(signers).into_iter().for_each(|at| bundle.members[at].has_list = true);
        }
        match bundle.lists.is_empty() || bundle.members.iter().any(|member| member.has_list) {
            true => Ok(bundle),
            false => Err(RevocationError::Foreign),
        }
    }

    pub fn certificates(&self) -> impl Iterator<Item = &CertificateDer<'static>> {
        self.members.iter().map(|member| &member.der)
    }

    /// The names of the CAs that lack a list where others have one.
    pub fn unlisted(&self) -> impl Iterator<Item = &str> {
        self.members.iter().filter(|member| !member.has_list && !self.lists.is_empty()).map(|member| &*member.name)
    }

    /// The certificate of one of the anchors, and then each of its issuers that is here too.
    pub fn lineage(&self, anchor: &TrustAnchor<'_>) -> Vec<&CertificateDer<'static>> {
        let mut positions = Vec::new();
        let mut next = self.anchors.iter().position(|own| std::ptr::eq(own.subject.as_ptr(), anchor.subject.as_ptr()));
        while let Some(at) = next.filter(|at| !positions.contains(at) && positions.len() < MAX_LINEAGE) {
            positions.push(at);
            next = self.parent(&self.members[at]);
        }
        positions.into_iter().map(|at| &self.members[at].der).collect()
    }

    /// The signature only tells namesakes apart: a member is trusted even if it is signed with SHA-1.
    fn parent(&self, member: &Member) -> Option<usize> {
        *member.parent.get_or_init(|| {
            let signed = Signed::split(&member.der).filter(|_| member.issuer != member.subject)?;
            let mut named = self.named(&member.issuer);
            named.clone().find(|&at| signed.is_by(&self.members[at].key)).or(named.next())
        })
    }

    fn named<'a>(&'a self, name: &'a [u8]) -> impl Iterator<Item = usize> + Clone {
        (0..self.members.len()).filter(move |&at| *self.members[at].subject == *name).take(MAX_NAMESAKES)
    }
}

impl Member {
    fn new(der: &CertificateDer<'static>, parsed: &X509Certificate<'_>) -> Self {
        Self {
            der: der.clone(),
            name: parsed.subject().to_string(),
            subject: parsed.subject().as_raw().into(),
            issuer: parsed.issuer().as_raw().into(),
            key: parsed.public_key().raw.into(),
            has_list: false,
            parent: OnceLock::new(),
        }
    }
}

impl PartialEq for Bundle {
    fn eq(&self, other: &Self) -> bool {
        self.digests == other.digests
    }
}

impl Eq for Bundle {}

impl Hash for Bundle {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.digests.hash(state);
    }
}

impl fmt::Debug for Bundle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.members.iter().map(|member| &member.name)).finish()
    }
}

fn digest<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Digest {
    let mut context = Context::new(&SHA256);
    parts.into_iter().for_each(|part| context.update(part));
    context.finish().as_ref().try_into().expect("SHA-256 has 32 bytes")
}

/// These bound the signatures that a bundle can have checked.
const MAX_NAMESAKES: usize = 16;
const MAX_LINEAGE: usize = 8;
