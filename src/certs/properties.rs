//! What the readers of stored records, session tickets and a CA's `Retry-After` promise for any input.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use rustls::server::ProducesTickets;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backoff::from_now;
use super::records::{Account, Authority, Certificate, Order, Random, Shared, TicketKey, Tickets};
use super::store::format::{decode, encode};
use super::store::{Id, StoreError};
use super::tickets::Ticketer;

/// A Secret as JSON.
pub fn stored_record(input: &[u8]) {
    let Ok(mut secret) = serde_json::from_slice::<Secret>(input) else { return };
    let texts = secret.string_data.take().into_iter().flatten();
    secret.data.get_or_insert_default().extend(texts.map(|(key, text)| (key, ByteString(text.into()))));
    if let Some(id) = Id::of(&secret, "lintel") {
        assert_eq!(Id::of(&id.blank("lintel"), "lintel"), Some(id));
    }
    let checks: [fn(&Secret); 6] = [
        survives::<Certificate>,
        survives::<Order>,
        survives::<Account>,
        survives::<Authority>,
        survives::<Tickets>,
        survives::<Shared>,
    ];
    checks.iter().for_each(|check| check(&secret));
}

pub fn session_ticket(input: &[u8]) {
    let ticketer = Ticketer::default();
    ticketer.install(&Tickets { keys: vec![TicketKey { from: Timestamp::UNIX_EPOCH, secret: Random([7; 32]) }] });
    let mut ticket = ticketer.encrypt(input).expect("it has a key");
    assert_eq!(ticketer.decrypt(&ticket).as_deref(), Some(input));
    assert_eq!(ticketer.decrypt(input), None);
    let place = input.first().map_or(0, |first| usize::from(*first) % ticket.len());
    assert_eq!(ticketer.decrypt(&ticket[..place]), None);
    ticket[place] ^= 1;
    assert_eq!(ticketer.decrypt(&ticket), None);
}

pub fn retry_after(input: &[u8]) {
    let Ok(response) = http::Response::builder().header("retry-after", input).body(()) else { return };
    let time = super::http::retry_after(&response);
    assert!(
        time.is_none_or(|time| time <= from_now(Duration::from_secs(8 * 86400))),
        "a CA can stop renewals for good"
    );
}

/// What was read can be written and read again, and an error quotes nothing that is stored.
fn survives<T: Serialize + DeserializeOwned>(secret: &Secret) {
    let write = |record: &T| encode(record, Secret::default()).expect("a record can be written");
    match decode::<T>(secret) {
        Ok(record) => assert!(decode(&write(&record)).is_ok_and(|again| write(&again) == write(&record))),
        Err(StoreError::Damaged { cause, .. }) => assert!(cause.len() < 50 && !cause.contains('"'), "{cause}"),
        Err(_) => {}
    }
}
