//! Asks a CA when it would like a certificate renewed (RFC 9773).

use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;

use super::directory::{self, Directories};
use crate::certs::backoff::{Failure, Reason, from_now, jittered};
use crate::certs::http;
use crate::certs::renewal::Window;
use crate::model::{Acme, Issuer, IssuerKind, KeyPair};

#[derive(Clone, Copy)]
pub struct Advice {
    pub window: Option<Window>,
    pub ask_again_at: Timestamp,
}

/// Failing to get advice is no error: the certificate's own lifetime then decides.
pub async fn advice(directories: &Directories, issuer: &Issuer, pair: &KeyPair) -> Advice {
    let none = |wait| Advice { window: None, ask_again_at: from_now(jittered(wait)) };
    let IssuerKind::Acme(acme) = &issuer.kind else { return none(LONGEST) };
    match ask(directories, acme, pair).await {
        Ok(advice) => advice.unwrap_or_else(|| none(LONGEST)),
        Err(error) => {
            tracing::debug!(issuer = %issuer.name, %error, "no renewal advice");
            none(AFTER_FAILURE)
        }
    }
}

async fn ask(directories: &Directories, acme: &Acme, pair: &KeyPair) -> Result<Option<Advice>, Failure> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct RenewalInfo {
        suggested_window: Window,
    }

    let directory = directories.get(acme).await?;
    let (Some(url), Some(certificate)) = (&directory.renewal_info, super::identify(pair)) else { return Ok(None) };
    let response =
        directory::send(directory.client.get(format!("{}/{certificate}", url.trim_end_matches('/')))).await?;
    let window = serde_json::from_slice::<RenewalInfo>(response.body()).ok().map(|info| info.suggested_window);
    let window = window.filter(|window| window.start < window.end);
    let window = window.ok_or_else(|| Failure::new(Reason::IssuerUnreachable, http::summary(&response)))?;
    let again = http::retry_after(&response).unwrap_or_else(|| from_now(USUAL));
    Ok(Some(Advice { window: Some(window), ask_again_at: again.max(from_now(SHORTEST)).min(from_now(LONGEST)) }))
}

/// The bounds and the default that the RFC suggests.
const SHORTEST: Duration = Duration::from_secs(60);
const USUAL: Duration = Duration::from_secs(6 * 3600);
const LONGEST: Duration = Duration::from_secs(24 * 3600);
const AFTER_FAILURE: Duration = Duration::from_secs(3600);
