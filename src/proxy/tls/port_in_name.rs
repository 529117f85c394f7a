//! Serves a client whose SNI has a port, such as `shop.example.com:443`. rustls 0.23 refuses that, and has no setting.
//!
//! rustls is shown the ClientHello with an underscore for the colon. Both sides prove that they saw the same handshake
//! by a hash of it, so for these connections the hash puts the colon back, and covers the bytes that were really sent.
//!
//! What would not go through that hash fails: a second ClientHello, which is therefore never asked for; resumption,
//! which is therefore not offered; and a client certificate in TLS 1.2.

use std::sync::LazyLock;

use rustls::crypto::hash::{Context, Hash, HashAlgorithm, Output};
use rustls::crypto::{CipherSuiteCommon, CryptoProvider};
use rustls::{SupportedCipherSuite, Tls12CipherSuite, Tls13CipherSuite};

use super::PROVIDER;
use super::hello::Extensions;

/// Changes the ClientHello in this record, and gives the provider that its handshake must use.
pub fn disguise(record: &mut [u8]) -> Option<CryptoProvider> {
    let sent = Extensions::in_record(record)?;
    let colon = before_port(sent.server_name, b':', record)?;
    let mut provider = CryptoProvider { cipher_suites: SUITES.clone(), ..(**PROVIDER).clone() };
    let has_share = |name| sent.key_shares.contains(&u16::from(name));
    if provider.kx_groups.iter().any(|group| has_share(group.name())) {
        provider.kx_groups.retain(|group| has_share(group.name()));
    }
    record[colon] = STAND_IN;
    Some(provider)
}

/// Where in `whole` the `mark` is that only digits follow in `name`.
fn before_port(name: &[u8], mark: u8, whole: &[u8]) -> Option<usize> {
    let mark = name.iter().rfind(|byte| !byte.is_ascii_digit()).filter(|byte| **byte == mark)?;
    whole.element_offset(mark)
}

/// rustls wants each suite and its hash to live for ever.
static SUITES: LazyLock<Vec<SupportedCipherSuite>> = LazyLock::new(|| {
    let common = |common: &CipherSuiteCommon| CipherSuiteCommon {
        hash_provider: Box::leak(Box::new(AsSent(common.hash_provider))),
        ..*common
    };
    let suites = PROVIDER.cipher_suites.iter().map(|suite| match *suite {
        SupportedCipherSuite::Tls12(suite) => SupportedCipherSuite::Tls12(Box::leak(Box::new(Tls12CipherSuite {
            common: common(&suite.common),
            ..*suite
        }))),
        SupportedCipherSuite::Tls13(suite) => SupportedCipherSuite::Tls13(Box::leak(Box::new(Tls13CipherSuite {
            common: common(&suite.common),
            ..*suite
        }))),
    });
    suites.collect()
});

struct AsSent(&'static dyn Hash);

impl Hash for AsSent {
    fn start(&self) -> Box<dyn Context> {
        Box::new(Transcript { inner: self.0.start(), is_empty: true })
    }

    fn hash(&self, data: &[u8]) -> Output {
        self.0.hash(data)
    }

    fn output_len(&self) -> usize {
        self.0.output_len()
    }

    fn algorithm(&self) -> HashAlgorithm {
        self.0.algorithm()
    }
}

struct Transcript {
    inner: Box<dyn Context>,
    is_empty: bool,
}

impl Context for Transcript {
    fn update(&mut self, data: &[u8]) {
        let hello = (self.is_empty && data.first() == Some(&CLIENT_HELLO)).then(|| Extensions::in_message(data));
        self.is_empty &= data.is_empty();
        match hello.flatten().and_then(|hello| before_port(hello.server_name, STAND_IN, data)) {
            Some(at) => [&data[..at], b":", &data[at + 1..]].into_iter().for_each(|part| self.inner.update(part)),
            None => self.inner.update(data),
        }
    }

    fn fork(&self) -> Box<dyn Context> {
        Box::new(Self { inner: self.inner.fork(), is_empty: self.is_empty })
    }

    fn fork_finish(&self) -> Output {
        self.inner.fork_finish()
    }

    fn finish(self: Box<Self>) -> Output {
        self.inner.finish()
    }
}

const STAND_IN: u8 = b'_';
const CLIENT_HELLO: u8 = 1;
