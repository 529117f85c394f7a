//! The fuzz targets, and the properties that each gives its input to.
//!
//! A property is a function of any bytes, in an area's `properties` module, that panics if a parser is wrong about
//! them. `cargo test` runs each on seeded mutations of its seeds in `fuzz/seeds/`, and `fuzz/run` under libFuzzer.

#[cfg(test)]
mod tests;

use std::borrow::Cow;

macro_rules! targets {
    ($($target:ident, $cases:literal cases: $($area:ident::$property:ident),+;)+) => {
        $(pub fn $target(input: &[u8]) {
            $(crate::$area::properties::$property(input);)+
        })+

        #[cfg(test)]
        const TARGETS: &[(&str, &[&str])] = &[$((stringify!($target), &[$(stringify!($property)),+])),+];

        #[cfg(test)]
        mod holds_for_its_seeds_and_their_mutations {
            $($(#[test]
            fn $property() {
                let seeds = concat!(stringify!($target), "/", stringify!($property));
                super::tests::check(seeds, $cases, crate::$area::properties::$property);
            })+)+
        }
    };
}

// Each target links the whole library, so properties of like cost share one. The cases are for each property's test.
targets! {
    values, 1000 cases: model::host, model::path, model::template, compile::quantity, compile::network,
        compile::nginx_snippet, compile::nginx_variables, compile::nginx_url, compile::port_allocation,
        compile::recorded_claim, source::progress;
    expressions, 100 cases: model::pattern, model::cel, compile::nginx_regex;
    credentials, 200 cases: model::htpasswd, model::password_hash, model::authorized_keys, model::pem,
        model::revocation_lists, proxy::client_certificate;
    documents, 200 cases: source::encoding, source::yaml, certs::stored_record, cli::flags;
    manifests, 100 cases: cli::manifest;
    annotations, 100 cases: cli::ingress_annotations;
    import, 200 cases: import::caddy_config;
    connections, 500 cases: proxy::proxy_header, proxy::first_bytes, proxy::client_hello, certs::session_ticket;
    fields, 500 cases: proxy::request_target, proxy::query, proxy::cookies, proxy::forwarded, proxy::accept_encoding,
        proxy::conditions, proxy::basic_credentials, proxy::affinity_token, proxy::trace_context, certs::retry_after;
    messages, 500 cases: proxy::http1_request, proxy::http1_response, proxy::chunked_body,
        proxy::http2_paths, proxy::http3_frames, proxy::http3_pseudo_headers, proxy::fastcgi_records, proxy::fastcgi_head;
}

pub(crate) fn text(input: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(input)
}

/// The first line, and what follows it.
pub(crate) fn first_line(text: &str) -> (&str, &str) {
    text.split_once('\n').unwrap_or((text, ""))
}

/// What has arrived of `input` after each read: a byte at a time at first, then in growing pieces, and at last all.
pub(crate) fn arrivals(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lengths = std::iter::successors(Some(0), |length| Some(length + 1 + length / 128));
    lengths.take_while(|length| *length < input.len()).map(|length| &input[..length]).chain([input])
}

/// The verdict on all of `input`. `judge` gives `None` while it needs more, and may never take a verdict back.
pub(crate) fn settled<T: PartialEq + std::fmt::Debug>(input: &[u8], judge: impl Fn(&[u8]) -> Option<T>) -> Option<T> {
    let verdict = judge(input);
    assert_eq!(arrivals(input).find_map(judge), verdict, "the verdict depends on how the bytes arrive");
    verdict
}
