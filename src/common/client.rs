//! What Lintel's own requests share: whom they trust, how their errors read, and how long they are told to wait.

use std::error::Error;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, SystemTime};

use http::HeaderMap;
use http::header::{DATE, RETRY_AFTER};
use reqwest::ClientBuilder;
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};

/// A client that trusts `roots` besides the public ones, follows no redirect, and speaks HTTP/1.1 or only HTTP/2.
pub fn builder(roots: &[CertificateDer<'static>], http2: bool, timeout: Duration) -> Result<ClientBuilder, String> {
    let mut trusted = RootCertStore::clone(&PUBLIC_ROOTS);
    trusted.add_parsable_certificates(roots.iter().cloned());
    let mut tls = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(trusted)
        .with_no_client_auth();
    tls.alpn_protocols.extend(http2.then(|| b"h2".to_vec()));
    let builder = ClientBuilder::new()
        .tls_backend_preconfigured(tls)
        .user_agent(USER_AGENT)
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_TIMEOUT)
        .timeout(timeout);
    Ok(if http2 { builder.http2_prior_knowledge() } else { builder })
}

/// The causes, without the URL, whose query may be secret.
pub fn describe(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "no answer in time".into();
    }
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    let causes: Vec<_> = causes.map(ToString::to_string).collect();
    causes[causes.len().saturating_sub(2)..].join(": ")
}

/// The wait that `Retry-After` asks for, in seconds or as a date, up to `longest`.
pub fn retry_after(headers: &HeaderMap, longest: Duration) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let value = text(RETRY_AFTER).filter(|value| !value.is_empty())?;
    let wait = if value.bytes().all(|byte| byte.is_ascii_digit()) {
        value.parse().map_or(longest, Duration::from_secs)
    } else {
        // By the server's own clock, if it tells that.
        let now = text(DATE).and_then(|date| httpdate::parse_http_date(date).ok()).unwrap_or_else(SystemTime::now);
        httpdate::parse_http_date(value).ok()?.duration_since(now).unwrap_or_default()
    };
    Some(wait.min(longest))
}

/// The system's, or Mozilla's where the image has none.
pub static PUBLIC_ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    roots.into()
});

const USER_AGENT: &str = concat!("lintel/", env!("CARGO_PKG_VERSION"));
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_read_as_seconds_or_as_a_date_and_is_capped() {
        for (value, seconds) in [
            (" 7 ", Some(7)),
            ("99999999999999999999999", Some(60)),
            ("Sun, 06 Nov 1994 08:49:57 GMT", Some(20)),
            ("Sunday, 06-Nov-94 08:49:57 GMT", Some(20)),
            ("Sun, 06 Nov 1994 08:00:00 GMT", Some(0)),
            ("Mon, 07 Nov 1994 08:00:00 GMT", Some(60)),
            ("-1", None),
            ("soon", None),
            ("", None),
        ] {
            let fields = [(DATE, "Sun, 06 Nov 1994 08:49:37 GMT"), (RETRY_AFTER, value)];
            let headers = HeaderMap::from_iter(fields.map(|(name, value)| (name, value.parse().unwrap())));
            assert_eq!(retry_after(&headers, Duration::from_secs(60)), seconds.map(Duration::from_secs), "{value}");
        }
    }
}
