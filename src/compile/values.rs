//! Parses the small values that users write.

use std::net::IpAddr;
use std::time::Duration;

use http::{HeaderName, HeaderValue, Method};
use ipnet::{IpNet, Ipv4Net};

use super::Fault;

/// Numbers with the units `ms`, `s`, `m`, `h` or `d`, as in `1m30s` and `1.5s`; or `0`.
pub fn duration(text: &str) -> Result<Duration, Fault> {
    let invalid = || Fault::invalid(format!("{text:?} is not a duration: write one such as 500ms, 30s or 1h30m"));
    let (mut total, mut rest) = (0.0, if text == "0" { "0s" } else { text });
    loop {
        let (number, after) = split_number(rest).ok_or_else(invalid)?;
        let (unit, after) = after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        let (_, seconds) = DURATION_UNITS.iter().find(|(name, _)| *name == unit).ok_or_else(invalid)?;
        (total, rest) = (total + number * seconds, after);
        if rest.is_empty() {
            break;
        }
    }
    match total <= MAX_SECONDS {
        true => Ok(Duration::from_micros((total * 1e6).round() as u64)),
        false => Err(Fault::invalid(format!("{text:?} is too long: the most is 3650d"))),
    }
}

/// Bytes, with an optional unit as in Kubernetes: `10Mi` and `10MiB` count in 1024s, `10M` and `10MB` in 1000s.
pub fn size(text: &str) -> Result<u64, Fault> {
    let invalid = || Fault::invalid(format!("{text:?} is not a size: write one such as 4096, 512Ki or 10Mi"));
    let (number, unit) = split_number(text).ok_or_else(invalid)?;
    let unit = unit.trim_start().to_ascii_lowercase();
    let unit = unit.strip_suffix('b').unwrap_or(&unit);
    let (prefix, base) =
        unit.strip_suffix('i').filter(|prefix| !prefix.is_empty()).map_or((unit, 1000.0), |p| (p, 1024.0));
    let (power, _) = (0..).zip(["", "k", "m", "g", "t"]).find(|(_, name)| *name == prefix).ok_or_else(invalid)?;
    let bytes = number * f64::powi(base, power);
    (bytes < u64::MAX as f64).then_some(bytes as u64).ok_or_else(invalid)
}

/// A CIDR range, or one address.
pub fn network(text: &str) -> Result<IpNet, Fault> {
    let parsed = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    let network = parsed.map_err(|_| {
        Fault::invalid(format!("{text:?} is not an IP address or range: write one such as 192.0.2.7 or 10.0.0.0/8"))
    })?;
    // Clients' addresses are compared in their IPv4 form, which a mapped range would never hold.
    let unmapped = match (network.addr().to_canonical(), network.prefix_len().checked_sub(96)) {
        (IpAddr::V4(address), Some(length)) => Ipv4Net::new(address, length).ok().map(IpNet::V4),
        _ => None,
    };
    Ok(unmapped.unwrap_or(network).trunc())
}

pub fn networks(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Vec<IpNet>, Fault> {
    texts.into_iter().map(|text| network(text.as_ref())).collect()
}

pub fn method(text: &str) -> Result<Method, Fault> {
    let parsed = text.parse().ok().filter(|_| !text.contains(char::is_lowercase));
    parsed.ok_or_else(|| Fault::invalid(format!("{text:?} is not a method: write one in capitals, such as GET")))
}

pub fn header_name(text: &str) -> Result<HeaderName, Fault> {
    text.parse().map_err(|_| Fault::invalid(format!("{text:?} is not a header name: use letters, digits and hyphens")))
}

/// The text, if it can be a header's value. The fault does not quote it, since it may be a credential.
pub fn header_value(text: &str) -> Result<&str, Fault> {
    let checked = HeaderValue::from_str(text).map(|_| text);
    checked.map_err(|_| Fault::invalid("a header's value cannot hold a line break or another control character"))
}

/// `true` or `false`, in the spellings that Kubernetes' own annotations accept.
pub fn boolean(text: &str) -> Result<bool, Fault> {
    match text {
        "true" | "True" | "TRUE" | "t" | "T" | "1" => Ok(true),
        "false" | "False" | "FALSE" | "f" | "F" | "0" => Ok(false),
        _ => Err(Fault::invalid(format!("{text:?} is neither \"true\" nor \"false\""))),
    }
}

fn split_number(text: &str) -> Option<(f64, &str)> {
    let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Some((number.parse().ok()?, rest))
}

const DURATION_UNITS: [(&str, f64); 5] = [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86400.0)];
/// Small enough to add to any instant.
const MAX_SECONDS: f64 = 3650.0 * 86400.0;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_their_units() {
        for (text, milliseconds) in
            [("0", 0), ("250ms", 250), ("1.5s", 1500), ("1h1m1s", 3_661_000), ("1d", 86_400_000)]
        {
            assert_eq!(duration(text), Ok(Duration::from_millis(milliseconds)), "{text}");
        }
        for text in ["", "30", "s", "-1s", "1 s", "1m30", "1.2.3s", "99999999999h"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_count_in_thousands_or_in_powers_of_two() {
        for (text, bytes) in [("7", 7), ("2k", 2000), ("2Ki", 2048), ("10 MB", 10_000_000), ("1.5GiB", 3 << 29)] {
            assert_eq!(size(text), Ok(bytes), "{text}");
        }
        for text in ["", "Mi", "-1", "1i", "1x", "99999999999Ti"] {
            assert!(size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_range_is_kept_in_the_form_that_clients_are_compared_in() {
        for (text, range) in [("10.1.2.3/8", "10.0.0.0/8"), ("::1", "::1/128"), ("::ffff:10.0.0.0/104", "10.0.0.0/8")] {
            assert_eq!(network(text).unwrap().to_string(), range);
        }
        assert!(network("10.0.0.0/33").is_err());
    }
}
