//! The stored records, in format 1. Released versions must keep reading them, so a field may only be added.

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::backoff::Reason;
use crate::model::{ChallengeType, KeyType};

#[derive(Clone, Serialize, Deserialize)]
pub struct Certificate {
    #[serde(rename = "tls.crt")]
    pub chain: String,
    #[serde(rename = "tls.key")]
    pub key: String,
    #[serde(flatten)]
    pub about: About,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct About {
    /// The issuer's name at the time.
    pub issuer: String,
    /// The ACME directory that issued it.
    pub directory: Option<String>,
    /// The fingerprint of the internal root that it chains to.
    pub root: Option<String>,
    pub profile: Option<String>,
    pub key_type: KeyType,
    pub issued_at: Timestamp,
    pub on_demand: Option<Demanded>,
    pub unused_since: Option<Timestamp>,
}

/// Marks what a handshake asked for, and no object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Demanded {
    pub since: Timestamp,
    /// The issuer that the Site picked.
    pub issuer: Option<String>,
}

/// Exists from the start of work on a name until that work succeeds.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Order {
    /// The replica at work on it.
    pub holder: Option<String>,
    /// The holder keeps changing this. Others watch for the change, and do not compare it with their own clocks.
    pub heartbeat: Timestamp,
    /// The fingerprint of the certificate that it is to replace.
    pub replaces: Option<String>,
    pub on_demand: Option<Demanded>,
    pub challenge: Option<Challenge>,
    pub attempts: Vec<Attempt>,
}

impl Order {
    pub fn attempt(&self, settings: &str) -> Option<&Attempt> {
        self.attempts.iter().find(|attempt| attempt.settings == settings)
    }

    pub fn attempt_mut(&mut self, settings: &str) -> &mut Attempt {
        let position = self.attempts.iter().position(|attempt| attempt.settings == settings);
        let attempt = match position {
            Some(position) => self.attempts.remove(position),
            None => Attempt { settings: settings.into(), ..Attempt::default() },
        };
        self.attempts.truncate(MAX_ATTEMPTS - 1);
        self.attempts.insert(0, attempt);
        &mut self.attempts[0]
    }
}

/// How one issuer has fared. Changing the issuer's settings starts afresh, so that a fix takes effect at once.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Attempt {
    /// The fingerprint of the issuer's settings.
    pub settings: String,
    /// Counted when one starts, so that a crash counts too.
    pub tries: u32,
    /// The tries that the CA turned down, which count against its limits.
    pub refusals: u32,
    /// Which of the issuer's challenges is next.
    pub turn: usize,
    pub retry_at: Timestamp,
    pub error: Option<StoredError>,
    pub placed: Option<Placed>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredError {
    pub reason: Reason,
    pub message: String,
}

/// An order that the CA knows, with the key that its certificate will be for.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Placed {
    pub url: String,
    pub key: String,
    pub key_type: KeyType,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Challenge {
    #[serde(rename = "type")]
    pub kind: ChallengeType,
    pub token: String,
    pub key_authorization: String,
    /// Noted before the record is created, so that whoever takes over can remove it.
    pub dns: Option<TxtRecord>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct TxtRecord {
    /// The issuer whose DNS provider has it.
    pub issuer: String,
    pub zone: String,
    pub name: String,
    pub value: String,
}

/// Has a holder while that replica registers it, and no URL until one has.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Account {
    pub holder: Option<String>,
    pub heartbeat: Option<Timestamp>,
    #[serde(rename = "account.key")]
    pub key: Option<String>,
    pub url: Option<String>,
    pub email: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Authority {
    #[serde(rename = "ca.crt")]
    pub root: String,
    #[serde(rename = "ca.key")]
    pub root_key: String,
    #[serde(rename = "intermediate.crt")]
    pub intermediate: Option<String>,
    #[serde(rename = "intermediate.key")]
    pub intermediate_key: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Tickets {
    /// Oldest first.
    pub keys: Vec<TicketKey>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct TicketKey {
    /// When it starts to seal tickets. It opens them as soon as it is known.
    pub from: Timestamp,
    pub secret: Random,
}

#[derive(Serialize, Deserialize)]
pub struct Shared {
    pub secret: Random,
}

/// 32 random bytes, stored as base64.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Random(pub [u8; 32]);

impl From<Random> for String {
    fn from(random: Random) -> Self {
        BASE64_STANDARD.encode(random.0)
    }
}

impl TryFrom<String> for Random {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = BASE64_STANDARD.decode(text).ok();
        bytes.and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or("not 32 bytes in base64")
    }
}

/// As many as a LintelConfig may have issuers. Those of earlier settings fall off the end.
const MAX_ATTEMPTS: usize = 64;
