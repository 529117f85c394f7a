//! Small values that many fields share. They stay text until compile parses them, so that a bad one fails only its route.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

/// Defines a string type whose schema has a pattern and a length limit.
macro_rules! text {
    ($(#[$doc:meta])* $name:ident, $max:literal, $pattern:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
        pub struct $name(pub String);

        impl std::ops::Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({"type": "string", "maxLength": $max, "pattern": $pattern})
            }
        }
    };
}

text! {
    /// A DNS name, `*.` and a DNS name, or an IP address.
    HostName, 253, r"^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$"
}
text! {
    /// The name of a Kubernetes object.
    ObjectName, 253, r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$"
}
text! {
    /// The name of a header, a method or a cookie.
    Token, 256, r"^[-A-Za-z0-9!#$%&'*+.^_`|~]+$"
}
text! {
    /// An `http` or `https` URL with no user name, query or fragment.
    Url, 2048, r"^https?://[^\s/?#@]+(/[^\s?#]*)?$"
}
text! {
    /// `host:port`.
    HostPort, 260, r"^[^\s/]+:[0-9]{1,5}$"
}
text! {
    /// An IP address or a range of them, such as `10.0.0.0/8`.
    Cidr, 49, r"^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$"
}
text! {
    /// A length of time, such as `500ms`, `1m30s` or `365d`.
    DurationText, 32, r"^([0-9]{1,9}(ms|s|m|h|d))+$"
}

impl Cidr {
    pub fn parse(&self) -> Result<IpNet, String> {
        let range = self.0.parse::<IpNet>().map(|range| range.trunc());
        range
            .or_else(|_| self.0.parse::<IpAddr>().map(IpNet::from))
            .map_err(|_| format!("{:?} is not an IP address or a range such as 10.0.0.0/8", self.0))
    }
}

impl DurationText {
    pub fn parse(&self) -> Result<Duration, String> {
        let error = || format!("{:?} is not a duration: write one such as 500ms, 30s, 1h30m or 7d", self.0);
        let (mut total, mut rest) = (Duration::ZERO, self.0.as_str());
        loop {
            let (count, after) = split_number(rest).ok_or_else(error)?;
            let (unit, after) = after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
            let milliseconds = match unit {
                "ms" => 1,
                "s" => 1000,
                "m" => 60_000,
                "h" => 3_600_000,
                "d" => 86_400_000,
                _ => return Err(error()),
            };
            total += Duration::from_millis(count.saturating_mul(milliseconds));
            if total > MAX_DURATION {
                return Err(format!("{:?} is too long: the limit is 3650d", self.0));
            }
            if after.is_empty() {
                return Ok(total);
            }
            rest = after;
        }
    }
}

/// A number, or text that stands for one.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged)]
pub enum NumberOrText {
    Number(u64),
    Text(String),
}

impl fmt::Display for NumberOrText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// Defines a type that is written as a number in a range, or as text of some pattern.
macro_rules! number_or_text {
    ($(#[$doc:meta])* $name:ident, $min:literal..=$max:literal, $pattern:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
        pub struct $name(pub NumberOrText);

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({"x-kubernetes-int-or-string": true, "minimum": $min, "maximum": $max, "pattern": $pattern})
            }
        }
    };
}

number_or_text! {
    /// A Service's port, by number or by name.
    ServicePort, 1..=65535, r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?$"
}
number_or_text! {
    /// A number of bytes, such as `4096`, `10Mi` or `1GB`.
    SizeText, 0..=1_000_000_000_000_000_u64, r"^[0-9]{1,15}([kKMGT]i?)?B?$"
}
number_or_text! {
    /// An error status, or a class of them: `4xx` or `5xx`.
    StatusRange, 400..=599, r"^[45](xx|[0-9][0-9])$"
}

impl SizeText {
    pub fn parse(&self) -> Result<u64, String> {
        let text = self.0.to_string();
        let size = split_number(&text).and_then(|(count, unit)| {
            let unit = unit.strip_suffix('B').unwrap_or(unit);
            let (unit, base) = unit.strip_suffix('i').map_or((unit, 1000_u64), |unit| (unit, 1024));
            let power = match unit {
                "" if base == 1000 => 0,
                "k" | "K" => 1,
                "M" => 2,
                "G" => 3,
                "T" => 4,
                _ => return None,
            };
            count.checked_mul(base.pow(power))
        });
        size.ok_or_else(|| format!("{text:?} is not a size: write one such as 4096, 512Ki, 10Mi or 1GB"))
    }
}

fn split_number(text: &str) -> Option<(u64, &str)> {
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    Some((digits.parse().ok()?, rest))
}

/// Far below what overflows a deadline.
const MAX_DURATION: Duration = Duration::from_secs(3650 * 86_400);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn durations_add_up_their_parts() {
        let parse = |text: &str| DurationText(text.into()).parse();
        assert_eq!(parse("1m30s500ms"), Ok(Duration::from_millis(90_500)));
        assert_eq!(parse("2d"), Ok(Duration::from_secs(172_800)));
        for bad in ["", "5", "s", "1.5s", "-1s", "1 s", "99999999999999999d"] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn sizes_are_decimal_unless_they_have_an_i() {
        let parse = |text: &str| SizeText(NumberOrText::Text(text.into())).parse();
        assert_eq!([parse("7"), parse("2kB"), parse("2Ki"), parse("1MiB")], [Ok(7), Ok(2000), Ok(2048), Ok(1 << 20)]);
        for bad in ["", "1m", "1i", "Mi", "99999999999999T"] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }

    proptest! {
        #[test]
        fn no_text_panics(text in "[0-9smhdkKMGTiBé./:]{0,24}") {
            let _ = (DurationText(text.clone()).parse(), Cidr(text.clone()).parse());
            let _ = SizeText(NumberOrText::Text(text)).parse();
        }
    }
}
