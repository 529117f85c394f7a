//! Session ticket keys that all replicas share.
//!
//! The next key is stored a whole period before its first use, so no replica meets a ticket that it cannot open, and an
//! old key is deleted with its last ticket, so a later theft does not expose old sessions.

use std::fmt;
use std::time::Duration;

use arc_swap::ArcSwap;
use aws_lc_rs::{aead, hmac};
use jiff::Timestamp;
use rustls::server::ProducesTickets;

use super::backoff::{Failure, later};
use super::keys;
use super::records::{TicketKey, Tickets};
use super::store::{Id, Store};

/// Issues no tickets until it has keys.
#[derive(Default)]
pub struct Ticketer {
    keys: ArcSwap<Vec<Key>>,
}

struct Key {
    from: Timestamp,
    name: [u8; NAME],
    secret: hmac::Key,
}

impl Ticketer {
    /// Takes up the stored keys, rotating them first if that is due.
    pub async fn refresh(&self, store: &Store) -> Result<(), Failure> {
        let tickets = store.settle(Id::Tickets, |stored| rotated(stored, Timestamp::now())).await?;
        self.install(&tickets);
        Ok(())
    }

    pub fn install(&self, tickets: &Tickets) {
        let keys = tickets.keys.iter().map(|key| {
            let secret = hmac::Key::new(hmac::HMAC_SHA256, &key.secret.0);
            let name = hmac::sign(&secret, b"name").as_ref().first_chunk().copied().unwrap_or_default();
            Key { from: key.from, name, secret }
        });
        self.keys.store(keys.collect::<Vec<_>>().into());
    }
}

impl Key {
    /// Each ticket is sealed with a key of its own, so there is no limit on tickets and the nonce can be fixed.
    fn cipher(&self, salt: &[u8; SALT]) -> Option<(aead::LessSafeKey, aead::Nonce)> {
        let key = aead::UnboundKey::new(&aead::AES_256_GCM, hmac::sign(&self.secret, salt).as_ref()).ok()?;
        Some((aead::LessSafeKey::new(key), aead::Nonce::assume_unique_for_key([0; aead::NONCE_LEN])))
    }
}

impl ProducesTickets for Ticketer {
    fn enabled(&self) -> bool {
        true
    }

    fn lifetime(&self) -> u32 {
        PERIOD.as_secs() as u32
    }

    fn encrypt(&self, plain: &[u8]) -> Option<Vec<u8>> {
        let (keys, now) = (self.keys.load(), Timestamp::now());
        let key = keys.iter().rfind(|key| key.from <= now).or(keys.first())?;
        let mut salt = [0; SALT];
        aws_lc_rs::rand::fill(&mut salt).ok()?;
        let (cipher, nonce) = key.cipher(&salt)?;
        let mut ticket = Vec::with_capacity(NAME + SALT + plain.len() + aead::MAX_TAG_LEN);
        ticket.extend(key.name.iter().chain(&salt).chain(plain));
        let tag = cipher.seal_in_place_separate_tag(nonce, aead::Aad::empty(), &mut ticket[NAME + SALT..]).ok()?;
        ticket.extend(tag.as_ref());
        Some(ticket)
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        let (name, rest) = ticket.split_first_chunk()?;
        let (salt, sealed) = rest.split_first_chunk()?;
        let (cipher, nonce) = self.keys.load().iter().find(|key| key.name == *name)?.cipher(salt)?;
        let mut plain = sealed.to_vec();
        let length = cipher.open_in_place(nonce, aead::Aad::empty(), &mut plain).ok()?.len();
        plain.truncate(length);
        Some(plain)
    }
}

impl fmt::Debug for Ticketer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticketer").finish_non_exhaustive()
    }
}

/// `None` while a key is still waiting for its turn.
fn rotated(stored: Option<&Tickets>, now: Timestamp) -> Result<Option<Tickets>, Failure> {
    let mut keys = stored.map(|tickets| tickets.keys.clone()).unwrap_or_default();
    if keys.last().is_some_and(|last| last.from > now) {
        return Ok(None);
    }
    keys.retain(|key| later(key.from, 2 * PERIOD) > now);
    while keys.last().is_none_or(|last| last.from <= now) {
        keys.push(TicketKey {
            from: keys.last().map_or(now, |last| later(last.from, PERIOD)),
            secret: keys::random()?,
        });
    }
    Ok(Some(Tickets { keys }))
}

/// How long a key seals tickets, and how long a ticket lives.
const PERIOD: Duration = Duration::from_secs(12 * 3600);
const NAME: usize = 8;
const SALT: usize = 24;

#[cfg(test)]
mod tests {
    use super::*;

    fn ticketer(tickets: &Tickets) -> Ticketer {
        let ticketer = Ticketer::default();
        ticketer.install(tickets);
        ticketer
    }

    #[test]
    fn a_ticket_opens_after_one_rotation_and_not_after_two() {
        let now = Timestamp::now();
        let first = rotated(None, now).unwrap().unwrap();
        assert!(rotated(Some(&first), later(now, PERIOD / 2)).unwrap().is_none());
        let second = rotated(Some(&first), later(now, PERIOD)).unwrap().unwrap();
        let third = rotated(Some(&second), later(now, 2 * PERIOD)).unwrap().unwrap();
        let ticket = ticketer(&first).encrypt(b"session").unwrap();
        assert_eq!(ticketer(&second).decrypt(&ticket).unwrap(), b"session");
        assert_eq!(ticketer(&third).decrypt(&ticket), None);
    }

    #[test]
    fn a_replica_that_has_not_seen_a_rotation_opens_tickets_from_after_it() {
        let before = rotated(None, Timestamp::now() - PERIOD).unwrap().unwrap();
        let after = rotated(Some(&before), Timestamp::now()).unwrap().unwrap();
        let ticket = ticketer(&after).encrypt(b"session").unwrap();
        assert_eq!(ticketer(&before).decrypt(&ticket).unwrap(), b"session");
    }

    #[test]
    fn a_changed_or_cut_ticket_does_not_open() {
        let ticketer = ticketer(&rotated(None, Timestamp::now()).unwrap().unwrap());
        let ticket = ticketer.encrypt(b"session").unwrap();
        for position in 0..ticket.len() {
            let mut changed = ticket.clone();
            changed[position] ^= 1;
            assert_eq!((ticketer.decrypt(&changed), ticketer.decrypt(&ticket[..position])), (None, None));
        }
    }
}
