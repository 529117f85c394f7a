//! The one account that all replicas use at a CA.

use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::header::CONTENT_TYPE;
use instant_acme::{Account, AccountBuilder, ExternalAccountKey, NewAccount};
use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::pki_types::pem::PemObject;
use serde::Deserialize;
use tokio::time::Instant;

use super::directory::{self, Directory};
use crate::certs::backoff::{self, Failure, Reason};
use crate::certs::store::{Entry, Id, StoreError};
use crate::certs::{Context, claim, records};
use crate::model::Acme;

/// Registers it if need be. Only one replica does, since some CAs let an external account's key be used just once.
pub async fn open(context: &Context, directory: &Directory, acme: &Acme) -> Result<Account, Failure> {
    let mut watched: Option<(Option<String>, Instant)> = None;
    loop {
        let mut entry = context.store.read::<records::Account>(id(acme)).await?;
        if let Some(records::Account { key: Some(_), url: Some(_), .. }) = entry.value {
            return resume(context, directory, acme, entry).await;
        }
        watched.take_if(|(version, _)| version.as_deref() != entry.version());
        let (_, since) = watched.get_or_insert_with(|| (entry.version().map(Into::into), Instant::now()));
        if entry.version().is_some() && since.elapsed() < claim::ABANDONED {
            tokio::time::sleep(POLL).await;
            continue;
        }
        match context.store.write(&mut entry, in_progress(context)).await {
            Err(StoreError::Conflict) => continue,
            claimed => claimed?,
        }
        let heartbeat = async {
            loop {
                tokio::time::sleep(claim::HEARTBEAT).await;
                context.store.write(&mut entry, in_progress(context)).await.ok();
            }
        };
        let registered = tokio::select! {
            registered = register(directory, acme) => registered,
            never = heartbeat => never,
        };
        match registered {
            Ok(record) => keep(context, acme, &record).await?,
            Err(failure) => {
                context.store.remove(&entry).await.ok();
                return Err(failure);
            }
        }
    }
}

fn in_progress(context: &Context) -> records::Account {
    records::Account { holder: Some(context.replica.clone()), heartbeat: Some(Timestamp::now()), ..Default::default() }
}

/// The key exists nowhere else, so it is stored even if a rival has taken over, unless that one has finished.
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
    let key = PrivatePkcs8KeyDer::from_pem_slice(stored.key.as_deref().unwrap_or_default().as_bytes());
    let damaged = |_| StoreError::Damaged { name: context.store.name(&id(acme)), cause: "its key is not PEM".into() };
    let url = stored.url.clone().unwrap_or_default();
    let account = builder(directory).from_parts(url, key.map_err(damaged)?, acme.directory.clone()).await?;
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

async fn register(directory: &Directory, acme: &Acme) -> Result<records::Account, Failure> {
    let binding = match (&acme.external_account, &acme.email) {
        (Some(external), _) => Some(ExternalAccountKey::new(external.key_id.clone(), &external.hmac_key.0)),
        (None, Some(email)) if acme.directory == Acme::ZERO_SSL => Some(zero_ssl_binding(directory, email).await?),
        (None, _) => None,
    };
    let contact = contact(acme);
    let contact = contact.as_deref();
    let request =
        NewAccount { contact: contact.as_slice(), terms_of_service_agreed: true, only_return_existing: false };
    let (account, credentials) = builder(directory).create(&request, acme.directory.clone(), binding.as_ref()).await?;
    let key = Some(rcgen::KeyPair::try_from(credentials.private_key())?.serialize_pem());
    let record =
        records::Account { key, url: Some(account.id().into()), email: acme.email.clone(), ..Default::default() };
    tracing::info!(account = account.id(), "registered an ACME account");
    Ok(record)
}

/// ZeroSSL requires an external account, and gives one out for an email address.
async fn zero_ssl_binding(directory: &Directory, email: &str) -> Result<ExternalAccountKey, Failure> {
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
        Some(ExternalAccountKey::new(eab_kid, &key))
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

fn builder(directory: &Directory) -> AccountBuilder {
    Account::builder_with_http(Box::new(directory.clone()))
}

fn contact(acme: &Acme) -> Option<String> {
    acme.email.as_ref().map(|email| format!("mailto:{email}"))
}

const ZERO_SSL_BINDING: &str = "https://api.zerossl.com/acme/eab-credentials-email";
/// About a minute of them.
const STORE_RETRIES: u32 = 5;
const POLL: Duration = Duration::from_millis(500);
