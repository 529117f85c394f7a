//! The request that makes an account (RFC 8555, 7.3).
//!
//! The ACME library cannot send a contact or an external account with a key that it has not just made itself, and the
//! key must be stored before the CA hears of it.

use aws_lc_rs::hmac;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{Response, StatusCode};
use instant_acme::Error;
use rustls::pki_types::PrivatePkcs8KeyDer;
use serde_json::{Value, json};

use super::directory::{self, Directory};
use super::errors;
use crate::model::ExternalAccount;

pub struct Registered {
    pub url: String,
    /// Otherwise the CA had an account for the key already, and has left its contact as it was.
    pub is_new: bool,
}

pub async fn send(
    directory: &Directory,
    key: &PrivatePkcs8KeyDer<'_>,
    contact: Option<String>,
    external: Option<&ExternalAccount>,
) -> Result<Registered, Error> {
    let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, key.secret_pkcs8_der());
    let key = key.map_err(|_| Error::KeyRejected)?;
    // The point is a byte that says it is uncompressed, and then its two coordinates.
    let (x, y) = key.public_key().as_ref().get(1..).and_then(|xy| xy.split_at_checked(32)).ok_or(Error::KeyRejected)?;
    let jwk = json!({"crv": "P-256", "kty": "EC", "x": encode(x), "y": encode(y)});
    let url = &*directory.new_account;

    let mut payload = json!({"contact": contact.as_slice(), "termsOfServiceAgreed": true});
    if let Some(external) = external {
        let mac = |text: &[u8]| Ok(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &external.hmac_key.0), text));
        payload["externalAccountBinding"] =
            jws(&json!({"alg": "HS256", "kid": external.key_id, "url": url}), &jwk, mac)?;
    }

    let mut tries = 0;
    loop {
        let fresh = directory::send(directory.client.head(&*directory.new_nonce)).await?;
        let nonce = header(&fresh, "replay-nonce").ok_or("it has no Replay-Nonce")?;
        let sign = |text: &[u8]| key.sign(&SystemRandom::new(), text).map_err(|_| Error::Crypto);
        let body = jws(&json!({"alg": "ES256", "jwk": jwk, "nonce": nonce, "url": url}), &payload, sign)?;
        let request = directory.client.post(url).header(CONTENT_TYPE, "application/jose+json");
        let response = directory::send(request.body(body.to_string())).await?;
        if response.status().is_success() {
            let url = header(&response, "location").ok_or("it does not say where the account is")?.into();
            return Ok(Registered { url, is_new: response.status() == StatusCode::CREATED });
        }
        let error = Error::Api(serde_json::from_slice(response.body())?);
        tries += 1;
        if tries == NONCE_TRIES || !errors::is_problem(&error, "badNonce") {
            return Err(error);
        }
    }
}

/// In the flattened JSON form of RFC 7515.
fn jws<S: AsRef<[u8]>>(
    header: &Value,
    payload: &Value,
    sign: impl Fn(&[u8]) -> Result<S, Error>,
) -> Result<Value, Error> {
    let [protected, payload] = [header, payload].map(|part| encode(part.to_string()));
    let signature = encode(sign(format!("{protected}.{payload}").as_bytes())?);
    Ok(json!({"protected": protected, "payload": payload, "signature": signature}))
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

fn header<'a>(response: &'a Response<Bytes>, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

const NONCE_TRIES: u32 = 3;
