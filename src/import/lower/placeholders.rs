//! Caddy's placeholders as Lintel's. Those whose value is already known are filled in.

use std::collections::BTreeMap;

use super::condition::{Condition, Test};
use super::{Shared, matchers};
use crate::import::{Outcome, Place};

/// Values as Lintel's templates, by the short name of their placeholder.
pub type Variables = BTreeMap<String, String>;

/// What is known where a handler runs.
pub struct Scope<'s, 'a, 'b> {
    pub(super) shared: &'s mut Shared<'a, 'b>,
    pub host: Option<&'s str>,
    pub variables: &'s Variables,
    /// The path expressions that the request has matched, by name.
    pub expressions: Vec<(String, String)>,
    /// The expression whose groups a template has used.
    pub capture: Option<String>,
    /// The text is rendered after a rewrite that Caddy would not yet have made.
    pub outlives_uri: bool,
}

impl Scope<'_, '_, '_> {
    /// As in Caddy, braces around what is no placeholder are text.
    pub fn template(&mut self, text: &str, at: &Place) -> Outcome<String> {
        let (mut out, mut rest) = (String::new(), text);
        while let Some((before, after)) = rest.split_once('{') {
            let escaped = before.strip_suffix('\\');
            out += &escaped.unwrap_or(before).replace(r"\}", "}");
            let name = after.split_once('}').map(|(name, _)| name).filter(|name| is_name(name.trim_end_matches('\\')));
            let value = name.filter(|_| escaped.is_none()).map(|name| self.value(name, at)).transpose()?.flatten();
            rest = after.get(name.filter(|_| value.is_some()).map_or(0, |name| name.len() + 1)..).unwrap_or_default();
            out += value.as_deref().unwrap_or(if name.is_some() { r"\{" } else { "{" });
        }
        Ok(out + &rest.replace(r"\}", "}"))
    }

    /// For a field of Lintel's that takes no placeholders.
    pub fn literal(&mut self, text: &str, at: &Place) -> Outcome<String> {
        Some(self.template(text, at)?)
            .filter(|text| !text.contains('{'))
            .ok_or_else(|| at.lacks(format_args!("the placeholder in {text}")))
    }

    /// A replacement whose `$1` and `${name}` are groups of its own pattern.
    pub fn replacement(&mut self, text: &str, at: &Place) -> Outcome<String> {
        let mut pieces = text.split('$');
        let mut out = self.template(pieces.next().unwrap_or_default(), at)?;
        while let Some(piece) = pieces.next() {
            let bare =
                piece.split_at(piece.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(piece.len()));
            out += &match piece.strip_prefix('{').and_then(|it| it.split_once('}')).unwrap_or(bare) {
                ("", "") => format!("${}", self.template(pieces.next().unwrap_or_default(), at)?),
                ("", rest) => format!("${}", self.template(rest, at)?),
                (group, rest) => format!("{{re.{group}}}{}", self.template(rest, at)?),
            };
        }
        Ok(out)
    }

    /// The condition that text with placeholders passes a test.
    pub fn condition(&mut self, text: &str, test: Test, at: &Place) -> Outcome<Condition> {
        let template = self.template(text, at)?;
        if !template.contains('{') {
            return Ok(test.passes(&template).into());
        }
        let name = template.strip_prefix('{').and_then(|it| it.strip_suffix('}')).filter(|it| is_name(it));
        let (family, key) = name.map(|name| name.split_once('.').unwrap_or((name, ""))).unwrap_or_default();
        let list = [("header", "headers"), ("query", "query"), ("cookie", "cookies")];
        if let Some((_, list)) = list.into_iter().find(|(known, _)| *known == family && !key.is_empty()) {
            // What is absent counts as empty.
            let absent = test.passes("").then(|| Condition::Field(list, key.into(), Test::Present).negated());
            return Ok(Condition::any([Condition::Field(list, key.into(), test)].into_iter().chain(absent)));
        }
        let path = |pattern| Condition::PathRegex { name: String::new(), pattern };
        let is_address = |text: &str| text.parse::<std::net::IpAddr>().is_ok();
        Ok(match (name.unwrap_or_default(), test, self.exact_host()) {
            ("host", test, Some(host)) => test.passes(host).into(),
            ("host", Test::Equals(host), None) => matchers::host(&host).map_or(Condition::NEVER, Condition::Host),
            ("method", Test::Equals(method), _) => matchers::method(&method),
            ("path", Test::Equals(whole), _) => path(super::condition::Anchor::Whole.regex(&whole)),
            ("path", Test::Regex(pattern), _) => path(pattern),
            ("scheme", test, _) => {
                Condition::any(["http", "https"].into_iter().filter(|it| test.passes(it)).map(Condition::Protocol))
            }
            ("client_ip", Test::Equals(ip), _) if is_address(&ip) => Condition::Address("clientIPs", ip),
            ("remote_host", Test::Equals(ip), _) if is_address(&ip) => Condition::Address("remoteIPs", ip),
            ("error.status", Test::Equals(status), _) => {
                status.parse().map_or(Condition::NEVER, |status| Condition::Status(status..=status))
            }
            _ => return Err(at.lacks(format_args!("this test of {text}"))),
        })
    }

    /// `None` for a name that Caddy does not know either.
    fn value(&mut self, written: &str, at: &Place) -> Outcome<Option<String>> {
        let name = short_name(written);
        if let Some(value) = self.variables.get(&name) {
            return Ok(Some(value.clone()));
        }
        let (family, key) = name.split_once('.').unwrap_or((&name, ""));
        let value = match (family, key) {
            ("uri" | "path", "") if self.outlives_uri => Some(format!("{{original_{family}}}")),
            ("header", _) if key.eq_ignore_ascii_case("host") => Some("{hostport}".into()),
            ("header" | "query" | "cookie", _) if !key.is_empty() => Some(format!("{{{name}}}")),
            ("vars", _) => Some(String::new()),
            ("env", _) => Some(self.environment(key, at)?),
            ("re", _) => self.group(key),
            ("labels", _) => {
                let label = self.exact_host().zip(key.parse().ok()).map(|(host, index)| host.rsplit('.').nth(index));
                label.map(|label| label.unwrap_or_default().into())
            }
            _ => NAMES.iter().find(|(short, ..)| *short == name).map(|(.., ours)| ours.to_string()),
        };
        let is_caddys =
            CADDY_FAMILIES.split_whitespace().any(|known| known == family) || name.starts_with("tls_client");
        match value.is_none() && is_caddys {
            true => Err(at.lacks(format_args!("the placeholder {{{written}}}, as it is used here,"))),
            false => Ok(value),
        }
    }

    fn environment(&mut self, name: &str, at: &Place) -> Outcome<String> {
        let session = &mut *self.shared.session;
        let value = (session.environment)(name)
            .ok_or_else(|| at.error(format!("${name} is not set: set it as it is for Caddy, even if to nothing")))?;
        session.report(at.warning(format!("the value of ${name} is in the output, since Lintel reads no variables")));
        Ok(value.replace('{', r"\{"))
    }

    /// `GROUP` of the latest expression, or `NAME.GROUP`. A route has the groups of only one.
    fn group(&mut self, key: &str) -> Option<String> {
        let (name, group) = key.rsplit_once('.').map_or((None, key), |(name, group)| (Some(name), group));
        let (_, pattern) = self.expressions.iter().rfind(|(known, _)| name.is_none_or(|name| name == known))?;
        let regex = regex::Regex::new(pattern).ok()?;
        let named = regex.capture_names().any(|it| it == Some(group));
        if !group.parse().map_or(named, |number: usize| number < regex.captures_len()) {
            return Some(String::new());
        }
        (self.capture.get_or_insert_with(|| pattern.clone()) == pattern).then(|| format!("{{re.{group}}}"))
    }

    fn exact_host(&self) -> Option<&str> {
        self.host.filter(|host| !host.starts_with('*'))
    }
}

pub fn is_error_status(placeholder: &str) -> bool {
    short_name(placeholder.trim_matches(['{', '}'])) == "err.status_code"
}

/// Whether a template's value changes with a rewrite.
pub fn reads_uri(template: &str) -> bool {
    ["{uri}", "{path}", "{query", "{?query}"].iter().any(|placeholder| template.contains(placeholder))
}

/// The Caddyfile's shorthand for a placeholder, where it has one.
pub fn short_name(name: &str) -> String {
    let whole = NAMES.iter().find(|(_, long, _)| name.strip_prefix("http.") == Some(long));
    let keyed = || FAMILIES.iter().find_map(|(short, long)| Some(format!("{short}{}", name.strip_prefix(long)?)));
    whole.map(|(short, ..)| short.to_string()).or_else(keyed).unwrap_or_else(|| name.into())
}

fn is_name(text: &str) -> bool {
    let text = text.trim_start_matches(['?', '%']);
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c) || (c == '/' && text.starts_with("file.")))
}

/// Caddy's short name, its long one after `http.`, and Lintel's template.
const NAMES: &[(&str, &str, &str)] = &[
    ("scheme", "request.scheme", "{scheme}"),
    ("host", "request.host", "{host}"),
    ("hostport", "request.hostport", "{hostport}"),
    ("port", "request.port", "{port}"),
    ("method", "request.method", "{method}"),
    ("http.request.proto", "request.proto", "{protocol}"),
    ("uri", "request.uri", "{uri}"),
    ("path", "request.uri.path", "{path}"),
    ("query", "request.uri.query", "{query}"),
    ("?query", "request.uri.prefixed_query", "{?query}"),
    ("orig_uri", "request.orig_uri", "{original_uri}"),
    ("orig_path", "request.orig_uri.path", "{original_path}"),
    ("orig_method", "request.orig_method", "{method}"),
    ("client_ip", "vars.client_ip", "{client_ip}"),
    ("remote", "request.remote", "{remote_host}:{remote_port}"),
    ("remote_host", "request.remote.host", "{remote_host}"),
    ("remote_port", "request.remote.port", "{remote_port}"),
    ("uuid", "request.uuid", "{request_id}"),
    ("upstream_hostport", "reverse_proxy.upstream.hostport", "{upstream_hostport}"),
    ("http.auth.user.id", "auth.user.id", "{user}"),
    ("err.status_code", "error.status_code", "{error.status}"),
    ("err.status_text", "error.status_text", "{error.text}"),
    ("http.request.tls.server_name", "request.tls.server_name", "{tls.server_name}"),
    ("tls_version", "request.tls.version", "{tls.version}"),
    ("tls_cipher", "request.tls.cipher_suite", "{tls.cipher}"),
    ("tls_client_subject", "request.tls.client.subject", "{tls.client.subject}"),
    ("tls_client_issuer", "request.tls.client.issuer", "{tls.client.issuer}"),
    ("tls_client_serial", "request.tls.client.serial", "{tls.client.serial}"),
    ("tls_client_fingerprint", "request.tls.client.fingerprint", "{tls.client.fingerprint}"),
];
const FAMILIES: [(&str, &str); 6] = [
    ("header.", "http.request.header."),
    ("query.", "http.request.uri.query."),
    ("cookie.", "http.request.cookie."),
    ("labels.", "http.request.host.labels."),
    ("re.", "http.regexp."),
    ("vars.", "http.vars."),
];
/// How the rest of Caddy's placeholders start.
const CADDY_FAMILIES: &str = "http time system file dir path labels re rp resp err file_match orig_dir orig_file \
    orig_path orig_query ?orig_query %path %query %uri args l4";
