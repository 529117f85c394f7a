//! Reads an origin that CORS is to allow, the same for annotations, Sites and HTTPRoutes.

use std::net::Ipv6Addr;

use super::Fault;
use crate::model::Pattern;

/// How much of a host a star stands for.
#[derive(Clone, Copy)]
pub enum Star {
    /// As in ingress-nginx, where it can stand nowhere else.
    FirstLabel,
    OneLabel,
    /// As in Gateway API.
    AnyLabels,
}

/// A pattern for the `Origin` that a browser sends from there. A star can also be the port.
pub fn origin(text: &str, star: Star) -> Result<Pattern, Fault> {
    let pattern = if text == "null" { Some(text.into()) } else { pattern(&text.to_ascii_lowercase(), star) };
    let advice = "write one such as https://app.example.com or https://*.example.com:8443, with no path or final slash";
    Ok(Pattern::whole(&pattern.ok_or_else(|| Fault::invalid(format!("{text:?} is not an origin: {advice}")))?)?)
}

fn pattern(text: &str, star: Star) -> Option<String> {
    let (scheme, authority) = text.split_once("://")?;
    if matches!(star, Star::FirstLabel) && text.replacen("://*.", "", 1).contains('*') {
        return None;
    }
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if !port.ends_with(']') => (host, Some(port)),
        _ => (authority, None),
    };
    let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => format!(r"\[{}\]", shortest(address)?),
        None => starred(host, "-._", star)?,
    };
    let port = match port {
        None => String::new(),
        Some("*") => ":[0-9]+".into(),
        Some(port) if port.contains('*') => format!(":{}", starred(port, "", Star::OneLabel)?),
        Some(port) => match (scheme, port.parse::<u16>().ok()?) {
            // Browsers leave out a scheme's usual port.
            ("http" | "ws", port @ 80) | ("https" | "wss", port @ 443) => format!("(:{port})?"),
            (_, port) => format!(":{port}"),
        },
    };
    Some(format!("(?i){}://{host}{port}", starred(scheme, "+-.", Star::OneLabel)?))
}

/// `None` if the text is empty, or has anything but letters, digits, stars and these marks.
fn starred(text: &str, marks: &str, star: Star) -> Option<String> {
    let class = match star {
        Star::FirstLabel | Star::OneLabel => "[a-z0-9_-]+",
        Star::AnyLabels => "[a-z0-9_.-]+",
    };
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || c == '*' || marks.contains(c));
    (is_plain && !text.is_empty()).then(|| regex::escape(text).replace(r"\*", class))
}

/// As browsers write it, which is in hexadecimal even for a mapped IPv4 address.
fn shortest(address: &str) -> Option<String> {
    let address = address.parse::<Ipv6Addr>().ok()?;
    let [.., high, low] = address.segments();
    Some(address.to_ipv4_mapped().map_or_else(|| address.to_string(), |_| format!("::ffff:{high:x}:{low:x}")))
}
