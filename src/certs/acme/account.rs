//! The one account that all replicas use at a CA.

use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::header::CONTENT_TYPE;
use instant_acme::Account;
use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::pki_types::pem::PemObject;
use serde::Deserialize;
use tokio::time::Instant;

use super::directory::{self, Directory};
use super::registration::{self, Registered};
use crate::certs::backoff::{self, Failure, Reason};
use crate::certs::store::{Entry, Id, StoreError};
use crate::certs::{Context, claim, records};
use crate::model::{Acme, Credential, ExternalAccount};

/// Registers it if need be. Only one replica does, since some CAs let an external account's key be used just once.
/// For the same reason the account's key is stored first: whoever takes over asks with it again, and gets that account.
pub async fn open(context: &Context, directory: &Directory, acme: &Acme) -> Result<Account, Failure> {
    let mut watched: Option<(Option<String>, Instant)> = None;
    loop {
        let mut entry = context.store.read::<records::Account>(id(acme)).await?;
        if let Some(records::Account { key: Some(_), url: Some(_), .. }) = entry.value {
            return resume(context, directory, acme, entry).await;
        }
        watched.take_if(|(version, _)| version.as_deref() != entry.version());
        let (_, since) = watched.get_or_insert_with(|| (entry.version().map(Into::into), Instant::now()));
        let stored = entry.value.clone().unwrap_or_default();
        if stored.holder.is_some() && since.elapsed() < claim::ABANDONED {
            tokio::time::sleep(POLL).await;
            continue;
        }
        let pem = match stored.key {
            Some(pem) => pem,
            None => rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?.serialize_pem(),
        };
        let key = parse_key(context, acme, &pem)?;
        let unregistered = records::Account { key: Some(pem), ..Default::default() };
        let in_progress = || records::Account {
            holder: Some(context.replica.clone()),
            heartbeat: Some(Timestamp::now()),
            ..unregistered.clone()
        };
        match context.store.write(&mut entry, in_progress()).await {
            Err(StoreError::Conflict) => continue,
            claimed => claimed?,
        }
        let heartbeat = async {
            loop {
                tokio::time::sleep(claim::HEARTBEAT).await;
                context.store.write(&mut entry, in_progress()).await.ok();
            }
        };
        let registered = tokio::select! {
            registered = register(directory, acme, &key) => registered,
            never = heartbeat => never,
        };
        match registered {
            Ok(Registered { url, is_new }) => {
                tracing::info!(account = url, "registered an ACME account");
                let email = acme.email.clone().filter(|_| is_new);
                keep(context, acme, &records::Account { url: Some(url), email, ..unregistered }).await?;
            }
            Err(failure) => {
                // The key stays, since the CA may have made the account although its answer was lost.
                context.store.write(&mut entry, unregistered).await.ok();
                return Err(failure);
            }
        }
    }
}

fn parse_key(context: &Context, acme: &Acme, pem: &str) -> Result<PrivatePkcs8KeyDer<'static>, StoreError> {
    let damaged = |_| StoreError::Damaged { name: context.store.name(&id(acme)), cause: "its key is not PEM".into() };
    PrivatePkcs8KeyDer::from_pem_slice(pem.as_bytes()).map_err(damaged)
}

/// Stores the account even if a rival has taken over, unless that one has finished.
async fn keep(context: &Context, acme: &Acme, record: &records::Account) -> Result<(), StoreError> {
    let change = |stored: Option<&records::Account>| {
        let is_vacant = stored.is_none_or(|stored| stored.key.is_none() || stored.url.is_none());
        Ok::<_, StoreError>(is_vacant.then(|| record.clone()))
    };
    let mut failures = 0;
    loop {
        match context.store.settle(id(acme), change).await {
            Err(StoreError::Unavailable { .. }) if failures < STORE_RETRIES => failures += 1,
            settled => return settled.map(drop),
        }
        tokio::time::sleep(backoff::after_failures(failures)).await;
    }
}

/// Drops an account that the CA no longer has, unless another replica has already replaced it.
pub async fn forget(context: &Context, acme: &Acme, lost: &Account) -> Result<(), Failure> {
    let entry = context.store.read::<records::Account>(id(acme)).await?;
    if entry.value.as_ref().and_then(|stored| stored.url.as_deref()) != Some(lost.id()) {
        return Ok(());
    }
    tracing::warn!(account = lost.id(), "the CA no longer has the account, so a new one is registered");
    match context.store.remove(&entry).await {
        Err(StoreError::Conflict) => Ok(()),
        removed => Ok(removed?),
    }
}

async fn resume(
    context: &Context,
    directory: &Directory,
    acme: &Acme,
    mut entry: Entry<records::Account>,
) -> Result<Account, Failure> {
    let stored = entry.value.take().unwrap_or_default();
    let key = parse_key(context, acme, stored.key.as_deref().unwrap_or_default())?;
    let url = stored.url.clone().unwrap_or_default();
    let builder = Account::builder_with_http(Box::new(directory.clone()));
    let account = builder.from_parts(url, key, acme.directory.clone()).await?;
    if stored.email != acme.email {
        // A stale address is no reason to go without a certificate, and the next order tries again.
        match account.update_contacts(contact(acme).as_deref().as_slice()).await {
            Ok(()) => {
                drop(context.store.write(&mut entry, records::Account { email: acme.email.clone(), ..stored }).await)
            }
            Err(error) => tracing::warn!(%error, "cannot change the ACME account's email address"),
        }
    }
    Ok(account)
}

async fn register(directory: &Directory, acme: &Acme, key: &PrivatePkcs8KeyDer<'_>) -> Result<Registered, Failure> {
    let external = match (&acme.external_account, &acme.email) {
        (None, Some(email)) if acme.directory == Acme::ZERO_SSL => Some(zero_ssl_binding(directory, email).await?),
        (external, _) => external.clone(),
    };
    Ok(registration::send(directory, key, contact(acme), external.as_ref()).await?)
}

/// ZeroSSL requires an external account, and gives one out for an email address.
async fn zero_ssl_binding(directory: &Directory, email: &str) -> Result<ExternalAccount, Failure> {
    #[derive(Deserialize)]
    struct Binding {
        eab_kid: String,
        eab_hmac_key: String,
    }

    let form = format!("email={}", utf8_percent_encode(email, NON_ALPHANUMERIC));
    let request = directory.client.post(ZERO_SSL_BINDING).header(CONTENT_TYPE, "application/x-www-form-urlencoded");
    let response = directory::send(request.body(form)).await?;
    let binding = serde_json::from_slice(response.body()).ok().and_then(|Binding { eab_kid, eab_hmac_key }| {
        let key = BASE64_URL_SAFE_NO_PAD.decode(eab_hmac_key.trim_end_matches('=')).ok()?;
        Some(ExternalAccount { key_id: eab_kid, hmac_key: Credential(key) })
    });
    let advice = "ZeroSSL gave no external account for this email address: set externalAccount from its dashboard";
    binding.ok_or_else(|| Failure::new(Reason::OrderRefused, advice))
}

fn id(acme: &Acme) -> Id {
    Id::Account(match &acme.external_account {
        Some(external) => format!("{} {}", acme.directory, external.key_id),
        None => acme.directory.clone(),
    })
}

fn contact(acme: &Acme) -> Option<String> {
    acme.email.as_ref().map(|email| format!("mailto:{email}"))
}

const ZERO_SSL_BINDING: &str = "https://api.zerossl.com/acme/eab-credentials-email";
/// About a minute of them.
const STORE_RETRIES: u32 = 5;
const POLL: Duration = Duration::from_millis(500);
