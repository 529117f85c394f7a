//! What the parsers of hosts, paths, templates, expressions and credentials promise for any input.

use base64::prelude::{BASE64_STANDARD, Engine};
use cel::Value;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::*;
use crate::fuzz::{first_line, text};

pub fn host(input: &[u8]) {
    let text = text(input);
    let normal = Host::normalise(&text);
    assert_eq!(Host::normalise(&text.to_ascii_uppercase()), normal);
    if let Some(normal) = normal {
        let written = if normal.contains(':') { format!("[{normal}]") } else { normal.to_string() };
        assert_eq!(Host::normalise(&written).as_ref(), Some(&normal));
        assert_eq!(written.parse::<http::uri::Authority>().expect("it can stand in a URI").host(), written);
        assert_eq!(normal.parse::<Host>().expect("a user can write it").as_str(), normal);
    }

    let Ok(pattern) = HostPattern::parse(&text, HostPattern::OneLabel) else { return };
    assert_eq!(HostPattern::parse(&pattern.to_string(), HostPattern::OneLabel).as_ref(), Ok(&pattern));
    let subject: Subject = text.parse().expect("a certificate can be for it");
    assert_eq!(subject.pattern(), pattern);
    if let Some(ascii) = idna::domain_to_ascii(&text).ok().filter(|_| !text.is_ascii()) {
        assert_eq!(ascii.parse().as_ref(), Ok(&subject), "it means what its ASCII form means");
    }
    let map: HostMap<()> = [(pattern.clone(), ())].into_iter().collect();
    for host in ["", "a.", "a.b."].map(|labels| format!("{labels}{}", subject.host())) {
        assert_eq!(map.best(&host).is_some(), pattern.matches(&host));
    }
}

pub fn path(input: &[u8]) {
    let sent = text(input);
    let Ok(path) = RequestPath::parse(&sent) else { return };
    let decoded = path.decoded().to_owned();
    let raw = path.into_changes().0.unwrap_or_else(|| sent.to_string());
    assert!(decoded.starts_with('/') && !decoded.contains("//"));
    assert!(decoded.split(['/', '\\']).all(|segment| segment != "." && segment != ".."));

    let again = RequestPath::parse(&raw).expect("what a backend gets is a path");
    assert_eq!(again.decoded(), decoded);
    assert_eq!(again.into_changes().0, None);

    let plain = percent_encoding::percent_decode_str(&raw).decode_utf8();
    if let Some(plain) = plain.ok().filter(|plain| !plain.contains("//")) {
        assert_eq!(plain, decoded);
    }
    // Browsers keep empty segments, take backslashes for slashes, and escape more.
    if !sent.contains("//") && sent.chars().all(|c| c.is_ascii_alphanumeric() || "/.%;-_~".contains(c)) {
        assert_eq!(reqwest::Url::parse(&format!("http://a{sent}")).expect("it is a URL").path(), raw);
    }
    for (cut, _) in decoded.char_indices().take(16) {
        let (before, after) = (raw_slice(&raw, 0..cut), raw_slice(&raw, cut..decoded.len()));
        assert_eq!([before, after].concat(), raw);
        assert_eq!(decode_path(before), decoded[..cut]);
    }
}

pub fn template(input: &[u8]) {
    let text = text(input);
    assert_eq!(Template::parse(&text.replace('{', r"\{")), Ok(Template::literal(&*text)));
    let Ok(template) = Template::parse(&text) else { return };
    let written = template.parts().iter().map(|part| match part {
        Part::Text(text) => text.replace('{', r"\{"),
        Part::Value(placeholder) => format!("{{{placeholder}}}"),
    });
    assert_eq!(Template::parse(&written.collect::<String>()).as_ref(), Ok(&template));
}

/// The first line is the expression, and the rest is searched.
pub fn pattern(input: &[u8]) {
    let text = text(input);
    let (source, subject) = first_line(&text);
    let Ok(pattern) = Pattern::new(source) else { return };
    let (Ok(matches), Ok(groups)) = (pattern.is_match(subject), pattern.captures(subject)) else { return };
    assert_eq!(groups.is_some(), matches);
    if let Some(groups) = groups {
        assert_eq!(groups.len(), pattern.group_names().len());
        assert!(groups.into_iter().flatten().all(|range| subject.get(range).is_some()), "a group is outside the text");
    }
    if let Some(groups) = Pattern::whole(source).ok().and_then(|whole| whole.captures(subject).ok()?) {
        // `\K` moves the start of a match.
        assert!(groups[0] == Some(0..subject.len()) || source.contains(r"\K"), "it escapes its anchors");
    }
}

/// The first line is the expression, and the rest is every value of the request.
pub fn cel(input: &[u8]) {
    let text = text(input);
    let (source, value) = first_line(&text);
    let Ok(expression) = Expression::parse(source) else { return };
    let read = |input: &Input| match input {
        Input::Value(_) => Value::from(value),
        Input::Present(_) => Value::Bool(!value.is_empty()),
    };
    let holds = expression.evaluate(read);
    if let Ok(opposite) = Expression::parse(&format!("!({source}\n)")) {
        assert_eq!(opposite.evaluate(read), holds.map(|holds| !holds));
    }
}

pub fn htpasswd(input: &[u8]) {
    let text = text(input);
    let file = PasswordFile::parse(input);
    let from_windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!(PasswordFile::parse(from_windows.as_bytes()), file);
    assert!(file.users.keys().all(|name| text.contains(&format!("{name}:")) && !name.contains(['\n', ':'])));
    let later: String = file.users.keys().map(|name| format!("\n{name}:{{PLAIN}}later")).collect();
    assert_eq!(PasswordFile::parse(format!("{text}{later}").as_bytes()), file, "the first line for a name counts");
}

pub fn revocation_lists(input: &[u8]) {
    let Ok(lists) = RevocationList::parse_all(input) else { return };
    assert!(!lists.is_empty() && lists.iter().all(|list| !list.is_signed_by(input)));
}

pub fn password_hash(input: &[u8]) {
    let text = text(input);
    let Ok(hash) = PasswordHash::parse(&text) else { return };
    let cost = text.split('$').nth(2).unwrap_or_default();
    match text.trim().strip_prefix("{PLAIN}") {
        Some(password) => assert_eq!(hash, PasswordHash::plain(password.as_bytes())),
        None if cost.is_empty() && !text.contains('$') || ["04", "rounds=1000", "salt"].contains(&cost) => {
            assert!(!hash.verify(b"not the password of any seed"));
        }
        // Checking it could take a second.
        None => {}
    }
}

pub fn authorized_keys(input: &[u8]) {
    let Ok(keys) = AuthorizedKey::parse_all(&text(input)) else { return };
    for key in keys {
        assert!(key.to_string().starts_with("SHA256:"));
        let line = russh::keys::PublicKey::from(key.0.clone()).to_openssh().expect("a key can be written");
        assert_eq!(AuthorizedKey::parse_all(&line), Ok(vec![key]));
        assert!(AuthorizedKey::parse_all(&format!("from=\"192.0.2.1\" {line}")).is_err(), "a restriction is ignored");
    }
}

pub fn pem(input: &[u8]) {
    if let Ok(pair) = KeyPair::from_pem(input, input) {
        assert!(pair.names().iter().all(|name| pair.covers(&name.to_string().replace('*', "a"))));
        let roots = Roots::from_pem(input).expect("a chain is certificates");
        assert!(pair.certified().cert.iter().all(|certificate| roots.0.contains(certificate)));
    }
    let Ok(roots) = Roots::from_pem(input) else { return };
    let block =
        |der| format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", BASE64_STANDARD.encode(der));
    let tidy: String = roots.0.iter().map(block).collect();
    assert_eq!(Roots::from_pem(tidy.as_bytes()).as_ref(), Ok(&roots));
    let strict: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(tidy.as_bytes()).collect();
    assert_eq!(strict.ok().as_deref(), Some(&*roots.0));
}
