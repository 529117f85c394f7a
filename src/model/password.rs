//! Password hashes, as htpasswd files hold them.

use std::collections::BTreeMap;
use std::fmt;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use md5::{Digest, Md5};
use sha_crypt::{PasswordHashRef, PasswordVerifier, ShaCrypt};

use super::Users;

#[derive(Clone, PartialEq)]
pub struct PasswordHash(Scheme);

#[derive(Clone, PartialEq)]
enum Scheme {
    Bcrypt(Box<str>),
    ShaCrypt(Box<str>),
    Md5Crypt {
        magic: &'static str,
        salt: Box<str>,
        sum: Box<str>,
    },
    /// The digest, and then any salt.
    Sha1(Vec<u8>),
    /// The SHA-256 of a password that was given as it is.
    Plain(Vec<u8>),
}

/// Who can log in, and the entries that let nobody in.
#[derive(Clone, Debug, PartialEq)]
pub struct PasswordFile {
    pub users: Users,
    /// The number of each line, or the name of each key, by what is wrong with it.
    pub skipped: BTreeMap<PasswordError, Vec<String>>,
}

impl PasswordFile {
    /// An htpasswd file. The first line for a name counts, even if it locks the user out.
    pub fn parse(text: &[u8]) -> Self {
        let text = String::from_utf8_lossy(text);
        let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1_usize..);
        let lines = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
        Self::collect(lines.map(|(line, number)| (number, line.split_once(':'))))
    }

    /// A hash under each user's name.
    pub fn from_map<'a>(entries: impl Iterator<Item = (&'a str, &'a [u8])>) -> Self {
        Self::collect(entries.map(|(name, hash)| (format!("{name:?}"), str::from_utf8(hash).ok().map(|it| (name, it)))))
    }

    fn collect<'a>(entries: impl Iterator<Item = (impl ToString, Option<(&'a str, &'a str)>)>) -> Self {
        let (mut users, mut skipped) = (BTreeMap::new(), BTreeMap::<_, Vec<_>>::new());
        for (place, entry) in entries {
            let cause = entry.map_or(Some(PasswordError::NoHash), |(name, fields)| {
                let hash = PasswordHash::parse(fields.split(':').next().unwrap_or_default());
                users.entry(name).or_insert(hash).as_ref().err().copied()
            });
            cause.into_iter().for_each(|cause| skipped.entry(cause).or_default().push(place.to_string()));
        }
        let users = users.into_iter().filter_map(|(name, hash)| Some((name.into(), hash.ok()?)));
        Self { users: Users::new(users.collect()), skipped }
    }
}

impl PasswordHash {
    pub fn parse(text: &str) -> Result<Self, PasswordError> {
        let text = text.trim();
        if text.starts_with(['!', '*']) {
            return Err(PasswordError::Locked);
        }
        if let Some(password) = text.strip_prefix("{PLAIN}") {
            return Ok(Self::plain(password.as_bytes()));
        }
        if let Some(encoded) = text.strip_prefix("{SHA}").or_else(|| text.strip_prefix("{SSHA}")) {
            let bytes = STANDARD.decode(encoded).ok().filter(|bytes| bytes.len() >= SHA1_BYTES);
            return bytes.map(|bytes| Self(Scheme::Sha1(bytes))).ok_or(PasswordError::Damaged);
        }
        let scheme = match *text.split('$').collect::<Vec<_>>() {
            ["", "2a" | "2b" | "2x" | "2y", ..] => match text.parse::<bcrypt::HashParts>() {
                Ok(parts) if parts.get_cost() > MAX_BCRYPT_COST => return Err(PasswordError::Costly),
                Ok(_) => Scheme::Bcrypt(text.into()),
                Err(_) => return Err(PasswordError::Damaged),
            },
            ["", id @ ("1" | "apr1"), salt, sum] if salt.len() <= 8 && sum.len() == 22 => {
                let magic = if id == "1" { "$1$" } else { "$apr1$" };
                Scheme::Md5Crypt { magic, salt: salt.into(), sum: sum.into() }
            }
            ["", "5" | "6", first, .., sum] if matches!(sum.len(), 43 | 86) && PasswordHashRef::new(text).is_ok() => {
                match first.strip_prefix("rounds=").map(str::parse::<u64>) {
                    None | Some(Ok(1000..=MAX_SHA_ROUNDS)) => Scheme::ShaCrypt(text.into()),
                    Some(Ok(rounds)) if rounds > MAX_SHA_ROUNDS => return Err(PasswordError::Costly),
                    Some(_) => return Err(PasswordError::Damaged),
                }
            }
            ["", "1" | "apr1" | "5" | "6", ..] => return Err(PasswordError::Damaged),
            [""] => return Err(PasswordError::NoHash),
            [sum] if sum.len() == 13 && sum.bytes().all(|digit| CRYPT_DIGITS.contains(&digit)) => {
                return Err(PasswordError::Des);
            }
            _ => return Err(PasswordError::Unknown),
        };
        Ok(Self(scheme))
    }

    pub fn plain(password: &[u8]) -> Self {
        Self(Scheme::Plain(digest(&SHA256, password).as_ref().into()))
    }

    /// Slow by design: never call this on a thread that serves requests.
    pub fn verify(&self, password: &[u8]) -> bool {
        let same = |a: &[u8], b: &[u8]| verify_slices_are_equal(a, b).is_ok();
        match &self.0 {
            _ if password.len() > MAX_PASSWORD => false,
            Scheme::Bcrypt(hash) => bcrypt::verify(password, hash).unwrap_or(false),
            Scheme::ShaCrypt(hash) => {
                PasswordHashRef::new(hash).is_ok_and(|hash| ShaCrypt::default().verify_password(password, hash).is_ok())
            }
            Scheme::Md5Crypt { magic, salt, sum } => same(&md5_crypt(password, magic, salt.as_bytes()), sum.as_bytes()),
            Scheme::Sha1(bytes) => {
                let (sum, salt) = bytes.split_at(SHA1_BYTES);
                same(digest(&SHA1_FOR_LEGACY_USE_ONLY, &[password, salt].concat()).as_ref(), sum)
            }
            Scheme::Plain(sum) => same(digest(&SHA256, password).as_ref(), sum),
        }
    }
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

/// None of these quotes the text, which may be a password.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum PasswordError {
    #[error("the user is locked")]
    Locked,
    #[error("the hash is DES crypt, which is too weak to be supported: make it again with htpasswd -B")]
    Des,
    #[error("it is not NAME:HASH")]
    NoHash,
    #[error("the hash is not bcrypt, apr1, MD5-crypt, SHA-crypt or SHA-1: make it again with htpasswd -B")]
    Unknown,
    #[error("the hash is cut short or damaged: check that no shell expanded its $ signs")]
    Damaged,
    #[error(
        "the hash is too slow to check: use a bcrypt cost up to {MAX_BCRYPT_COST}, or up to {MAX_SHA_ROUNDS} rounds"
    )]
    Costly,
}

/// The checksum of FreeBSD's MD5 scheme, which Apache's differs from only in `magic`.
fn md5_crypt(password: &[u8], magic: &str, salt: &[u8]) -> Vec<u8> {
    let md5 = |parts: &[&[u8]]| -> [u8; 16] { Md5::digest(parts.concat()).into() };
    let filler: Vec<u8> = md5(&[password, salt, password]).into_iter().cycle().take(password.len()).collect();
    let bits = std::iter::successors(Some(password.len()), |length| Some(length >> 1)).take_while(|&length| length > 0);
    let bits: Vec<u8> = bits.map(|length| if length & 1 == 1 { 0 } else { password[0] }).collect();
    let mut sum = md5(&[password, magic.as_bytes(), salt, &filler, &bits]);
    for round in 0..1000 {
        let (first, last) = if round % 2 == 1 { (password, &sum[..]) } else { (&sum[..], password) };
        sum = md5(&[first, if round % 3 == 0 { &[] } else { salt }, if round % 7 == 0 { &[] } else { password }, last]);
    }
    let groups: [&[usize]; 6] = [&[0, 6, 12], &[1, 7, 13], &[2, 8, 14], &[3, 9, 15], &[4, 10, 5], &[11]];
    let encode = |group: &[usize]| {
        let value = group.iter().fold(0, |value, &index| value << 8 | usize::from(sum[index]));
        (0..=group.len()).map(move |digit| CRYPT_DIGITS[value >> (6 * digit) & 63])
    };
    groups.into_iter().flat_map(encode).collect()
}

const CRYPT_DIGITS: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const SHA1_BYTES: usize = 20;
/// About a second each. Caddy's `hash-password` uses this cost.
const MAX_BCRYPT_COST: u32 = 14;
const MAX_SHA_ROUNDS: u64 = 1_000_000;
/// SHA-crypt's time grows with the square of the length.
const MAX_PASSWORD: usize = 256;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_from_htpasswd_and_openssl_accept_only_their_password() {
        for hash in [
            "$2y$04$tTj4wF75mppW5PuVIV/2S.d1d5Q64G/2hNZhpHeziHNLZCQ.waAPO",
            "$apr1$ssARwgNX$ry6dVNJL2WZ6/4JNQ4L4c.",
            "{SHA}mN7MYuzjmaIu0w1JDvMzvn/ec4U=",
            "$5$Ws48htwiZ04vqrar$Mf93.KY7S6BRi2QBqOoKcarTY9tU9JE9VrqNst5jIA.",
            "$6$rounds=1000$FzvrvaZDORb5/i91$LHbAsaKaBdXRIb/Gk8nSQs5x5sIOV3lGaAQ7VO.ixn0QiwauuVeaYZupLx.lhfvI9JkWX60k64JP6pbRvzNMN.",
            "$1$V3ZMJqb1$pnk/YCqOhbc66rrT79xGe.",
            "{PLAIN}correct horse battery",
        ] {
            let parsed = PasswordHash::parse(hash).unwrap();
            assert!(parsed.verify(b"correct horse battery"), "{hash}");
            assert!(!parsed.verify(b"correct horse batter") && !parsed.verify(b""), "{hash}");
        }
    }

    #[test]
    fn a_file_may_have_comments_blank_lines_and_windows_line_ends() {
        let file = PasswordFile::parse("\u{feff}# staff\r\nann:{PLAIN}a:Ann\r\n\r\nann:{PLAIN}b\r\n".as_bytes());
        assert!(file.users.len() == 1 && file.users["ann"].verify(b"a") && file.skipped.is_empty());
    }

    #[test]
    fn a_bad_line_is_named_and_costs_only_its_own_user() {
        for (line, cause) in [
            ("hunter2", PasswordError::NoHash),
            ("b:", PasswordError::NoHash),
            ("b:hunter2", PasswordError::Unknown),
            ("b:!{PLAIN}x", PasswordError::Locked),
            ("b:*", PasswordError::Locked),
            ("b:rqXexS6ZhobKA", PasswordError::Des),
            ("b:$apr1$cut", PasswordError::Damaged),
            (&format!("b:$2y$31${}", ".".repeat(53)), PasswordError::Costly),
            (&format!("b:$5$rounds=999999999$salt${}", ".".repeat(43)), PasswordError::Costly),
        ] {
            let file = PasswordFile::parse(format!("a:{{PLAIN}}x\n{line}\nc:{{PLAIN}}x").as_bytes());
            assert_eq!(Vec::from_iter(file.users.keys().map(|name| &**name)), ["a", "c"], "{line}");
            assert_eq!(file.skipped, [(cause, vec!["2".into()])].into(), "{line}");
        }
    }
}
